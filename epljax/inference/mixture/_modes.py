"""A mixture's modes with their Laplace approximations, and those a small change of order away.

With many rankings, the worths pin a choice order: its neighbour may hold as much mass, but with
other worths. One gradient and one Newton step foretell each neighbour's height.
"""

import jax
import numpy as np
from jaxtyping import Float

from epljax.inference.mixture._density import MixtureDensity
from epljax.inference.mixture._em import Climber, evaluate, find_curvatures
from epljax.inference.mixture._starts import list_neighbours
from epljax.inference.warmup._runner import Runner
from epljax.model._mixture import Groups
from epljax.model._mode import Laplace
from epljax.model._permutations import invert
from epljax.runtime._task import Job, joined, select
from epljax.sampling.mixture._labels import match_groups, outline

# A mode this many nats below the best is dropped. Laplace's mass can be far out for a small group,
# so the margin is wide for those that the search found, and less so for mere neighbours.
_NEGLIGIBLE, _NEGLIGIBLE_NEIGHBOUR = 15.0, 6.0
# A foretold height may be this much too low.
_FORESIGHT = 3.0
_NEWTON_STEPS, _LONGEST_NEWTON_STEP = 4, 1.0
_MOST_EXPANDED, _MOST_NEIGHBOURS = 8, 8
# Within this squared distance, in standard deviations, insertions reach a mode with no jump.
_WITHIN_REACH = 2.0
# No direction is taken to be flatter than this share of the prior's typical curvature.
_FLATTEST = 0.5


def matrix_power(
    matrix: Float[np.ndarray, "mode D D"], power: float, least: float = 0
) -> np.ndarray:
    """A power of symmetric matrices, whose eigenvalues count by size, and as `least` at least."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), least)[:, None] ** power) @ vectors.mT


def _find_precisions(runner: Runner, model: MixtureDensity, positions: Groups) -> Job[np.ndarray]:
    """The curvatures made positive, and 1 along the shifts that the density ignores."""
    curvature = yield from find_curvatures(runner, model, positions)
    curvature = np.nan_to_num(curvature, posinf=0, neginf=0)
    identity = np.eye(model.n_reals)
    centring = positions.with_reals(identity).centred().reals
    least = _FLATTEST * min(1, model.prior.shape.min())
    positive = matrix_power(centring @ curvature @ centring, 1, least)
    return centring @ positive @ centring + identity - centring


def _newton_step(climbers: Climber, precision: np.ndarray) -> Float[np.ndarray, "mode D"]:
    return np.linalg.solve(precision, np.nan_to_num(climbers.gradient)[..., None])[..., 0]


def _polish(
    runner: Runner, model: MixtureDensity, climbers: Climber, precision: np.ndarray
) -> Job[Laplace]:
    """Finish the climbs by Newton's method with a fixed curvature. A step that fails is halved."""
    count = len(climbers.log_density)
    length = np.ones((count, 1))
    for _ in range(_NEWTON_STEPS):
        step, now = _newton_step(climbers, precision), climbers.position
        step *= length / np.maximum(1, np.abs(step).max(1, keepdims=True) / _LONGEST_NEWTON_STEP)
        moved = yield from evaluate(runner, model, now.with_reals(now.reals + step))
        is_higher = moved.log_density >= climbers.log_density
        length[~is_higher] /= 2
        climbers = select(joined(climbers, moved), np.arange(count) + is_higher * count)
    log_density = climbers.log_density.astype(float)
    return Laplace(
        position=climbers.position.centred(),
        precision=np.broadcast_to(precision, (count, *precision.shape[1:])),
        log_density=log_density,
        log_likelihood=climbers.log_likelihood.astype(float),
        log_mass=log_density - np.linalg.slogdet(precision)[1] / 2,
        converged=np.ones(count, bool),
    )


