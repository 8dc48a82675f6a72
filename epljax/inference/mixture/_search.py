"""The search for a mixture's modes: random starts, and then changes to the best found so far.

Jumps carry every chain to the best mode on record, so chains agree even if a better one was missed.
No later diagnostic can make up for this search.
"""

import jax
import numpy as np
from jaxtyping import Float

from epljax.inference.mixture import _starts
from epljax.inference.mixture._ascent import Climb, ascended, at_rest
from epljax.inference.mixture._problem import MixtureProblem
from epljax.model._mixture import Groups
from epljax.runtime._task import Job, joined, select
from epljax.sampling.mixture._modes import matched, outline

Climbs = Climb[np.ndarray]
_STEPS_A_RUN = 12
# Starts in a round. Then, for each heat of its race, the runs and how many climbers go on.
_STARTS = 32
_HEATS = ((1, 12), (2, 6), (4, 6))
# Points this close, in root mean square log worth, are on their way to the same mode.
_SAME = 0.1
_MOST_MODES = 16
# The best modes are changed most often: each this many times as often as the next.
_FAVOUR = 1.5
# A round must gain this many nats to count as progress.
_PROGRESS = 0.5
# The search ends after this many rounds without progress, for each group. Fixed choice orders
# leave far fewer modes.
_PATIENCE, _PATIENCE_IF_FIXED = 2, 0.6
# On large data it ends once it has evaluated this many cells, after at least so many rounds.
_MOST_CELLS, _FEWEST_ROUNDS = 1e10, 4


def distances(
    problem: MixtureProblem, points: Groups[np.ndarray], others: Groups[np.ndarray]
) -> Float[np.ndarray, "point other"]:
    own = jax.tree.map(lambda x: x[:, None], outline(points, problem.alike))
    return matched(own, outline(others, problem.alike))[1]


def distinct(problem: MixtureProblem, climbs: Climbs, known: Climbs | None = None) -> Climbs:
    """From the highest down, without those that are near a higher one, or a higher known one."""
    height = np.nan_to_num(climbs.log_density, nan=-np.inf)
    climbs = select(climbs, np.argsort(-height, kind="stable")[: np.isfinite(height).sum()])
    near = _SAME**2 * problem.size
    repeats = np.tril(distances(problem, climbs.point, climbs.point) < near, -1).any(axis=1)
    if known is not None:
        lower = climbs.log_density[:, None] < known.log_density + _PROGRESS
        repeats |= ((distances(problem, climbs.point, known.point) < near) & lower).any(axis=1)
    return select(climbs, np.flatnonzero(~repeats))


def raced(problem: MixtureProblem, starts: Groups[np.ndarray], known: Climbs | None) -> Job[Climbs]:
    """Climb in heats, each of which drops the lowest. Return all the modes known, best first."""
    climbs = yield from ascended(problem, at_rest(starts), _STEPS_A_RUN, sweeps=0)
    for runs, most in _HEATS:
        climbs = yield from ascended(problem, climbs, _STEPS_A_RUN, runs=runs)
        climbs = select(distinct(problem, climbs, known), slice(most))
        if known is not None and not len(climbs.log_density):
            return known
    found = climbs if known is None else joined(known, climbs)
    return select(distinct(problem, found), slice(_MOST_MODES))


def _cells_a_round(problem: MixtureProblem) -> float:
    climbers = _STARTS, *(most for _, most in _HEATS)
    runs = _STARTS + sum(runs * count for (runs, _), count in zip(_HEATS, climbers, strict=False))
    return runs * _STEPS_A_RUN * problem.likelihood.cells


def searched(problem: MixtureProblem, rng: np.random.Generator) -> Job[Climbs]:
    """The highest modes found, best first."""
    fixed = problem.prior.space == "fixed"
    patience = problem.groups * (_PATIENCE_IF_FIXED if fixed else _PATIENCE)
    most = max(_FEWEST_ROUNDS, _MOST_CELLS / _cells_a_round(problem))
    modes = yield from raced(problem, _starts.fresh(problem, rng, _STARTS), None)
    rounds, idle = 1, 0
    while idle < patience and rounds < most:
        best, chance = modes.log_density[0], _FAVOUR ** -np.arange(len(modes.log_density))
        parents = select(modes.point, rng.choice(len(chance), _STARTS, p=chance / chance.sum()))
        modes = yield from raced(problem, _starts.changed(problem, rng, parents), modes)
        rounds, idle = rounds + 1, 0 if modes.log_density[0] > best + _PROGRESS else idle + 1
    return modes
