"""The clean table: any rankings as a CSV file that states all that `read` needs to know."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np

from epljax.common._errors import InputError
from epljax.common._files import PathLike, atomic_write
from epljax.common._text import for_spreadsheet, printable
from epljax.data._checks import blocks
from epljax.data._limits import LIMITS
from epljax.data._rankings import Rankings
from epljax.data.tables._cells import clean
from epljax.readers.layouts._clean import ABSENT, HEADINGS, PREFIX, UNRANKED

_NOT_TEXT = (".xlsx", ".xls", ".ods", ".parquet", ".json", ".gz", ".zip", ".nc")


def write_table(data: Rankings, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the table, whole or not at all."""
    if (suffix := PurePath(path).suffix.lower()) in _NOT_TEXT:
        raise InputError(f"The table is written as CSV. End its name in .csv, not {suffix}.")
    width = len(HEADINGS) + data.n_items
    if width > LIMITS["columns"] or len(data.counts) * width > LIMITS["cells"]:
        raise InputError(
            f"The clean table has a column for each item, and {len(data.counts):,} rows of "
            f"{data.n_items:,} items are too many to read back. Keep the source as it is."
        )
    # Without a byte-order mark, Excel takes the text for the local code page.
    with (
        atomic_write(path, overwrite=overwrite) as temporary,
        temporary.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        csv.writer(file).writerows(table_rows(data))


def table_rows(data: Rankings) -> Iterator[Sequence[object]]:
    """The headings, then each ranking's cells."""
    yield [*HEADINGS, *(PREFIX + _heading(name) for name in data.items)]
    words = np.array([ABSENT, UNRANKED, *map(str, range(1, data.n_items + 1))], object)
    origin = data._origin
    ids = next(
        x for x in (origin.ids, origin.lines, np.arange(len(data.counts)) + 1) if x is not None
    )
    for rows in blocks(data.ranks):
        cells = words[np.where(data.present[rows], data.ranks[rows] + 2, 0)].T.tolist()
        weights = [repr(w).removesuffix(".0") for w in data.weights[rows].tolist()]
        names = map(_as_text, ids[rows].tolist())
        yield from zip(names, data.counts[rows].tolist(), weights, *cells, strict=True)


def _heading(name: str) -> str:
    r"""The name itself, or as a JSON string if reading or a spreadsheet could change it.

    >>> print(_heading("Café"), _heading("a  b"))
    Café "a\u0020\u0020b"
    """
    plain = name == clean(name) == printable(name) and not re.search(r'^"|^$|;[\s"]*[=+@-]', name)
    if plain and clean(PREFIX + name) == PREFIX + name:
        return name
    return re.sub("[ ;]", lambda match: f"\\u{ord(match[0]):04x}", json.dumps(name))


def _as_text(name: object) -> str:
    """An ID for a spreadsheet. Its own apostrophes are doubled where reading takes one off."""
    return for_spreadsheet(re.sub(r"(^|;)'", r"\1''", printable(name)))
