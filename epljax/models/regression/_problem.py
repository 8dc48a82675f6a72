"""A regression's problem: that of a model of one's own, with likelihoods that suit pairs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse

from epljax.likelihoods._games import Games, Results, tied_games
from epljax.likelihoods._interface import Likelihood
from epljax.likelihoods._plan import Table
from epljax.models.custom._functions import checked_start
from epljax.models.custom._plan import CustomProblem
from epljax.models.plain._plan import PlainProblem
from epljax.models.regression._density import regression_functions
from epljax.models.regression._design import Design


class Gaps(NamedTuple):
    """Rows of pairs whose two sides have the same covariates are merged."""

    matrix: sparse.csr_array  # from the coefficients to the first side's lead in log worth
    of_row: Int[np.ndarray, " row"]

    @classmethod
    def of(cls, design: Design) -> "Gaps":
        sides = design.entries.by_slot
        parts = [part[sides] for coded in design.terms for part in (coded.index, coded.number)]
        keys = np.hstack(parts, dtype=float).view(f"V{16 * len(parts)}").ravel()
        _, kept, of_row = np.unique(keys, return_index=True, return_inverse=True)
        first, second = (design.matrix(side).tocoo() for side in sides[kept].T)
        # A sum would drop the entries that cancel, and the shapes would then follow the values.
        places = np.hstack([first.coords, second.coords])
        both = np.append(first.data, -second.data), tuple(places)
        return cls(sparse.coo_array(both, first.shape).tocsr(), of_row)


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionProblem(CustomProblem):
    gaps: Gaps | None  # for pairs whose worths differ between rows
    ties: bool  # whether they are outcomes

    @cached_property
    def likelihood(self) -> Likelihood:
        rows = self.table, self.count, self.prior.table[0]
        if self.gaps is not None:
            results = Results.of(*rows, ties=self.ties).merged(self.gaps.of_row)
            return Games.of(self.gaps.matrix, results, self.dtype, ties=self.ties)
        return tied_games(*rows, self.dtype) if self.ties else super().likelihood


def _fingerprint(design: Design) -> list[float]:
    """Numbers that tell this design from that of other covariates."""
    wave = np.sin(np.arange(len(design.entries.row)))
    return [
        float(value)
        for coded in design.terms
        for value in (
            wave @ ((1 + coded.index) * coded.number * coded.scale),
            0 if coded.times is None else wave @ (coded.times - coded.times.min())[coded.index],
        )
    ]


def regression_problem(design: Design, plain: PlainProblem, most_dense: int) -> RegressionProblem:
    """Worths that differ between rows are kept by slot, and not by item."""
    fields, own, entry, gaps = design.entries.data._fields, plain, design.entry_of_item, None
    if by_row := entry is None:
        table = Table.of(fields.ranks.astype(np.int16), fields.present)
        own = replace(plain, table=table, count=design.entries.row_weight, needs_rows=True)
        if plain.n_stages == 2 and plain.prior.space == "fixed":
            gaps = Gaps.of(design)
        else:
            entry = design.entries.by_slot
    functions, start = regression_functions(design, entry, most_dense)
    return RegressionProblem.of(
        own,
        plain=plain,
        functions=functions,
        start=checked_start(start, plain.prior.table[0]),
        by_row=by_row,
        fingerprint=_fingerprint(design),
        gaps=gaps,
        ties=design.ties,
    )
