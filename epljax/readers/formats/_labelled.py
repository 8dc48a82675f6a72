"""Stata's .dta and SPSS's .sav files, whose variables and values may have labels."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

from epljax.common._errors import InputError
from epljax.common._text import shorten
from epljax.data._limits import LIMITS, check_expansion
from epljax.data.tables._grid import check_shape

if TYPE_CHECKING:
    import pandas as pd

_STATA = re.compile(rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\0")
_SPSS = re.compile(rb"\$FL[23]@")
# The values as they are stored, the same with their labels, and the variables' labels.
Labelled = tuple["pd.DataFrame", "pd.DataFrame", Mapping[str, str | None]]


def labelled_format(content: bytes) -> str | None:
    """The name of the format, if it is one of these."""
    return "Stata" if _STATA.match(content) else "SPSS" if _SPSS.match(content) else None


def read_labelled(content: bytes, form: str, packed_size: int) -> Labelled:
    """A column's labels stand for its numbers if every value has one."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern types that do no harm.
            return _stata(content) if form == "Stata" else _spss(content, packed_size)
    except InputError:
        raise
    except Exception as error:  # Both libraries raise errors of many types.
        raise InputError(
            f"The {form} file is damaged ({shorten(error)}). Save it again, or export it as CSV."
        ) from error


def _stata(content: bytes) -> Labelled:
    import pandas as pd

    # As Arrow's strings, a long text that many rows share would be copied for each.
    with pd.option_context("future.infer_string", False):
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            numbers, described = reader.read(convert_categoricals=False), reader.variable_labels()
        check_shape(*numbers.shape)
        try:
            named = pd.read_stata(io.BytesIO(content), order_categoricals=False)
        except ValueError:  # Two values share a label, so the numbers say more.
            return numbers, numbers, described
    for name in named.select_dtypes("category"):
        if not all(isinstance(level, str) for level in named[name].cat.categories):
            named[name] = numbers[name]
    return numbers, named, described


def _spss(content: bytes, packed_size: int) -> Labelled:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            'Reading an SPSS file needs pyreadstat. Run pip install "epljax[spss]", or export the '
            "table as CSV."
        ) from None
    _, about = pyreadstat.read_sav(io.BytesIO(content), metadataonly=True)
    row_size = max(8, sum(about.variable_storage_width.values()))
    check_shape(about.number_rows or 0, len(about.column_names))
    check_expansion((about.number_rows or 0) * row_size, packed_size)
    # A file need not state its number of rows, so read one more than may be there.
    most = max(LIMITS["free bytes"], LIMITS["expansion"] * packed_size) // row_size
    limit = about.number_rows or min(LIMITS["rows"], most) + 1
    numbers, about = pyreadstat.read_sav(io.BytesIO(content), row_limit=limit)
    check_expansion(len(numbers) * row_size, packed_size)
    named = numbers.copy()
    for name, labels in about.variable_value_labels.items():
        if numbers[name].dropna().isin(list(labels)).all():
            named[name] = numbers[name].astype("category").map(labels, na_action="ignore")
    return numbers, named, about.column_names_to_labels
