"""The tables in R's .rda, .RData and .rds files, as rdata reads them."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import shorten
from epljax.data._limits import check_limit

_START = re.compile(
    rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n)"
)
_STRING = b"\x09"
_MOST_DEPTH = 3


class RRankings(NamedTuple):
    """PlackettLuce's class, which holds ranks with 0 for an absent item."""

    table: Any


def is_r(content: bytes) -> bool:
    return bool(_START.match(content))


def read_r(content: bytes) -> dict[str, Any]:
    """The tables by name. One within a list is named as in R: "trial$rankings"."""
    import pandas as pd
    from rdata import conversion

    def factor(codes: np.ndarray, attributes: Mapping[str, Any]) -> object:
        return pd.Categorical(attributes["levels"]).take(
            np.ma.filled(codes, 0) - 1, allow_fill=True
        )

    classes: Any = {
        **dict.fromkeys(("factor", "ordered"), factor),
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D").date,
        "POSIXct": lambda seconds, _: pd.to_datetime(np.floor(seconds), unit="s"),
        "data.frame": _frame,
        "rankings": lambda ranks, _: RRankings(_matrix(ranks)),
    }

    class Converter(conversion.SimpleConverter):
        def _convert_next(self, data: Any) -> Any:
            # rdata would flatten a matrix of text, and pad each string to the longest.
            if data.info.type.name != "STR":
                return super()._convert_next(data)
            distinct = {id(x): x for x in data.value}
            decoded = dict(
                zip(distinct, map(super()._convert_next, distinct.values()), strict=True)
            )
            # Older files from Windows do not state their encoding, and rdata leaves their bytes.
            decoded |= {
                k: x.decode("cp1252", "replace") for k, x in decoded.items() if type(x) is bytes
            }
            texts = np.array([decoded[id(x)] for x in data.value], object)
            about = conversion.convert_attrs(data, self._convert_next)
            if len(about.get("dim", ())) != 2:
                return texts
            rows, columns = about.get("dimnames", (None, None))
            cells = texts.reshape(about["dim"], order="F")
            return cells if rows is None and columns is None else pd.DataFrame(cells, rows, columns)

    try:
        with warnings.catch_warnings(action="ignore"):  # They concern classes of no use here.
            parsed = _parse(content)
            converter = Converter(classes, default_encoding=parsed.extra.encoding or "utf_8")
            root = converter.convert(parsed.object)
            objects = root if content.startswith(b"RD") else {"": root}
            found = (
                x for name, value in objects.items() for x in _tables(name, value, _MOST_DEPTH)
            )
            return {name or "1": table for name, table in found}
    except InputError:
        raise
    except Exception as error:  # rdata lets errors of any type through.
        raise InputError(
            f"The R data file is damaged, or holds an object that cannot be read "
            f"({shorten(str(error) or type(error).__name__)}). In R, load it and call write.csv."
        ) from error


def _parse(content: bytes) -> Any:
    """Parse with rdata, refusing too many objects or too long a sequence before they are made."""
    from rdata import parser
    from rdata.parser._xdr import ParserXDR

    made: Counter[str] = Counter()
    strings: dict[bytes, Any] = {}

    def spend(unit: str, amount: int) -> None:
        made[unit] += amount
        check_limit(unit, made[unit], "The R data file")

    def sequence(name: bytes) -> Any:
        def expand(state: Any) -> Any:
            if name == b"deferred_string":
                spend("R objects", len(state.value[0].value))
            else:
                spend("R sequence values", abs(int(state.value[0])))
            return parser.DEFAULT_ALTREP_MAP[name](state)

        return expand

    class Counting(ParserXDR):
        def parse_R_object(self, *args: Any, **keywords: Any) -> Any:
            start, head = self.file.tell(), self.file.read(8)  # For a string: its type and length.
            if is_string := head[3:4] == _STRING and not (args[2:] or keywords):
                spend("R strings", 1)
                head += self.file.read(max(0, int.from_bytes(head[4:], signed=True)))
                if head in strings:  # Most repeat, and rdata is slow over each.
                    return strings[head]
            spend("R objects", 1)
            self.file.seek(start)
            found = super().parse_R_object(*args, **keywords)
            return strings.setdefault(head, found) if is_string and not found.attributes else found

    compact = (b"compact_intseq", b"compact_realseq", b"deferred_string")
    altrep = {**parser.DEFAULT_ALTREP_MAP, **{name: sequence(name) for name in compact}}
    if (start := _START.match(content)) and start[2].startswith(b"X"):
        body = memoryview(content)[start.start(2) + 2 :]
        return Counting(body, expand_altrep=True, altrep_constructor_dict=altrep).parse_all()
    # The rare text and native forms are not counted, but no object takes less than 4 bytes.
    spend("R objects", len(content) // 4)
    return parser.parse_data(content, altrep_constructor_dict=altrep)


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> object:
    """A data frame. A column that is itself a table becomes several, as R prints it."""
    import pandas as pd

    if len(columns) < len(attributes.get("names", ())):
        raise InputError("A data frame has two columns of one name. In R, rename one.")
    parts: dict[str, object] = {}
    for name, column in dict(columns).items():
        column = _matrix(column.table if isinstance(column, RRankings) else column)
        if getattr(column, "ndim", 1) == 2:
            inner = pd.DataFrame(column).reset_index(drop=True)
            parts |= {f"{name}.{own}": inner[own] for own in inner}
        else:
            parts[name] = pd.Series(column.values if hasattr(column, "dims") else column)
    frame, rows = pd.DataFrame(parts), attributes["row.names"]
    is_named = rows.dtype == object and list(rows) != [str(i + 1) for i in range(len(rows))]
    return frame.set_axis(rows) if is_named else frame


def _matrix(value: Any) -> Any:
    """A matrix that has names, as a frame."""
    if not (hasattr(value, "dims") and value.ndim == 2):
        return value
    frame = value.to_pandas().rename_axis(index=None, columns=None)
    if value.dims[1] not in value.coords:
        frame.columns = [f"V{j + 1}" for j in frame.columns]
    numbered = list(frame.index) == [str(i + 1) for i in range(len(frame))]
    return frame.reset_index(drop=True) if numbered else frame


def _tables(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    if isinstance(value, RRankings) or getattr(value, "ndim", 0) == 2:
        yield name, _matrix(value)
    elif isinstance(value, np.ndarray) and any(">" in str(x) for x in value[:5]):
        yield name, [[text] for text in value]
    elif isinstance(value, dict | list) and value:
        parts = value if isinstance(value, dict) else dict(enumerate(value, start=1))
        is_rows = len({getattr(x, "dtype", None) for x in parts.values()}) == 1
        is_rows &= all(getattr(x, "ndim", 0) == 1 for x in parts.values())
        if is_rows:
            yield name, [row.values if hasattr(row, "dims") else row for row in parts.values()]
            return
        for own, part in parts.items() if depth else ():
            yield from _tables(f"{name}${own}" if name else str(own), part, depth - 1)
