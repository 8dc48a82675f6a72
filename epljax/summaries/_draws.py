"""One fit's draws as a pytree, with the summaries that are pure functions of them."""

from dataclasses import dataclass, field, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from epljax.common._checks import has_tracer, permutations
from epljax.common._errors import Argument, InputError
from epljax.engine._buffer import spread_draws
from epljax.engine._model import Model
from epljax.engine._state import Layout, Run
from epljax.maths._random import Key, subkey
from epljax.maths._ranks import stage_probabilities
from epljax.models.plain import _bridge
from epljax.models.plain._model import PlainModel
from epljax.parameters._position import Parameters
from epljax.runtime._inside import call_inside
from epljax.runtime._settings import lenient
from epljax.summaries import _ranks

# An order with this share of the draws is known better from that share than from its evidence.
USUALLY_DRAWN = 0.8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Draws:
    """Draws from one posterior, by (chain, draw), and whether to trust them.

    `mcmc.sample` returns them, and `fit_many` gives them to `summarise`. They are a pytree, and
    their methods are JAX functions of one fit. For a stack of fits, use `jax.vmap`.

    Attributes:
        choice_order: The rank that each stage allocates.
        log_worth: By item, with the worths summing to 1. None for a model of one's own.
        parameters: Those of a model of one's own, by name. None for the plain model.
        log_likelihood: Of all the rankings.
        ess: The least effective sample size, over the log-likelihood, the reals and the stages.
        rhat: The largest R-hat over the same, plain or folded.
        converged: Whether the fit passed every check that `fit` makes. It is false if traced data
            were not rankings, and the log worths and every summary are then NaN.
    """

    choice_order: Int[Array, "chain draw stage"]
    log_worth: Float[Array, "chain draw item"] | None
    parameters: dict[str, Array] | None
    log_likelihood: Float[Array, "chain draw"]
    ess: Float[Array, ""]
    rhat: Float[Array, ""]
    converged: Bool[Array, ""]
    _prior_mode: Int[Array, "chain draw item"] | None = field(repr=False)
    _model: Model = field(repr=False)
    _key: Key = field(repr=False)

    @lenient()
    def stage_probabilities(self) -> Float[Array, "stage rank"]:
        """The probability that each stage (row) allocates each rank (column)."""
        self._check_is_one()
        table = stage_probabilities(self.choice_order, self.log_likelihood.dtype)
        return jnp.where(self._model.is_valid, table, jnp.nan)

    def rank_probabilities(self) -> Float[Array, "rank item"]:
        """The probability that a new ranking puts each item (column) at each rank (row).

        Up to 10 items it is exact for each draw. Past that, some rankings are simulated from each.
        """
        position = self._position("rank_probabilities")
        if self._model.n_stages < self._model.n_items:
            raise InputError(
                "No ranking holds all the items, so the ranks are those of a field. Use "
                "fit.predictive, which takes one."
            )
        return call_inside(_rank_probabilities, (), self._key, position)

    @lenient()
    def mean_position(self) -> Float[Array, " item"]:
        """Each item's expected position in a new ranking, where 1 is the best."""
        table = self.rank_probabilities()
        return jnp.sum(table * np.arange(1, len(table) + 1, dtype=table.dtype)[:, None], axis=0)

    @lenient()
    def log_order_probability(self, order: ArrayLike) -> Float[Array, ""]:
        """The log posterior probability of one choice order, even if no draw has it.

        Unless most draws have it, it is that order's share of the evidence, which a small sample
        of its own gives. It is NaN where that is too rough to estimate, or if a traced `order` is
        no permutation.

        Args:
            order: The ranks in the order that they are filled, counted from 0.
        """
        self._position("log_order_probability")
        size = self._model.n_stages
        checked = jnp.asarray(order) if has_tracer(order) else permutations(order, "order", size)
        if checked.shape != (size,) or checked.dtype.kind not in "iu":
            raise InputError(Argument("order"), f" must be one permutation of 0 to {size - 1}.")
        own = call_inside(_log_share, (), self._key, self._model, checked.astype(np.int32))
        share = share_of_draws(self.choice_order, checked.astype(np.int32), own.dtype)
        is_counted = (share >= USUALLY_DRAWN) & self._model.is_valid
        return jnp.where(is_counted, jnp.log(share), jnp.minimum(own - self.log_evidence, 0))

    @property
    def log_evidence(self) -> Float[Array, ""]:
        """The log probability of the data under the model, by bridge sampling."""
        return self._evidence()[0]

    @property
    def log_evidence_error(self) -> Float[Array, ""]:
        """Its Monte Carlo standard error. Where that is too large to estimate, both are NaN."""
        return self._evidence()[1]

    def _evidence(self) -> tuple[Array, Array]:
        """It is worked out once within any one trace. A value from another trace would leak."""
        trace, kept = get_opaque_trace_state(), vars(self)
        if "_trace" not in kept or kept["_trace"] != trace:
            position = self._position("log_evidence")
            kept["_bridged"] = call_inside(_log_evidence, (), self._key, self._model, position)
            kept["_trace"] = trace
        return kept["_bridged"]

    def __getstate__(self) -> dict:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _check_is_one(self) -> None:
        if np.ndim(self.converged):
            raise InputError("These are the draws of a stack of fits. Use jax.vmap over them.")

    def _position(self, wanted: str) -> Parameters:
        self._check_is_one()
        if not isinstance(self._model, PlainModel):
            raise InputError(f"{wanted} is for the plain model, and not for a model of one's own.")
        arrays: Any = self.log_worth, self.choice_order, self._prior_mode
        return Parameters(*arrays)


