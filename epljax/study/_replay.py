"""The rankings of a replicate, simulated again and checked against what its rows recorded."""

import warnings

import numpy as np

from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.common._text import quote, shorten
from epljax.data._rankings import Rankings
from epljax.study._cells import Labels, in_words
from epljax.study._design import Grid
from epljax.study._functions import Absent
from epljax.study._names import DIGEST, VERSIONS
from epljax.study._simulate import Replicates, data_sets
from epljax.study._table import Table
from epljax.study._versions import Versions


def _cell_number(grid: Grid, given: Labels) -> int:
    """That of the cell with these labels, which may leave out an axis of one value."""
    of_cells = [cell.labels for cell in grid.cells]
    if unknown := [name for name in given if name not in of_cells[0]]:
        raise InputError(
            f"The cells have no axis {quote(unknown[0])}. Theirs are {', '.join(of_cells[0])}."
        )
    wanted = {}
    for name in of_cells[0]:
        levels = list(dict.fromkeys(labels[name] for labels in of_cells))
        # The table shows the levels as text if any of them is a word.
        found = [x for x in levels if name not in given or given[name] in (x, str(x))]
        if len(found) != 1:
            got = f"; got {given[name]!r}" if name in given else ""
            raise InputError(f"Give {name} as one of {shorten(levels)}{got}.")
        wanted[name] = found[0]
    return of_cells.index(wanted)


def rankings_again(table: Table, began: Versions, replicate: object, labels: Labels) -> Rankings:
    """`replicate` counts from 1, and `began` are the versions that the folder began under."""
    grid, study = table.grid, table.grid.study
    replicate = whole_number(replicate, "replicate", least=1, most=study.replicates)
    cell, methods = _cell_number(grid, labels), len(grid.method_names)
    if isinstance(study.generate, Absent):
        study.generate()  # It raises the error that says so.
    made = data_sets(Replicates(study, grid.cells[cell], [replicate - 1]))

    first = (cell * study.replicates + replicate - 1) * methods
    rows = slice(*np.searchsorted(table.fits, [first, first + methods]))
    saved = {digest for digest in table[DIGEST][rows].tolist() if not np.isnan(digest)}
    releases = {own or began.get("numpy", np.__version__) for own in table[VERSIONS][rows]}
    subject = f"replicate {replicate} with {in_words(grid.cells[cell].labels)}"
    if saved - set(made.digests):
        raise InputError(
            f"The data of {subject} do not come out as they did when it was fitted, under NumPy "
            f"{', '.join(sorted(releases))}. Install that version; and if the study has generate, "
            "restore it, and let it draw only from its rng."
        )
    if not saved and (others := releases - {np.__version__}):
        warnings.warn(
            f"The rows of {subject} were made under NumPy {min(others)}, and have no checksum. "
            "Another version may simulate other rankings, so install that one to be sure.",
            stacklevel=3,
        )
    return made.rankings(0)
