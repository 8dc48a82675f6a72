"""A column that says how often each row was observed."""

import math
import re

import numpy as np
from jaxtyping import Int

from epljax._errors import InputError
from epljax.data import _cells
from epljax.data._grid import Grid
from epljax.data._limits import check_limit
from epljax.data._words import quote

_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SURELY_GROUPED = re.compile(r"\d{1,3}(?:([.,])\d{3}(?:\1\d{3})+|(?:[ '’]\d{3})+)")


def _count(text: str) -> float:
    if _GROUPED.fullmatch(text):  # 1.000 is a thousand in one country and one in another.
        return math.nan
    if text.isdecimal() or _SURELY_GROUPED.fullmatch(text):
        return min(float(re.sub(r"\D", "", text)), 1e30)
    value = _cells.number(text)
    return value if value >= 0 and value.is_integer() else math.nan


def read_counts(column: Grid, remedy: str = "") -> Int[np.ndarray, " row"]:
    values = column.map(_count, np.float64)[:, 0]
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise InputError(
            f"The count {quote(column.row(row)[0])} on {column.where(row)} is not a plain whole "
            f"number. Write it without a sign, fraction or thousands separator{remedy}."
        )
    check_limit("rankings", values.sum())
    return values.astype(np.int64)
