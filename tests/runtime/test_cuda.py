"""Programs compiled for an H100 by XLA's own CUDA compiler, which needs no GPU.

`scripts/test-cuda` installs it and runs these tests. With `-s`, they print their counts.
To cover another program, pass it and its arguments to the `compiled` fixture.
"""

from importlib.util import find_spec

import cuda_compile
import jax
import numpy as np
import programs
import pytest

import epljax
from epljax import mcmc
from epljax.data._likelihood import likelihood_of
from epljax.engine._state import Phase
from epljax.maths._arithmetic import Precision
from epljax.runtime._settings import neutral

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not find_spec("jax_cuda12_plugin"), reason="run scripts/test-cuda"),
]
SINGLE, DOUBLE = Precision(np.float32), Precision(np.float64)
LOGARITHMIC = Precision(np.float64, logarithmic=True)
CHAINS = 8


@pytest.fixture
def compiled(request):
    """Compile a function for arrays of these shapes, and count its launches and scratch bytes."""

    def count(function, *arguments):
        program = cuda_compile.compile_for_h100(function, *arguments)
        kernels, waits = cuda_compile.launches(program)
        scratch = program.memory_analysis().temp_size_in_bytes
        print(f"\n{request.node.name}: {kernels} kernels, {waits} waits, {scratch:,} bytes")
        return kernels, waits, scratch

    return count


def test_the_count_sees_loops_and_branches(compiled):
    def known(x):
        return jax.lax.fori_loop(0, 50, lambda _, x: x @ x, x)

    def unknown(x):
        x = jax.lax.while_loop(lambda x: x.sum() < 9, lambda x: x @ x, x)
        return jax.lax.cond(x.sum() > 0, known, jax.numpy.sort, x)

    matrix = np.ones((64, 64), np.float32)
    kernels, waits, _ = compiled(known, matrix)
    assert kernels >= 50 and waits == 0
    assert compiled(unknown, matrix)[1] == 2


# The class, K, n, how the rankings are cut, whether their order is known to be the reverse one,
# the arithmetic, and a bound on the kernels of a gradient.
LIKELIHOODS = {
    "counts": ("SubsetCounts", 5, 20, {}, False, SINGLE, 30),
    "complete": ("CompleteRows", 20, 500, {}, False, SINGLE, 30),
    "complete, as logarithms": ("CompleteRows", 10, 20, {}, False, LOGARITHMIC, 80),
    "listed": ("ListedRows", 12, 20, {"tied": 0.02}, False, SINGLE, 40),
    "lattice": ("LatticeRows", 6, 40, {"tied": 0.2}, False, SINGLE, 60),
    "top 3 of 9": ("IncompleteRows", 9, 500, {"top": 3}, False, SINGLE, 60),
    "ties in fields": (
        "IncompleteRows",
        12,
        40,
        {"field": 5, "tied": 0.3},
        False,
        LOGARITHMIC,
        150,
    ),
    "integrals": ("IncompleteRows", 20, 20, {"top": 2}, True, SINGLE, 60),
    "tallied ballots": ("Tallies", 36, 5_000, {"top": 3}, True, DOUBLE, 300),
    "tallied pairs": ("Tallies", 300, 5_000, {"field": 2}, True, LOGARITHMIC, 30),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_no_likelihood_waits_for_the_host(name, compiled):
    kind, size, n, cut, reverse, precision, most_kernels = LIKELIHOODS[name]
    rankings = epljax.simulate(range(1, size + 1), range(size), n=n, **cut)
    order = np.arange(cut.get("field", size), dtype=np.int32)[::-1]
    data = likelihood_of(rankings, precision, orders=order[None] if reverse else None)
    assert type(data).__name__ == kind
    states = np.zeros((CHAINS, size), precision.dtype), np.tile(order, (CHAINS, 1))

    def the_rest(data, *state):
        rows = data.rows(*state) if hasattr(data, "rows") else None
        by_rank = data.by_rank(state[0]).worth if hasattr(data, "by_rank") else None
        curvatures = data.curvature(*state), data.curvature_diagonal(*state)
        return data.value(*state), *curvatures, rows, by_rank

    with jax.enable_x64(precision.dtype == np.float64):
        gradient = jax.vmap(type(data).value_and_gradient, (None, 0, 0))
        kernels, waits, scratch = compiled(gradient, data, *states)
        assert waits == 0 and kernels <= most_kernels
        # Batches are sized on the promise that memory follows the cells.
        assert scratch < 2**25 + CHAINS * 32 * data.cells * np.dtype(precision.dtype).itemsize
        assert compiled(jax.vmap(the_rest, (None, 0, 0)), data, *states)[1] == 0


# A bound on the kernels of an iteration.
ITERATIONS = {
    "5 complete items": 3,
    "10 complete items": 200,
    "20 complete items": 250,
    "top 3 of 9": 500,
}


@pytest.mark.parametrize("name", programs.FITS)
def test_every_program_of_a_fit_s_first_stage_compiles(name, compiled):
    for (layout, phase), (function, arguments, double) in programs.of_one_fit(
        name, slice(1)
    ).items():
        with neutral(double=double):
            kernels, waits, _ = compiled(function, *arguments)
        assert kernels > 0
        if phase == Phase.SAMPLE and name in ITERATIONS:
            print(f"{kernels / layout.leg:.0f} kernels for each iteration")
            assert waits == 0 and kernels <= ITERATIONS[name] * layout.leg


def test_a_vmapped_study_compiles(compiled):
    def replicate(key):
        orderings = epljax.sample(key, np.arange(1.0, 9), np.arange(8), 20)
        return mcmc.sample(key, mcmc.model(orderings))

    assert compiled(jax.vmap(replicate), np.zeros((64, 2), np.uint32))[0] > 0
