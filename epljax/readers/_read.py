"""`read`: from a file or a table to rankings."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any, Literal

from epljax._errors import InputError
from epljax._text import in_words, option, printable, quote
from epljax.data._checks import checked_items
from epljax.readers import _cells
from epljax.readers._construct import refuse_empty
from epljax.readers._draft import Draft, finish
from epljax.readers._grid import Grid, Sheet, grid_of
from epljax.readers._options import Incomplete, Options, policies
from epljax.readers._rankings import Rankings
from epljax.readers.formats import _source
from epljax.readers.formats._delimited import read_delimited
from epljax.readers.formats._frames import to_grid
from epljax.readers.formats._preflib import find_preamble, read_preflib
from epljax.readers.formats._xlsx import is_zip, read_workbook
from epljax.readers.layouts._header import Table, span_questions, split_header
from epljax.readers.layouts._table import Survey


def read(
    source: Any,
    *,
    layout: Literal["orderings", "ranks", "long"] | None = None,
    incomplete: Incomplete = None,
    question: str | int | None = None,
    columns: Sequence[str | int] | str | None = None,
    counts: str | int | Literal[False] | None = None,
    items: Sequence[str] | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Rankings:
    r"""Read rankings from a file or a table, finding the layout from its content.

    The result's `reading` says how the source was understood. Where the source leaves that open,
    the error names the argument that settles it. Questions, columns and sheets count from 1.

    Args:
        source: A path or an open file (delimited text, xlsx, PrefLib, or lines such as
            "A > B > C"), or a data frame, array or list of rows.
        layout: "orderings" if the cells are items, best first; "ranks" if each column is an item
            and the cells are its ranks; "long" for one row a ranker and item.
        incomplete: "drop" leaves out rankings with ties or gaps. "top" puts a single left-out
            item last. "top,drop" does both. Each warns of what it did.
        question: Which of several ranking questions, by number, name or part of the name.
        columns: The ranking's columns, by name or number, or as "2-5". Positions go best first.
            In long form: the ranker, the item and the rank.
        counts: The column that says how often each row was observed, or False if none does.
        items: Every item, in the order wanted; or names for items that the source only numbers.
        header: Whether there are column names above the data.
        sheet: Which sheet of a workbook, by name or number.
        delimiter: The character between cells, "tab" or "space".
        encoding: The encoding of text that is not UTF-8, UTF-16 or Windows-1252.

    Raises:
        InputError: If the source is unreadable, ambiguous, incomplete or past a limit.

    >>> import io
    >>> read(io.StringIO("id,Tea,Coffee,Juice\n1,2,3,1\n2,1,2,3\n"))
    Rankings(n=2, n_items=3)
    Read the input (comma-separated text) as ranks, with one column for each item.
    n = 2 rankings of K = 3 items: Tea, Coffee, Juice
    Column names: line 1.
    Columns ignored: "id".
    First ranking (line 2): Juice > Tea > Coffee
    """
    chosen = policies(incomplete)
    names = None if items is None else checked_items(items)
    options = Options(layout, question, columns, counts, names, header, "top" in chosen)
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        data, cautions = finish(
            Survey(_table_of(source, header), options).draft(), chosen, "a table"
        )
    else:
        name = printable(_source.name_of(source))
        try:
            draft, form = _read_file(source, options, sheet, delimiter, encoding)
            data, cautions = finish(draft, chosen, f"{name} ({form})")
        except InputError as error:
            if name == "the input":
                raise
            raise InputError(f"{name[-200:]}: {error}") from error.__cause__
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return Rankings._of(data)


def _read_file(
    source: Any,
    options: Options,
    sheet: str | int | None,
    delimiter: str | None,
    encoding: str | None,
) -> tuple[Draft, str]:
    content = _source.load(source)
    if isinstance(content, bytes) and is_zip(content):
        return _from_workbook(read_workbook(content, sheet), options)
    if sheet is not None:
        raise InputError("This is not a workbook. Leave sheet= (--sheet) out.")
    text = _source.decode(content, encoding)
    suffix = PurePath(_source.name_of(source)).suffix.lower()
    guessed = text.guessed
    preamble = find_preamble(text, suffix)
    if preamble:
        if replace(options, layout=None, top=False) != Options() or options.layout in (
            "ranks",
            "long",
        ):
            raise InputError(
                "A PrefLib file states its own layout, items and counts. Of the options for "
                "reading, only incomplete= (--incomplete) and encoding= (--encoding) apply."
            )
        draft, form = read_preflib(text, preamble), preamble.form
    else:
        page = read_delimited(text, suffix, delimiter)
        del content, text  # The bytes of a large file are worth freeing before the analysis.
        draft, form = Survey(split_header(page, options.header), options).draft(), page.form
    if guessed:
        # Symbols that names hardly ever hold are the mark of a wrong code page.
        odd = re.search("[¤¦¨¬¯±³¶¸¹¼¾×÷‰†‡ˆ˜]", "".join(draft.items))
        (draft.cautions if odd else draft.notes).append(
            "The text is not UTF-8, and was taken as Windows-1252. If names look wrong, name the "
            f"code page, as in {option('encoding', 'cp1250')}."
        )
    return draft, form


def _from_workbook(sheets: dict[str, Sheet], options: Options) -> tuple[Draft, str]:
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.grid.codes.any()}
    if not sheets:
        raise InputError("There are no rankings: the workbook is empty.")
    ranked = [name for name, sheet in sheets.items() if len(sheets) == 1 or _ranks(sheet, options)]
    if len(ranked) != 1:
        problem = (
            "Several sheets may hold rankings" if ranked else "No sheet plainly holds rankings"
        )
        raise InputError(
            f"{problem}: {in_words([quote(name) for name in ranked or sheets], ', ')}. Choose one "
            f"with {option('sheet', 'NAME')}."
        )
    sheet = sheets.pop(ranked[0])
    draft = Survey(split_header(sheet, options.header), options).draft()
    if sheets:
        draft.notes.append(f"Sheets ignored: {in_words(list(map(quote, sheets)), ', ')}.")
    return draft, sheet.form


def _ranks(sheet: Sheet, options: Options) -> bool:
    """Whether a sheet holds rankings, as opposed to notes or a summary."""
    try:
        survey = Survey(split_header(sheet, options.header), options)
    except InputError:
        return False
    if survey.table.header:
        return bool(survey.questions)
    return len(survey.table.body) > 1 and any(
        len(q.columns) == 1
        or survey.sample.linked(q.columns)
        or survey.sample.same_set_share(q.columns)
        for q in survey.questions
    )


def _table_of(source: Any, header: bool | None) -> Table:
    grid, names = to_grid(source, with_index=True)
    refuse_empty(grid)
    if not names:
        if header is None and getattr(source, "ndim", 0) == 2 and _all_numbers(grid):
            header = False
        return split_header(Sheet(grid, "table"), header)
    if len(names) == 1 and len(grid) > 1 and not _all_numbers(grid.rows(slice(1))):
        # A survey's further header rows are a frame's first rows.
        start = grid.rows(slice(500))
        joined = grid_of([names[0], *map(start.row, range(len(start)))], "row", first=0)
        found = split_header(Sheet(joined, "table"), True)
        if found.header:
            names = [
                ["" if name.startswith("Unnamed: ") else name for name in row]
                for row in found.header
            ]
            names = span_questions(names)
            grid = grid.rows(slice(int(found.body.lines[0]) - 1, None))
    return Table(grid, names)


def _all_numbers(grid: Grid) -> bool:
    return all(_cells.is_number(cell) for row in grid.sample(5) for cell in row if cell)
