"""What a fit predicts for new rankings, as labelled tables."""

from collections.abc import Iterable
from functools import cached_property
from math import exp

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from epljax.analysis._aggregate import AggregateRanking, coordinate_ascent, effective_draws
from epljax.analysis._arguments import field_indices, ordering_indices, relabelled
from epljax.analysis._base_predictive import BasePredictive
from epljax.analysis._conditions import Conditions, noted, with_footnote
from epljax.analysis._draws import Draws
from epljax.analysis._enumeration import MOST_ITEMS, full_distribution
from epljax.analysis._games import LOSS, TIE, WIN, are_pairs, chances_of_pair, simulate_pair
from epljax.analysis._observed import Observed
from epljax.analysis._observed_pairs import observed_beside
from epljax.analysis._positions import MANY_ITEMS, Standing, rank_table, suit_subsets
from epljax.analysis._probability import (
    can_be_summed,
    predictive_log_probability,
    row_log_predictive,
)
from epljax.analysis._simulation import (
    first_from_one_end,
    simulate,
    simulated_tables,
    simulated_top_probability,
)
from epljax.analysis._summary import interval
from epljax.analysis._support import Support, silent_rankings
from epljax.analysis._tables import Rows, Tables, tables
from epljax.analysis._versus import Versus, duel
from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.data._limits import LIMITS
from epljax.data._rankings import Rankings
from epljax.parameters._prior_arrays import all_orders

_DRAWS = 10_000
_SIMULATED_RANKINGS = 200_000
# Beyond this, enumeration can take seconds, which a summary should not.
_MOST_ITEMS_AT_ONCE = 7
# With so many states in each draw, as in a regression's average, it would take minutes.
_MANY_STATES = 16
# Beyond this, a K × K table or the mode is made only for a caller who asks for that very thing.
MOST_TABULATED = 1_000


