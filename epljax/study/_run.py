"""Run a study, or resume it."""

import math
import warnings
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epljax._errors import ConvergenceWarning, InputError
from epljax._files import PathLike
from epljax._progress import progress_bar
from epljax.runtime._batches import DEFAULT_MEMORY, runner
from epljax.runtime._devices import Device, Place
from epljax.study import _versions
from epljax.study._cells import Cell
from epljax.study._design import Grid, Study
from epljax.study._folder import Folder, as_path
from epljax.study._results import Results, write_outputs
from epljax.study._rows import Row, checked_scores, make_rows
from epljax.study._scores import Scores

if TYPE_CHECKING:
    from distributed import Client

_MOST_DOUBLINGS = 10
_BAR = "{desc} |{bar}| {elapsed} so far, about {remaining} left"


def run(
    study: Study,
    out: PathLike,
    *,
    scores: Scores | None = None,
    client: "Client | None" = None,
    csv: bool = False,
    device: Device = None,
    threads: int | None = None,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool | None = None,
) -> Results:
    """Simulate, fit and score a study, saving each row in the folder `out` as it comes.

    The same call resumes a study that was stopped or killed. A folder that holds another study is
    refused. Fits that fail or do not converge are marked in the table, and bring a warning.

    Args:
        scores: Further columns: a mapping from name to a function of `(fit, truth)` that returns
            a number.
        client: A `distributed.Client`, to do the work on its workers.
        csv: Whether to write the tables as CSV too.
        device: As in `epljax.fit_many`, like `threads`, `memory` and `progress`.
    """
    if not isinstance(study, Study):
        raise InputError(
            f"study must be a Study; got {type(study).__name__}. "
            "For a TOML file or a built-in study, give epljax.study.read(name)."
        )
    scores, grid = checked_scores(scores, study), Grid(study)
    folder = Folder(as_path(out), study, tuple(scores))
    began = folder.check()
    work = partial(make_rows, study, scores, began)
    place = Place(device, threads)
    start = runner(work, lambda index: _cells(grid.locate(index)[0]), client, place, memory)
    with folder.claimed():
        _fill(folder, grid, start, progress, began)
        results = Results(folder)
        write_outputs(results, csv)
    if not results.converged:
        message = f"{results!r} The table marks them under status, and its message says why."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return results


def _cells(cell: Cell) -> int:
    """About the size of a data set, in which repeated rankings count once."""
    size, stages, (top, tied, _) = cell.size, cell.n_stages, cell.reporting
    top = min(top or stages, stages)
    rows = math.comb(size, stages) * math.perm(stages, min(top, 12)) * 2 ** (top if tied else 0)
    # Each unranked item doubles the sum over completions.
    return min(cell.n, rows) * stages * 2 ** int(np.clip(stages - top - 2, 0, _MOST_DOUBLINGS))


def _effort(cell: Cell) -> int:
    """A rough cost, so that the small cells, which come first, do not hide the time left."""
    return (_cells(cell) + 25 * cell.size) * cell.size


def _fill(
    folder: Folder,
    grid: Grid,
    start: Callable[..., Generator[Row, None, None]],
    progress: bool | None,
    began: _versions.Versions,
) -> None:
    missing = folder.offsets() < 0
    left, total = int(missing.sum()), len(missing)
    if not left:
        return
    _versions.warn(began, _versions.installed(), "here")
    warned_of = [_versions.installed()]
    effort = np.array([_effort(cell) for cell in grid.cells], float)
    whole = effort.sum() * grid.study.replicates
    done = whole - effort @ missing.reshape(len(effort), -1).sum(axis=1)

    def count() -> str:
        return f"{total - left:,} of {total:,} fits"

    # Fits end in bursts, so the rate is averaged over many updates.
    options = {"total": whole, "initial": done, "smoothing": 0.05, "miniters": 0}
    with (
        folder.appending() as append,
        progress_bar(progress, desc=count(), bar_format=_BAR, **options) as bar,
        closing(start(map(int, np.flatnonzero(missing)), left, total)) as rows,
    ):
        for row in rows:
            append(row)
            if (own := row.get("versions")) and own not in warned_of:
                warned_of.append(own)
                _versions.warn(began, own, "on a worker")
            left -= 1
            bar.set_description_str(count(), refresh=False)
            bar.update(effort[(row["fit"] - 1) // grid.study.replicates])
