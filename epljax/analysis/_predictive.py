"""What a fit predicts for new rankings, as labelled tables."""

from dataclasses import dataclass
from functools import cached_property
from math import exp
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from epljax._checks import permutations, whole_number
from epljax._errors import InputError
from epljax._text import printable
from epljax.analysis._aggregate import coordinate_ascent
from epljax.analysis._draws import Draws
from epljax.analysis._enumeration import (
    MOST_ITEMS,
    all_orderings,
    full_distribution,
    lexicographic_index,
)
from epljax.analysis._model_checks import STATISTICS, predictive_check
from epljax.analysis._probability import predictive_log_probability
from epljax.analysis._tables import Tables, simulate, simulated_tables, tables
from epljax.data._limits import LIMITS
from epljax.readers._rankings import Rankings

_DRAWS = 10_000
_SIMULATED_RANKINGS = 200_000


@dataclass(frozen=True, eq=False)
class AggregateRanking:
    """The ordering that a new ranking is most likely to equal.

    Attributes:
        ordering: Zero-based item indices, best first.
        items: The same ordering by name.
        log_probability: Its log predictive probability, which stays finite for any K.
        exact: Whether all K! orderings were compared. If not, this is the best one found.
    """

    ordering: Int[np.ndarray, " K"]
    items: tuple[str, ...]
    log_probability: float
    exact: bool

    @property
    def probability(self) -> float:
        """Its predictive probability."""
        return exp(self.log_probability)

    def __str__(self) -> str:
        return f"{' > '.join(map(printable, self.items))} (probability {self.probability:.3g})"


