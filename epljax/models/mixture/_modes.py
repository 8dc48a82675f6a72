"""A mixture's modes with their Laplace approximations, and those a small change of order away.

With many rankings, the worths pin a choice order: its neighbour may hold as much mass, but with
other worths. So the neighbours of each mode of note are modes too, and take its curvature.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.engine._laplace import Laplace, covariance_roots, laplace
from epljax.maths._linalg import made_positive
from epljax.maths._permutations import invert, take
from epljax.maths._trees import choose, copies, joined, map_in_pieces, select
from epljax.models._choice_orders import keep_best
from epljax.models.mixture._labels import match_groups, outline
from epljax.models.mixture._position import Groups, relabel
from epljax.models.mixture._search import reorder
from epljax.moves._proposals import insertion

# A mode this many nats below the best is dropped. Laplace's mass can be far out for a small group,
# so the margin is wide for those that the search found, and less so for mere neighbours.
_NEGLIGIBLE, _NEGLIGIBLE_NEIGHBOUR = 15.0, 6.0
_NEWTON_STEPS, _LONGEST_NEWTON_STEP = 3, 1.0
_MOST_SURVEYED = 8
# Within this squared distance, in standard deviations, insertions reach a mode with no jump.
_WITHIN_REACH = 2.0
# No direction is taken to be flatter than this share of the prior's typical curvature.
_FLATTEST = 0.5
# The step by which the curvature is found. The differences are central, since what is left once
# the memberships are summed out is a small difference of large terms.
_NUDGE = 1 / 64
_CELLS_AT_ONCE = 2**16


def _label_as_first(model: Any, modes: Laplace) -> Laplace:
    """Put each mode's groups in the order of the first mode's that they are most like."""
    outlines = outline(modes.position, model.alike)
    source = invert(match_groups(outlines, select(outlines, slice(1)))[0])
    places = model.typical_position().with_reals(jnp.arange(model.n_reals, dtype=np.int32))
    line = jax.vmap(relabel, (None, 0))(places, source).reals
    mode = np.arange(len(source))[:, None, None]
    return modes._replace(
        position=jax.vmap(relabel)(modes.position, source),
        precision=modes.precision[mode, line[:, :, None], line[:, None, :]],
    )


def shortlist(model: Any, modes: Laplace) -> Laplace:
    """From the most mass down, without those that are negligible or within reach of a better."""
    count = min(len(modes.log_mass), 2 * model.mode_count)
    modes = _label_as_first(model, select(modes, jax.lax.top_k(modes.log_mass, count)[1]))
    reals, stage = modes.position.centred().reals, outline(modes.position, model.alike).stage
    gap = reals - reals[:, None]
    is_near = jnp.sum((gap @ modes.precision) * gap, axis=2) < _WITHIN_REACH
    # More than one insertion apart, two orders may have a valley between them.
    is_near &= (abs(stage - stage[:, None]).sum(axis=3) <= 4).all(axis=2)
    is_kept = ~jnp.triu(is_near, 1).any(axis=0) & (modes.log_mass > modes.log_mass[0] - _NEGLIGIBLE)
    return keep_best(modes, jnp.where(is_kept, modes.log_mass, -jnp.inf), model.mode_count)


def _slope(model: Any, position: Groups) -> tuple[Float[Array, ""], Float[Array, " D"]]:
    value, gradient = model.log_likelihood_and_gradient(position)
    of_prior = jax.value_and_grad(lambda x: model.log_prior(position.with_reals(x)))(position.reals)
    return value + of_prior[0], gradient + of_prior[1]


def _at_once(model: Any) -> int:
    return _CELLS_AT_ONCE // (model.groups * model.likelihood.cells)


def _precision(model: Any, position: Groups) -> Float[Array, "D D"]:
    """Minus the Hessian made positive, but for the shifts that the density ignores."""
    identity = jnp.eye(model.n_reals, dtype=model.dtype)
    points = position.reals + _NUDGE * jnp.concatenate([identity, -identity])
    gradients = map_in_pieces(
        lambda reals: _slope(model, position.with_reals(reals))[1], points, _at_once(model)
    )
    falls = (gradients[model.n_reals :] - gradients[: model.n_reals]) / (2 * _NUDGE)
    least = _FLATTEST * jnp.minimum(1, model.prior.shape.min())
    positive = made_positive((falls + falls.T)[None] / 2, least)[0]
    centring = position.with_reals(identity).centred().reals
    return jnp.linalg.multi_dot([centring, positive, centring], precision="highest")


def _with_neighbours(model: Any, position: Groups) -> Groups:
    """The position, and then itself with one rank of one group moved a stage or two.

    Where rankers nearly agree, the worths must follow a swap, so that is listed both ways.
    """
    size = model.n_stages
    changes = [(0, 0, 0, False)] + [
        (group, origin, origin + move, follows)
        for group, origin in np.ndindex(model.groups, size * model.order_is_free)
        for move, follows in ((1, False), (1, True), (2, False), (-2, False))
        if 0 <= origin + move < size
    ]

    def change(group: Array, origin: Array, destination: Array, follows: Array) -> Groups:
        member = select(position.members, group)
        order = take(member.choice_order, insertion(jnp.arange(size), origin, destination))
        moved = reorder(model, member, order)
        moved = moved.with_reals(jnp.where(follows, moved.log_worth, member.log_worth))
        is_changed = (np.arange(model.groups) == group)[:, None]
        return Groups(position.log_share, *choose(is_changed, moved, position.members))

    return jax.vmap(change)(*np.array(changes, np.int32).T)


def _polish(model: Any, starts: Groups, root: Float[Array, "D D"]) -> tuple[Groups, Array]:
    """Newton's method with a fixed curvature. A step that fails is halved."""

    def from_start(start: Groups) -> tuple[Groups, Array]:
        def try_step(_: Array, now: tuple) -> tuple:
            reals, height, step = now
            new_height, gradient = _slope(model, start.with_reals(reals + step))
            onward = root @ (gradient @ root)
            onward /= jnp.maximum(1, abs(onward).max() / _LONGEST_NEWTON_STEP)
            taken = reals + step, new_height, onward
            return choose(new_height >= height, taken, (reals, height, step / 2))

        first = start.reals, jnp.full((), -jnp.inf, model.dtype), 0 * start.reals
        reals, height, _ = jax.lax.fori_loop(0, 1 + _NEWTON_STEPS, try_step, first)
        return start.with_reals(reals).centred(), height

    return map_in_pieces(from_start, starts, _at_once(model))


