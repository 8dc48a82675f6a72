"""Sharding over several CPU devices, and the program that a GPU would be given."""

import os
import re
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest
from monte_carlo import assert_mean, mean_and_error

import epljax
from epljax.inference.warmup import _search
from epljax.runtime import _driver, _launch, _program

SHARDED = """
import sys, jax, numpy as np, epljax
from epljax.runtime import _call, _driver, _program

used, compiled = set(), _program.executable

def spy(*arguments):
    def run(*inputs):
        outputs = compiled(*arguments)(*inputs)
        shards = jax.tree.leaves(outputs[1])[0].addressable_shards
        used.add((len({shard.device for shard in shards}), len({str(x.index) for x in shards})))
        return outputs
    return run

_program.executable = spy
data = [epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20, seed=s) for s in range(8)]
options = {"model": sys.argv[1]}
# XLA may round otherwise in a batch of another width, so each device gets the same.
_driver.Resources.lanes = lambda self, tasks: 2 * len(self.devices)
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


@pytest.mark.parametrize("model", ["standard", pytest.param("extended", marks=pytest.mark.long)])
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
            [SimpleNamespace(cells=1, bytes=2**18)]
        )

    assert [lanes(jobs, 4_096) for jobs in (1, 3, 4, 5, 5_000, None)] == [1, 4, 4, 8, 1024, 1024]
    assert lanes(5_000, 64) == 64


def test_the_accelerator_s_way_of_batching_gives_the_same_posterior(small_data, monkeypatch):
    """One fit's blocks then share a batch, where a CPU gives each a thread."""
    seen, run_batch = set(), _driver.run_batch
    monkeypatch.setattr(_driver.Resources, "on_cpu", False)
    monkeypatch.setattr(
        _driver, "run_batch", lambda *x: seen.add((len(x[0]), x[2])) or run_batch(*x)
    )
    fit = epljax.fit(small_data, model="standard", min_ess=2_000)
    assert (2, 2) in seen and fit.converged
    monkeypatch.undo()
    assert_mean(
        fit.worth, *mean_and_error(epljax.fit(small_data, model="standard", min_ess=2_000).worth)
    )


def simulated(size=10, n=20, **cut):
    return epljax.simulate(range(1, size + 1), range(size), n=n, **cut)


@pytest.mark.parametrize(
    ("data", "options", "likelihood"),
    [
        ({}, {"prior": epljax.Prior(a=[1, 2] * 5, q=range(1, 11))}, "CompleteRows"),
        ({}, {"prior": epljax.Prior(a=0.05)}, "CompleteRows"),
        ({"size": 14, "n": 40}, {"model": "standard"}, "CompleteRows"),
        ({}, {"sampler": epljax.PaperSampler()}, "CompleteRows"),
        ({"size": 6}, {}, "SubsetCounts"),
        ({"size": 6, "top": 2}, {}, "IncompleteRows"),
        ({"size": 12, "tied": 0.02}, {}, "ListedRows"),
        ({"size": 6}, {"groups": 2}, "Mixed"),
        ({"size": 20, "top": 2}, {"model": "reverse"}, "IncompleteRows"),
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

    def capture(tasks, *rest):
        seen.append(tasks[0])
        raise Captured

    seen = []
    monkeypatch.setattr(_driver, "run_batch", capture)
    if "model" not in options:
        monkeypatch.setattr(_search, "_MOST_LISTED", 0)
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


def test_that_check_sees_both_faults():
    matrix = jax.numpy.ones((2, 2))
    for function in (lambda x: x @ x, lambda x: jax.pure_callback(abs, x, x)):
        assert faults(jax.jit(function).lower(matrix).as_text())
