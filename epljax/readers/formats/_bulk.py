"""Large delimited files without quotation marks, split by Arrow at several times csv's speed."""

import numpy as np

from epljax.data._limits import LIMITS
from epljax.readers._grid import Builder, Grid, chunks
from epljax.readers.formats._source import Text

# Below this, importing Arrow costs more than it saves.
_LEAST_BYTES = 2**21
_BLOCK = 2**21


def suits(text: Text, delimiter: str) -> bool:
    return len(text.content) >= _LEAST_BYTES and delimiter.isascii() and b'"' not in text.content


def parse(text: Text, skip: int, delimiter: str) -> Grid:
    """Each line is one row, so a block that Arrow finds ragged can simply be split instead."""
    builder = Builder()
    file = text.open()
    for _ in range(skip):
        file.readline()
    line = skip + 1
    while block := file.read(_BLOCK) + file.readline():
        block = block.removesuffix("\n")
        codes = _regular_block(block, delimiter, builder)
        if codes is not None:
            builder.add_codes(codes, np.arange(line, line + len(codes)))
            line += len(codes)
            continue
        for rows in chunks(row.split(delimiter) for row in block.split("\n")):
            builder.add_rows(rows, np.arange(line, line + len(rows)))
            line += len(rows)
    return builder.finish("line")


def _regular_block(block: str, delimiter: str, builder: Builder) -> np.ndarray | None:
    import pyarrow as pa
    from pyarrow import csv

    width = block[block.rfind("\n") + 1 :].count(delimiter) + 1
    if width > LIMITS["columns"]:
        return None
    names = list(map(str, range(width)))
    content = block.encode()
    try:
        table = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != block.count("\n") + 1:
        return None
    codes = np.empty((len(table), width), np.int32)
    for j, column in enumerate(table.columns):
        encoded = column.combine_chunks().dictionary_encode()
        words = encoded.dictionary.to_pylist()
        # Arrow's own conversion to NumPy would import pandas.
        indices = np.frombuffer(encoded.indices.buffers()[1], np.int32, len(table))
        codes[:, j] = builder.encode(words, len(words))[indices]
    return codes
