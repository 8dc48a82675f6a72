"""Run a study, resume it, or grow it."""

import math
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from epljax.common._errors import ConvergenceWarning, InputError
from epljax.common._files import PathLike
from epljax.common._progress import progress_bar
from epljax.runtime._batches import DEFAULT_MEMORY, memory_bytes, runner
from epljax.runtime._devices import Device, Place
from epljax.study import _versions
from epljax.study._batch import goes_as_an_array
from epljax.study._cells import Cell
from epljax.study._columns import Row, check_score_names, kept_names
from epljax.study._design import Grid, Study
from epljax.study._folder import Folder, as_path, claimed, saved_header
from epljax.study._functions import (
    Absent,
    Fingerprint,
    Functions,
    checked_functions,
    fingerprint,
    formula_fingerprint,
)
from epljax.study._header import Header
from epljax.study._names import VERSIONS
from epljax.study._outputs import write_outputs
from epljax.study._results import Results
from epljax.study._resume import SameData, checked_same_results, open_folder
from epljax.study._rows import Scoring
from epljax.study._table import Table
from epljax.study._work import Work

if TYPE_CHECKING:
    from distributed import Client

_MOST_DOUBLINGS = 10
_BAR = "{desc} |{bar}| {elapsed} so far, about {remaining} left"


def run(
    study: Study,
    out: PathLike,
    *,
    scores: Functions | None = None,
    quantities: Functions | None = None,
    same_results: Sequence[str] = (),
    client: "Client | None" = None,
    csv: bool = False,
    device: Device = None,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: bool | None = None,
) -> Results:
    """Simulate, fit and score a study, and save its rows in the folder `out` as they come.

    Call it again to resume a study that was stopped or killed. If the study has gained replicates,
    methods or values of an axis, only the missing rows are made. A folder that holds another study
    is refused. A fit that fails or does not converge is marked in the table, with a warning.

    Args:
        study: The design.
        out: The study's folder, which is made if need be.
        scores: Your own columns, as a mapping from names to functions. Each is called as
            `score(result, truth)`, where the result is what the method returned, such as a `Fit`.
            It returns a number. If it returns a mapping, each key gets a column `name_key`.
        quantities: Your own quantities to rank in calibration, as a mapping from names to
            functions. Each is called as `quantity(parameters, rankings)`: first with the truth,
            and then with each draw in the same form.
        same_results: A folder refuses a function that has been edited or renamed since it made
            rows. If the change alters no result, list its name here once: that of a method, a
            score or a quantity, or "generate".
        client: A `distributed.Client`, to do the work on its workers.
        csv: If true, write the tables as CSV too.
        device: Where to fit, such as "gpu". The default is JAX's.
        threads: The most CPU cores to use. The default is all of them.
        memory: The budget for the fits that are running, in bytes or as text such as "4GB". A
            study that resumes keeps its budget unless you give another.
        progress: Whether to show a progress bar. By default it shows on a terminal.
    """
    if not isinstance(study, Study):
        raise InputError(
            f"study must be a Study; got {type(study).__name__}. "
            "For a TOML file or a built-in study, give epljax.study.read(name)."
        )
    scores = checked_functions(scores, "scores", "(result, truth)")
    check_score_names(scores, kept_names(study))
    quantities = checked_functions(quantities, "quantities", "(parameters, rankings)")
    if quantities and not study.calibration:
        raise InputError(
            "quantities are ranked in calibration, so give the study calibration=True."
        )

    path, grid = as_path(out), Grid(study)
    functions = _fingerprints(study, scores, quantities)
    unchanged = checked_same_results(same_results, functions)
    header = Header(study, tuple(scores), tuple(quantities), functions)
    began = saved_header(path, header) or header
    header = replace(header, memory=began.memory if memory is None else memory_bytes(memory))
    sizes = [_size(study, cell) for cell in grid.cells]
    start = runner(
        Work(study, Scoring(scores, quantities, began.versions)),
        lambda index: sizes[grid.place(index)[0]],
        client,
        Place(device, threads),
        header.memory or DEFAULT_MEMORY,
    )
    with claimed(path):
        # Read again, since another run may have written the folder before it was claimed.
        folder = open_folder(path, header, saved_header(path, header), unchanged)
        _fill(folder, start, progress)
        results = Results(folder)
        write_outputs(results, csv)
    if not results.converged:
        message = f"{results!r} The table marks them under status, and its message says why."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return results


