"""The results of a study, read from its folder."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from epljax._errors import InputError
from epljax._files import PathLike, atomic_write
from epljax.storage._csv import write_csv
from epljax.study import _calibration, _folder, _plots
from epljax.study._design import Grid, Study
from epljax.study._folder import Folder
from epljax.study._rows import columns
from epljax.study._summary import Totals, totals

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from matplotlib.figure import Figure

_ROWS_AT_ONCE = 4096


class Results:
    """The rows that a study's folder held when `run` or `load` returned."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._offsets = folder, folder.offsets()

    @property
    def study(self) -> Study:
        return self._folder.study

    @property
    def path(self) -> Path:
        """The study's folder."""
        return self._folder.path

    @property
    def complete(self) -> bool:
        """Whether every fit has its row."""
        return bool((self._offsets >= 0).all())

    @property
    def converged(self) -> bool:
        """Whether the study is complete, and every fit converged."""
        return self.complete and not self._count("failed") + self._count("not_converged")

    @cached_property
    def table(self) -> "pd.DataFrame":
        """One row for each fit, in the order of the grid. Everything in it is one-based."""
        import pyarrow as pa

        return pa.Table.from_batches(self._batches(), self._schema()).to_pandas()

    def summary(self) -> "pd.DataFrame":
        """One row for each cell: counts of fits, and each score's mean and standard error."""
        import pandas as pd

        return pd.DataFrame([cell.figures() for cell in self._totals])

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw recovery against n, on an empty figure or a new one from pyplot."""
        return _plots.recovery(self.summary(), self.study.level, figure)

    def calibration(self) -> "pd.DataFrame":
        """A test of uniform ranks for each cell and quantity, with Holm's correction.

        A correct sampler has `passed` in every row, in about 99 studies out of 100.
        """
        return _calibration.uniformity_tests(self._rank_counts())

    def plot_ranks(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the histograms of calibration, on an empty figure or a new one from pyplot."""
        return _plots.ranks(self._rank_counts(), figure)

    def __repr__(self) -> str:
        return (
            f"{self._count('fits'):,} of {self.study.fits:,} fits in {self.path}: "
            f"{self._count('not_converged'):,} not converged, {self._count('failed'):,} failed."
        )

    @cached_property
    def _totals(self) -> list[Totals]:
        return totals(Grid(self.study), self._folder.scores, self._folder.rows(self._offsets))

    def _count(self, name: str) -> int:
        return sum(cell.counts[name] for cell in self._totals)

    def _rank_counts(self) -> list[tuple[dict, np.ndarray]]:
        if not self.study.calibration:
            raise InputError("This study has no ranks. Run one with calibration set to true.")
        return [(cell.labels, cell.rank_counts) for cell in self._totals]

    def _schema(self) -> "pa.Schema":
        import pyarrow as pa

        return pa.schema(columns(self.study, self._folder.scores).items())

    def _batches(self) -> Iterator["pa.RecordBatch"]:
        import pyarrow as pa

        rows, schema = self._folder.rows(self._offsets), self._schema()
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            yield pa.RecordBatch.from_pylist(batch, schema)


def load(out: PathLike) -> Results:
    """Open a study's folder without changing it. The study may be unfinished, or still running."""
    return Results(Folder.open(_folder.as_path(out)))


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
        for number, batch in enumerate(results._batches()):
            write_csv(batch.to_pandas(types_mapper=types.get), part, overwrite=True)
            text = part.read_bytes()
            # No column's name holds a line break, so the heading is the first line.
            whole.write(text.partition(b"\n")[2] if number else text)


def write_outputs(results: Results, csv: bool) -> None:
    """Make the table and the pictures from the saved rows."""
    from matplotlib.figure import Figure
    from pyarrow.parquet import ParquetWriter

    with (
        atomic_write(results.path / _folder.TABLE, overwrite=True) as temporary,
        ParquetWriter(temporary, results._schema()) as writer,
    ):
        for batch in results._batches():
            writer.write_batch(batch)

    pictures = [(_folder.RECOVERY_PLOT, results.plot, _plots.RECOVERY_SIZE)]
    tables = {_folder.SUMMARY_CSV: results.summary}
    if results.study.calibration:
        size = _plots.rank_size(len(results._totals))
        pictures.append((_folder.RANK_PLOT, results.plot_ranks, size))
        tables[_folder.CALIBRATION_CSV] = results.calibration
    if csv:
        _write_rows_as_csv(results, results.path / _folder.TABLE_CSV)
        for name, table in tables.items():
            write_csv(table(), results.path / name, overwrite=True)
    for name, draw, size in pictures:
        with atomic_write(results.path / name, overwrite=True) as temporary:
            draw(Figure(size, layout="constrained")).savefig(temporary, format="png", dpi=110)
