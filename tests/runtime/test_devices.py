"""Sharding over several CPU devices, and the program that a GPU would be given."""

import os
import re
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest
from epljax.inference import _run
from epljax.inference.models import _plain
from monte_carlo import assert_mean, mean_and_error

import epljax
from epljax.engine._iteration import Chunk
from epljax.runtime import _driver, _launch, _program
from epljax.runtime._settings import neutral

SHARDED = """
import sys, jax, numpy as np, epljax
from epljax.runtime import _call, _program

used, compiled = set(), _program.executable

def spy(*arguments):
    def run(*inputs):
        outputs = compiled(*arguments)(*inputs)
        shards = jax.tree.leaves(outputs)[0].addressable_shards
        used.add((len({shard.device for shard in shards}), len({str(x.index) for x in shards})))
        return outputs
    return run

_program.executable = spy
data = [epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20, seed=s) for s in range(8)]
options = {"model": sys.argv[1]}
sharded = epljax.fit_many(data, **options)
assert used == {(3, 3)}, used
for fit, alone in zip(sharded, epljax.fit_many(data, device="cpu:1", **options), strict=True):
    assert fit.converged
    np.testing.assert_array_equal(fit.log_worth, alone.log_worth)
    np.testing.assert_array_equal(fit.choice_order, alone.choice_order)

seen = set()
_call.executable = lambda request, devices: seen.update(devices) or compiled(request, devices)
alone.predictive.probability([0, 1, 2, 3, 4])
assert seen == {jax.devices()[1]}, seen
"""


@pytest.mark.long
@pytest.mark.parametrize("model", ["standard", "extended"])
def test_a_batch_is_split_over_three_devices_and_gives_the_draws_of_one(model):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    result = subprocess.run(
        [sys.executable, "-c", SHARDED, model], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


def faults(module):
    module = re.sub(r"(?m)^#loc.*", "", module)  # Source locations hold the names of these tests.
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution)\b.*", module)
    loose = [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]
    return loose + re.findall(r"callback|infeed|outfeed|stablehlo\.(?:send|recv)|bf16|xf16", module)


class Captured(Exception):
    pass


def test_an_accelerator_s_batch_follows_the_work_and_its_memory():
    def lanes(jobs, megabytes):
        stats = {"bytes_limit": megabytes * 2**20}
        device = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
        return _driver.Resources((device,), 2**32, jobs).lanes(
            [SimpleNamespace(cells=1, bytes=2**18, is_rare=False)]
        )

    assert [lanes(jobs, 4_096) for jobs in (1, 3, 4, 5, 5_000, None)] == [1, 4, 4, 8, 1024, 1024]
    assert lanes(5_000, 64) == 64


def test_an_accelerator_holds_as_many_blocks_and_steps_of_one_fit_as_it_can():
    def sized(megabytes):
        stats = {"bytes_limit": megabytes * 2**20}
        resources = _driver.Resources(
            (SimpleNamespace(platform="gpu", memory_stats=lambda: stats),)
        )
        tasks = [SimpleNamespace(cells=1, bytes=2**18, steps=10_000)] * 96
        return resources.lanes(tasks), resources.steps(tasks, resources.lanes(tasks))

    assert [sized(megabytes) for megabytes in (32, 384, 8_192)] == [(32, 16), (96, 64), (96, 512)]


@pytest.mark.long
def test_the_accelerator_s_way_of_batching_gives_the_same_posterior(small_data, monkeypatch):
    """One fit then gets many blocks in one batch, whose draws come to the host only for a check."""
    seen, checks, run_batch, converged = [], [], _driver.run_batch, _run.Run.converged
    monkeypatch.setattr(_driver.Resources, "on_cpu", False)
    monkeypatch.setattr(_driver, "run_batch", lambda *x: seen.append(x) or run_batch(*x))
    monkeypatch.setattr(_run.Run, "converged", lambda *x: checks.append(1) or converged(*x))
    fit = epljax.fit(small_data, model="standard", min_ess=300_000)
    assert fit.converged and len(fit.log_worth) == 1_024
    legs = [(len(tasks), lanes) for tasks, steps, lanes, *_ in seen if steps and tasks[0].state]
    # Two are the adaptation and the trial.
    assert legs == [(128, 128)] * (2 + len(checks))
    monkeypatch.undo()
    assert_mean(
        fit.worth, *mean_and_error(epljax.fit(small_data, model="standard", min_ess=2_000).worth)
    )


