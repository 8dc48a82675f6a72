"""One fit's draws as a pytree, with the summaries that are pure functions of them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from epljax.common._checks import permutations
from epljax.common._errors import Argument, InputError
from epljax.engine._buffer import spread_draws
from epljax.engine._model import Model
from epljax.engine._state import Layout, Run
from epljax.maths._random import Key, subkey
from epljax.models.plain import _bridge
from epljax.models.plain._model import PlainModel
from epljax.parameters._position import Parameters
from epljax.runtime._settings import lenient
from epljax.summaries import _ranks


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Draws:
    """Draws from one posterior, by (chain, draw), and whether to trust them.

    Its methods are JAX functions of one fit. For a stack of fits, use `jax.vmap`.

    Attributes:
        choice_order: The rank that each stage allocates.
        log_worth: By item, with the worths summing to 1. None for a model of one's own.
        parameters: Those of a model of one's own, by name. None for the plain model.
        log_likelihood: Of all the rankings.
        ess: The least effective sample size, over the log-likelihood, the reals and the stages.
        rhat: The largest R-hat over the same, plain or folded.
        converged: Whether the fit passed every check that `fit` makes. It is false if traced data
            were not rankings, and the log worths and the log-likelihood are then NaN.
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
        return _ranks.stage_probabilities(self.choice_order, self.log_likelihood.dtype)

    @lenient()
    def rank_probabilities(self) -> Float[Array, "rank item"]:
        """The probability that a new ranking puts each item (column) at each rank (row).

        It is exact for each draw up to 10 items. Past that, some rankings are simulated from each.
        """
        position = self._position("rank_probabilities")
        if self._model.n_stages < self._model.n_items:
            raise InputError(
                "No ranking holds all the items, so the ranks are those of a field. Use "
                "fit.predictive, which takes one."
            )
        return _ranks.rank_probabilities(subkey(self._key, 0), position)

    @lenient()
    def mean_position(self) -> Float[Array, " item"]:
        """Each item's expected position in a new ranking, where 1 is the best."""
        table = self.rank_probabilities()
        return jnp.sum(table * np.arange(1, len(table) + 1, dtype=table.dtype)[:, None], axis=0)

    @lenient()
    def log_order_probability(self, order: ArrayLike) -> Float[Array, ""]:
        """The log posterior probability of one zero-based choice order, even if it was never drawn.

        It is that order's share of the evidence, which a small sample of its own gives.
        """
        self._position("log_order_probability")
        size = self._model.n_stages
        if not isinstance(order, jax.core.Tracer):
            order = permutations(order, "order", size)
        if np.shape(order) != (size,):
            raise InputError(Argument("order"), f" must be one permutation of 0 to {size - 1}.")
        own = _bridge.log_share(self._model, subkey(self._key, 1), jnp.asarray(order, np.int32))
        return jnp.minimum(own - self.log_evidence, 0)

    @property
    def log_evidence(self) -> Float[Array, ""]:
        """The log probability of the data under the model, by bridge sampling."""
        return self._evidence[0]

    @property
    def log_evidence_error(self) -> Float[Array, ""]:
        """Its Monte Carlo standard error. Where that is too large to estimate, both are NaN."""
        return self._evidence[1]

    @cached_property
    @lenient()
    def _evidence(self) -> tuple[Array, Array]:
        position = self._position("log_evidence")
        return _bridge.log_evidence(self._model, subkey(self._key, 2), position)

    def _check_is_one(self) -> None:
        if np.ndim(self.converged):
            raise InputError("These are the draws of a stack of fits. Use jax.vmap over them.")

    def _position(self, wanted: str) -> Parameters:
        self._check_is_one()
        if not isinstance(self._model, PlainModel):
            raise InputError(f"{wanted} is for the plain model, and not for a model of one's own.")
        fields: Any = self.log_worth, self.choice_order, self._prior_mode
        return Parameters(*fields)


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
