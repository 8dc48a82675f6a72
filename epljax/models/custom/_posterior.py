"""What the draws of a model that the user wrote answer."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from epljax.analysis._draws import Draws, RowDraws, chunk_size, chunks
from epljax.analysis._summary import interval
from epljax.common._errors import InputError
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.fitting._settings import Settings
from epljax.models._order_posterior import Given, SingleOrderPosterior
from epljax.models._posterior import read_only
from epljax.models.custom._plan import CustomProblem, with_fixed_order
from epljax.models.custom._position import CustomPosition
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Place

if TYPE_CHECKING:
    import pandas as pd

# The log worths of this many draws at most are made in one call.
_DRAWS_AT_ONCE = 256


def _log_worths(function: Any, positions: CustomPosition) -> jax.Array:
    return jax.vmap(lambda one: jnp.asarray(function(one.parameters), float))(positions)


class CustomPosterior(SingleOrderPosterior):
    """Its parameters need no code. All else needs the `plan` that holds the user's functions."""

    def __init__(
        self, record: Record, place: Place | None = None, plan: Plan | None = None
    ) -> None:
        super().__init__(record, place)
        self._known_plan = plan

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The draws of each parameter, by (chain, draw) and then in its own shape."""
        return {name: read_only(x) for name, x in self._record.draws.position.parameters.items()}

    def parameter_summary(self, choice_order: ArrayLike | None = None) -> "pd.DataFrame":
        """Each parameter's `mean`, `sd` and 90% interval, given one choice order.

        A large log worth means picked early, so a parameter may change sign with the order. If the
        fit drew the order too seldom, the parameters are sampled afresh with it fixed. A fit that
        was loaded without its functions cannot do that, and warns.

        Args:
            choice_order: The ranks in the order that they are filled, counted from 0. The default
                is the most probable order.

        Returns:
            A row for each parameter. The table's `attrs` hold the `choice_order` (counted from 1),
            the number of `draws` behind the figures, whether they were `sampled_separately`, and
            whether they have `converged`.
        """
        return self._parameter_table(self._given(choice_order))

    def _parameter_table(self, given: Given) -> "pd.DataFrame":
        import pandas as pd

        names = self._record.draws.position.watched_names(self.items)[: given.reals.shape[1]]
        columns = {"mean": given.reals.mean(axis=0), "sd": given.reals.std(axis=0)}
        columns["lower"], columns["upper"] = interval(given.reals)
        table = pd.DataFrame(columns, pd.Index(names, name="parameter"))
        table.attrs = given.attrs
        return table

    @property
    def _plan_with_functions(self) -> Plan:
        if self._known_plan is None:
            raise InputError(
                "A saved fit holds no code, so it needs its functions again to predict or to go "
                "on. Open it with epljax.load(path, log_worth=..., log_prior=...)."
            )
        return self._known_plan

    def _plan_given(self, order: np.ndarray, settings: Settings) -> Plan | None:
        return self._known_plan and with_fixed_order(self._known_plan, order, settings)

    @cached_property
    def _pooled(self) -> Draws | RowDraws:
        problem = self._plan_with_functions.problem
        assert isinstance(problem, CustomProblem)
        drawn, function = self._record.draws.position, problem.functions.log_worth
        reals, orders = (x.reshape(-1, x.shape[2]) for x in (drawn.reals, drawn.choice_order))
        evaluate = Jitted(_log_worths, self._place, double=True)
        at_once = chunk_size(
            _DRAWS_AT_ONCE, problem.size * (len(problem.count) if problem.by_row else 1)
        )

        def make_log_worth(draws: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
            pieces = [
                evaluate(function, CustomPosition(piece, None, drawn.shapes))[:count, rows]
                for _, count, (piece,) in chunks(at_once, reals[draws])
            ]
            return np.concatenate(pieces)

        if problem.by_row:
            return RowDraws(make_log_worth, orders, self.data.n_items, self._place)
        log_worth = make_log_worth(np.arange(len(reals)), slice(None))
        return Draws(log_worth - log_worth.max(axis=1, keepdims=True), orders, place=self._place)
