"""A fit's draws as arrays and labelled tables, which the reports are made from."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from epljax._checks import numbers, permutations, whole_number
from epljax._errors import InputError
from epljax.analysis import _orders, _summary
from epljax.analysis._conflict import in_conflict, learned_shape
from epljax.analysis._draws import Draws, pooled
from epljax.inference._data_limits import cautions
from epljax.inference._diagnostics import Diagnostics
from epljax.inference._given import ENOUGH_DRAWS, Given, sampled_given, suited_shape
from epljax.inference._prior import prior_arrays
from epljax.inference._record import Record
from epljax.inference._samplers import Sampler
from epljax.model._groups import alike_ranks, grouped
from epljax.model._prior import PriorArrays
from epljax.runtime._devices import Place

if TYPE_CHECKING:
    import pandas as pd

    from epljax.analysis._predictive import Predictive

# Enough for any figure about the prior's shape.
_SHAPE_DRAWS = 2_000


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Posterior:
    """The part of `Fit` that needs no file and no picture."""

    def __init__(self, record: Record, place: Place | None = None) -> None:
        self._place = place or Place()
        self._record, self._settings, self._stopped = record, record.settings, record.stopped
        self.data, self.prior = record.data, record.prior
        self.diagnostics: Diagnostics = Diagnostics(record)
        self._separate: dict[bytes, Given] = {}

    @property
    def items(self) -> tuple[str, ...]:
        return self.data.items

    @property
    def model(self) -> str:
        return self._settings.model

    @property
    def sampler(self) -> Sampler:
        return self._settings.sampler

    @property
    def seed(self) -> int:
        return self._settings.seed

    @property
    def choice_order(self) -> Int[np.ndarray, "chain draw stage"]:
        """The rank that each stage allocates."""
        return _read_only(self._record.draws.parameters.choice_order)

    @property
    def log_worth(self) -> Float[np.ndarray, "chain draw item"]:
        """The logarithm of `worth`, which stays finite where that underflows."""
        return _read_only(self._record.draws.parameters.log_worth)

    @property
    def worth(self) -> Float[np.ndarray, "chain draw item"]:
        """The worths, each draw summing to 1. Their meaning depends on the draw's choice order."""
        worth = np.exp(self.log_worth, dtype=np.float64)
        return worth / worth.sum(axis=-1, keepdims=True)

    @property
    def log_likelihood(self) -> Float[np.ndarray, "chain draw"]:
        return _read_only(self._record.draws.log_likelihood)

    @property
    def converged(self) -> bool:
        """Whether the draws passed every check. If not, `diagnostics.reasons` says why."""
        return not self.diagnostics.reasons

    @cached_property
    def predictive(self) -> "Predictive":
        """The standing, other predictions for a new ranking, and model checks."""
        from epljax.analysis._predictive import Predictive

        seed = self.seed % 2**32
        return Predictive(self.data, self._pooled, seed, fixed_order=self._order_is_fixed)

    def top_choice_orders(self, n: int = 10) -> "pd.DataFrame":
        """The `n` most probable choice orders (one-based), with their Monte Carlo errors.

        Ranks that no ranking tells apart form a set. A row then stands for all the orders that
        differ only within sets, and a further column, `with_sets`, shows it so.
        """
        import pandas as pd

        top = self._top_orders(whole_number(n, "n", least=1))
        orders = [tuple(order) for order in (top.orders + 1).tolist()]
        columns = {"choice_order": orders, "probability": top.probability, "mcse": top.mcse}
        if _orders.rank_sets(self._alike):
            columns["with_sets"] = [_orders.order_text(x, self._alike) for x in top.orders]
        return pd.DataFrame(columns, pd.RangeIndex(1, len(orders) + 1))

    def stage_probabilities(self) -> "pd.DataFrame":
        """The probability that each stage (row) allocates each rank (column)."""
        import pandas as pd

        table = _summary.stage_probabilities(self.choice_order)
        stages, ranks = (pd.RangeIndex(1, len(table) + 1, name=x) for x in ("stage", "rank"))
        return pd.DataFrame(table, stages, ranks)

    def worth_summary(
        self, choice_order: ArrayLike | None = None, level: float = 0.95
    ) -> "pd.DataFrame":
        """Each item's worth given a zero-based choice order, by default the most probable.

        If under 200 draws have that order, the worths are sampled afresh with it fixed, which
        takes some seconds. `lower` and `upper` bound a central interval of probability `level`.

        The table's `attrs` hold the `choice_order` (one-based), what a `larger_worth_means` under
        it, the number of `draws` behind the figures, and whether they were `sampled_separately`.
        """
        if numbers(level, "level").ndim or not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        return self._worth_table(self._given(choice_order), level)

    def _worth_table(self, given: Given, level: float = 0.95) -> "pd.DataFrame":
        import pandas as pd

        columns = _summary.intervals(np.exp(given.log_worth), level)
        table = pd.DataFrame(columns, pd.Index(self.items, name="item"))
        table.attrs = {
            "choice_order": tuple((given.order + 1).tolist()),
            "draws": len(given.log_worth),
            "sampled_separately": given.separate,
            "larger_worth_means": _orders.worth_meaning(given.order, self._alike),
        }
        return table

    def _given(self, choice_order: ArrayLike | None = None, *, sample: bool = True) -> Given:
        """Without `sample`, only the fit's own draws are used, however few."""
        if choice_order is None:
            choice_order = self._top_orders(1).orders[0]
        order = permutations(choice_order, "choice_order", len(self._alike))
        if order.ndim != 1:
            raise InputError("choice_order must be one permutation.")
        # Unequal shapes follow the ranks, so with them the order within a set does matter.
        if self._prior_arrays.informative and sample:
            same = (self.choice_order == order).all(axis=2)
        else:
            same = (self._merged_orders == _orders.canonical(order, self._alike)).all(axis=2)
        enough = same.sum() >= ENOUGH_DRAWS
        if enough or not sample or (self._order_is_fixed and same.all()):
            return Given(order, self.log_worth[same].astype(float), False, bool(enough))
        if (key := order.tobytes()) not in self._separate:
            with self._place.entered():
                self._separate[key] = sampled_given(self._record, order)
        return self._separate[key]

    @property
    def _pooled(self) -> Draws:
        return pooled(self.log_worth, self.choice_order)._replace(place=self._place)

    @cached_property
    def _prior_arrays(self) -> PriorArrays[np.ndarray]:
        return prior_arrays(self.prior, self.model, self.items, self.data._n_stages)

    @property
    def _order_is_fixed(self) -> bool:
        return self._prior_arrays.space == "fixed"

    @cached_property
    def _alike(self) -> Int[np.ndarray, " M"]:
        """For each rank, the first one that no ranking tells apart from it."""
        if self.data.complete or self._order_is_fixed:
            return np.arange(self.data._n_stages)
        ranks, present, weight, _ = self.data._distinct()
        pattern = grouped(ranks[weight > 0], present[weight > 0]).pattern
        return alike_ranks(pattern[:, : self.data._n_stages])

    @cached_property
    def _merged_orders(self) -> Int[np.ndarray, "chain draw M"]:
        return _orders.canonical(self.choice_order, self._alike)

    def _top_orders(self, n: int) -> _summary.Frequent:
        return _summary.frequent_orders(self._merged_orders, n)

    @cached_property
    def _data_cautions(self) -> list[str]:
        return ["".join(map(str, x)) for x in cautions(self.data, None, "standard")]

    @cached_property
    def _learned_shape(self) -> dict[str, float] | None:
        draws = self._pooled.thinned(_SHAPE_DRAWS)
        return learned_shape(draws.log_worth) if self._prior_arrays.learned else None

    @cached_property
    def _conflict(self) -> bool:
        """Whether the worths lie further apart than a prior with one fixed shape expects."""
        prior, draws = self._prior_arrays, self._pooled.thinned(_SHAPE_DRAWS)
        common = not (prior.learned or prior.informative)
        return common and in_conflict(draws.log_worth, float(prior.shape[0]))

    @cached_property
    def _suggested_shape(self) -> float:
        log_worth = self._pooled.thinned(_SHAPE_DRAWS).log_worth
        with self._place.entered():
            return suited_shape(self.data, log_worth, self._top_orders(1).orders[0])
