"""Run fits on the workers of a Dask cluster.

A task is a pure function of its arguments and returns its results, so workers share no files, and
the scheduler can repeat the tasks of a worker that dies.
"""

import secrets
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, TypeVar, cast

from epljax._version import __version__
from epljax.common._cores import capped, cores
from epljax.common._errors import Argument, InputError, Worded
from epljax.runtime._devices import Device, Devices, default_budget, find_devices
from epljax.runtime._workers import Resources

if TYPE_CHECKING:
    from distributed import Client, Future

Item = TypeVar("Item")
Work = Callable[[Iterable, Resources], Iterable]
Request = tuple[str, str | None, int | None, int | None]  # version, device, memory and threads

# A task holds about this many ranked items: enough to fill its batches, and little to lose.
_CPU_TASK_CELLS = 2**13
_ACCELERATOR_TASK_CELLS = 2**19
# Each thread has one task waiting behind the one that it runs.
_TASKS_PER_THREAD = 2
# Dask pauses a worker at 80% of its memory limit, and JAX and the results need room too.
_SHARE_FOR_BATCHES = 0.4


class ClusterError(Worded, RuntimeError):
    """The cluster, not a fit, has failed."""


def _share(threads: int | None, memory: int | None, devices: Devices) -> tuple[int, int]:
    """A task's cores and memory. A worker's threads each run one, within the worker's limit."""
    from distributed import get_worker

    worker = get_worker()
    tasks, limit = worker.state.nthreads, worker.memory_manager.memory_limit
    if memory is None:
        memory = default_budget(devices)
        if devices[0].platform != "cpu":  # The tasks share the device's memory, not the worker's.
            memory, limit = memory // tasks, None
    if limit:
        memory = min(memory, int(limit * _SHARE_FOR_BATCHES) // tasks)
    return threads or max(1, cores() // tasks), memory


@contextmanager
def _resources(
    version: str, device: str | None, memory: int | None, threads: int | None
) -> Iterator[Resources]:
    # Every task checks, since workers may join at any time.
    if version != __version__:
        raise InputError(
            f"A Dask worker has epljax {__version__}, and this machine has {version}. "
            "Install the same version everywhere."
        )
    devices = find_devices(device)
    threads, memory = _share(threads, memory, devices)
    with capped(threads):
        yield Resources(devices, memory)


def _probe(work: Work, request: Request) -> bool:
    """Whether the worker fits on a CPU. `work` comes along to show that it survives the trip."""
    with _resources(*request) as resources:
        return resources.on_cpu


def _fit_batch(work: Work, items: list, request: Request) -> list:
    with _resources(*request) as resources:
        return list(work(items, resources))


def _batches(
    items: Iterable[Item], cells: Callable[[Item], int], most_cells: int, most_items: int
) -> Iterator[list[Item]]:
    batch: list[Item] = []
    total = 0
    for item in items:
        batch.append(item)
        total += cells(item)
        if total >= most_cells or len(batch) >= most_items:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def _check_client(client: object, device: Device) -> None:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("client needs Dask. Install epljax with its dask extra.") from None
    if not isinstance(client, Client) or client.asynchronous:
        raise InputError(
            f"client must be a blocking distributed.Client; got {type(client).__name__}. "
            "For an address or a cluster, give distributed.Client(it)."
        )
    if client.status != "running":
        raise InputError(f"The Dask client is {client.status}. Connect a new one.")
    if device is not None and not isinstance(device, str):
        raise InputError(
            "With a client, ",
            Argument("device"),
            " must be a name such as 'gpu': workers look it up.",
        )


def _result(future: "Future") -> object:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        raise ClusterError(
            f"{error.allowed_failures + 1} Dask workers died on the same batch of fits. "
            "See their logs; if they ran out of memory, lower ",
            Argument("memory"),
            ".",
        ) from error
    except (CancelledError, OSError) as error:
        if future.status == "error":
            raise  # The task's own error.
        raise ClusterError("The Dask scheduler was lost, or it cancelled the work.") from error


@dataclass(frozen=True)
class Workers:
    """A cluster that is known to be able to do `work`."""

    client: "Client"
    work: Work
    request: Request
    on_cpu: bool

    @classmethod
    def checked(
        cls,
        client: "Client",
        work: Work,
        device: Device,
        memory: int | None,
        threads: int | None = None,
    ) -> "Workers":
        """Try one worker, and wait for it if the cluster has none yet."""
        _check_client(client, device)
        request = __version__, None if device is None else str(device), memory, threads
        try:
            on_cpu = _result(client.submit(_probe, work, request, pure=False))
        except (InputError, ClusterError):
            raise
        except Exception as error:
            raise InputError(
                f"The Dask cluster cannot take this work ({error.__cause__ or error}). The "
                "scheduler and the workers need epljax, and any module that defines a study's "
                "functions, which must be picklable."
            ) from error
        return cls(client, work, request, bool(on_cpu))

    def _room(self) -> int:
        """How many tasks may be in flight. The number follows the cluster as it grows."""
        try:
            return _TASKS_PER_THREAD * max(2, sum(self.client.nthreads().values()))
        except (OSError, RuntimeError) as error:
            raise ClusterError("The Dask scheduler was lost.") from error

    def results(self, items: Iterable[Item], count: int, cells: Callable[[Item], int]) -> Generator:
        """Yield what `work` makes of `count` items, reading them only as there is room."""
        from distributed import as_completed

        most_cells = _CPU_TASK_CELLS if self.on_cpu else _ACCELERATOR_TASK_CELLS
        batches = enumerate(_batches(items, cells, most_cells, -(-count // self._room())))
        name, flying = f"epljax-{secrets.token_hex(8)}", set["Future"]()
        finished = as_completed(loop=self.client.loop)
        try:
            while True:
                for number, batch in islice(batches, max(0, self._room() - len(flying))):
                    future = self.client.submit(
                        _fit_batch, self.work, batch, self.request, key=(name, number)
                    )
                    flying.add(future)
                    finished.add(future)
                if not flying:
                    return
                future = next(finished)
                results = _result(future)
                flying.remove(future)
                future.release()
                yield from cast(list, results)
        finally:
            # The scheduler drops the tasks that no client wants, and other work is left alone.
            for future in flying:
                future.release()
