"""Fit a model of one's own: any log worths, with any prior."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from epljax.analysis._draws import Draws, RowDraws, chunk_size, chunks
from epljax.analysis._summary import interval
from epljax.api._base_fit import BaseFit
from epljax.api._running import carried_out
from epljax.common._errors import Argument, InputError
from epljax.common._files import PathLike
from epljax.data._rankings import Rankings
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.fitting._settings import Settings, checked_settings
from epljax.models._posterior import SingleOrderPosterior, read_only
from epljax.models.custom._functions import Functions, are_same_functions, checked_functions
from epljax.models.custom._plan import CustomProblem, ask_custom, plan_custom
from epljax.models.custom._position import CustomPosition
from epljax.parameters._prior import Prior
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Device, Place

if TYPE_CHECKING:
    import pandas as pd

# The log worths of this many draws at most are made in one call.
_DRAWS_AT_ONCE = 256


def _log_worths(function: Any, positions: CustomPosition) -> jax.Array:
    return jax.vmap(lambda one: jnp.asarray(function(one.parameters), float))(positions)


class ModelFit(SingleOrderPosterior, BaseFit):
    """The draws of a model of one's own. Made by `epljax.fit_model` and `epljax.load`.

    It is checked, scored, saved and extended as a `Fit` is. If the worths are by row, so is its
    `predictive`.
    """

    def __init__(
        self, record: Record, place: Place | None = None, plan: Plan | None = None
    ) -> None:
        super().__init__(record, place)
        self._known_plan = plan

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The draws of each parameter, by (chain, draw) and then in its own shape."""
        return {name: read_only(x) for name, x in self._record.draws.position.parameters.items()}

    def parameter_summary(self) -> "pd.DataFrame":
        """Each parameter's `mean`, `sd` and 90% interval, given the most probable choice order.

        A large log worth means picked early, so a parameter may change sign with the order. The
        table's `attrs` hold the `choice_order` (one-based), and the number of `draws` that have it.
        """
        import pandas as pd

        position, order = self._record.draws.position, self._top_orders(1).orders[0]
        reals = position.reals[(self._merged_orders == order).all(axis=2)]
        lower, upper = interval(reals)
        names = pd.Index(position.watched_names(self.items)[: reals.shape[1]], name="parameter")
        columns = {"mean": reals.mean(axis=0), "sd": reals.std(axis=0)}
        table = pd.DataFrame(columns | {"lower": lower, "upper": upper}, names)
        table.attrs = {"choice_order": tuple((order + 1).tolist()), "draws": len(reals)}
        return table

    def summary(self) -> str:
        """The verdicts on convergence and fit, the choice order and the parameters, as text."""
        from epljax.report._describe_custom import describe_custom

        words = self._words() if self._known_plan is not None else None
        return describe_custom(self, self.parameter_summary(), words)

    def __repr__(self) -> str:
        return self.summary()

    def _with_functions(self, functions: Functions) -> Self:
        """The same draws with their functions again, which must be those that made them."""
        record = self._record
        assert record.custom is not None
        start = record.draws.position.with_reals(np.array(record.custom["start"])).parameters
        plan = plan_custom(self.data, self.prior, record.settings, functions, start)
        assert plan.custom is not None
        if not are_same_functions(plan.custom["fingerprint"], record.custom["fingerprint"]):
            raise InputError(
                Argument("log_worth"),
                " and ",
                Argument("log_prior"),
                " do not give the values that this fit's own did. Give the same functions, with "
                "the same covariates, or fit the new model with epljax.fit_model.",
            )
        return type(self)(record, self._place, replace(plan, custom=record.custom))

    def _plan(self, settings: Settings) -> Plan:
        if self._known_plan is None:
            raise InputError(
                "A saved fit holds no code, so it needs its functions again to predict or to go "
                "on. Open it with epljax.load(path, log_worth=..., log_prior=...)."
            )
        return replace(self._known_plan, settings=settings)

    def _with_record(self, record: Record, place: Place) -> Self:
        return type(self)(record, place, self._known_plan)

    @cached_property
    def _pooled(self) -> Draws | RowDraws:
        problem = self._plan(self._settings).problem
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


def fit_model(
    data: Rankings,
    log_worth: Callable[[dict[str, Any]], Any],
    log_prior: Callable[[dict[str, Any]], Any],
    start: Mapping[str, Any],
    prior: Prior | None = None,
    model: str = "extended",
    *,
    min_ess: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Device = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> ModelFit:
    """Sample a model in which you write the log worths and their prior.

    The parameters move by NUTS, in double precision. The choice order has the moves of `fit`, with
    jumps between modes, and a ladder of temperatures if that is needed.

    Args:
        data: The rankings.
        log_worth: A JAX function of the parameters by name. It gives the log worths by item, or by
            (row, item) for the rows of `data`. Those of a row's absent items are ignored.
        log_prior: Likewise, the log of their prior density, up to a constant.
        start: A first value of each parameter, which fixes its shape. All are unconstrained reals.
        prior: Only its `q` or `choice_order`.
        model: "extended", "standard" or "reverse".
        min_ess: 2,000 by default. The other arguments are those of `fit`.
    """
    settings = checked_settings(model, None, min_ess, draws, chains, max_iterations, seed)
    functions, place = checked_functions(log_worth, log_prior), Place(device, threads)
    with place.entered():
        plan, cautions = ask_custom(data, prior, settings, functions, start)
    return ModelFit(carried_out(plan, place, progress, cautions, checkpoint), place, plan)