class Predictive(BasePredictive):
    """The posterior predictive distribution of a fit. Get it as `fit.predictive`.

    Start with `standing` and `versus`. Each answer averages over the posterior, so it does not
    depend on any one choice order. Tables of few items are exact given the draws. Those of ten or
    more may be simulated, with a standard error of about 0.001.

    If no ranking held all the items, the standard and reverse models still predict one that does.
    The extended model predicts only fields as large as the largest in the data. Its standing and
    tables then average over random fields of that size, and say so.

    Where a tied pair is an outcome, `versus` and the probabilities of pairs allow for it. The
    standing and its tables are of rankings that are decided.
    """

    def __init__(
        self,
        data: Rankings | tuple[str, ...],
        posterior: Draws,
        seed: int,
        draws: int = _DRAWS,
        *,
        fixed_order: bool = False,
        support: Support | None = None,
        conditions: Conditions | None = None,
    ) -> None:
        # `data` is only the items' names, for a field that no ranking had. With a `support`, the
        # standing also says how much the fitted data tell of each item. The `conditions` are what
        # a regression's prediction holds for.
        self._given = conditions or {}
        self._support, self._versus = support, dict[tuple[int, int], Versus]()
        self._data, self._names = data, data if isinstance(data, tuple) else data.items
        if posterior.n_items > MOST_TABULATED:
            posterior = posterior.affordable()
        if fixed_order and posterior.n_stages < posterior.n_items and posterior.from_one_end:
            posterior = posterior.among(np.arange(posterior.n_items))
        self._posterior, self._most_draws = posterior, whole_number(draws, "draws", least=1)
        self._draws, self._seed = posterior.thinned(self._most_draws), checked_seed(seed)

    def __repr__(self) -> str:
        fields = "" if self._ranks_all else f", in random fields of {self._draws.n_stages}"
        text = f"Predictive(n_items={len(self._names)}{fields}, draws={self._draws.size})"
        return with_footnote(text, self._given)

    def using(self, *, draws: int | None = None, seed: int | None = None) -> "Predictive":
        """The same predictions from at most `draws` draws (10,000 by default), or another seed."""
        return Predictive(
            self._data,
            self._posterior,
            draws=self._most_draws if draws is None else draws,
            seed=self._seed if seed is None else seed,
            support=self._support,
            conditions=self._given,
        )

    def among(self, items: Iterable[str] | Iterable[int]) -> "Predictive":
        """The predictions for a new ranking of just these items, given by name or index.

        What is `observed` is then the rankings whose field was exactly this.
        """
        field, data = field_indices(items, self._names), self._data
        self._require_field(len(field))
        own: Rankings | tuple[str, ...] = (names := tuple(self._names[k] for k in field))
        if not isinstance(data, tuple):
            same = self._observed.has_field(field)
            if (rows := np.flatnonzero(same & (data.counts * data.weights > 0))).size:
                kept, counts, weights = (
                    data._fields.take(rows),
                    data.counts[rows],
                    data.weights[rows],
                )
                ranks, present = kept.ranks_by_item()[:, field], kept.present_by_item()[:, field]
                own = Rankings._from_arrays(ranks, present, names, counts=counts, weights=weights)
        draws = self._posterior.among(field)
        known: dict = {"support": self._support, "conditions": self._given}
        return Predictive(own, draws, self._seed, self._most_draws, **known)

    def standing(self) -> pd.DataFrame:
        """The items, best first, by their expected position in a new ranking.

        Returns:
            A row for each item, with these columns.

            - `mean_position`: its expected position, where 1 is the best.
            - `lower`, `upper`: the 90% interval of that mean. Single rankings vary far more.
            - `first`: its chance of first place in one new ranking.
            - `close_to_next`: whether the chance that it stands above the next item is under 95%.
            - `best`: the posterior probability that it has the best mean position of all.
            - `rank_lower`, `rank_upper`: the 90% interval of its place in this standing.
            - `appearances`: how many of the fitted rankings held it.
            - `rests_on_prior`: whether the data say little of it. It is in few rankings, has never
                won or never lost, or was never compared with most of the others.
        """
        return self._standing.copy()

    def versus(self, item: str | int, other: str | int) -> Versus:
        """Does `item` beat `other`? Each is a name or a zero-based index.

        The result's `ahead`, `lower` and `upper` are the chance that it is ahead in a new ranking,
        with a 90% interval. Its `probability` is that it really stands higher. For a ranking of
        just the two, use `among` first: under the extended model the other items matter.

        Where a tied pair is an outcome, `win`, `tie` and `loss` are the three chances of their
        pair, and `ahead` is the first's share of the pairs that are decided.
        """
        one, two = field_indices([item, other], self._names).tolist()
        if (one, two) not in self._versus:
            chance, tie = duel(self._draws, one, two, self._seed)
            ahead = np.average(chance, weights=1 - tie)
            higher = self._positions.chance_higher(one, two)
            figures: list = [*map(float, (ahead, *interval(chance), higher, tie.mean()))]
            self._versus[one, two] = Versus(self._names[one], self._names[two], *figures)
        return noted(self._versus[one, two], self._conditions)

    def top_probability(self, items: Iterable[str] | Iterable[int]) -> float:
        """The probability that a new ranking starts with these items, in this order.

        Two make a race's exacta, and three its trifecta. It is an exact sum over the orders of
        the other items, unless they are too many for the extended model. Those orders are then
        sampled, at least 200,000 times.
        """
        top, size = field_indices(items, self._names, least=1), len(self._names)
        self._require_field(size)
        if self._may_tie:
            return float(self._results[2 * top[0]])
        ranks = np.full((1, size), size - 1 if len(top) == size - 1 else -1)
        ranks[0, top] = np.arange(len(top))
        if can_be_summed(self._draws, ranks):
            return exp(predictive_log_probability(self._draws, ranks)[0])
        return simulated_top_probability(self._draws, top, _SIMULATED_RANKINGS, self._seed)

    def log_probability(self, orderings: ArrayLike | Rankings) -> float | np.ndarray:
        """The logarithm of `probability`, for when that is too small for a float."""
        if isinstance(orderings, Rankings):
            if are_pairs(orderings):
                draws = self._draws.of_items(field_indices(orderings.items, self._names))
                return row_log_predictive(draws, orderings, np.arange(len(orderings.counts)))
            ranks, present = relabelled(orderings, self._names)
            self._require_field(orderings._n_stages)
            return predictive_log_probability(self._draws, ranks, present)
        self._require_field(len(self._names))
        ranks = ordering_indices(orderings, self._names).argsort()
        if self._may_tie:
            values = np.log(self._results[2 * ranks[..., 0].ravel()])
        else:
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

        Only complete rankings are counted, and without their weights. Two items that may tie have
        a third row, whose one place holds both.
        """
        self._require_field(len(self._names))
        if not self._exact:
            raise InputError(
                f"The full distribution lists K! orderings, which is too many above {MOST_ITEMS} "
                f"items, and there are {len(self._names)}. Use probability() for chosen "
                "orderings, mode() for the most probable one, or simulate()."
            )
        names = np.array(self._names, object)[all_orders(len(self._names))]
        chance, orderings = self._distribution, list(map(tuple, names))
        observed = np.zeros(len(chance), np.int64)
        if not isinstance(self._data, tuple):
            rows, places = self._observed.complete_rows()
            np.add.at(observed, places, self._data.counts[rows])
        if self._may_tie:
            ties = 0 if isinstance(self._data, tuple) else silent_rankings(self._data, ties=False)
            chance, observed = self._results[[WIN, LOSS, TIE]], np.append(observed, ties)
            orderings.append((self._names,))
        table = pd.DataFrame({"ordering": orderings, "probability": chance, "observed": observed})
        table = table.sort_values("probability", ascending=False, kind="stable")
        table.index = pd.RangeIndex(1, len(table) + 1)
        return self._labelled(table)

    def simulate(self, per_draw: int = 1, *, seed: int | None = None) -> Rankings:
        """`per_draw` new complete rankings from each draw in turn. Two items may also tie."""
        self._require_field(len(self._names))
        per_draw = whole_number(per_draw, "per_draw", least=1)
        rows = per_draw * self._draws.size
        most = min(LIMITS["rows"], LIMITS["cells"] // len(self._names))
        if rows > most:
            raise InputError(
                f"per_draw={per_draw:,} on {self._draws.size:,} draws makes {rows:,} rankings; "
                f"the limit is {most:,}. Lower per_draw, or take fewer draws with using(draws=...)."
            )
        seed = self._seed if seed is None else checked_seed(seed)
        if self._may_tie:
            return simulate_pair(self._draws, per_draw, seed, self._names)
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
        return self._labelled(self._by_position(self._by_rank))

    def pairwise_probabilities(self) -> pd.DataFrame:
        """The probability that the row's item is ranked ahead of the column's."""
        return self._labelled(self._by_pair(self._predicted.ahead))

    @property
    def _ranks_all(self) -> bool:
        return self._draws.n_stages == len(self._names)

    @property
    def _may_tie(self) -> bool:
        """Whether its field is a pair, of a fit in which a tie is an outcome."""
        return self._draws.log_tie is not None and len(self._names) == 2

    @cached_property
    def _results(self) -> Float[np.ndarray, " result"]:
        """The first item's chances of a win, a tie and a loss, in a field of two."""
        return chances_of_pair(self._draws, 0, 1).mean(axis=1)

    @property
    def _exact(self) -> bool:
        return self._ranks_all and len(self._names) <= MOST_ITEMS

    @property
    def _quickly_listed(self) -> bool:
        return len(self._names) <= _MOST_ITEMS_AT_ONCE

    @property
    def _tabulated(self) -> bool:
        return len(self._names) <= MOST_TABULATED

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
            chance = self._results[2 * best] if self._may_tie else self._distribution[best]
            return all_orders(len(self._names))[best], float(np.log(chance))
        return coordinate_ascent(self._draws)

    @property
    def _has_few_states(self) -> bool:
        return self._quickly_listed or self._draws.groups < _MANY_STATES

    @property
    def _sums_subsets(self) -> bool:
        return suit_subsets(self._draws) and self._has_few_states

    @cached_property
    def _by_rank(self) -> Float[np.ndarray, "rank item"]:
        return rank_table(self._draws) if self._sums_subsets else self._simulated.position

    @cached_property
    def _predicted(self) -> Tables:
        if self._exact and self._has_few_states:
            size = len(self._names)
            return Tables(
                self._by_rank, tables(Rows(all_orders(size)), self._distribution, size).ahead
            )
        return Tables(self._by_rank, self._simulated.ahead)

    @cached_property
    def _simulated(self) -> Tables:
        return simulated_tables(self._draws, _SIMULATED_RANKINGS, self._seed)

    def _quick_tables(self) -> Tables:
        return (
            self._predicted
            if self._quickly_listed
            else Tables(self._by_rank, self._simulated.ahead)
        )

    @cached_property
    def _positions(self) -> Standing:
        return Standing(self._draws)

    @cached_property
    def _standing(self) -> pd.DataFrame:
        if len(self._names) > MANY_ITEMS and self._ranks_all and self._draws.from_one_end:
            first = first_from_one_end(self._draws, self._seed)
        else:
            first = self._by_rank[0]
        columns, items = self._positions.columns(first), self._items("item")[self._positions.order]
        if self._support is not None:
            columns |= {
                str(name): x.to_numpy() for name, x in self._support.of_items(items).items()
            }
        table = pd.DataFrame(columns, items)
        return self._labelled(table)

    @property
    def _expected(self) -> Tables:
        is_plain = self._observed.data.complete and len(self._names) > 2
        return self._predicted if is_plain else self._observed.expected

    @cached_property
    def _observed(self) -> Observed:
        if isinstance(self._data, tuple):
            raise InputError(
                "No ranking in the data had exactly this field, so there is nothing to compare "
                "the prediction with. Check the model with fit.predictive itself."
            )
        return observed_beside(self._data, self._draws, self._quick_tables, self._seed)

    def _counts_by_position(self) -> tuple[int, np.ndarray, np.ndarray]:
        if isinstance(self._data, tuple):
            return 1, self._by_rank, np.full_like(self._by_rank, np.nan)
        return super()._counts_by_position()

    @property
    def _overall(self) -> "Predictive":
        return self

    @property
    def _conditions(self) -> Conditions:
        return self._given if self._ranks_all else {"field": self._draws.n_stages, **self._given}

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return noted(table, self._conditions)


def checked_seed(seed: object) -> int:
    return whole_number(seed, "seed", least=0, most=2**32 - 1)
