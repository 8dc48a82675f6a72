"""A model whose log worths, and their prior, are functions that the user writes.

Given the choice order the reals move by NUTS, since nothing is known of their density. A mode's
covariance starts as Laplace's, and warm-up then replaces it by that of the region where the chains
are: with varying effects, the highest point of the density lies far from its mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.inference.models._model import Found, Window, find_mode, power_of_two
from epljax.inference.models._plain import PlainModel
from epljax.inference.models._single_order import MOST_FAR_MOVES, SingleOrderModel
from epljax.inference.warmup._chains import cold_position, spread_among
from epljax.inference.warmup._phases import learn_step, retune, start_at_modes
from epljax.inference.warmup._random import subkey
from epljax.inference.warmup._runner import ROUND, Runner
from epljax.model._custom import CustomPosition
from epljax.model._linalg import eigh
from epljax.model._mode import Laplace, Maximum, climb, laplace_at
from epljax.model._permutations import invert, library
from epljax.model._prior import choice_order_log_prob, order_count
from epljax.runtime._task import Job, joined, select
from epljax.sampling._engine import Trace
from epljax.sampling._move import Move, repeated
from epljax.sampling.moves import _adjacent, _alike, _jump, _nuts, _rearrange, _stages

# Every choice order is weighed if there are this few, or if their Hessians take this many cells.
_FEW_ORDERS, _MOST_LISTED, _MOST_LISTED_CELLS = 24, 720, 2**25
# Each mode holds two D-by-D matrices, so there are fewer of them in many dimensions.
_FEWEST_MODES, _MOST_MODES, _ENTRIES_IN_ALL = 4, 32, 400_000
_MOST_STEPS = 500
# A climb has reached a maximum if Newton's method would move it by less than this squared distance,
# in standard deviations, for each real.
_NEAR_ENOUGH = 0.05
# No direction is taken to be flatter than this.
_LEAST_CURVATURE = 1e-6
# The columns of a Hessian that are worked out at once have about this many cells.
_CELLS_AT_ONCE = 2**19
# A basin's curvature is the mean of that at its share of this many draws.
_DRAWS_FOR_CURVATURE = 16
_MODES_FROM_PLAIN = 4
_FEW_CELLS = 2**11
# An iteration takes about this many gradients. That is so many times a plain one's work, with so
# many cells more for the operations of NUTS itself.
_GRADIENTS, _TIMES_PLAIN, _CELLS_OF_NUTS = 30, 5, 6_000
_FAR_MOVES = repeated([_jump.JUMP, _rearrange.REORDER], MOST_FAR_MOVES, "far_moves")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class CustomModel(SingleOrderModel):
    """The user's two functions are pytrees, and take the parameters by name."""

    worth_function: Any
    prior_function: Any
    start: CustomPosition
    # The plain model of the same data, whose modes start the search. A fixed order needs none.
    plain: PlainModel | None

    @property
    def n_reals(self) -> int:
        return self.start.reals.shape[-1]

    @property
    def cells(self) -> int:
        return _TIMES_PLAIN * self.likelihood.cells + _CELLS_OF_NUTS

    @property
    def evaluations(self) -> int:
        return _GRADIENTS

    def log_worth(self, position: CustomPosition) -> Float[Array, "*row K"]:
        return jnp.asarray(self.worth_function(position.parameters), self.dtype)

    def log_prior(self, position: CustomPosition) -> Float[Array, ""]:
        of_reals = jnp.asarray(self.prior_function(position.parameters), self.dtype)
        return of_reals + choice_order_log_prob(self.prior, position.choice_order)

    def typical_position(self) -> CustomPosition:
        return self.start

    def moves(self, thorough: bool) -> Sequence[Move]:
        return [
            _adjacent.EXACT,
            _stages.SWEEPS,
            _nuts.NUTS,
            _adjacent.BY_STAND_IN,
            _alike.SHUFFLE,
            _FAR_MOVES,
        ]

    def find_mode(self, start: CustomPosition, beta: Array, climbs: Array) -> Laplace:
        """Climb by L-BFGS, and take the curvature there.

        A density may have no maximum, as in the neck of a funnel. Then the start stands in for it.
        """

        def log_density(reals: Array) -> Array:
            position = start.with_reals(reals)
            return beta * self.log_likelihood(position) + self.log_prior(position)

        def approximate(reals: Array) -> Maximum:
            (height, gradient), derivative = jax.linearize(jax.value_and_grad(log_density), reals)
            hessian = jax.lax.map(
                lambda direction: derivative(direction)[1],
                jnp.eye(len(reals), dtype=reals.dtype),
                batch_size=min(len(reals), max(1, _CELLS_AT_ONCE // self.likelihood.cells)),
            )
            [values], [vectors] = eigh(-hessian[None])
            curvature = jnp.maximum(jnp.abs(values), _LEAST_CURVATURE)
            precision = jnp.matmul(vectors * curvature, vectors.T, precision="highest")
            distance = jnp.sum((gradient @ vectors) ** 2 / curvature)
            is_near = distance <= _NEAR_ENOUGH * len(reals)
            return Maximum(reals, precision, height, -jnp.log(curvature).sum() / 2, is_near)

        # A loop of one or two turns, so that the Hessian is compiled once.
        def try_next(carry: tuple[Maximum, Array]) -> tuple[Maximum, Array]:
            return approximate(jnp.where(carry[1] == 0, top, start.reals)), carry[1] + 1

        top = climb(log_density, start.reals, jnp.where(climbs, _MOST_STEPS, 0))
        blank = Maximum(top, jnp.diag(top), top[0], top[0], jnp.asarray(False))
        maximum, _ = jax.lax.while_loop(
            lambda carry: ~carry[0].converged & (carry[1] < 2),
            try_next,
            (blank, jnp.int32(~climbs)),
        )
        position = start.with_reals(maximum.reals)
        log_likelihood = maximum.value - self.log_prior(position)
        return laplace_at(maximum, position, jnp.zeros(()), log_likelihood)

    @property
    def lists_orders(self) -> bool:
        """Whether the search weighs every choice order."""
        affordable = _MOST_LISTED_CELLS // (self.n_reals * self.mode_cells)
        return order_count(self.prior) <= np.clip(affordable, _FEW_ORDERS, _MOST_LISTED)

    def search(self, runner: Runner, key: Any, chains: int) -> Job[Found]:
        """Start from the standard order, the reverse one, and the plain model's modes.

        Chains climb from those by local moves alone, and the modes are where they end.
        """
        if self.lists_orders:
            return (yield from self.search_by_listing(runner, key, chains))
        climbers = chains * -(-(2 + _MODES_FROM_PLAIN) // chains)
        assert self.plain is not None
        of_plain = (yield from self.plain.search(runner, subkey(key, 1), chains)).modes
        orders = of_plain.position.choice_order[:_MODES_FROM_PLAIN]
        if self.prior.space != "table":
            standard = np.arange(self.n_stages, dtype=np.int32)
            orders = joined(np.stack([standard, standard[::-1]]), orders)
        first = yield from self.find_modes(runner, self.starts_at(orders))

        starts = select(first.position, np.arange(climbers) % len(orders))
        tuned = start_at_modes(self, subkey(key, 2), Found(self.shortlist_modes(first), starts))
        tuned = tuned._replace(ladder=retune(tuned.ladder, far_moves=np.array(0)))
        tuned, _ = yield from learn_step(runner, self, tuned, self.round_length)
        ends = yield from self.find_modes(runner, cold_position(tuned.state))
        modes = self.shortlist_modes(first, ends)
        return Found(modes, select(modes.position, spread_among(modes.log_mass, key, chains)))

    def fit_normals_to_draws(self, runner: Runner, modes: Laplace, trace: Trace) -> Job[Laplace]:
        """Shift each basin's modes to where its draws lie, and give them the curvature there."""
        xp, draws = library(modes.log_mass), trace.log_likelihood.shape[1]
        later = jax.tree.map(lambda x: x[:, draws // 2 :].reshape(-1, x.shape[2]), trace.position)
        later = later.with_choice_order(later.choice_order.astype(np.int32))
        stage_of_mode = invert(self.tidy(modes.position.choice_order))
        apart = invert(self.tidy(later.choice_order))[:, None] - stage_of_mode
        nearest = (apart**2).sum(axis=2).argmin(axis=1)
        basin = self.basins(modes)
        shares_basin = basin[:, None] == basin[nearest]

        def mean_in_basin(values: Any, is_counted: Any) -> Any:
            weight = is_counted / xp.maximum(is_counted.sum(axis=1, keepdims=True), 1)
            return xp.tensordot(weight, values, axes=1)

        chosen = np.linspace(0, len(nearest) - 1, _DRAWS_FOR_CURVATURE).astype(int)
        points = select(later, chosen), np.ones(len(chosen))
        at_draws = yield from runner.map(find_mode, self, points, False)
        has_draws = shares_basin[:, chosen].any(axis=1)
        precision = mean_in_basin(at_draws.precision, shares_basin[:, chosen])
        shift = mean_in_basin(later.reals - modes.position.reals[nearest], shares_basin)
        return modes._replace(
            position=modes.position.with_reals(modes.position.reals + has_draws[:, None] * shift),
            precision=xp.where(has_draws[:, None, None], precision, modes.precision),
        )

    @property
    def windows(self) -> Sequence[Window]:
        """The last window fits the step size to the final covariance."""
        return [Window(ROUND, True), Window(2 * ROUND, True), Window(2 * ROUND, False)]

    @property
    def visits_weighed(self) -> int:
        return _FEWEST_MODES

    @property
    def mode_count(self) -> int:
        affordable = np.clip(_ENTRIES_IN_ALL // self.n_reals**2, _FEWEST_MODES, _MOST_MODES)
        return min(int(affordable), order_count(self.prior))

    @property
    def widest_block(self) -> int:
        """Chains side by side all wait for the longest trajectory, so only cheap ones gain."""
        return 4 if self.likelihood.cells < _FEW_CELLS else 1

    @property
    def points_at_once(self) -> int:
        return power_of_two(2**16 / (self.n_reals * self.mode_cells), 1, 16)
