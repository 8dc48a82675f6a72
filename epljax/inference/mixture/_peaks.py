"""A mixture's modes with their Laplace approximations, and those a small change of order away.

With many rankings, the worths pin a choice order: its neighbour may hold as much mass, but with
other worths. One gradient and one Newton step foretell each neighbour's height.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from epljax.inference.mixture._ascent import at_rest, curvatures, evaluated
from epljax.inference.mixture._problem import MixtureProblem
from epljax.inference.mixture._search import Climbs
from epljax.inference.mixture._starts import Point, neighbours
from epljax.model._mixture import centred, placed, position
from epljax.model._permutations import invert
from epljax.runtime._task import Job, joined, select
from epljax.sampling.mixture._modes import Modes, matched, outline

# A mode this many nats below the best is dropped. Laplace's mass can be far out for a small group,
# so the margin is wide for those that the search found, and less so for mere neighbours.
_NEGLIGIBLE, _NEGLIGIBLE_NEIGHBOUR = 15.0, 6.0
# A foretold height may be this much too low.
_FORESIGHT = 3.0
_NEWTON_STEPS, _LONGEST_NEWTON_STEP = 4, 1.0
_MOST_EXPANDED, _MOST_NEIGHBOURS = 8, 8
# Within this squared distance, in standard deviations, insertions reach a mode with no jump.
_WITHIN_REACH = 2.0
# Each mode holds two D-by-D matrices, so there are fewer of them in many dimensions.
_FEWEST, _MOST, _ENTRIES_IN_ALL = 4, 24, 400_000
# Jumps are proposed by this power of the mass, and at least this often relative to the best.
_FLATTENING, _LEAST_APPEAL = 0.7, 0.02
# No direction is taken to be flatter than this share of the prior's typical curvature.
_FLATTEST = 0.5


class Peaks(NamedTuple):
    point: Point
    log_density: Float[np.ndarray, " peak"]
    log_likelihood: Float[np.ndarray, " peak"]
    precision: Float[np.ndarray, "peak D D"]  # 1 along the shifts that every density ignores

    @property
    def log_mass(self) -> Float[np.ndarray, " peak"]:
        return self.log_density - np.linalg.slogdet(self.precision)[1] / 2


def mode_count(problem: MixtureProblem) -> int:
    return min(_MOST, max(_FEWEST, _ENTRIES_IN_ALL // problem.dimension**2))


def _power(matrix: Float[np.ndarray, "peak D D"], power: float, least: float = 0) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), least)[:, None] ** power) @ vectors.mT


def _precisions(problem: MixtureProblem, points: Point) -> Job[Float[np.ndarray, "peak D D"]]:
    found = np.nan_to_num((yield from curvatures(problem, points)), posinf=0, neginf=0)
    eye = np.eye(problem.dimension)
    centring = position(centred(placed(select(points, slice(1)), eye)))
    least = _FLATTEST * min(1, problem.prior.shape.min())
    positive = _power(centring @ found @ centring, 1, least)
    return centring @ positive @ centring + eye - centring


def _newton(climbs: Climbs, precision: np.ndarray) -> Float[np.ndarray, "peak D"]:
    return np.linalg.solve(precision, np.nan_to_num(climbs.gradient)[..., None])[..., 0]


def _refined(problem: MixtureProblem, climbs: Climbs, precision: np.ndarray) -> Job[Peaks]:
    """Newton's method with a fixed curvature. A step that fails is halved."""
    length = np.ones((len(climbs.log_density), 1))
    for _ in range(_NEWTON_STEPS):
        step = _newton(climbs, precision)
        step *= length / np.maximum(1, np.abs(step).max(1, keepdims=True) / _LONGEST_NEWTON_STEP)
        tried = yield from evaluated(problem, placed(climbs.point, position(climbs.point) + step))
        higher = tried.log_density >= climbs.log_density
        length[~higher] /= 2
        climbs = select(joined(climbs, tried), np.arange(len(higher)) + higher * len(higher))
    density, value = (x.astype(float) for x in (climbs.log_density, climbs.log_likelihood))
    precision = np.broadcast_to(precision, (len(length), *precision.shape[1:]))
    return Peaks(centred(climbs.point), density, value, precision)


def _weighed(problem: MixtureProblem, climbs: Climbs) -> Job[Peaks]:
    return (yield from _refined(problem, climbs, (yield from _precisions(problem, climbs.point))))


