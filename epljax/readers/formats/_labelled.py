"""Stata's .dta and SPSS's .sav files, whose variables and values may have labels."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

from epljax.common._errors import InputError
from epljax.common._text import shorten
from epljax.data._limits import LIMITS, check_expansion
from epljax.readers._grid import check_shape

if TYPE_CHECKING:
    import pandas as pd

_STATA = re.compile(rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\0")
_SPSS = re.compile(rb"\$FL[23]@")


def labelled_format(content: bytes) -> str | None:
    """The name of the format, if it is one of these."""
    return "Stata" if _STATA.match(content) else "SPSS" if _SPSS.match(content) else None


def read_labelled(content: bytes, form: str, packed_size: int) -> "pd.DataFrame":
    """A frame with the variables' names, and below them their labels if they have any."""
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern types and encodings that do no harm.
            frame, labels = _stata(content) if form == "Stata" else _spss(content, packed_size)
    except InputError:
        raise
    except Exception as error:  # Both libraries raise errors of many types.
        raise InputError(
            f"The {form} file is damaged ({shorten(error)}). Save it again, or export it as CSV."
        ) from error
    if any(labels.values()):
        described = [labels.get(name) or name for name in frame.columns]
        frame.columns = pd.MultiIndex.from_arrays([frame.columns, described])
    return frame


def _stata(content: bytes) -> tuple["pd.DataFrame", Mapping[str, str]]:
    import pandas as pd

    def read(**options: object) -> tuple["pd.DataFrame", Mapping[str, str]]:
        with pd.read_stata(io.BytesIO(content), iterator=True, **options) as reader:
            return reader.read(), reader.variable_labels()

    # As Arrow's strings, a long text that many rows share would be copied for each.
    with pd.option_context("future.infer_string", False):
        frame, labels = read(convert_categoricals=False)
        check_shape(*frame.shape)
        try:
            named, _ = read(order_categoricals=False)
        except ValueError:  # Two values share a label, so the numbers say more.
            return frame, labels
    for name in named.select_dtypes("category"):
        # Where only the ends of a scale have labels, the numbers are the answers.
        if all(isinstance(level, str) for level in named[name].cat.categories):
            frame[name] = named[name]
    return frame, labels


def _spss(content: bytes, packed_size: int) -> tuple["pd.DataFrame", Mapping[str, str | None]]:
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
    most = min(
        LIMITS["rows"], max(LIMITS["free bytes"], LIMITS["expansion"] * packed_size) // row_size
    )
    limit = about.number_rows or most + 1
    frame, about = pyreadstat.read_sav(io.BytesIO(content), row_limit=limit)
    check_expansion(len(frame) * row_size, packed_size)
    for name, labels in about.variable_value_labels.items():
        if frame[name].dropna().isin(list(labels)).all():
            frame[name] = frame[name].astype("category").map(labels, na_action="ignore")
    return frame, about.column_names_to_labels
