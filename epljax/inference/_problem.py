"""One data set and its prior, checked and laid out for the kernels."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from epljax._errors import InputError
from epljax.data._rankings import Distinct, Rankings
from epljax.inference._data_limits import check_data, known_orders
from epljax.inference._prior import Prior, prior_arrays
from epljax.model._arithmetic import Precision
from epljax.model._groups import ABSENT, Grouped, alike_ranks, grouped
from epljax.model._prior import SHAPE_GRID, PriorArrays
from epljax.model.likelihoods._choose import cheapest, of_rows
from epljax.model.likelihoods._complete import padded_rows
from epljax.model.likelihoods._counts import MOST_ITEMS
from epljax.model.likelihoods._interface import Likelihood, RowLikelihood
from epljax.model.likelihoods._plan import Table
from epljax.runtime._task import cast
from epljax.sampling._base import Target

# Rounds of warm-up and legs of sampling are multiples of this many iterations.
ROUND = 32
# A rank crosses about this many stages in so many iterations.
_STAGES_A_ROUND = 12
# The kernels index a block's cells with 32-bit integers.
_MOST_CELLS = 2**31 // 32
# The work that every move has, whatever the data, in cells for each item.
_OVERHEAD = 25
# The spreads of the log worths that single and double precision hold, with room for their sums.
_SINGLE_SPREAD, _DOUBLE_SPREAD = 150, 1300
# A float32 log density of this size is still good to a few thousandths.
_SINGLE_MAGNITUDE = 1e5


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The likelihood's arrays are made on first use, so that many problems can wait at once."""

    ranks: Int[np.ndarray, "row K"]  # the distinct rows
    present: np.ndarray
    count: Float[np.ndarray, " row"]
    prior: PriorArrays[np.ndarray]
    precision: Precision
    counted: bool  # whether the likelihood is that of the subset counts
    spread: float  # a limit on the range of the log worths

    @cached_property
    def n(self) -> float:
        return float(self.count.sum())

    @property
    def size(self) -> int:
        return self.ranks.shape[1]

    @property
    def n_stages(self) -> int:
        return len(self.prior.q)

    @property
    def dtype(self) -> type[np.floating]:
        return self.precision.dtype

    @cached_property
    def rows(self) -> RowLikelihood:
        known: dict = {"orders": known_orders(self.prior), "spread": self.spread}
        return of_rows(
            self.ranks, self.present, self.count, self.precision, n_stages=self.n_stages, **known
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        known: dict = {"orders": known_orders(self.prior), "spread": self.spread}
        table = Table.of(self.ranks, self.present)
        known["rows"] = table.is_complete and not self.counted
        return cheapest(table, self.count, self.precision, n_stages=self.n_stages, **known)

    @cached_property
    def target(self) -> Target:
        return Target(self.likelihood, self.prior, np.ones((), self.dtype))  # type: ignore[arg-type]

    @property
    def exposure(self) -> Float[np.ndarray, " K"]:
        """The weight of the rankings that have each item."""
        return self.count @ self.present

    @cached_property
    def cells(self) -> int:
        """The work of one likelihood, with an allowance for the work that every move has."""
        return self.likelihood.cells + _OVERHEAD * self.size

    @property
    def round(self) -> int:
        """Iterations in a round of warm-up. A rank needs more of them to cross more stages."""
        fixed = self.prior.space == "fixed"
        return ROUND * (1 if fixed else math.ceil(self.n_stages / _STAGES_A_ROUND))

    @property
    def kind(self) -> tuple:
        """Problems of one kind are likely to share a compiled program."""
        prior, rows = self.prior, 0 if self.counted else padded_rows(len(self.count))
        return (
            self.size,
            self.n_stages,
            rows,
            repr(self.precision),
            prior.space,
            prior.informative,
            prior.learned,
        )

    @cached_property
    def grouped(self) -> Grouped:
        if self.counted:
            ordering = np.argsort(self.ranks, axis=1)
            return Grouped(ordering, np.broadcast_to(np.arange(self.size), ordering.shape))
        ordering, pattern = grouped(self.ranks, self.present)
        return Grouped(ordering[:, : self.n_stages], pattern[:, : self.n_stages])

    @cached_property
    def alike(self) -> Int[np.ndarray, " M"] | None:
        """For each rank, the first that no ranking tells apart from it, if there can be such."""
        rows = self.likelihood
        possible = isinstance(rows, RowLikelihood) and rows.sums_completions
        return alike_ranks(self.grouped.pattern) if possible and self.prior.space == "all" else None

    @cached_property
    def told_share(self) -> float:
        """How much of complete rankings of all K items these rankings tell, from 0 to 1."""
        return -self.chance_log_likelihood / (self.n * math.lgamma(self.size + 1))

    @cached_property
    def chance_log_likelihood(self) -> float:
        """The log-likelihood if all worths are equal: Σ w·log(Π b! / m!)."""
        if self.counted:
            return -self.n * math.lgamma(self.size + 1)
        pattern, rank = np.sort(self.grouped.pattern, axis=1), np.arange(self.n_stages)
        start = np.maximum.accumulate((np.diff(pattern, prepend=ABSENT) > 0) * rank, axis=1)
        filled = pattern != ABSENT
        ratio = (1 + rank - start) / np.maximum(np.cumsum(filled, axis=1), 1)
        return float(
            self.count @ np.log(ratio, where=filled, out=np.zeros(ratio.shape)).sum(axis=1)
        )


def confusion(orderings: Int[np.ndarray, "row K"], counts: np.ndarray) -> Float[np.ndarray, "K K"]:
    """For each pair of ranks, n times the chance that two rankings put the same item there."""
    size = orderings.shape[1]
    cells = (orderings + size * np.arange(size)).ravel()
    held = np.bincount(cells, np.repeat(counts, size), size**2).reshape(size, size)
    return held @ held.T / counts.sum()


def widest_spread(n: float, agreement: float, shape: np.ndarray) -> float:
    """A generous limit on the range of the log worths, under any choice order.

    `agreement` is the number of ranks at which two rankings have the same item, on average.
    """
    least = shape.min()
    below = least * np.arange(1, len(shape))
    if_unanimous = np.log1p(n / below).sum()
    # A wide gap between sorted worths is a cut that few rankers cross, and the ranks between two
    # such cuts add at least 1 to the agreement. Narrow gaps that total 5 add as much.
    gaps = min(if_unanimous, agreement * (5 + np.log1p(n / least)))
    # The last term covers the far tail.
    return gaps + (1 / below).sum() + np.log(shape.sum() / least) + 16 / least


def _spread(rows: Distinct, complete: bool, prior: PriorArrays) -> float:
    n = rows.weight.sum()
    agreement = np.trace(confusion(np.argsort(rows.ranks), rows.weight)) / n if complete else np.inf
    return widest_spread(n, agreement, prior.shape * (SHAPE_GRID[0] if prior.learned else 1))


def _precision(n: float, spread: float, prior: PriorArrays) -> Precision:
    """The cheapest arithmetic that is safe."""
    size = len(prior.shape)
    magnitude = n * math.lgamma(len(prior.q) + 1) + prior.shape.sum() * math.log(size)
    if spread < _SINGLE_SPREAD and magnitude < _SINGLE_MAGNITUDE:
        return Precision(np.float32)
    return Precision(np.float64, bool(spread > _DOUBLE_SPREAD))


def _counts_pay(rows: int, size: int, precision: Precision) -> bool:
    """A subset's term costs about as much as a cell of a row."""
    return size <= MOST_ITEMS and not precision.logarithmic and 2**size <= size * padded_rows(rows)


def require_rankings(data: object) -> Rankings:
    if not isinstance(data, Rankings):
        raise InputError(
            f"The data must be Rankings; got {type(data).__name__}. If each row lists the items "
            "from best to worst, use epljax.Rankings.from_orderings(rows). If each column is an "
            "item and the cells are its ranks, use epljax.Rankings.from_ranks(table). "
            "For a file, use epljax.read(path)."
        )
    return data


def prepare(
    data: Rankings,
    prior: Prior | None,
    model: str,
    *,
    double: bool = False,
    in_groups: bool = False,
) -> Problem:
    arrays = prior_arrays(prior, model, require_rankings(data).items, data._n_stages)
    check_data(data, arrays)
    rows = data._distinct()
    # A mixture's group may be unanimous, however little the whole data agree.
    spread, seen = _spread(rows, data.complete and not in_groups, arrays), rows.weight > 0
    if double:
        spread = max(spread, _SINGLE_SPREAD)
    precision = _precision(rows.weight.sum(), spread, arrays)
    if padded_rows(distinct := int(seen.sum())) * data.n_items > _MOST_CELLS:
        raise InputError(
            f"{distinct:,} distinct rankings of {data.n_items} items are too many to fit. "
            f"Fit a random sample of at most {_MOST_CELLS * 2 // 3 // data.n_items:,}."
        )
    return Problem(
        ranks=rows.ranks[seen].astype(np.int16),
        present=rows.present[seen],
        count=rows.weight[seen],
        prior=cast(arrays, precision.dtype),
        precision=precision,
        counted=data.complete and _counts_pay(distinct, data.n_items, precision),
        spread=spread,
    )