def _relabelled_as(problem: MixtureProblem, peaks: Peaks, model: Point) -> Peaks:
    """With each one's groups in the order of the model's that they are most like."""
    source = invert(matched(outline(peaks.point, problem.alike), outline(model, problem.alike))[0])
    each = np.arange(len(source))[:, None]
    index = placed(peaks.point, np.tile(np.arange(problem.dimension), (len(source), 1)))
    point, index = jax.tree.map(lambda values: values[each, source], (peaks.point, index))
    line = position(index)
    precision = peaks.precision[each[..., None], line[:, :, None], line[:, None, :]]
    return peaks._replace(point=point, precision=precision)


def _shortlist(problem: MixtureProblem, peaks: Peaks) -> Peaks:
    """From the most mass down, without those that are negligible or within reach of a better."""
    ranked = np.argsort(-(log_mass := peaks.log_mass), kind="stable")
    peaks = select(peaks, ranked[log_mass[ranked] > log_mass.max() - _NEGLIGIBLE])
    peaks = _relabelled_as(problem, peaks, select(peaks.point, slice(1)))
    at, stage = position(peaks.point), outline(peaks.point, problem.alike).stage
    gap = at - at[:, None]
    near = np.einsum("abd,abd->ab", gap @ peaks.precision, gap) < _WITHIN_REACH
    # More than one insertion apart, two orders may have a valley between them.
    near &= (np.abs(stage - stage[:, None]).sum(axis=3) <= 4).all(axis=2)
    return select(peaks, np.flatnonzero(~np.triu(near, 1).any(axis=0))[: mode_count(problem)])


def _around(problem: MixtureProblem, peak: Peaks, bar: float) -> Job[Peaks | None]:
    """The peak's neighbours whose mass is above the bar. They take its curvature."""
    points = neighbours(problem, select(peak.point, 0))  # type: ignore[arg-type]
    if points is None:
        return None
    climbs = yield from evaluated(problem, points)
    bar += float((peak.log_density - peak.log_mass)[0])
    gain = (_newton(climbs, peak.precision) * climbs.gradient).sum(axis=1) / 2
    foretold = np.nan_to_num(climbs.log_density + gain, nan=-np.inf)
    hopeful = np.flatnonzero(
        (foretold > bar - _FORESIGHT)
        & ((2 * gain > _WITHIN_REACH) | (foretold > peak.log_density + 1))
    )
    if not hopeful.size:
        return None
    hopeful = hopeful[np.argsort(-foretold[hopeful], kind="stable")[:_MOST_NEIGHBOURS]]
    found = yield from _refined(problem, select(climbs, hopeful), peak.precision)
    return select(found, found.log_density > bar)


def surveyed(problem: MixtureProblem, found: Climbs, known: Peaks | None = None) -> Job[Peaks]:
    """The modes that may hold mass: those found, and then the neighbours of the best, in turn."""
    highest = found.log_density.max() if known is None else known.log_density.max()
    found = select(found, found.log_density > highest - 2 * _NEGLIGIBLE)
    if known is not None and not found.log_density.size:
        return known
    peaks = yield from _weighed(problem, found)
    peaks = _shortlist(problem, peaks if known is None else joined(known, peaks))
    done = [] if known is None else known.log_density.tolist()
    for _ in range(_MOST_EXPANDED if problem.prior.space != "fixed" else 0):
        bar = peaks.log_mass[0] - _NEGLIGIBLE_NEIGHBOUR
        waiting = np.flatnonzero(~np.isin(peaks.log_density, done) & (peaks.log_mass > bar))
        if not waiting.size:
            break
        done.append(peaks.log_density[waiting[0]])
        if (near := (yield from _around(problem, select(peaks, waiting[:1]), bar))) is not None:
            peaks = _shortlist(problem, joined(peaks, near))
    return peaks


def as_climbs(peaks: Peaks) -> Climbs:
    return at_rest(peaks.point)._replace(log_density=peaks.log_density)


def as_modes(problem: MixtureProblem, peaks: Peaks) -> Modes[np.ndarray]:
    """Padded to a fixed number with copies that are never proposed."""
    count, most = len(peaks.log_density), mode_count(problem)
    appeal = np.maximum(np.exp(_FLATTENING * (peaks.log_mass - peaks.log_mass[0])), _LEAST_APPEAL)
    chance = appeal * (1 - np.eye(count)) if count > 1 else np.ones((1, 1))
    fields = (
        outline(peaks.point, problem.alike),
        position(peaks.point),
        _power(peaks.precision, -0.5),
        _power(peaks.precision, 0.5),
        peaks.log_mass - peaks.log_density,
    )
    proposal = np.pad(chance / chance.sum(axis=1, keepdims=True), (0, most - count))
    return Modes._make((*select(fields, np.minimum(np.arange(most), count - 1)), proposal))
