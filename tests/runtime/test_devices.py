"""Several devices, an accelerator's way of batching, and the programs that a GPU would be given."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import oracle
import programs
import pytest
from monte_carlo import assert_mean

import epljax
from epljax.fitting import _batch
from epljax.runtime import _dask, _devices, _workers
from epljax.runtime._settings import neutral

GB = 2**30
CARD = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 60 * GB})
TINY = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [3, 0, 1, 2], [0, 1, 3, 2]])


@pytest.fixture
def waves(monkeypatch):
    """The CPU is treated as an accelerator with 60 GB. This lists the size of each wave."""
    sizes, wave = [], _batch.Wave
    monkeypatch.setattr(_workers, "is_accelerator", lambda device: True)
    monkeypatch.setattr(_workers, "device_bytes", lambda device: 60 * GB)
    monkeypatch.setattr(_batch, "Wave", lambda *x: sizes.append(x[2]) or wave(*x))
    return sizes


def mean_worth(draws):
    return jax.numpy.exp(draws.log_worth).mean(axis=(0, 1))


def test_a_wave_that_does_not_fit_is_halved_and_loses_nothing(waves, monkeypatch):
    wave = _batch.Wave

    def within_memory(layout, example, size, worker):
        if size > 16:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return wave(layout, example, size, worker)

    monkeypatch.setattr(_batch, "Wave", within_memory)
    means = epljax.fit_many(np.tile(TINY, (60, 1, 1)), summarise=mean_worth)
    assert waves == [16] * 4
    assert_mean(means[None], *oracle.posterior(TINY).worth)


def test_waves_follow_the_work_and_the_memory(waves, monkeypatch):
    def largest_so_far(count, memory):
        with pytest.raises(ZeroDivisionError):
            epljax.fit_many(np.tile(TINY, (count, 1, 1)), memory=memory)
        return max(waves)

    monkeypatch.setattr(_batch, "Wave", lambda *x: waves.append(x[2]) or 1 / 0)
    work = (3, "30GB"), (200, "30GB"), (70_000, "1GB"), (70_000, "30GB")
    assert [largest_so_far(*each) for each in work] == [4, 256, 2**10, 2**15]


def test_a_worker_s_tasks_share_its_card_or_else_its_own_memory(monkeypatch):
    worker = SimpleNamespace(
        state=SimpleNamespace(nthreads=2), memory_manager=SimpleNamespace(memory_limit=2.5 * GB)
    )
    monkeypatch.setattr(pytest.importorskip("distributed"), "get_worker", lambda: worker)
    assert _dask._share(1, None, (CARD,)) == (1, 15 * GB)
    assert _dask._share(1, None, _devices.find_devices("cpu")) == (1, GB // 2)
    assert _devices.default_budget((CARD, CARD)) == 60 * GB


def faults(module):
    module = re.sub(r"(?m)^#loc.*", "", module)  # Source locations hold the names of these tests.
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution)\b.*", module)
    loose = [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]
    return loose + re.findall(r"callback|infeed|outfeed|stablehlo\.(?:send|recv)|bf16|xf16", module)


@pytest.mark.parametrize(
    "name",
    [
        x if x == "20 complete items" else pytest.param(x, marks=pytest.mark.long)
        for x in programs.FITS
    ],
)
def test_no_program_for_cuda_has_a_callback_or_a_loose_product(name):
    """A GPU would take a loose product with ten bits of each number."""
    for function, arguments, double in programs.of_one_fit(name).values():
        with neutral(double=double):
            module = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        assert not faults(module.mlir_module())


def test_that_check_sees_both_faults():
    matrix = jax.numpy.ones((2, 2))
    for function in (lambda x: x @ x, lambda x: jax.pure_callback(abs, x, x)):
        assert faults(jax.jit(function).lower(matrix).as_text())


@pytest.mark.long
def test_the_benchmark_for_a_gpu_runs_on_a_cpu():
    script = Path(__file__).parents[2] / "scripts/benchmark.py"
    done = subprocess.run([sys.executable, script, "gpu"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("calibrated") == 4 and done.stdout.count("fits a second") == 3