def _label_as_first(model: MixtureDensity, modes: Laplace) -> Laplace:
    """Put each mode's groups in the order of the first mode's that they are most like."""
    outlines = outline(modes.position, model.alike)
    source = invert(match_groups(outlines, select(outlines, slice(1)))[0])
    mode = np.arange(len(source))[:, None]
    places = modes.position.with_reals(np.tile(np.arange(model.n_reals), (len(source), 1)))
    position, places = jax.tree.map(lambda values: values[mode, source], (modes.position, places))
    line = places.reals
    precision = modes.precision[mode[..., None], line[:, :, None], line[:, None, :]]
    return modes._replace(position=position, precision=precision)


def _shortlist(model: MixtureDensity, modes: Laplace) -> Laplace:
    """From the most mass down, without those that are negligible or within reach of a better."""
    by_mass = np.argsort(-modes.log_mass, kind="stable")
    modes = select(modes, by_mass[modes.log_mass[by_mass] > modes.log_mass.max() - _NEGLIGIBLE])
    modes = _label_as_first(model, modes)
    reals, stage = modes.position.reals, outline(modes.position, model.alike).stage
    gap = reals - reals[:, None]
    is_near = np.einsum("abd,abd->ab", gap @ modes.precision, gap) < _WITHIN_REACH
    # More than one insertion apart, two orders may have a valley between them.
    is_near &= (np.abs(stage - stage[:, None]).sum(axis=3) <= 4).all(axis=2)
    return select(modes, np.flatnonzero(~np.triu(is_near, 1).any(axis=0))[: model.mode_count])


def _find_neighbours(
    runner: Runner, model: MixtureDensity, mode: Laplace, least_log_mass: float
) -> Job[Laplace | None]:
    """The neighbours of one mode that have so much mass. They take its curvature."""
    neighbours = list_neighbours(model, jax.tree.map(lambda x: x[0], mode.position))
    if neighbours is None:
        return None
    climbers = yield from evaluate(runner, model, neighbours)
    least_height = least_log_mass + float((mode.log_density - mode.log_mass)[0])
    gain = (_newton_step(climbers, mode.precision) * climbers.gradient).sum(axis=1) / 2
    foretold = np.nan_to_num(climbers.log_density + gain, nan=-np.inf)
    needs_jump = (2 * gain > _WITHIN_REACH) | (foretold > mode.log_density + 1)
    hopeful = np.flatnonzero((foretold > least_height - _FORESIGHT) & needs_jump)
    if not hopeful.size:
        return None
    hopeful = hopeful[np.argsort(-foretold[hopeful], kind="stable")[:_MOST_NEIGHBOURS]]
    found = yield from _polish(runner, model, select(climbers, hopeful), mode.precision)
    return select(found, found.log_density > least_height)


def survey_modes(
    runner: Runner, model: MixtureDensity, ends: Climber, known: Laplace | None = None
) -> Job[Laplace]:
    """The modes that may hold mass: where EM ended, and then the neighbours of the best, in turn.

    Those already `known` are kept, and their neighbours are not looked at again.
    """
    highest = ends.log_density.max() if known is None else known.log_density.max()
    ends = select(ends, ends.log_density > highest - 2 * _NEGLIGIBLE)
    if known is not None and not ends.log_density.size:
        return known
    precision = yield from _find_precisions(runner, model, ends.position)
    modes = yield from _polish(runner, model, ends, precision)
    modes = _shortlist(model, modes if known is None else joined(known, modes))
    # A mode is told by its height, since the list is sorted anew each time.
    expanded = [] if known is None else known.log_density.tolist()
    for _ in range(_MOST_EXPANDED if model.order_is_free else 0):
        least = modes.log_mass[0] - _NEGLIGIBLE_NEIGHBOUR
        waiting = np.flatnonzero(~np.isin(modes.log_density, expanded) & (modes.log_mass > least))
        if not waiting.size:
            break
        expanded.append(modes.log_density[waiting[0]])
        near = yield from _find_neighbours(runner, model, select(modes, waiting[:1]), least)
        if near is not None:
            modes = _shortlist(model, joined(modes, near))
    return modes
