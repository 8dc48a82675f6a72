"""What the sections share: their options and their tables."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

PEERS = ("f1", "song", "k20", "standard")


class Options(NamedTuple):
    seeds: int
    device: str | None
    peers: dict[str, Path]
    mirror: Path | None
    real: Path | None  # the folder of the public data sets
    beside: Path | None  # an interpreter that has another release

    @property
    def device_flags(self) -> list[str]:
        return ["--device", self.device] if self.device else []


class Row(NamedTuple):
    cells: tuple[str, ...]
    met: bool | None = None  # None where there is no target, or no peer to compare with
    wrong: bool = False

    def __str__(self) -> str:
        verdict = " **WRONG POSTERIOR**" if self.wrong else ", **missed**" * (self.met is False)
        return f"| {' | '.join(self.cells)}{verdict} |"


def print_table(columns: tuple[str, ...], rows: Iterable[Row]) -> list[Row]:
    print(Row(columns), "|---" * len(columns) + "|", sep="\n", flush=True)
    printed = []
    for row in rows:
        print(row, flush=True)
        printed.append(row)
    return printed


def figure(value: float, digits: int = 3) -> str:
    """A number to so many significant digits, with no exponent."""
    return f"{float(f'{value:.{digits}g}'):,.10f}".rstrip("0").rstrip(".")


def timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*args, **keywords)
    return time.perf_counter() - start, result