def share_of_draws(choice_order: Any, order: Any, dtype: Any = np.float64) -> Any:
    """How often the order was drawn."""
    return (choice_order == order).all(axis=-1).mean(dtype=dtype)


def _rank_probabilities(key: Key, position: Parameters) -> Array:
    return _ranks.rank_probabilities(subkey(key, 0), position)


def _log_share(key: Key, model: Model, order: Array) -> Array:
    ranks = np.arange(len(order), dtype=np.int32)
    is_order = (order == ranks[:, None]).any(axis=1).all()
    share = _bridge.log_share(model, subkey(key, 1), jnp.where(is_order, order, ranks))
    return jnp.where(is_order, share, jnp.nan)


def _log_evidence(key: Key, model: Model, position: Parameters) -> tuple[Array, Array]:
    both = _bridge.log_evidence(model, subkey(key, 2), position)
    return jax.tree.map(lambda x: jnp.where(model.is_valid, x, jnp.nan), both)


def evidence_and_share(
    key: Key, model: Model, position: Parameters, order: Array
) -> tuple[Array, Array, Array]:
    """The parts of `Draws.log_order_probability`: the log evidence, its error, and the order's."""
    return *_log_evidence(key, model, position), _log_share(key, model, order)


def draws_of(layout: Layout, model: Model, run: Run) -> Draws:
    """The draws of a run that is done."""
    trace, verdict = (
        spread_draws(run.buffer, layout.draws, adjacent=not layout.may_thin),
        run.verdict,
    )
    position = trace.position.with_reals(jnp.where(verdict.is_valid, trace.position.reals, jnp.nan))
    order = jnp.where(verdict.is_valid, position.choice_order, np.arange(model.n_stages))
    return Draws(
        choice_order=order.astype(np.int32),
        log_worth=getattr(position, "log_worth", None),
        parameters=getattr(position, "parameters", None),
        log_likelihood=jnp.where(verdict.is_valid, trace.log_likelihood, jnp.nan),
        ess=verdict.ess,
        rhat=verdict.rhat,
        converged=verdict.converged(run.goal.min_ess),
        _prior_mode=getattr(position, "prior_mode", None),
        _model=model,
        _key=run.key ^ np.uint32(1 << 31),
    )
