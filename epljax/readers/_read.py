"""`read`: from a file or a table to rankings."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import printable
from epljax.data._checks import checked_items
from epljax.data._origin import Origin
from epljax.data._rankings import Rankings
from epljax.data.tables._finish import finish, warn_of
from epljax.data.tables._meaning import Incomplete, Missing, Ties
from epljax.readers._dispatch import from_file, from_table
from epljax.readers._options import Layout, Options
from epljax.readers.formats._source import name_of

_OF_FILES = ("sheet", "delimiter", "encoding")


def read(
    source: object,
    *,
    layout: Layout | None = None,
    incomplete: Incomplete = None,
    question: str | int | None = None,
    columns: Sequence[str | int | Sequence[str | int]] | str | None = None,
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
    summaries: bool | None = None,
    ids: str | int | Literal[False] | None = None,
    ballots: bool | None = None,
    first_row: int | None = None,
    decimal: Literal[".", ","] | None = None,
    picks: Literal["items", "columns"] | None = None,
    scores: Sequence[str | int] | str | None = None,
    wins: Sequence[str | int] | str | None = None,
    outcomes: Mapping[Any, str] | None = None,
    local: Sequence[str | int] | str | None = None,
    first_item: Literal[0, 1] | None = None,
    sides: Mapping[str, Sequence[str | int]] | None = None,
) -> Rankings:
    r"""Read rankings from a file or a table, by the roles given or by what its cells prove.

    With `layout` and `columns` the roles are stated, and no other column acts on the rankings
    unless it is named. Without them the cells must prove the reading. If they do not, the error
    shows the columns, and calls that read them. The result's `reading` says how the source was
    understood. Other columns are kept as `covariates`. Rows, columns and sheets count from 1.

    Args:
        source: A path or an open file (delimited text, xlsx, Parquet, JSON, R, Stata, SPSS,
            PrefLib, BLT, ABIF, or lines such as "A > B > C", perhaps in gzip, bzip2, xz or zip), or
            a data frame, array, mapping or list of rows.
        layout: "orderings" if the cells are items, best first; "ranks" if each column is an item
            and the cells are its ranks; "long" for one row a ranker and item; "columns" for a
            ranking in each column; "scores", with `best`; "ballots" for cast-vote records; "pairs"
            for two sides; "wins" for a matrix of each row's wins over each column; "best-worst"
            for the items shown, the best and the worst; "choice" for the items shown and the one
            chosen.
        incomplete: What a left-out item means. With "keep" it takes one of the free ranks, as on
            a ballot; with "subsets" it was not in the field, as in a race. Both keep ties. "drop"
            leaves out rankings with ties or gaps, and "top" puts a single left-out item last.
            Add ",drop" to another to leave out the rows that it cannot take.
        question: Which of several ranking questions, by number, name or part of the name.
        columns: The ranking's columns, by name or number, or as "2-5". Positions go best first.
            In long form: the ranker, which may be a list of columns, the item, and the rank or
            a flag each for the best and the worst. For pairs: the winner and the loser; or the
            two sides, and then any outcome.
        counts: The column that says how often each row was observed, or False if none does.
        items: Every item, in the order wanted; or names for items that the source only numbers.
        header: Whether there are column names above the data.
        sheet: Which sheet of a workbook, object of an R file or file of a zip archive.
        delimiter: The character between cells, "tab", "space", or "none" for one cell a line.
        encoding: The encoding of text that is not UTF-8, UTF-16 or Windows-1252.
        weights: The column of survey weights. They make a fit a pseudo-posterior.
        missing: Further words or numbers that mean no answer.
        best: Says that the numbers are scores, and whether "high" or "low" ones are better.
        ties: How ties are numbered, if the file leaves it open: "min" (1,2,2,4), "dense"
            (1,2,2,3), "average" (1,2.5,2.5,4) or "max" (1,3,3,4).
        first_rank: 0 if 0 is the best rank, or 1 if 0 marks an unranked item.
        summaries: Whether a ranking labelled "Total", "Place" or the like only sums up the
            others, and is left out.
        ids: The column that names each row's ranker, or False if none does. With
            `layout="columns"`, the column that names the items or positions.
        ballots: Whether the rules for cast-vote records apply. With False, a skipped place or a
            marker such as "undervote" is a gap, and later choices stay where they are.
        first_row: The line or row on which the data begin, below any titles and column names.
        decimal: The decimal mark in scores, weights and counts. The other separates thousands.
        picks: Whether a winner, best or worst is given as one of the "items" shown, or by the
            letter, number or heading of one of their "columns".
        scores: For pairs, the columns of the two sides' scores; or one column, of cells such as
            "2-1" or of the first side's signed lead. Equal scores tie. It needs `best`.
        wins: For pairs, the columns that count each side's wins, and then any that counts ties.
        outcomes: What each value of the outcome means: that the "first" side won, that the
            "second" did, or a "tie".
        local: For best and worst, the columns that say whether each item shown was "better" or
            "worse" than the local variety. Each answer adds a pair with the item "Local".
        first_item: The number, 0 or 1, that stands for the first of `items` in orderings.
        sides: Covariates that have a column for each side of a pair, or for each item shown, as
            in `{"rest": ["home_rest", "away_rest"]}`. Two sides also get `first_side`, which is 1
            for the first column's item and 0 for the other.

    Raises:
        InputError: If the source is unreadable, ambiguous, incomplete or past a limit.

    >>> import io
    >>> read(io.StringIO("id,Tea,Coffee,Juice\n1,2,3,1\n2,1,2,3\n"))
    Rankings(n=2, n_items=3)
    Read the input (comma-separated text) as ranks, with one column for each item.
    n = 2 rankings of K = 3 items: Tea, Coffee, Juice
    Column names: line 1.
    IDs: "id".
    Columns ignored: none.
    First ranking (line 2): Juice > Tea > Coffee
    """
    given = {name: value for name, value in locals().items() if value is not None}
    given = {name: _plain(value) for name, value in given.items() if name != "source"}
    if items is not None:
        given["items"] = list(checked_items(items))
    options = Options(**{name: value for name, value in given.items() if name not in _OF_FILES})
    if question is not None and columns is not None:
        raise InputError("Give either ", Argument("question"), " or ", Argument("columns"), ".")
    origin = Origin(options=tuple(given.items()))
    is_file = isinstance(source, str | os.PathLike) or hasattr(source, "read")
    path = name_of(source) if is_file else ""
    try:
        if is_file:
            draft, form, digest = from_file(source, options, sheet, delimiter, encoding)
            origin = origin._replace(source=path, sha256=digest)
            what = f"{printable(path or 'the input')} ({form})"
        else:
            draft, what = from_table(source, options), "a table"
        data = finish(Rankings, draft, options, what, origin)
    except InputError as error:
        place = [f"{printable(path)[-200:]}: "] * bool(path)
        raise InputError(*place, *error._parts) from error.__cause__
    warn_of(draft.cautions, stacklevel=2)
    return data


def _plain(value: object) -> Any:
    """An option in JSON's types."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else str(value)