def long(*case):
    return pytest.param(*case, marks=pytest.mark.long)


def simulated(size=10, n=20, **cut):
    return epljax.simulate(range(1, size + 1), range(size), n=n, **cut)


@pytest.mark.parametrize(
    ("data", "options", "likelihood"),
    [
        ({}, {"prior": epljax.Prior(a=[1, 2] * 5, q=range(1, 11))}, "CompleteRows"),
        long({}, {"prior": epljax.Prior(a=0.05)}, "CompleteRows"),
        long({"size": 14, "n": 40}, {"model": "standard"}, "CompleteRows"),
        long({}, {"sampler": epljax.PaperSampler()}, "CompleteRows"),
        long({"size": 6}, {}, "SubsetCounts"),
        long({"size": 6, "top": 2}, {}, "IncompleteRows"),
        long({"size": 12, "tied": 0.02}, {}, "ListedRows"),
        ({"size": 6}, {"groups": 2}, "MixtureModel"),
        long({"size": 20, "top": 2}, {"model": "reverse"}, "IncompleteRows"),
    ],
    ids=[
        "tuned",
        "double",
        "standard",
        "paper",
        "counts",
        "sums",
        "listed",
        "mixture",
        "integrals",
    ],
)
def test_the_program_for_cuda_has_no_callback_and_no_loose_product(
    data, options, likelihood, monkeypatch
):
    """The first program that each fit asks for: that of its modes, or else that of its chains."""

    def capture(tasks, steps, *rest):
        if steps:
            seen.append(tasks[0])
            raise Captured

    seen = []
    monkeypatch.setattr(_driver, "run_batch", capture)
    if "model" not in options:
        monkeypatch.setattr(_plain, "_MOST_LISTED", 0)
    with pytest.raises(Captured):
        (epljax.fit_mixture if "groups" in options else epljax.fit)(simulated(**data), **options)
    task = seen[0]
    assert f"{likelihood}[" in str(task.signature[1])
    with _program.settings_for(task):
        program = jax.jit(_program.batched(task.program, tuple(jax.devices()[:1])))
        exported = jax.export.export(program, platforms=["cuda"])(*_launch.stacked([task], 4))
    module = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "stablehlo.while" in module
    assert "dot_general" in module and not faults(module)


@pytest.mark.long
def test_the_other_programs_of_a_batch_lower_for_cuda_too(monkeypatch):
    seen, compiled = {}, _launch.compiled

    def spy(signature, lanes, devices):
        seen[signature[0]] = signature
        return compiled(signature, lanes, devices)

    monkeypatch.setattr(_launch, "compiled", spy)
    epljax.fit_many([simulated(5)])
    monkeypatch.setattr(_plain, "_MOST_LISTED", 0)
    epljax.fit_many([simulated(5)])
    others = [each for each in seen.values() if not isinstance(each[0], Chunk)]
    # One starts the chains at the listed orders, and one finds the modes where annealing ended.
    assert len(others) == 2
    for program, structure, leaves in others:
        shapes = [jax.ShapeDtypeStruct((4, *shape), kind) for shape, kind in leaves]
        with neutral(double=False):
            exported = jax.export.export(jax.jit(jax.vmap(program)), platforms=["cuda"])
            assert not faults(exported(*jax.tree.unflatten(structure, shapes)).mlir_module())


def test_that_check_sees_both_faults():
    matrix = jax.numpy.ones((2, 2))
    for function in (lambda x: x @ x, lambda x: jax.pure_callback(abs, x, x)):
        assert faults(jax.jit(function).lower(matrix).as_text())
