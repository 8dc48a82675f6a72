"""Cells that hold scores, counts or weights."""

import math
import re
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._limits import check_limit
from epljax.data.tables import _cells
from epljax.data.tables._grid import Grid
from epljax.data.tables._meaning import either


def measures_in(grid: Grid, decimal: str | None) -> Callable[[str], float]:
    """How to read the scores or weights in these cells."""
    words = grid.used_words()
    if not decimal and (unclear := _cells.unclear_number(words)):
        _, place = grid.first(grid.codes == grid.words.index(unclear))
        raise InputError(
            f"Cannot tell whether the mark in {quote(unclear)} on {place} is a decimal mark or "
            "separates thousands. Name the decimal mark, with ",
            *either("decimal", ".", ","),
            ".",
        )
    return _cells.score_parser(words, decimal)


def read_counts(cells: Grid, decimal: str | None = None) -> Int[np.ndarray, "row column"]:
    """Whole numbers from 0. Any other cell is refused."""
    parse = _cells.score_parser((), decimal)

    def count(text: str) -> float:
        # 1.000 is a thousand in one country and one in another.
        if ":" in text or (not decimal and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text)):
            return math.nan
        return min(float(text), 1e30) if text.isdecimal() else parse(text)

    values = cells.map(count, np.float64)
    if (bad := ~(values >= 0) | (values != np.floor(values))).any():
        cell, place = cells.first(bad)
        raise InputError(
            f"The count {quote(cell)} on {place} is not a plain whole number. Write it without a "
            "sign, fraction or thousands separator."
        )
    check_limit("rankings", values.sum())
    return values.astype(np.int64)


def read_weights(cells: Grid, decimal: str | None = None) -> Float[np.ndarray, "row column"]:
    values = cells.map(measures_in(cells, decimal), np.float64)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        cell, place = cells.first(bad)
        raise InputError(
            f"The weight {quote(cell)} on {place} is not a number from 0. Correct it, or remove "
            "the row."
        )
    return values
