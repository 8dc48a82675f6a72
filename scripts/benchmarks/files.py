"""Reading and reporting, each in a fresh process, run once"""

import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import epljax
from benchmarks import cases
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import in_fresh_process, peak_gigabytes

COLUMNS = ("Work", "Measured", "Against a quarter as many", "Target")
# In alphabetical order, so that every layout numbers the items alike.
_ITEMS = ["Apple", "Banana", "Cherry", "Damson", "Fig", "Grape", "Kiwi", "Lemon", "Mango", "Pear"]
_LAYOUTS = ("ssv", "names", "ranks", "preflib", "arrows", "long")
_RANKINGS, _PLAYERS = 1_000_000, 5_000


def _lines(layout: str, orderings: np.ndarray, lengths: np.ndarray) -> Iterator[str]:
    """Each row's first so many items, in this layout."""
    words = _ITEMS if layout in ("names", "arrows") else [str(k + 1) for k in range(len(_ITEMS))]
    if layout == "names":
        yield "id," + ",".join(f"Rank {k + 1}" for k in range(len(_ITEMS)))
    elif layout == "ranks":
        yield "id," + ",".join(_ITEMS)
    elif layout == "long":
        yield "judge,item,rank"
    elif layout == "preflib":
        yield f"# NUMBER ALTERNATIVES: {len(_ITEMS)}"
        yield from (f"# ALTERNATIVE NAME {k + 1}: {item}" for k, item in enumerate(_ITEMS))
    table = orderings.argsort(axis=1) if layout == "ranks" else orderings
    for i, (row, length) in enumerate(zip(table.tolist(), lengths.tolist(), strict=True)):
        cells = [words[k] for k in row[:length]]
        if layout == "long":
            yield from (f"J{i},{_ITEMS[k]},{rank}" for rank, k in enumerate(row[:length], 1))
        elif layout in ("ssv", "arrows"):
            yield (" " if layout == "ssv" else " > ").join(cells)
        elif layout == "ranks":
            yield f"R{i}," + ",".join(words[k] * (k < length) for k in row)
        else:
            yield ("1: " if layout == "preflib" else f"R{i},") + ",".join(cells)


def _digest(ranks: np.ndarray) -> str:
    return hashlib.sha256(ranks.astype(np.int8).tobytes()).hexdigest()


def _read(path: Path, incomplete: str | None) -> tuple[float, float, str]:
    seconds, data = timed(lambda: epljax.read(path, incomplete=incomplete))
    return seconds, peak_gigabytes(), _digest(data.ranks)


def _reading(layout: str, n: int, top: bool) -> tuple[float, float, bool]:
    rng, size = np.random.default_rng(0), len(_ITEMS)
    orderings = rng.permuted(np.tile(np.arange(size, dtype=np.int8), (n, 1)), axis=1)
    lengths = rng.integers(1, size - 1, n) if top else np.full(n, size)
    ranks = orderings.argsort(axis=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rankings.txt")
        with path.open("w") as file:
            file.writelines(f"{line}\n" for line in _lines(layout, orderings, lengths))
        seconds, gigabytes, found = in_fresh_process(_read, path, "keep" if top else None)
    return seconds, gigabytes, found != _digest(np.where(ranks < lengths[:, None], ranks, -1))


def _read_pairs(path: Path) -> tuple[float, float, int]:
    seconds, data = timed(lambda: epljax.read(path))
    fields = data._fields
    return seconds, peak_gigabytes(), int(fields.items[fields.ranks == 0].sum(dtype=np.int64))


def _reading_pairs(n: int) -> tuple[float, float, bool]:
    rng = np.random.default_rng(0)
    winners = rng.integers(_PLAYERS, size=n)
    losers = (winners + rng.integers(1, _PLAYERS, n)) % _PLAYERS
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pairs.csv")
        pairs = np.column_stack([winners, losers])
        np.savetxt(path, pairs, "P%d", ",", header="winner,loser", comments="")
        seconds, gigabytes, found = in_fresh_process(_read_pairs, path)
    return seconds, gigabytes, found != winners.sum()


def _reporting(path: Path) -> tuple[float, float]:
    fit = epljax.load(path)
    seconds, _ = timed(lambda: (fit.predictive.mode(), fit.report(path.with_suffix(".html"))))
    return seconds, peak_gigabytes()


def _span(values: np.ndarray) -> str:
    return f"{figure(values.min(), 2)} to {figure(values.max(), 2)}"


def rows(options: Options) -> Iterator[Row]:
    for top, kind in ((False, "rankings"), (True, "top-k ballots")):
        quarter, whole = (
            np.array([_reading(layout, n, top) for layout in _LAYOUTS])
            for n in (_RANKINGS // 4, _RANKINGS)
        )
        seconds, gigabytes, misread = whole.T
        work = f"A million {kind} of 10 items, in six layouts"
        cells = (
            work,
            f"{_span(seconds)} s, {_span(gigabytes)} GB",
            f"{_span(seconds / quarter[:, 0])}×",
        )
        met = bool(seconds.max() <= 10 and gigabytes.max() <= 1)
        yield Row((*cells, "10 s, 1 GB"), met, bool(misread.any()))
    (sooner, _, _), (seconds, gigabytes, wrong) = map(_reading_pairs, (_RANKINGS // 4, _RANKINGS))
    measured = f"{figure(seconds, 2)} s, {gigabytes:.2f} GB", f"{figure(seconds / sooner, 2)}×"
    cells = "A million pairs among 5,000 players", *measured, "10 s, 1 GB"
    yield Row(cells, seconds <= 10 and gigabytes <= 1, bool(wrong))
    with tempfile.TemporaryDirectory() as folder:
        cases.f1().fit(0, options.device).save(path := Path(folder, "f1.nc"))
        seconds, gigabytes = in_fresh_process(_reporting, path)
    work = "F1 with 10,000 draws: positions, most probable ordering and report"
    cells = work, f"{figure(seconds, 2)} s, {gigabytes:.2f} GB", "", "15 s, 2 GB"
    yield Row(cells, seconds <= 15 and gigabytes < 2)
