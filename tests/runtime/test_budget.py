"""What a batch may take of an accelerator, tried on a stand-in for one."""

import warnings
from types import SimpleNamespace

import pytest

import epljax
from epljax.runtime import _batches, _dask, _devices, _driver
from epljax.runtime._devices import Place

GB = 2**30
CARD = SimpleNamespace(
    platform="gpu", device_kind="Card", memory_stats=lambda: {"bytes_limit": 60 * GB}
)
TASK = SimpleNamespace(cells=1, bytes=2**24, is_rare=False)


@pytest.fixture
def lanes(monkeypatch):
    def work(items, resources):
        yield resources.lanes([TASK])

    def lanes(*counts, memory=_batches.DEFAULT_MEMORY, devices=(CARD,)):
        monkeypatch.setattr(_batches, "find_devices", lambda name: devices)
        return next(_batches.runner(work, len, None, Place(), memory)([], *counts))

    return lanes


def test_the_default_budget_follows_the_device(lanes):
    assert (lanes(5_000), lanes(5_000, memory="1GB")) == (512, 32)
    assert lanes(5_000, devices=(CARD, CARD)) == 1024
    assert _devices.default_budget(_devices.find_devices("cpu")) == GB


def test_resumed_work_keeps_its_width(lanes):
    assert (lanes(200), lanes(3, 200), lanes(3)) == (256, 256, 4)


def test_a_worker_s_tasks_share_its_card_or_else_its_own_memory(monkeypatch):
    worker = SimpleNamespace(
        state=SimpleNamespace(nthreads=2), memory_manager=SimpleNamespace(memory_limit=2.5 * GB)
    )
    monkeypatch.setattr(pytest.importorskip("distributed"), "get_worker", lambda: worker)
    assert _dask._share(1, None, (CARD,)) == (1, 15 * GB)
    assert _dask._share(1, None, _devices.find_devices("cpu")) == (1, GB // 2)


def test_double_precision_is_announced_on_an_accelerator_alone(small_data, monkeypatch):
    many = epljax.Rankings.from_orderings(small_data.orderings, small_data.counts * 10**6)

    def stop(*arguments):
        raise ZeroDivisionError

    def warned(data, devices):
        monkeypatch.setattr(_batches, "find_devices", lambda name: devices)
        with warnings.catch_warnings(record=True) as caught, pytest.raises(ZeroDivisionError):
            warnings.simplefilter("default")
            epljax.fit_many([data, data])
        return [str(each.message) for each in caught if "double precision" in str(each.message)]

    monkeypatch.setattr(_driver, "run_batch", stop)
    [message] = warned(many, (CARD,))
    assert "On the Card" in message
    assert not warned(small_data, (CARD,)) and not warned(many, _devices.find_devices("cpu"))