class _Survey(NamedTuple):
    modes: Laplace
    seen: Float[Array, "turn 2"]  # the heights of those surveyed, before and after their polish
    turns: Int[Array, ""]


def survey(model: Any, found: Laplace) -> Laplace:
    """The modes that may hold mass: those that the search found, and the neighbours of the best."""

    def candidates(now: _Survey) -> tuple[Laplace, Bool[Array, " mode"]]:
        """A mode is told by its height, since the list is sorted anew each time."""
        both = joined(found, now.modes)
        is_near_top = now.modes.log_mass > now.modes.log_mass[0] - _NEGLIGIBLE_NEIGHBOUR
        matters = jnp.append(jnp.isfinite(found.log_mass), is_near_top & model.order_is_free)
        return both, matters & ~jnp.isin(both.log_density, now.seen)

    def survey_next(now: _Survey) -> _Survey:
        both, is_waiting = candidates(now)
        mode = select(both, jnp.where(is_waiting, both.log_density, -jnp.inf).argmax())
        precision = _precision(model, mode.position)
        [root], _, [log_volume] = covariance_roots(model, precision[None])
        ends, heights = _polish(model, _with_neighbours(model, mode.position), root)
        near = laplace(ends, copies(precision, len(heights)), heights, log_volume)
        least = jnp.maximum(now.modes.log_mass[0], near.log_mass.max()) - _NEGLIGIBLE_NEIGHBOUR
        is_kept = (near.log_mass > least).at[0].set(True)
        near = near._replace(log_mass=jnp.where(is_kept, near.log_mass, -jnp.inf))
        seen = now.seen.at[now.turns].set(jnp.stack([mode.log_density, heights[0]]))
        return _Survey(shortlist(model, joined(now.modes, near)), seen, now.turns + 1)

    unseen = jnp.full((_MOST_SURVEYED, 2), jnp.nan, model.dtype)
    return jax.lax.while_loop(
        lambda now: candidates(now)[1].any() & (now.turns < _MOST_SURVEYED),
        survey_next,
        _Survey(model.no_modes(model.mode_count), unseen, jnp.int32(0)),
    ).modes
