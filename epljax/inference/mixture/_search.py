"""The search for a mixture's modes: random starts, and then changes to the best found so far."""

import jax
import numpy as np
from jaxtyping import Float

from epljax.inference.mixture import _starts
from epljax.inference.mixture._density import MixtureDensity
from epljax.inference.mixture._em import Climber, at_rest, run_em
from epljax.inference.warmup._runner import Runner
from epljax.model._mixture import Groups
from epljax.runtime._task import Job, joined, select
from epljax.sampling.mixture._labels import match_groups, outline

_STEPS_A_RUN = 12
# Starts in a round. Then, for each elimination in its race, the runs and how many climbers go on.
_STARTS = 32
_ELIMINATIONS = ((1, 12), (2, 6), (4, 6))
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


def _distances(
    model: MixtureDensity, positions: Groups, others: Groups
) -> Float[np.ndarray, "position other"]:
    own = jax.tree.map(lambda x: x[:, None], outline(positions, model.alike))
    return match_groups(own, outline(others, model.alike))[1]


def drop_repeats(model: MixtureDensity, climbers: Climber, known: Climber | None = None) -> Climber:
    """Sort from the highest down, without those near a higher one, or a `known` one as high."""
    height = np.nan_to_num(climbers.log_density, nan=-np.inf, neginf=-np.inf)
    climbers = select(climbers, np.argsort(-height, kind="stable")[: np.isfinite(height).sum()])
    position, near = climbers.position, _SAME**2 * model.n_items
    is_repeat = np.tril(_distances(model, position, position) < near, -1).any(axis=1)
    if known is not None:
        is_lower = climbers.log_density[:, None] < known.log_density + _PROGRESS
        is_repeat |= ((_distances(model, position, known.position) < near) & is_lower).any(axis=1)
    return select(climbers, np.flatnonzero(~is_repeat))


def race(
    runner: Runner, model: MixtureDensity, starts: Groups, known: Climber | None
) -> Job[Climber]:
    """Climb, and drop the lowest climbers in turns. Return all the modes known, best first."""
    climbers = yield from run_em(runner, model, at_rest(starts), _STEPS_A_RUN, sweeps=0)
    for runs, most in _ELIMINATIONS:
        climbers = yield from run_em(runner, model, climbers, _STEPS_A_RUN, runs=runs)
        climbers = select(drop_repeats(model, climbers, known), slice(most))
        if known is not None and not len(climbers.log_density):
            return known
    found = climbers if known is None else joined(known, climbers)
    return select(drop_repeats(model, found), slice(_MOST_MODES))


def _cells_a_round(model: MixtureDensity) -> float:
    runs, climbers = _STARTS, _STARTS
    for own_runs, most in _ELIMINATIONS:
        runs += own_runs * climbers
        climbers = most
    return runs * _STEPS_A_RUN * model.groups * model.likelihood.cells


def search_by_em(runner: Runner, model: MixtureDensity, rng: np.random.Generator) -> Job[Climber]:
    """Race rounds of starts until several in turn find nothing higher. The best mode is first."""
    patience = model.groups * (_PATIENCE if model.order_is_free else _PATIENCE_IF_FIXED)
    most_rounds = max(_FEWEST_ROUNDS, _MOST_CELLS / _cells_a_round(model))
    modes = yield from race(runner, model, _starts.draw_starts(model, rng, _STARTS), None)
    rounds, idle_rounds = 1, 0
    while idle_rounds < patience and rounds < most_rounds:
        best, chance = modes.log_density[0], _FAVOUR ** -np.arange(len(modes.log_density))
        parents = select(modes.position, rng.choice(len(chance), _STARTS, p=chance / chance.sum()))
        modes = yield from race(runner, model, _starts.change_one_group(model, rng, parents), modes)
        rounds += 1
        idle_rounds = 0 if modes.log_density[0] > best + _PROGRESS else idle_rounds + 1
    return modes
