"""JSON and Parquet files, as the Python tables that they hold."""

import io
import json
import re
from itertools import cycle, islice

from epljax.common._errors import InputError
from epljax.common._text import quote, shorten
from epljax.data._limits import check_expansion, check_limit
from epljax.data.tables._grid import check_shape
from epljax.readers.formats._source import Text

SUFFIXES = (".json", ".jsonl", ".ndjson")
# A table of text can start with a bracket too, but hardly in these ways.
_JSON_START = re.compile(r'\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{]|\[\s*\n)')
# A list of records, each with a ranking, which has ties.
_MOST_DEPTH = 4
_BLOCK = 2**22
_SHAPES = "Give a list of rankings, a list of records, or an object of rankers."


def is_json(text: Text, suffix: str) -> bool:
    return suffix in SUFFIXES or bool(_JSON_START.match(text.open().read(1000)))


def read_json(text: Text) -> object:
    """Parse JSON that holds one value, or one on each line, into the table that it stands for."""
    _check_size(text)
    content, end = text.open().read().strip(), 0
    values: list[object] = []
    decoder, space = json.JSONDecoder(object_pairs_hook=_object), re.compile(r"\s*")
    try:
        while end < len(content) or not values:
            value, end = decoder.raw_decode(content, end)
            values.append(value)
            end = space.match(content, end).end()  # type: ignore[union-attr]
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"The JSON is damaged ({shorten(error, 90)}). Correct it.") from None
    table = values[0] if len(values) == 1 else values
    if isinstance(table, dict):
        table = _unwrapped(table)
    if not isinstance(table, list | dict):
        raise InputError(f"The JSON holds no table. {_SHAPES}")
    if _depth(table) > _MOST_DEPTH:
        raise InputError(
            f"The JSON is nested too deeply for a table, as a voting system's export is. {_SHAPES}"
        )
    return table


def _check_size(text: Text) -> None:
    """Count the brackets and commas outside strings, before each becomes a Python object."""
    file, inside, containers, values = text.open(), False, 0, 0
    while block := file.read(_BLOCK):
        block += file.read(1) if (len(block) - len(block.rstrip("\\"))) % 2 else ""
        pieces = block.replace("\\\\", "").replace('\\"', "").split('"')
        outside = "".join(pieces[inside::2])
        inside ^= len(pieces) % 2 == 0
        containers += outside.count("[") + outside.count("{")
        values += outside.count(",") + outside.count("\n")
        check_limit("lists and objects", containers, "The JSON")
        check_limit("JSON values", values, "The JSON")


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """JSON allows a key twice, and Python would keep only the last."""
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"A JSON object has the key {quote(key)} twice. Rename or remove one.")
        found[key] = value
    return found


def _unwrapped(table: dict[str, object]) -> object:
    """The rows that an object only wraps, as in pandas' "split" and "table" forms."""
    lists = [value for value in table.values() if isinstance(value, list) and value]
    rows = [value for value in lists if isinstance(value[0], list | dict)]
    names = table.get("columns")
    if len(rows) != 1 or (len(lists) == len(table) > 1 and "data" not in table):
        return table
    if isinstance(names, list) and all(isinstance(row, list) for row in rows[0]):
        return [names, *rows[0]]
    return rows[0]


def _depth(value: object, most: int = 8) -> int:
    if not isinstance(value, list | dict) or not most:
        return 0
    inner = value.values() if isinstance(value, dict) else value
    return 1 + max((_depth(each, most - 1) for each in islice(inner, 20)), default=0)


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:999])


def read_parquet(content: bytes, packed_size: int) -> object:
    """A pandas frame, which restores an index that pandas wrote."""
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(io.BytesIO(content))
        check_shape(about.num_rows, about.num_columns)
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        parts = [group.column(j) for group in groups for j in range(group.num_columns)]
        check_limit("cells", sum(part.num_values for part in parts))
        check_limit("bytes", sum(x.total_uncompressed_size for x in parts), "The unpacked file")
        # A run of equal values is stored once. As text, each would take two bytes or more.
        widths = [max(2, about.schema.column(j).length) for j in range(about.num_columns)]
        in_full = sum(part.num_values * width for part, width in zip(parts, cycle(widths)))
        stored = sum(part.total_uncompressed_size for part in parts)
        check_expansion(max(in_full, stored), packed_size)
        # As dictionaries, repeated words are not copied out for every row.
        texts = {x.path_in_schema for x in parts if x.physical_type == "BYTE_ARRAY"}
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=sorted(texts))
        table = file.read(use_threads=False)
        table.validate(full=True)
        return table.to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception as error:  # Arrow and pandas raise errors of many types.
        raise InputError(
            f"The Parquet file is damaged ({shorten(error)}). Write it again, or as CSV."
        ) from error
