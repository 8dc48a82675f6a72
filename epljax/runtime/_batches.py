"""Where a batch of jobs runs, and in how much memory."""

import re
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from epljax.common._cores import asked_for, capped
from epljax.common._errors import Argument, InputError
from epljax.runtime._dask import Work, Workers
from epljax.runtime._devices import Place, default_budget, find_devices
from epljax.runtime._workers import Resources

if TYPE_CHECKING:
    from distributed import Client

DEFAULT_MEMORY = "auto"
_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


def memory_bytes(memory: int | str) -> int | None:
    """A memory budget, given in bytes or as text such as "500MB". None leaves it to the device."""
    if memory == DEFAULT_MEMORY:
        return None
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?)\s*([kmgt]?)i?b?", str(memory).strip().lower())
    if match is None or float(match[1]) == 0:
        raise InputError(
            Argument("memory"),
            f" must be a number of bytes, or a size such as '2GB'; got {memory!r}.",
        )
    return int(float(match[1]) * _UNITS[match[2]])


def runner(
    work: Work,
    cells: Callable[..., int],
    client: "Client | None",
    place: Place,
    memory: int | str,
) -> Callable[..., Generator]:
    """Check where `work(items, resources)` is to run: here, or on the workers of a Dask client.

    Returns a function of the items and their number, which yields the results as they come. Work
    that is resumed gives the number of the whole too, so that its batches keep their width.
    `cells` tells the size of an item's data.
    """
    threads, budget = place.threads or asked_for(), memory_bytes(memory)
    if client is not None:
        workers = Workers.checked(client, work, place.device, budget, threads)
        return lambda items, count, whole=None: workers.results(items, count, cells)
    devices = find_devices(place.device)
    resources = Resources(devices, default_budget(devices) if budget is None else budget)

    def here(items: Iterable, count: int, whole: int | None = None) -> Generator:
        with capped(threads):
            yield from work(items, replace(resources, jobs=whole or count))

    return here
