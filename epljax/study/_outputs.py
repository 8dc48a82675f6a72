"""The files that are made from a study's rows whenever a run ends."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from epljax.common._files import atomic_write
from epljax.storage._csv import write_csv
from epljax.study import _folder
from epljax.study._results import Results

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def write_outputs(results: Results, csv: bool) -> None:
    """Write the table and the pictures. CSV files are remade if they are there, or asked for."""
    files: dict[str, Callable[[Path], None]] = {_folder.TABLE: partial(_write_parquet, results)}
    tables: dict[str, Callable[[Path], None]] = {
        _folder.TABLE_CSV: partial(_write_rows_as_csv, results),
        _folder.SUMMARY_CSV: partial(_write_table, results.summary),
    }
    if results._table.columns.scores:
        files[_folder.RECOVERY_PLOT] = partial(_write_picture, results._draw_overview)
    if results.study.calibration:
        files[_folder.RANK_PLOT] = partial(_write_picture, results._draw_ranks)
        tables[_folder.CALIBRATION_CSV] = partial(_write_table, results.calibration)
    files |= {name: own for name, own in tables.items() if csv or (results.path / name).exists()}
    for name, write in files.items():
        with _folder.writing(results.path / name):
            write(results.path / name)


def _write_parquet(results: Results, path: Path) -> None:
    from pyarrow.parquet import ParquetWriter

    with (
        atomic_write(path, overwrite=True) as temporary,
        ParquetWriter(temporary, results._table.schema) as writer,
    ):
        for batch in results._table.batches():
            writer.write_batch(batch)


def _write_table(make: Callable[[], "pd.DataFrame"], path: Path) -> None:
    write_csv(make(), path, overwrite=True)


def _write_rows_as_csv(results: Results, path: Path) -> None:
    """Write the table a batch at a time, since the whole of it may not fit in memory."""
    import pandas as pd
    import pyarrow as pa

    # Without this, one failed fit would turn a batch's whole numbers into floats.
    types = {pa.int64(): pd.Int64Dtype()}
    with (
        atomic_write(path, overwrite=True) as temporary,
        temporary.open("wb") as whole,
        TemporaryDirectory(prefix=".", dir=path.parent) as scratch,
    ):
        part = Path(scratch, path.name)
        for number, batch in enumerate(results._table.batches()):
            write_csv(batch.to_pandas(types_mapper=types.get), part, overwrite=True)
            text = part.read_bytes()
            # No column's name holds a line break, so the heading is the first line.
            whole.write(text.partition(b"\n")[2] if number else text)


def _write_picture(draw: Callable[[Callable], "Figure"], path: Path) -> None:
    from matplotlib.figure import Figure

    with atomic_write(path, overwrite=True) as temporary:
        figure = draw(partial(Figure, layout="constrained"))
        figure.savefig(temporary, format="png", dpi=110)
