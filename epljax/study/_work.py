"""The work that makes a study's rows, on any machine.

The replicates of a cell are simulated in blocks, and each method takes a block as one batch. Every
random stream follows the replicate's number, so the cuts between blocks change no row.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from epljax.runtime._workers import Resources, run_jobs
from epljax.study._batch import Batch, Job, function_jobs, goes_as_an_array, needs_fits
from epljax.study._cells import Cell
from epljax.study._columns import Row
from epljax.study._design import Grid, Study
from epljax.study._methods import Method
from epljax.study._rows import Rows, Scoring
from epljax.study._simulate import Replicates, data_sets

# The replicates in a block: on a CPU; on an accelerator, with host work for each fit; and without.
_ON_A_CPU, _WITH_THE_HOST, _WITHOUT_THE_HOST = 64, 2**10, 2**14
# A block is smaller if it would hold more ranked items than this.
_MOST_ENTRIES = 2**21
# The engine fits a few sets one by one and many in waves, whose programs may round differently. A
# study may grow, so on a CPU it always counts as this many, which are fitted in waves.
_MANY = 2**20


@dataclass(frozen=True)
class Work:
    """All that a machine needs to make any of a study's rows."""

    study: Study
    scoring: Scoring

    def __call__(self, indices: Iterable[int], resources: Resources) -> Iterator[list[Row]]:
        """The rows of the fits with these ascending numbers, as they are finished."""
        with closing(run_jobs(self._jobs(np.asarray(indices), resources), resources)) as results:
            for rows in results:
                yield from rows

    def _block_size(self, cell: Cell, resources: Resources) -> int:
        study, most = self.study, _ON_A_CPU
        if not resources.on_cpu:
            as_arrays = all(goes_as_an_array(study, cell, x) for x in study._methods.values())
            is_alone = as_arrays and not needs_fits(study, self.scoring)
            most = _WITHOUT_THE_HOST if is_alone else _WITH_THE_HOST
        return int(np.clip(_MOST_ENTRIES // (cell.n * cell.size), 1, most))

    def _jobs(self, indices: np.ndarray, resources: Resources) -> Iterator[Job]:
        grid = Grid(self.study)
        _, replicates, methods = grid.shape
        while len(indices):
            number, first, _ = grid.place(int(indices[0]))
            size = self._block_size(cell := grid.cells[number], resources)
            end = (number * replicates + min(first + size, replicates)) * methods
            block, indices = np.split(indices, [np.searchsorted(indices, end)])
            count = _MANY if resources.on_cpu else min(size, replicates) * len(resources.devices)
            yield from self._jobs_of_a_block(grid, cell, block, replace(resources, jobs=count))

    def _jobs_of_a_block(
        self, grid: Grid, cell: Cell, indices: np.ndarray, resources: Resources
    ) -> Iterator[Job]:
        _, replicate, of_method = grid.place(indices)
        numbers, place = np.unique(replicate, return_inverse=True)
        data = data_sets(Replicates(self.study, cell, numbers.tolist()))
        for number, (name, method) in enumerate(self.study._methods.items()):
            if not (own := of_method == number).any():
                continue
            fits = dict(zip(place[own].tolist(), indices[own].tolist(), strict=True))
            rows = Rows(self.scoring, data, name, fits)
            if isinstance(method, Method):
                yield from Batch(rows, method, grid.settings, resources).jobs()
            else:
                yield from function_jobs(rows, method)