def _fingerprints(study: Study, scores: Functions, quantities: Functions) -> dict[str, Fingerprint]:
    """Those of all the user's functions, by role and name."""
    functions: dict = {"generate": study.generate}
    for role, named in (("method", study._methods), ("score", scores), ("quantity", quantities)):
        functions |= {f"{role} {name}": function for name, function in named.items()}
    for function in functions.values():
        if isinstance(function, Absent):
            function()  # It raises the error that says so.
    formulas = {label: getattr(own, "formula", None) for label, own in functions.items()}
    found = {label: formula_fingerprint(own) for label, own in formulas.items() if own}
    return found | {label: fingerprint(own) for label, own in functions.items() if callable(own)}


def _cells(cell: Cell) -> int:
    """About the size of a data set, in which repeated rankings count once."""
    size, stages, (top, tied, _) = cell.size, cell.n_stages, cell.reporting
    top = min(top or stages, stages)
    rows = math.comb(size, stages) * math.perm(stages, min(top, 12)) * 2 ** (top if tied else 0)
    # Each unranked item doubles the sum over completions.
    return min(cell.n, rows) * stages * 2 ** int(np.clip(stages - top - 2, 0, _MOST_DOUBLINGS))


def _size(study: Study, cell: Cell) -> int:
    """What a fit counts for in a Dask task. One from an array takes a tenth of the time."""
    as_arrays = all(goes_as_an_array(study, cell, method) for method in study._methods.values())
    return max(1, _cells(cell) // (10 if as_arrays else 1))


def _effort(cell: Cell) -> int:
    """A rough cost, so that the small cells, which come first, do not hide the time left."""
    return (_cells(cell) + 25 * cell.size) * cell.size


def _fill(
    folder: Folder, start: Callable[..., Generator[list[Row], None, None]], progress: bool | None
) -> None:
    """Make and save the rows that the folder lacks."""
    grid, began, table = folder.grid, folder.header.versions, Table(folder)
    missing = np.ones(grid.study.fits, bool)
    missing[table.fits] = False
    left, total = int(missing.sum()), len(missing)
    if not left:
        return
    _versions.warn(began, _versions.installed(), "here")
    warned_of, same_data = [_versions.installed()], SameData(table)
    del table
    effort = np.array([_effort(cell) for cell in grid.cells], float)
    whole = effort.sum() * (total // len(effort))
    done = whole - effort @ missing.reshape(len(effort), -1).sum(axis=1)

    def count() -> str:
        return f"{total - left:,} of {total:,} fits"

    # Fits end in bursts, so the rate is averaged over many updates.
    options = {"total": whole, "initial": done, "smoothing": 0.05, "miniters": 0}
    with (
        folder.appending() as append,
        progress_bar(progress, desc=count(), bar_format=_BAR, **options) as bar,
        closing(start(np.flatnonzero(missing), left)) as batches,
    ):
        for rows in filter(None, batches):  # The rows of a batch share a cell and a machine.
            for row in rows:
                same_data.check(row)
            append(rows)
            if (own := rows[0].get(VERSIONS)) and own not in warned_of:
                warned_of.append(own)
                _versions.warn(began, own, "on a worker")
            left -= len(rows)
            bar.set_description_str(count(), refresh=False)
            bar.update(len(rows) * effort[grid.place(rows[0]["fit"] - 1)[0]])
