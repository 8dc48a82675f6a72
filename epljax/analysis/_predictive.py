"""What a fit predicts for new rankings, as labelled tables."""

from collections.abc import Iterable
from functools import cached_property
from math import exp

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from epljax._checks import whole_number
from epljax._errors import InputError
from epljax.analysis._aggregate import AggregateRanking, coordinate_ascent, effective_draws
from epljax.analysis._arguments import field_indices, ordering_indices, relabelled
from epljax.analysis._draws import Draws
from epljax.analysis._enumeration import MOST_ITEMS, full_distribution
from epljax.analysis._model_checks import STATISTICS
from epljax.analysis._observed import Observed
from epljax.analysis._positions import standing
from epljax.analysis._probability import predictive_log_probability
from epljax.analysis._simulation import simulate, simulated_tables
from epljax.analysis._tables import Rows, Tables, tables
from epljax.data._limits import LIMITS
from epljax.data._rankings import Rankings
from epljax.model._prior import all_orders

_DRAWS = 10_000
_SIMULATED_RANKINGS = 200_000
# Beyond this, enumeration can take seconds, which a summary should not.
_MOST_ITEMS_AT_ONCE = 7


class Predictive:
    """The posterior predictive distribution of a fit. Get it as `fit.predictive`.

    Every answer averages over the same evenly spaced draws, at most 10,000 unless `using` says
    otherwise. Given those draws, tables are exact up to 9 items. Beyond, they come from 200,000
    or more simulated rankings, with the fit's seed.

    If no ranking held all K items, the standard and reverse models still predict one that does.
    Under any other, a field holds at most as many as the largest in the data, M. The standing and
    the tables then average over random fields of M that hold the item or the pair.
    """

    def __init__(
        self,
        data: Rankings | tuple[str, ...],
        posterior: Draws,
        seed: int,
        draws: int = _DRAWS,
        *,
        fixed_order: bool = False,
    ) -> None:
        """`data` is only the items' names, for a field that no ranking had."""
        self._data, self._names = data, data if isinstance(data, tuple) else data.items
        if fixed_order and posterior.n_stages < posterior.n_items and posterior.from_one_end:
            posterior = posterior.among(np.arange(posterior.n_items))
        self._posterior, self._most_draws = posterior, whole_number(draws, "draws", least=1)
        self._draws, self._seed = posterior.thinned(self._most_draws), _checked_seed(seed)

    def __repr__(self) -> str:
        fields = "" if self._ranks_all else f", in random fields of {self._draws.n_stages}"
        return f"Predictive(n_items={len(self._names)}{fields}, draws={self._draws.size})"

    def using(self, *, draws: int | None = None, seed: int | None = None) -> "Predictive":
        """The same predictions from at most `draws` draws, or with another seed."""
        return Predictive(
            self._data,
            self._posterior,
            draws=self._most_draws if draws is None else draws,
            seed=self._seed if seed is None else seed,
        )

    def among(self, items: Iterable[str] | Iterable[int]) -> "Predictive":
        """The predictions for a new ranking of just these items, given by name or index.

        What is `observed` is then the rankings whose field was exactly this.
        """
        field, data = field_indices(items, self._names), self._data
        self._require_field(len(field))
        own: Rankings | tuple[str, ...] = (names := tuple(self._names[k] for k in field))
        if not isinstance(data, tuple):
            same = (data.present == np.isin(np.arange(data.n_items), field)).all(axis=1)
            if (rows := np.flatnonzero(same & (data.counts * data.weights > 0))).size:
                cells, counts, weights = np.ix_(rows, field), data.counts[rows], data.weights[rows]
                own = Rankings._from_arrays(
                    data.ranks[cells], data.present[cells], names, counts=counts, weights=weights
                )
        return Predictive(own, self._posterior.among(field), self._seed, self._most_draws)

    def standing(self) -> pd.DataFrame:
        """The items, best first, by their `mean_position` (from 1) in a new ranking.

        `lower` and `upper` bound its 90% credible interval: they are about the mean, and single
        rankings vary far more. `first` is the chance of first place. `close_to_next` marks an
        item whose chance of really standing ahead of the next one is under 95%.
        """
        return self._standing.copy()

    def log_probability(self, orderings: ArrayLike | Rankings) -> float | np.ndarray:
        """The logarithm of `probability`, for when that is too small for a float."""
        if isinstance(orderings, Rankings):
            ranks, present = relabelled(orderings, self._names)
            self._require_field(orderings._n_stages)
            return predictive_log_probability(self._draws, ranks, present)
        self._require_field(len(self._names))
        ranks = ordering_indices(orderings, self._names).argsort()
        values = predictive_log_probability(self._draws, ranks.reshape(-1, ranks.shape[-1]))
        return float(values[0]) if ranks.ndim == 1 else values.reshape(ranks.shape[:-1])

    def probability(self, orderings: ArrayLike | Rankings) -> float | np.ndarray:
        """The probability of one ordering, or an array of them for several or a `Rankings`.

        An ordering lists every item, best first, by name (strings) or zero-based index. For an
        incomplete row of a `Rankings`, it is the chance that a ranking of its field agrees with it.
        """
        values = self.log_probability(orderings)
        return exp(values) if isinstance(values, float) else np.exp(values)

    def distribution(self) -> pd.DataFrame:
        """All K! orderings by name, most probable first, with how often each was `observed`.

        Only complete rankings are counted, and without their weights.
        """
        self._require_field(len(self._names))
        if not self._exact:
            raise InputError(
                f"The full distribution lists K! orderings, which is too many above {MOST_ITEMS} "
                f"items, and there are {len(self._names)}. Use probability() for chosen "
                "orderings, mode() for the most probable one, or simulate()."
            )
        chance = self._distribution
        observed = np.zeros(len(chance), np.int64)
        if not isinstance(self._data, tuple):
            rows, places = self._observed.complete_rows()
            np.add.at(observed, places, self._data.counts[rows])
        order = np.argsort(-chance, kind="stable")
        names = np.array(self._names, object)[all_orders(len(self._names))[order]]
        columns = {"probability": chance[order], "observed": observed[order]}
        return pd.DataFrame(
            {"ordering": list(map(tuple, names)), **columns}, pd.RangeIndex(1, len(chance) + 1)
        )

    def simulate(self, per_draw: int = 1, *, seed: int | None = None) -> Rankings:
        """`per_draw` new complete rankings from each draw in turn."""
        self._require_field(len(self._names))
        per_draw = whole_number(per_draw, "per_draw", least=1)
        rows = per_draw * self._draws.size
        most = min(LIMITS["rows"], LIMITS["cells"] // len(self._names))
        if rows > most:
            raise InputError(
                f"per_draw={per_draw:,} on {self._draws.size:,} draws makes {rows:,} rankings; "
                f"the limit is {most:,}. Lower per_draw, or take fewer draws with using(draws=...)."
            )
        seed = self._seed if seed is None else _checked_seed(seed)
        return Rankings(simulate(self._draws, per_draw, seed), np.ones(rows, np.int64), self._names)

    def mode(self) -> AggregateRanking:
        """The most probable ordering: by enumeration up to 9 items, else by coordinate ascent.

        It need not follow the mean positions. For who is ahead of whom, read `standing`.
        """
        self._require_field(len(self._names))
        ordering, log_probability = self._mode
        names = tuple(self._names[k] for k in ordering)
        support = None if self._exact else effective_draws(self._draws, ordering)
        return AggregateRanking(ordering.astype(int), names, log_probability, self._exact, support)

    def rank_probabilities(self) -> pd.DataFrame:
        """The probability of each item (column) at each position (row; 1 is best)."""
        return self._by_position(self._predicted.position)

    def pairwise_probabilities(self) -> pd.DataFrame:
        """The probability that the row's item is ranked ahead of the column's."""
        return self._by_pair(self._predicted.ahead)

    def top_counts(self, top: int | Iterable[int] = 1, *, n: int | None = None) -> pd.DataFrame:
        """How many of `n` rankings are expected to put each item in the first `top` positions.

        `top` is a number or several: (1, 3, 10) gives a race's wins, podiums and points finishes.
        The columns are ("expected", top) and ("observed", top). `n` is by default the number of
        rankings in the data; `n=1` gives probabilities. Observed counts are scaled to `n` too.

        For incomplete data, both count rankings with the data's fields, cut as the data were.
        """
        if isinstance(self._data, tuple):
            own, expected = 1, self._predicted.position
            observed = np.full_like(expected, np.nan)
        else:
            own, expected = self._data.n, self._expected.position
            # Rounding leaves whole counts whole, and a tie's fractions as they are.
            observed = np.round(self._observed.shares.position * own, 5)
        listed = top if np.iterable(top) and not isinstance(top, str) else [top]
        tops = [whole_number(each, "top", least=1, most=len(expected)) for each in listed]
        if not tops:
            raise InputError("top is empty. Give a number of positions, such as 1 or (1, 3).")
        n = own if n is None else whole_number(n, "n", least=1)
        counts = {"expected": n * expected, "observed": observed * (n / own)}
        columns = {(kind, p): table[:p].sum(axis=0) for kind, table in counts.items() for p in tops}
        return pd.DataFrame(columns, self._items("item")).rename_axis(columns=["count", "top"])

    def discrepancies(self, *, signed: bool = False) -> pd.DataFrame:
        """|predicted − observed| share of each item at each position, or the `signed` gap.

        For incomplete data, the prediction is for rankings with the same fields, cut alike.
        """
        gap = self._expected.position - self._observed.shares.position
        return self._by_position(gap if signed else np.abs(gap))

    def pairwise_discrepancies(self, *, signed: bool = False) -> pd.DataFrame:
        """The same for the share of rankings with the row's item ahead of the column's."""
        gap = self._expected.ahead - self._observed.shares.ahead
        return self._by_pair(gap if signed else np.abs(gap))

    def p_values(self, replicates: int | None = None) -> pd.DataFrame:
        """Posterior predictive p-values. A value near 0 says that the model misses something.

        Each row measures the Freeman-Tukey distance of a table (positions, pairs, first place)
        from its prediction: for the data (`observed`), and on average for data sets simulated
        from single draws (`replicated`). `p_value` is the share of those at least as far off.
        By default there are 1,000 `replicates`, or as few as 200 for large data; `attrs` says.

        `rankings` is the size of the sets compared. It is n, unless n·M passes 50,000; random
        subsets of the data may then stand in for the whole.
        """
        if replicates is not None:
            replicates = whole_number(replicates, "replicates", least=1, most=100_000)
        check = self._observed.check(replicates)
        columns = {
            "observed": check.observed.mean(axis=0),
            "replicated": check.replicated.mean(axis=0),
            "p_value": check.p_value,
            "rankings": check.rankings,
        }
        table = pd.DataFrame(columns, pd.Index(STATISTICS, name="statistic"))
        table.attrs = {"replicates": len(check.replicated)}
        return table

    @property
    def _ranks_all(self) -> bool:
        return self._draws.n_stages == len(self._names)

    @property
    def _exact(self) -> bool:
        return self._ranks_all and len(self._names) <= MOST_ITEMS

    @property
    def _quickly_listed(self) -> bool:
        return len(self._names) <= _MOST_ITEMS_AT_ONCE

    def _require_field(self, size: int) -> None:
        if size > (most := self._draws.n_stages):
            raise InputError(
                f"This fit cannot predict a ranking of {size} items: its choice order has only "
                f"{most} ranks, as the largest field in the data had. Choose at most {most} items "
                "with among([...]), or fit the standard or reverse model, which rank any number."
            )

    @cached_property
    def _distribution(self) -> Float[np.ndarray, " ordering"]:
        return full_distribution(self._draws)

    @cached_property
    def _mode(self) -> tuple[np.ndarray, float]:
        if self._exact:
            best = self._distribution.argmax()
            return all_orders(len(self._names))[best], float(np.log(self._distribution[best]))
        return coordinate_ascent(self._draws)

    @cached_property
    def _predicted(self) -> Tables:
        if self._exact:
            size = len(self._names)
            return tables(Rows(all_orders(size)), self._distribution, size)
        return self._simulated

    @cached_property
    def _simulated(self) -> Tables:
        return simulated_tables(self._draws, _SIMULATED_RANKINGS, self._seed)

    def _quick_tables(self) -> Tables:
        return self._predicted if self._quickly_listed else self._simulated

    @property
    def _expected(self) -> Tables:
        return self._predicted if self._observed.data.complete else self._observed.expected

    @cached_property
    def _standing(self) -> pd.DataFrame:
        order, columns = standing(self._draws, first=self._quick_tables().position[0])
        return self._labelled(pd.DataFrame(columns, self._items("item")[order]))

    @cached_property
    def _observed(self) -> Observed:
        if isinstance(self._data, tuple):
            raise InputError(
                "No ranking in the data had exactly this field, so there is nothing to compare "
                "the prediction with. Check the model with fit.predictive itself."
            )
        return Observed(self._data, self._draws, self._quick_tables, self._seed)

    def _items(self, name: str) -> pd.Index:
        return pd.Index(self._names, name=name)

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs = {} if self._ranks_all else {"field": self._draws.n_stages}
        return table

    def _by_position(self, table: np.ndarray) -> pd.DataFrame:
        positions = pd.RangeIndex(1, len(table) + 1, name="position")
        return self._labelled(pd.DataFrame(table, positions, self._items("item"), copy=True))

    def _by_pair(self, table: np.ndarray) -> pd.DataFrame:
        table = np.where(np.eye(len(table), dtype=bool), np.nan, table)
        return self._labelled(pd.DataFrame(table, self._items("item"), self._items("ahead of")))


def _checked_seed(seed: object) -> int:
    return whole_number(seed, "seed", least=0, most=2**32 - 1)
