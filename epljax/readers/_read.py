"""`read`: from a file or a table to rankings."""

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Literal

import numpy as np

from epljax._errors import Argument, InputError
from epljax._text import in_words, printable, quote
from epljax.data._checks import checked_items
from epljax.data._rankings import Origin
from epljax.readers import _cells
from epljax.readers._construct import refuse_empty
from epljax.readers._draft import Draft
from epljax.readers._finish import finish, warn_of
from epljax.readers._grid import Grid, Sheet, grid_of
from epljax.readers._options import (
    Incomplete,
    Layout,
    Missing,
    Options,
    Ties,
    missing_words,
    policies,
)
from epljax.readers._rankings import Rankings
from epljax.readers.formats import _source
from epljax.readers.formats._delimited import read_delimited
from epljax.readers.formats._frames import index_of, to_grid
from epljax.readers.formats._preflib import find_preamble, read_preflib
from epljax.readers.formats._xlsx import is_zip, read_workbook
from epljax.readers.layouts._clean import from_clean, is_clean
from epljax.readers.layouts._header import Table, span_questions, split_header
from epljax.readers.layouts._table import Survey


def read(
    source: object,
    *,
    layout: Layout | None = None,
    incomplete: Incomplete = None,
    question: str | int | None = None,
    columns: Sequence[str | int] | str | None = None,
    counts: str | int | Literal[False] | None = None,
    items: Sequence[str] | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    weights: str | int | None = None,
    missing: Missing = None,
    best: Literal["high", "low"] | None = None,
    ties: Ties | None = None,
    first_rank: Literal[0, 1] | None = None,
) -> Rankings:
    r"""Read rankings from a file or a table, finding the layout from its content.

    The result's `reading` says how the source was understood. Where the source leaves that open,
    the error names the argument that settles it. Questions, columns and sheets count from 1.

    Args:
        source: A path or an open file (delimited text, xlsx, PrefLib, or lines such as
            "A > B > C"), or a data frame, array or list of rows.
        layout: "orderings" if the cells are items, best first; "ranks" if each column is an item
            and the cells are its ranks; "long" for one row a ranker and item.
        incomplete: What a left-out item means. With "keep" it takes one of the free ranks, as on
            a ballot; with "subsets" it was not in the field, as in a race. Both keep ties. "drop"
            leaves out rankings with ties or gaps, and "top" puts a single left-out item last.
            Add ",drop" to another to leave out the rows that it cannot take.
        question: Which of several ranking questions, by number, name or part of the name.
        columns: The ranking's columns, by name or number, or as "2-5". Positions go best first.
            In long form: the ranker, the item and the rank.
        counts: The column that says how often each row was observed, or False if none does.
        items: Every item, in the order wanted; or names for items that the source only numbers.
        header: Whether there are column names above the data.
        sheet: Which sheet of a workbook, by name or number.
        delimiter: The character between cells, "tab" or "space".
        encoding: The encoding of text that is not UTF-8, UTF-16 or Windows-1252.
        weights: The column of survey weights. They make a fit a pseudo-posterior.
        missing: Further words or numbers that mean no answer.
        best: Says that the numbers are scores, and whether "high" or "low" ones are better.
        ties: How ties are numbered, if the file leaves it open: "min" (1,2,2,4), "dense"
            (1,2,2,3), "average" (1,2.5,2.5,4) or "max" (1,3,3,4).
        first_rank: 0 if 0 is the best rank, or 1 if 0 marks an unranked item.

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
    given = {name: value for name, value in locals().items() if value is not None}
    options = Options(
        layout=layout,
        question=question,
        columns=columns,
        counts=counts,
        weights=weights,
        items=None if items is None else checked_items(items),
        header=header,
        incomplete=policies(incomplete),
        missing=missing_words(missing),
        best=best,
        ties=ties,
        first_rank=first_rank,
    )
    given |= {"columns": options.columns} if columns is not None else {}
    origin = Origin(options=tuple((k, _plain(v)) for k, v in given.items() if k != "source"))
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        draft = Survey(_table_of(source, header), options).draft()
        if draft.ids is None and (index := index_of(source)):
            draft.id_name, draft.ids = index[0], index[1][draft.lines - 1]
        data, cautions = finish(draft, options, "a table", origin)
    else:
        path = _source.name_of(source)
        name = printable(path or "the input")
        try:
            draft, form, digest = _read_file(source, options, sheet, delimiter, encoding)
            origin = origin._replace(source=path, sha256=digest)
            data, cautions = finish(draft, options, f"{name} ({form})", origin)
        except InputError as error:
            if not path:
                raise
            raise error._within(name[-200:]) from error.__cause__
    warn_of(cautions, stacklevel=2)
    return Rankings._of(data)


def _plain(value: object) -> object:
    """An option in JSON's types."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else str(value)


def _read_file(
    source: object,
    options: Options,
    sheet: str | int | None,
    delimiter: str | None,
    encoding: str | None,
) -> tuple[Draft, str, str]:
    content = _source.load(source)
    raw = content if isinstance(content, bytes) else content.encode(errors="replace")
    digest = hashlib.sha256(raw).hexdigest()
    del raw
    if isinstance(content, bytes) and is_zip(content):
        return *_from_workbook(read_workbook(content, sheet), options), digest
    if sheet is not None:
        raise InputError("This is not a workbook. Leave ", Argument("sheet"), " out.")
    text = _source.decode(content, encoding)
    suffix = PurePath(_source.name_of(source)).suffix.lower()
    guessed = text.guessed
    preamble = find_preamble(text, suffix)
    if preamble:
        if replace(
            options, layout=None, incomplete=frozenset()
        ) != Options() or options.layout not in (None, "orderings"):
            raise InputError(
                "A PrefLib file states its own layout, items and counts. Of the options for "
                "reading, only ",
                Argument("incomplete"),
                " and ",
                Argument("encoding"),
                " apply.",
            )
        draft, form = read_preflib(text, preamble), preamble.form
    else:
        page = read_delimited(text, suffix, delimiter)
        del content, text  # The bytes of a large file are worth freeing before the analysis.
        draft, form = _from_sheet(page, options), page.form
    if guessed:
        # Symbols that names hardly ever hold are the mark of a wrong code page.
        odd = re.search("[¤¦¨¬¯±³¶¸¹¼¾×÷‰†‡ˆ˜]", "".join(draft.items))
        (draft.cautions if odd else draft.notes).append(
            (
                "The text is not UTF-8, and was taken as Windows-1252. If names look wrong, "
                "name the code page, as in ",
                Argument("encoding", "cp1250"),
                ".",
            )
        )
    return draft, form, digest


def _from_sheet(sheet: Sheet, options: Options) -> Draft:
    if is_clean(sheet.grid, options):
        return from_clean(sheet.grid, options)
    return Survey(split_header(sheet, options.header), options).draft()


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
            "with ",
            Argument("sheet", "NAME"),
            ".",
        )
    sheet = sheets.pop(ranked[0])
    draft = _from_sheet(sheet, options)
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


def _table_of(source: object, header: bool | None) -> Table:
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
