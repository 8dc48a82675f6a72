"""R's .rda, .RData and .rds files, as the tables that they hold.

rdata parses them. Only data frames, matrices and lists of vectors are converted, and that is done
here, since one long string or one compact sequence could otherwise take all the memory.
"""

import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import shorten
from epljax.data._limits import LIMITS, check_limit
from epljax.readers._grid import check_shape

if TYPE_CHECKING:
    from rdata.parser import RObject

_START = re.compile(
    rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n)"
)
_VECTORS = ("LGL", "INT", "REAL", "STR")
_LATIN_1 = 4  # a bit of a string's flags
_STRING = b"\x09"  # the type of one string
_MOST_DEPTH = 3


class RTable(NamedTuple):
    """A table whose cells are converted only if it is chosen."""

    value: "RObject"

    @property
    def is_rankings(self) -> bool:
        """Whether it has PlackettLuce's class, which holds ranks with 0 for an absent item."""
        return "rankings" in _classes(self.value)

    def convert(self) -> object:
        """A pandas frame, or where there are no names an array or a list of rows."""
        try:
            return _convert(self.value)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
            raise _damaged(error) from error


def is_r(content: bytes) -> bool:
    return bool(_START.match(content))


def read_r(content: bytes) -> dict[str, RTable]:
    """The tables by name. One within a list is named as in R: "trial$rankings"."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern parts that play no role here.
            root = _parse(content)
        objects = _pairs(root) if content.startswith(b"RD") else {"": root}
        return {
            path or "1": RTable(table)
            for name, value in objects.items()
            for path, table in _tables(name, value, _MOST_DEPTH)
        }
    except InputError:
        raise
    except Exception as error:  # rdata lets errors of any type through.
        raise _damaged(error) from error


def _damaged(error: Exception) -> InputError:
    return InputError(
        f"The R data file is damaged, or holds an object that cannot be read "
        f"({shorten(str(error) or type(error).__name__)}). In R, load it and call write.csv."
    )


def _parse(content: bytes) -> "RObject":
    """Parse with rdata, refusing too many objects or too long a sequence before they are made."""
    from rdata import parser
    from rdata.parser._xdr import ParserXDR

    made = {"R objects": 0, "R strings": 0, "R sequence values": 0}
    strings: dict[bytes, RObject] = {}

    def spend(unit: str, amount: int) -> None:
        made[unit] += amount
        check_limit(unit, made[unit], "The R data file")

    def sequence(name: bytes) -> Any:
        def expand(state: "RObject") -> Any:
            spend("R sequence values", abs(int(state.value[0])))
            return parser.DEFAULT_ALTREP_MAP[name](state)

        return expand

    def deferred_strings(state: "RObject") -> Any:
        spend("R objects", len(state.value[0].value))
        return parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)

    class Counting(ParserXDR):
        def parse_int(self) -> int:  # Several times as fast as rdata's, which goes through NumPy.
            if len(word := self.file.read(4)) < 4:
                raise EOFError("it is cut short")
            return int.from_bytes(word, signed=True)

        def parse_R_object(self, *args: Any, **keywords: Any) -> "RObject":
            start = self.file.tell()
            head = self.file.read(8)  # For a string: its flags and type, then its length.
            is_string = head[3:4] == _STRING and not (args[2:] or keywords)
            spend("R strings" if is_string else "R objects", 1)
            if is_string:  # Most repeat, and rdata takes ten times as long over each.
                head += self.file.read(max(0, int.from_bytes(head[4:], signed=True)))
                if head in strings:
                    return strings[head]
                spend("R objects", 1)
            self.file.seek(start)
            found = super().parse_R_object(*args, **keywords)
            if is_string and found.attributes is None:
                strings[head] = found
            return found

    compact = {name: sequence(name) for name in (b"compact_intseq", b"compact_realseq")}
    altrep = {**parser.DEFAULT_ALTREP_MAP, **compact, b"deferred_string": deferred_strings}
    start = _START.match(content)
    if start and start[2].startswith(b"X"):
        body = memoryview(content)[start.start(2) + 2 :]
        return Counting(body, expand_altrep=True, altrep_constructor_dict=altrep).parse_all().object
    # The rare text and native forms are not counted, but no object takes less than 4 bytes.
    spend("R objects", len(content) // 4)
    suffix = ".rda" if content.startswith(b"RD") else ".rds"
    return parser.parse_data(content, altrep_constructor_dict=altrep, extension=suffix).object


def _kind(value: "RObject") -> str:
    return value.info.type.name


def _pairs(value: "RObject | None") -> dict[str, "RObject"]:
    """A pair list, such as a file's objects or an object's attributes."""
    found = {}
    while value is not None and _kind(value) == "LIST":
        if value.tag is not None:
            symbol = value.tag.referenced_object or value.tag
            found[_text(symbol.value) or ""] = value.value[0]
        value = value.value[1]
    return found


def _text(value: "RObject") -> str | None:
    if value.value is None:
        return None
    try:
        return value.value.decode("latin-1" if value.info.gp & _LATIN_1 else "utf-8")
    except UnicodeError:  # Older files from Windows do not state their encoding.
        return value.value.decode("cp1252", errors="replace")


def _texts(value: "RObject | None") -> list[str]:
    is_text = value is not None and _kind(value) == "STR"
    return [_text(each) or "" for each in value.value] if value and is_text else []


def _classes(value: "RObject") -> list[str]:
    return _texts(_pairs(value.attributes).get("class"))


def _shape(value: "RObject") -> tuple[int, ...]:
    dim = _pairs(value.attributes).get("dim")
    return (len(value.value),) if dim is None else tuple(map(int, dim.value))


def _tables(name: str, value: "RObject", depth: int) -> Iterator[tuple[str, "RObject"]]:
    if _kind(value) in _VECTORS:
        chains = _kind(value) == "STR" and any(">" in (_text(x) or "") for x in value.value[:5])
        if len(_shape(value)) == 2 or chains:
            yield name, value
    elif _kind(value) == "VEC" and value.value:
        names = _texts(_pairs(value.attributes).get("names"))
        kinds = {(_kind(x), _kind(x) in _VECTORS and len(_shape(x)) == 1) for x in value.value}
        if "data.frame" in _classes(value) or (len(kinds) == 1 and kinds.pop()[1]):
            yield name, value
        elif depth:
            for i, part in enumerate(value.value[: LIMITS["columns"]]):
                own = (names[i] if i < len(names) else "") or str(i + 1)
                yield from _tables(f"{name}${own}" if name else own, part, depth - 1)


def _convert(value: "RObject") -> object:
    import pandas as pd

    attributes = _pairs(value.attributes)
    if "data.frame" in _classes(value):
        columns, rows = list(_columns("", value)), _texts(attributes.get("row.names"))
    elif _kind(value) == "VEC":
        check_shape(len(value.value), max(len(row.value) for row in value.value))
        return [_vector(row).tolist() for row in value.value]
    elif len(_shape(value)) == 1:
        return [[text] for text in _texts(value)]
    else:
        sides = attributes["dimnames"].value if "dimnames" in attributes else [None, None]
        columns, rows = list(_columns("", value)), _texts(sides[0])
        if not rows and not _texts(sides[1]):
            return np.column_stack([np.asarray(cells) for _, cells in columns])
    frame = pd.DataFrame({j: cells for j, (_, cells) in enumerate(columns)})
    frame.columns = pd.Index([name for name, _ in columns], object)
    if rows and rows != [str(i + 1) for i in range(len(rows))]:
        frame.index = pd.Index(rows, object)
    return frame


def _columns(name: str, value: "RObject") -> Iterator[tuple[str, Any]]:
    """The plain columns of a frame or matrix, either of which may be a column of a frame."""
    attributes, prefix = _pairs(value.attributes), f"{name}." if name else ""
    if "data.frame" in _classes(value):
        check_limit("columns", len(value.value))
        for own, column in zip(_texts(attributes.get("names")), value.value, strict=True):
            yield from _columns(prefix + own, column)
    elif _kind(value) == "VEC":
        import pandas as pd

        cells = [_vector(x).tolist() if _kind(x) in _VECTORS else None for x in value.value]
        yield name, pd.Series(cells, dtype=object)
    elif len(shape := _shape(value)) == 2:
        check_shape(*shape)
        n_rows, cells = shape[0], _vector(value)
        names = _texts(attributes["dimnames"].value[1]) if "dimnames" in attributes else []
        for j in range(shape[1]):
            own = names[j] if names else f"V{j + 1}"
            yield prefix + own, cells[j * n_rows : (j + 1) * n_rows]
    else:
        check_limit("rows", len(value.value))
        yield name, _vector(value)


def _vector(value: "RObject") -> Any:
    """Numbers with NaN for NA, or pandas' categories for factors, dates and truth values."""
    import pandas as pd

    if _kind(value) == "STR":
        return np.array([_text(each) for each in value.value], object)
    numbers, classes = value.value, _classes(value)
    if _kind(value) == "LGL":
        codes = np.ma.filled(numbers.astype(np.int8), -1)
        return pd.Categorical.from_codes(codes, pd.Index(["FALSE", "TRUE"], object))
    if "factor" in classes:
        codes, levels = pd.factorize(np.array(_texts(_pairs(value.attributes)["levels"]), object))
        codes = np.append(-1, codes)[np.ma.filled(numbers, 0)]
        return pd.Categorical.from_codes(codes, pd.Index(levels, object))
    if np.ma.isMaskedArray(numbers):
        numbers = np.ma.filled(numbers.astype(np.float64), np.nan)
    if "Date" in classes or "POSIXct" in classes:
        codes, times = pd.factorize(np.where(np.isfinite(numbers), np.floor(numbers), np.nan))
        dates = times.astype(np.int64).astype(f"datetime64[{'D' if 'Date' in classes else 's'}]")
        return pd.Categorical.from_codes(codes, pd.Index(np.datetime_as_string(dates), object))
    return numbers