class Predictive:
    """The posterior predictive distribution of a fit. Get it as `fit.predictive`.

    Every answer averages over the same evenly spaced draws, at most 10,000 unless `using` says
    otherwise. Given those draws, tables are exact up to 9 items. Beyond, they come from 200,000
    or more simulated rankings, with the fit's seed.
    """

    def __init__(self, data: Rankings, posterior: Draws, seed: int, draws: int = _DRAWS) -> None:
        self._data, self._posterior = data, posterior
        self._most_draws = whole_number(draws, "draws", least=1)
        self._draws = posterior.thinned(self._most_draws)
        self._seed = _checked_seed(seed)

    def __repr__(self) -> str:
        return f"Predictive(n_items={self._data.n_items}, draws={self._draws.size})"

    def using(self, *, draws: int | None = None, seed: int | None = None) -> "Predictive":
        """The same predictions from at most `draws` draws, or with another seed."""
        return Predictive(
            self._data,
            self._posterior,
            draws=self._most_draws if draws is None else draws,
            seed=self._seed if seed is None else seed,
        )

    def log_probability(self, orderings: Any) -> Any:
        """The logarithm of `probability`, for when that is too small for a float."""
        indices = _indices(orderings, self._data.items)
        values = predictive_log_probability(indices.reshape(-1, indices.shape[-1]), self._draws)
        return float(values[0]) if indices.ndim == 1 else values.reshape(indices.shape[:-1])

    def probability(self, orderings: Any) -> Any:
        """The probability of one ordering, or an array of them for several or a `Rankings`.

        An ordering lists every item, best first, by name (strings) or zero-based index.
        """
        values = self.log_probability(orderings)
        return exp(values) if isinstance(values, float) else np.exp(values)

    def distribution(self) -> pd.DataFrame:
        """All K! orderings by name, most probable first, with how often each was `observed`."""
        if self._data.n_items > MOST_ITEMS:
            raise InputError(
                f"The full distribution lists K! orderings, which is too many above {MOST_ITEMS} "
                f"items, and there are {self._data.n_items}. Use probability() for chosen "
                "orderings, mode() for the most probable one, or simulate()."
            )
        chance = self._distribution
        observed = np.bincount(
            lexicographic_index(self._data.orderings), self._data.counts, len(chance)
        )
        order = np.argsort(-chance, kind="stable")
        names = np.array(self._data.items, object)[all_orderings(self._data.n_items)[order]]
        return pd.DataFrame(
            {
                "ordering": list(map(tuple, names)),
                "probability": chance[order],
                "observed": observed[order].astype(np.int64),
            },
            index=pd.RangeIndex(1, len(chance) + 1),
        )

    def simulate(self, per_draw: int = 1, *, seed: int | None = None) -> Rankings:
        """`per_draw` new rankings from each draw in turn."""
        per_draw = whole_number(per_draw, "per_draw", least=1)
        rows = per_draw * self._draws.size
        most = min(LIMITS["rows"], LIMITS["cells"] // self._data.n_items)
        if rows > most:
            raise InputError(
                f"per_draw={per_draw:,} on {self._draws.size:,} draws makes {rows:,} rankings; "
                f"the limit is {most:,}. Lower per_draw, or take fewer draws with using(draws=...)."
            )
        seed = self._seed if seed is None else _checked_seed(seed)
        orderings = simulate(self._draws, per_draw, seed)
        return Rankings(orderings, np.ones(rows, np.int64), self._data.items)

    def mode(self) -> AggregateRanking:
        """The aggregate ranking: by enumeration up to 9 items, else by coordinate ascent."""
        ordering, log_probability = self._mode
        return AggregateRanking(
            ordering.astype(np.int64),
            tuple(self._data.items[k] for k in ordering),
            log_probability,
            exact=self._data.n_items <= MOST_ITEMS,
        )

    def rank_probabilities(self) -> pd.DataFrame:
        """The probability of each item (column) at each position (row; 1 is best)."""
        return self._by_position(self._predicted.position)

    def pairwise_probabilities(self) -> pd.DataFrame:
        """The probability that the row's item is ranked ahead of the column's."""
        return self._by_pair(self._predicted.ahead)

    def top_counts(self, top: Any = 1, *, n: int | None = None) -> pd.DataFrame:
        """How many of `n` rankings are expected to put each item in the first `top` positions.

        `top` is a number or several: (1, 3, 10) gives a race's wins, podiums and points finishes.
        The columns are ("expected", top) and ("observed", top). `n` is by default the number of
        rankings in the data; `n=1` gives probabilities. Observed counts are scaled to `n` too.
        """
        size = self._data.n_items
        listed = top if np.iterable(top) and not isinstance(top, str) else [top]
        tops = [whole_number(each, "top", least=1, most=size) for each in listed]
        if not tops:
            raise InputError("top is empty. Give a number of positions, such as 1 or (1, 3).")
        n = self._data.n if n is None else whole_number(n, "n", least=1)
        observed = np.rint(self._observed.position * self._data.n) * (n / self._data.n)
        counts = {"expected": n * self._predicted.position, "observed": observed}
        columns = {(kind, p): table[:p].sum(axis=0) for kind, table in counts.items() for p in tops}
        return pd.DataFrame(columns, self._items("item")).rename_axis(columns=["count", "top"])

    def discrepancies(self, *, signed: bool = False) -> pd.DataFrame:
        """|predicted − observed| share of each item at each position, or the `signed` gap."""
        gap = self._predicted.position - self._observed.position
        return self._by_position(gap if signed else np.abs(gap))

    def pairwise_discrepancies(self, *, signed: bool = False) -> pd.DataFrame:
        """The same for the share of rankings with the row's item ahead of the column's."""
        gap = self._predicted.ahead - self._observed.ahead
        return self._by_pair(gap if signed else np.abs(gap))

    def p_values(self, replicates: int = 1_000) -> pd.DataFrame:
        """Posterior predictive p-values. A value near 0 says that the model misses something.

        Each row measures the Freeman-Tukey distance of a table (positions, pairs, first place)
        from its prediction: for the data (`observed`), and on average for data sets simulated
        from single draws (`replicated`). `p_value` is the share of those at least as far off.

        `rankings` is the size of the sets compared. It is n, unless n·K passes 50,000 with more
        than 7 items; random subsets of the data then stand in for the whole.
        """
        draws = self._draws.spaced(whole_number(replicates, "replicates", least=1, most=100_000))
        data = self._data
        check = predictive_check(data.orderings, data.counts, draws, self._predicted, self._seed)
        return pd.DataFrame(
            {
                "observed": check.observed.mean(axis=0),
                "replicated": check.replicated.mean(axis=0),
                "p_value": check.p_value,
                "rankings": check.rankings,
            },
            index=pd.Index(STATISTICS, name="statistic"),
        )

    @cached_property
    def _distribution(self) -> Float[np.ndarray, " ordering"]:
        return full_distribution(self._draws)

    @cached_property
    def _mode(self) -> tuple[np.ndarray, float]:
        if self._data.n_items <= MOST_ITEMS:
            best = self._distribution.argmax()
            return all_orderings(self._data.n_items)[best], float(np.log(self._distribution[best]))
        return coordinate_ascent(self._draws)

    @cached_property
    def _predicted(self) -> Tables:
        if self._data.n_items <= MOST_ITEMS:
            return tables(all_orderings(self._data.n_items), self._distribution)
        return simulated_tables(self._draws, _SIMULATED_RANKINGS, self._seed)

    @cached_property
    def _observed(self) -> Tables:
        return tables(self._data.orderings, self._data.counts)

    def _items(self, name: str) -> pd.Index:
        return pd.Index(self._data.items, name=name)

    def _by_position(self, table: np.ndarray) -> pd.DataFrame:
        positions = pd.RangeIndex(1, len(table) + 1, name="position")
        return pd.DataFrame(table, positions, self._items("item"), copy=True)

    def _by_pair(self, table: np.ndarray) -> pd.DataFrame:
        table = np.where(np.eye(len(table), dtype=bool), np.nan, table)
        return pd.DataFrame(table, self._items("item"), self._items("ahead of"))


def _checked_seed(seed: Any) -> int:
    return whole_number(seed, "seed", least=0, most=2**32 - 1)


def _indices(orderings: Any, items: tuple[str, ...]) -> Int[np.ndarray, "*row K"]:
    """Zero-based orderings, from names, indices or Rankings with the same items in any order."""
    if isinstance(orderings, Rankings):
        return _indices(orderings.items, items)[orderings.orderings]
    if isinstance(orderings, np.ndarray) and orderings.dtype.kind in "iu":
        return permutations(orderings, "orderings", len(items))
    cells = np.array(orderings, dtype=object)
    if cells.ndim == 0 or cells.shape[-1] != len(items):
        raise InputError(
            f"An ordering is a sequence of all {len(items)} items, best first; got shape "
            f"{cells.shape}. For part of a ranking, use rank_probabilities() or simulate()."
        )
    if not any(isinstance(cell, str) for cell in cells.flat):
        return permutations(cells, "orderings", len(items))
    index = {name: k for k, name in enumerate(items)}
    for row in cells.reshape(-1, len(items)):
        if unknown := [cell for cell in row if not isinstance(cell, str) or cell not in index]:
            raise InputError(f"{unknown[0]!r} is not an item. Use the names in fit.items.")
        if missing := sorted(set(items) - set(row)):
            raise InputError(f"An ordering leaves out {missing[0]!r}. Name every item once.")
    return np.array([index[cell] for cell in cells.flat]).reshape(cells.shape)
