"""A fit's draws as arrays and labelled tables, which the reports are made from."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from epljax._checks import numbers, permutations, whole_number
from epljax._errors import InputError
from epljax.analysis import _summary
from epljax.analysis._draws import pooled
from epljax.inference._diagnostics import Diagnostics
from epljax.inference._prior import prior_arrays
from epljax.inference._record import Record
from epljax.inference._samplers import Sampler

if TYPE_CHECKING:
    import pandas as pd

    from epljax.analysis._predictive import Predictive


def _read_only(array: Any) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Posterior:
    """The part of `Fit` that needs no file and no picture."""

    def __init__(self, record: Record) -> None:
        self._record, self._settings, self._stopped = record, record.settings, record.stopped
        self.data, self.prior = record.data, record.prior
        self.diagnostics: Diagnostics = Diagnostics(record)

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
        return worth / worth.sum(axis=2, keepdims=True)

    @property
    def log_likelihood(self) -> Float[np.ndarray, "chain draw"]:
        return _read_only(self._record.draws.log_likelihood)

    @property
    def converged(self) -> bool:
        """Whether the draws passed every check. If not, `diagnostics.reasons` says why."""
        return not self.diagnostics.reasons

    @property
    def _order_is_fixed(self) -> bool:
        return (
            prior_arrays(self.prior, self.model, self.items, self.data._n_stages).space == "fixed"
        )

    @cached_property
    def predictive(self) -> "Predictive":
        """Predictions for a new ranking, the aggregate ranking, and model checks."""
        from epljax.analysis._predictive import Predictive

        return Predictive(self.data, pooled(self.log_worth, self.choice_order), self.seed)

    def top_choice_orders(self, n: int = 10) -> "pd.DataFrame":
        """The `n` most probable choice orders (one-based), with their Monte Carlo errors."""
        import pandas as pd

        top = _summary.frequent_orders(self.choice_order, whole_number(n, "n", least=1))
        orders = [tuple(order) for order in (top.orders + 1).tolist()]
        columns = {"choice_order": orders, "probability": top.probability, "mcse": top.mcse}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(orders) + 1))

    def stage_probabilities(self) -> "pd.DataFrame":
        """The probability that each stage (row) allocates each rank (column)."""
        import pandas as pd

        stages, ranks = (pd.RangeIndex(1, len(self.items) + 1, name=x) for x in ("stage", "rank"))
        return pd.DataFrame(_summary.stage_probabilities(self.choice_order), stages, ranks)

    def worth_summary(self, choice_order: Any = None, level: float = 0.95) -> "pd.DataFrame":
        """Each item's worth given a zero-based choice order, by default the most probable.

        `lower` and `upper` bound a central interval of probability `level`. The table's `attrs`
        hold the choice order (one-based) and the number of draws that have it.
        """
        import pandas as pd

        if numbers(level, "level").ndim or not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        if choice_order is None:
            choice_order = _summary.frequent_orders(self.choice_order, 1).orders[0]
        order = permutations(choice_order, "choice_order", len(self.items))
        if order.ndim != 1:
            raise InputError("choice_order must be one permutation.")
        worth = np.exp(self.log_worth[(self.choice_order == order).all(axis=2)], dtype=np.float64)
        if not len(worth):
            raise InputError(
                "No draw has that choice order. Take one from top_choice_orders(), less 1, "
                "or fit with Prior(choice_order=...) to fix it."
            )
        table = pd.DataFrame(_summary.intervals(worth, level), pd.Index(self.items, name="item"))
        table.attrs = {"choice_order": tuple((order + 1).tolist()), "draws": len(worth)}
        return table
