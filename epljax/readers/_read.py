"""`read`: from a file or a table to rankings."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import printable
from epljax.data._checks import checked_items
from epljax.data._rankings import Incomplete, Missing, Origin, Rankings, Ties
from epljax.readers._dispatch import from_file, from_table
from epljax.readers._finish import finish, warn_of
from epljax.readers._options import Layout, Options, missing_words, outcome_meanings, policies
from epljax.readers.formats._source import name_of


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
) -> Rankings:
    r"""Read rankings from a file or a table, by the roles given or else by its content.

    With `layout` and `columns` the roles are stated, and are not guessed. The result's `reading`
    says how the source was understood, and which arguments override that. Where the source leaves
    it open, the error names the arguments that settle it. Other columns are kept as `covariates`.
    Questions, rows, columns and sheets count from 1.

    Args:
        source: A path or an open file (delimited text, xlsx, Parquet, JSON, R, Stata, SPSS,
            PrefLib, BLT, ABIF, or lines such as "A > B > C", perhaps in gzip, bzip2, xz or zip), or
            a data frame, array, mapping or list of rows.
        layout: "orderings" if the cells are items, best first; "ranks" if each column is an item
            and the cells are its ranks; "long" for one row a ranker and item; "columns" for a
            ranking in each column; "scores", with `best`; "ballots" for cast-vote records; "pairs"
            for two sides; "wins" for a matrix of each row's wins over each column; "best-worst"
            for the items shown, the best and the worst.
        incomplete: What a left-out item means. With "keep" it takes one of the free ranks, as on
            a ballot; with "subsets" it was not in the field, as in a race. Both keep ties. "drop"
            leaves out rankings with ties or gaps, and "top" puts a single left-out item last.
            Add ",drop" to another to leave out the rows that it cannot take.
        question: Which of several ranking questions, by number, name or part of the name.
        columns: The ranking's columns, by name or number, or as "2-5". Positions go best first.
            In long form: the ranker, the item and the rank, where the ranker may be a list of
            columns. For pairs: the winner and the loser; or the two sides, and then any outcome.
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
        summaries: False if a row or column named "Total", "Place" or the like is data too.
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
    Options that override what was detected: delimiter, header, first_row, layout, columns, ids.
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
        summaries=True if summaries is None else summaries,
        ids=ids,
        ballots=ballots,
        first_row=first_row,
        decimal=decimal,
        picks=picks,
        scores=scores,
        wins=wins,
        local=local,
        outcomes=outcome_meanings(outcomes),
        first_item=first_item,
    )
    # An iterator of columns has been used up by now.
    given |= {x: getattr(options, x) for x in ("columns", "scores", "wins", "local") if x in given}
    origin = Origin(options=tuple((k, _plain(v)) for k, v in given.items() if k != "source"))
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        data, cautions = finish(from_table(source, options), options, "a table", origin)
    else:
        path = name_of(source)
        name = printable(path or "the input")
        try:
            draft, form, digest = from_file(source, options, sheet, delimiter, encoding)
            origin = origin._replace(source=path, sha256=digest)
            data, cautions = finish(draft, options, f"{name} ({form})", origin)
        except InputError as error:
            if not path:
                raise
            raise error._within(name[-200:]) from error.__cause__
    warn_of(cautions, stacklevel=2)
    return data


def _plain(value: object) -> object:
    """An option in JSON's types."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else str(value)
