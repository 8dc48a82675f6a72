"""Programs compiled for an A100 by XLA's own CUDA compiler, which needs no GPU.

`scripts/test-cuda` installs it and runs these tests. With `-s`, they print their counts.
To cover another program, pass it and its arguments to the `compiled` fixture.
"""

from importlib.util import find_spec

import cuda_compile
import jax
import numpy as np
import pytest
from epljax.inference._ensemble import TaskRunner
from epljax.inference.warmup._chains import start_untempered
from epljax.inference.warmup._mode_table import table_without_modes
from epljax.inference.warmup._phases import untempered_ladder
from epljax.sampling._kernels import TunedKernel

import epljax
from epljax import mcmc
from epljax.data._likelihood import likelihood_of
from epljax.maths._arithmetic import Precision
from epljax.models.plain._plan import prepare
from epljax.runtime import _compiler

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
        program = cuda_compile.compile_for_a100(function, *arguments)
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


# K, n, how the rankings are cut, the model, and a bound on the kernels of an iteration.
ITERATIONS = {
    "5 complete items": (5, 20, {}, "extended", 150),
    "20 complete items": (20, 21, {}, "extended", 250),
    "top 3 of 9": (9, 500, {"top": 3}, "extended", 500),
    "pairs of 300": (300, 5_000, {"field": 2}, "standard", 100),
}


@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize("name", ITERATIONS)
def test_no_iteration_of_a_plain_fit_waits_for_the_host(name, thorough, compiled):
    size, n, cut, kind, most_kernels = ITERATIONS[name]
    data = epljax.simulate(range(1, size + 1), range(size), n=n, **cut)
    model = prepare(data, None, kind).model
    ladder = untempered_ladder(model, table_without_modes(model, np.ones(size)))
    position = jax.tree.map(lambda x: np.stack([x] * CHAINS), model.typical_position())
    state = start_untempered(position, np.zeros(2, np.uint32))
    runner = TaskRunner(TunedKernel(thorough), CHAINS, on_cpu=False)
    [task] = runner.chunk_tasks(model, ladder, state, iterations=32)
    with jax.enable_x64(model.dtype == np.float64):
        kernels, waits, _ = compiled(task.program, task.fixed, task.state)
    print(f"{kernels / task.program.length:.0f} kernels for each iteration")
    assert waits == 0
    assert thorough or kernels <= most_kernels * task.program.length


def test_a_vmapped_study_compiles(compiled):
    def replicate(key):
        orderings = epljax.sample(key, np.arange(1.0, 9), np.arange(8), 20)
        return mcmc.sample(key, mcmc.model(orderings))

    assert compiled(jax.vmap(replicate), np.zeros((64, 2), np.uint32))[0] > 0


SMALL = epljax.simulate([8, 4, 2, 1], range(4), n=20).with_covariates(items={"x": [3, 2, 1, 0]})
WORK = {
    "a fit with its predictions": lambda: epljax.fit(SMALL, min_ess=400).summary(),
    "a batch": lambda: epljax.fit_many([SMALL] * 8),
    "the paper's sampler": lambda: epljax.fit(SMALL, sampler=epljax.PaperSampler(), min_ess=400),
    "a mixture": lambda: epljax.fit_mixture(SMALL, 2, min_ess=400).summary(),
    "a regression": lambda: epljax.fit_regression(SMALL, "x + (1 | item)", min_ess=400).summary(),
}


@pytest.mark.parametrize("name", WORK)
def test_every_program_of_some_work_compiles(name, compiled):
    """The work runs on the CPU, which shows the programs that it asks for, warm-up's included."""
    with _compiler.counting_calls() as calls:
        WORK[name]()
    assert calls
    for request in calls:
        shapes = [jax.ShapeDtypeStruct(*leaf) for leaf in request.leaves]
        function = request.build(request.static, tuple(jax.devices()[:1]))
        with jax.enable_x64(request.double):
            assert compiled(function, *jax.tree.unflatten(request.structure, shapes))[0] > 0
