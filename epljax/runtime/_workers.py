"""The threads that keep every core or device busy."""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property
from queue import SimpleQueue
from typing import NamedTuple, TypeVar

import jax

from epljax.common._cores import cores, is_capped
from epljax.runtime._devices import (
    SHARE_OF_DEVICE,
    Devices,
    Place,
    default_budget,
    device_bytes,
    find_devices,
)

Result = TypeVar("Result")


def is_accelerator(device: jax.Device) -> bool:
    """Whether work should be laid side by side for it, and not taken in turn."""
    return device.platform != "cpu"


class Stopped(Exception):
    """The caller has gone, so a job ended early."""


class Worker(NamedTuple):
    """What a job is given."""

    device: jax.Device
    stop: threading.Event

    @property
    def on_cpu(self) -> bool:
        return not is_accelerator(self.device)

    def check(self) -> None:
        """End the job if the caller has gone. Call it between programs."""
        if self.stop.is_set():
            raise Stopped


@dataclass(frozen=True)
class Resources:
    """What a batch of fits may use."""

    devices: Devices
    memory: int  # a budget in bytes, over all the devices
    jobs: int | None = None  # how many fits there are in all, if that is known

    @classmethod
    def of(cls, place: Place) -> "Resources":
        """All the devices of a place, with their default budget."""
        devices = find_devices(place.device)
        return cls(devices, default_budget(devices))

    @cached_property
    def on_cpu(self) -> bool:
        return not is_accelerator(self.devices[0])

    @cached_property
    def workers(self) -> int:
        """XLA leaves the other cores idle on arrays this small, so host threads fill them.

        On an accelerator a second thread prepares one batch while another runs.
        """
        return cores() if self.on_cpu else 2 * len(self.devices)

    @property
    def room(self) -> int:
        """The bytes that one worker's arrays may take."""
        if self.on_cpu:
            return self.memory // self.workers
        most = SHARE_OF_DEVICE * device_bytes(self.devices[0]) * len(self.devices)
        return int(min(self.memory, most)) // self.workers


def run_jobs(
    jobs: Iterable[Callable[[Worker], Result]], resources: Resources
) -> Generator[Result, None, None]:
    """Run the jobs on the workers, and yield each result as it comes.

    A job is asked for only when a worker is about to be free, so memory does not grow with their
    number. This thread only waits, so an interrupt reaches it at once.
    """
    stop, free = threading.Event(), SimpleQueue[jax.Device]()
    for number in range(max(resources.workers, len(resources.devices))):
        free.put(resources.devices[number % len(resources.devices)])
    # Under a cap, this thread takes turns with the workers, and gives up its own only to wait.
    turns = threading.Semaphore(resources.workers - (resources.on_cpu and is_capped()))

    def run(job: Callable[[Worker], Result]) -> Result:
        with turns:
            device = free.get()
            try:
                return job(Worker(device, stop))
            finally:
                free.put(device)

    pool, waiting, running = (
        ThreadPoolExecutor(resources.workers, "epljax"),
        iter(jobs),
        set[Future](),
    )
    try:
        while True:
            while len(running) <= resources.workers and (job := next(waiting, None)):
                running.add(pool.submit(copy_context().run, run, job))
            if not running:
                return
            turns.release()
            while not (done := wait(running, 0.25, FIRST_COMPLETED).done):
                pass
            turns.acquire()
            running -= done
            yield from (future.result() for future in done)
    finally:
        stop.set()
        turns.release()
        pool.shutdown(wait=False, cancel_futures=True)
