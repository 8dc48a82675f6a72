"""Sharding over several CPU devices, and the program that a GPU would be given."""

import os
import re
import subprocess
import sys

import jax
import pytest

import epljax
from epljax.runtime import _driver, _launch, _program

SHARDED = """
import sys, jax, numpy as np, epljax
from epljax.runtime import _call, _program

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
options = {"model": sys.argv[1], "memory": "2MB"}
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


@pytest.mark.parametrize(
    "options",
    [
        {"prior": epljax.Prior(a=[1, 2] * 5, q=range(1, 11))},
        {"prior": epljax.Prior(a=0.05)},
        {"model": "standard"},
        {"sampler": epljax.PaperSampler()},
    ],
    ids=["tuned", "double", "standard", "paper"],
)
def test_the_program_for_cuda_has_no_callback_and_no_loose_product(options, monkeypatch):
    def capture(tasks, *rest):
        seen.append(tasks[0])
        raise Captured

    seen = []
    monkeypatch.setattr(_driver, "run_batch", capture)
    data = epljax.simulate(range(1, 11), range(10), n=20)
    with pytest.raises(Captured):
        epljax.fit(data, **options)
    [task] = {task.signature: task for task in seen}.values()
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
