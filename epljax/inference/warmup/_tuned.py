"""The default sampler's warm-up: find the modes, tune, and decide whether a ladder is needed.

The chains start spread among the modes. If they come to agree at one temperature, the moves cross
between the modes by themselves. If not, a ladder is added.
"""

import math
from dataclasses import replace

import numpy as np

from epljax.analysis._diagnostics import draw_mixing
from epljax.inference._ensemble import Ensemble, Stream, Warm, advance, state_at
from epljax.inference._laplace import readying
from epljax.inference._problem import ROUND, Problem, confusion
from epljax.inference._settings import ESS_PER_CHAIN, LEAST_CHAINS, Settings
from epljax.inference.warmup import _anchors, _ladder, _tuning
from epljax.inference.warmup._anchors import Candidates
from epljax.inference.warmup._search import LEAST_ANNEALED, find_modes, is_listed
from epljax.model._parameters import Parameters
from epljax.runtime._task import Job, joined, select
from epljax.sampling._engine import Trace
from epljax.sampling._iterations import MOST_FAR_MOVES, TunedIteration
from epljax.sampling.moves._seams import SEAMS

# Chains in a block. The wider one fills a vector register, and the narrower one spares work.
WIDTH, _NARROW = 8, 4
# From this many cells a likelihood fills the registers by itself, and every chain is dear.
_DEAR_CELLS = 2**17
_MOST_RUNGS = 32
# The hottest rung sees this many rankings' worth of likelihood, and at most this share of it.
_HOTTEST_RANKINGS, _HOTTEST_SHARE = 1.5, 0.25
# A ladder is respaced this many times, and doubles while its swaps fail more often than this.
_RESPACINGS, _MOST_REJECTION = 4, 0.7
# A trial must last this many autocorrelation times before its estimate of them is believed.
_TRIAL_TIMES = 8
_MOST_TRIAL_DRAWS = 256
# If it lasts this many, the run before it, at least half as long, was burn-in enough for its draws.
_SETTLED_TIMES = 16
# Chains that are slow to agree get this many more far moves.
_MORE_MOVES = 3
# A ladder costs about 8 times as much, so it pays only past this many iterations a stage.
_SLOWEST_UNTEMPERED, _FEWEST_STAGES = 30.0, 8
# Rankings that tell this much of a complete one behave like complete ones.
_NEARLY_COMPLETE = 0.9
# From each ESS asked for, this many blocks: more chains need more warm-up, but fill more cores.
_BLOCKS_BY_ESS = ((40_000, 8), (5_000, 4), (0, 2))
_MOST_BLOCKS = 128
# R-hat makes each chain run to an ESS of over 100, so a short run gets few: one narrow block up to
# the first ESS, and up to the second, one wide block if there are few items.
_SHORTEST_RUN, _SHORT_RUN, _FEW_ITEMS = 500, 1_000, 7


def _look(problem: Problem) -> int:
    """Iterations that show how chains behave, once they are at the modes."""
    return 2 * min(problem.round, 2 * ROUND)


def first_look(problem: Problem) -> int:
    """Where every mode is known, only the step size is left to learn."""
    return ROUND if is_listed(problem.prior) else _look(problem)


def slowest_untempered(problem: Problem) -> float:
    """The autocorrelation time, in iterations, beyond which a ladder is worth its cost."""
    return _SLOWEST_UNTEMPERED * max(problem.n_stages, _FEWEST_STAGES)


def autocorrelation_time(trace: Trace) -> float:
    chains, draws = trace.log_likelihood.shape
    return (
        chains * draws / max(draw_mixing(trace.log_likelihood, trace.parameters).least_ess, chains)
    )


def _with_visited(
    ensemble: Ensemble, modes: Candidates, trace: Trace, effort: int = 1
) -> Job[Candidates]:
    """Add the choice orders that each chain visited most: `effort` for each anchor."""
    problem = ensemble.problem
    if problem.prior.space == "fixed":
        return modes
    chains, draws = trace.log_likelihood.shape
    orders = trace.parameters.choice_order.reshape(chains * draws, -1)
    _, label = _anchors.first_of_each(_anchors.tidied(problem.alike, orders))
    # Each chain's distinct orders, the most visited first, with ties going to the likelihood.
    chain = np.arange(len(orders)) // draws
    ranked = np.lexsort((-trace.log_likelihood.ravel(), -np.bincount(label)[label], chain))
    ranked = ranked[np.sort(np.unique((label * chains + chain)[ranked], return_index=True)[1])]
    place = np.arange(len(ranked)) - np.searchsorted(chain[ranked], chain[ranked])
    ranked = ranked[np.argsort(place, kind="stable")]
    most = effort * _anchors.anchor_count(problem.size)
    best = ranked[np.sort(np.unique(label[ranked], return_index=True)[1])][:most]

    start = Parameters(
        log_worth=trace.parameters.log_worth.reshape(chains * draws, -1)[best],
        choice_order=orders[best].astype(np.int32),
        prior_mode=ensemble.by_rung(ensemble.state.replicas.parameters.prior_mode)[chain[best], 0],
    )
    return _anchors.shortlist(joined(modes, (yield from _anchors.weighed(problem, start))))


def _with_far_moves(ensemble: Ensemble, moves: int) -> Ensemble:
    """And as many at seams. Where those apply, that takes a new program."""
    iteration = TunedIteration(seams=SEAMS.applies(ensemble.problem.target, ensemble.shared_tuning))
    ensemble = replace(ensemble, iteration=iteration)
    return _tuning.with_shared(ensemble, far_moves=moves, seam_moves=moves)


def _trial(
    ensemble: Ensemble, modes: Candidates, longest: float | None
) -> Job[tuple[Warm, Candidates]]:
    """Run until the autocorrelation time is known, or known to be too long.

    Chains that are slow to agree are split between modes, so each longer attempt gets anchors
    from the last, and more jumps. An attempt as long as the `longest` run allowed is the last.
    """
    iterations, limit = _look(ensemble.problem), slowest_untempered(ensemble.problem)
    longest, moves = min(longest or math.inf, 4 * limit), 0
    while True:
        thin = max(1, iterations // _MOST_TRIAL_DRAWS)
        ensemble, trace, counts = yield from advance(ensemble, iterations, thin=thin)
        time = thin * autocorrelation_time(trace)
        if time * _TRIAL_TIMES <= iterations or time > limit or iterations > longest:
            settled = thin == 1 and time * _SETTLED_TIMES <= iterations
            return Warm(ensemble, time, (trace, counts) if settled else None), modes
        if ensemble.rungs == 1:
            modes = yield from _with_visited(ensemble, modes, trace, effort=2)
            moves = min(moves + _MORE_MOVES, MOST_FAR_MOVES)
            ensemble = _tuning.with_shared(ensemble, anchors=_anchors.anchors(modes))
            ensemble = _with_far_moves(ensemble, moves)
        iterations *= 2


def confusion_of(problem: Problem) -> np.ndarray | None:
    """None unless an item's worth follows its rank from stage to stage."""
    if problem.counted or (
        problem.n_stages == problem.size and problem.told_share >= _NEARLY_COMPLETE
    ):
        return confusion(problem.grouped.ordering, problem.count)
    return None


def _untuned(problem: Problem, stream: Stream, blocks: int, width: int) -> Job[Ensemble]:
    """It asks for both of its programs at once, so that they compile side by side."""
    slots, size = blocks * width, problem.size
    shapes = (slots, size), (slots, problem.n_stages), (slots, size)
    ensemble = Ensemble(
        problem=problem,
        stream=stream,
        iteration=TunedIteration(),
        width=width,
        beta=np.ones(1),
        rung_tuning=_tuning.plain_metric(np.ones(size)),
        shared_tuning=_tuning.first_guides(
            size, problem.n_stages, confusion_of(problem), problem.alike
        ),
        state=state_at(Parameters(*map(np.zeros, shapes, (float, int, int)))),
    )
    yield _tuning.with_step(ensemble, 0.0, adapting=True).tasks(0, 1, 1)
    yield readying(problem)
    return ensemble


def _adapted(ensemble: Ensemble, modes: Candidates, iterations: int) -> Job[tuple[Ensemble, Trace]]:
    ensemble = yield from _tuning.with_laplace_metric(ensemble, np.ones(1), modes)
    ensemble = _tuning.with_step(ensemble, _tuning.LONGEST_LOG_STEP, adapting=True)
    return (yield from advance(ensemble, iterations))[:2]


def untempered(
    problem: Problem,
    stream: Stream,
    blocks: int,
    width: int = WIDTH,
    annealed: float = LEAST_ANNEALED,
) -> Job[tuple[Ensemble, Candidates]]:
    """Tuned chains at one temperature, and the modes found."""
    ensemble = yield from _untuned(problem, stream, blocks, width)
    ensemble, modes = yield from find_modes(ensemble, annealed)
    ensemble, trace = yield from _adapted(ensemble, modes, first_look(problem))
    if not is_listed(problem.prior):
        modes = yield from _with_visited(ensemble, modes, trace)
        ensemble = yield from _tuning.with_laplace_metric(ensemble, np.ones(1), modes)
    return _tuning.frozen(ensemble), modes


def held_at(
    order: np.ndarray, width: int, problem: Problem, settings: Settings, stream: Stream
) -> Job[Warm]:
    """Chains that stay at one choice order, since they make none of the moves that change it."""
    ensemble = yield from _untuned(problem, stream, 2, width)
    start = Parameters(np.zeros((1, problem.size)), order[None], problem.prior.mode[None])
    modes = _anchors.shortlist((yield from _anchors.weighed(problem, start)))
    ensemble = ensemble.placed(select(modes.mode, np.zeros(ensemble.slots, int)))
    ensemble = _tuning.with_shared(ensemble, sweeps=0, far_moves=0)
    ensemble, trace = yield from _adapted(ensemble, modes, _look(problem))
    return Warm(_tuning.frozen(ensemble), autocorrelation_time(trace))


def _relaid(ensemble: Ensemble, beta: np.ndarray, chains: int, modes: Candidates) -> Job[Ensemble]:
    """Move to a ladder of another length, each rung starting from the nearest old one."""
    old_rung = np.abs(np.log(beta[:, None] + 1e-300) - np.log(ensemble.beta + 1e-300)).argmin(1)
    log_step = _tuning.learnt_log_step(ensemble)[old_rung]
    if len(beta) != ensemble.rungs:
        old_slot = np.arange(chains)[:, None] % ensemble.chains * ensemble.rungs + old_rung
        ensemble = ensemble.placed(select(ensemble.state.replicas.parameters, old_slot.ravel()))
    ensemble = yield from _tuning.with_laplace_metric(ensemble, beta, modes)
    return _tuning.with_step(replace(ensemble, width=len(beta)), log_step, adapting=True)


def tempered(
    ensemble: Ensemble, modes: Candidates, chains: int, hottest: float | None = None
) -> Job[Ensemble]:
    """Build a ladder from untempered chains, doubling its rungs while most swaps fail."""
    problem = ensemble.problem
    hottest = min(_HOTTEST_SHARE, _HOTTEST_RANKINGS / problem.n) if hottest is None else hottest
    beta = _ladder.geometric_ladder(WIDTH, hottest, problem.n)
    rounds = 0
    while rounds < _RESPACINGS:
        ensemble = yield from _relaid(ensemble, beta, chains, modes)
        ensemble, trace, counts = yield from advance(ensemble, problem.round << rounds + 1)
        accepted, proposed = (ensemble.by_rung(x).sum(axis=0)[:-1] for x in counts.swaps[:2])
        rejection = 1 - accepted / proposed
        grow = rounds > 0 and float(rejection.mean()) > _MOST_REJECTION and len(beta) < _MOST_RUNGS
        beta = _ladder.respaced(beta, rejection, len(beta) * (1 + grow), problem.n)
        rounds += not grow
    modes = yield from _with_visited(ensemble, modes, trace)
    ensemble = yield from _relaid(ensemble, beta, chains, modes)
    ensemble, _, _ = yield from advance(ensemble, 2 * problem.round, thin=ROUND)
    return _tuning.frozen(ensemble)


def is_dear(problem: Problem) -> bool:
    return problem.cells >= _DEAR_CELLS


def layout(problem: Problem, settings: Settings, *, wide: bool = False) -> tuple[int, int]:
    """Blocks of untempered chains, and their width. The cores must not decide it.

    A `wide` device runs many chains in the time of one, so it gets all that R-hat allows.
    """
    dear = is_dear(problem)
    width = _NARROW if dear else WIDTH
    if settings.chains is not None or settings.draws is not None:
        return max(2, -(-(settings.chains or 0) // width)), width
    if settings.min_ess <= _SHORTEST_RUN and not dear:
        return 1, _NARROW
    if settings.min_ess <= _SHORT_RUN and problem.size <= _FEW_ITEMS and not dear:
        return 1, width
    blocks = next(blocks for ess, blocks in _BLOCKS_BY_ESS if settings.min_ess >= ess)
    if wide and not dear:
        blocks = max(blocks, min(_MOST_BLOCKS, settings.min_ess // (ESS_PER_CHAIN * width)))
    return blocks, width


def tried(ensemble: Ensemble, modes: Candidates, settings: Settings) -> Job[Warm]:
    """Give untempered chains their trial, and a ladder if they fail it."""
    temper, longest = getattr(settings.sampler, "temper", None), settings.max_iterations
    if not temper:
        warm, modes = yield from _trial(ensemble, modes, longest)
        if warm.time <= slowest_untempered(ensemble.problem) or temper is not None:
            return warm
        ensemble = warm.ensemble
    ensemble = _with_far_moves(ensemble, 1)
    ensemble = yield from tempered(ensemble, modes, settings.chains or LEAST_CHAINS)
    return (yield from _trial(ensemble, modes, longest))[0]


def warm_up(
    problem: Problem,
    settings: Settings,
    stream: Stream,
    *,
    wide: bool = False,
    annealed: float = LEAST_ANNEALED,
) -> Job[Warm]:
    blocks, width = layout(problem, settings, wide=wide)
    ensemble, modes = yield from untempered(problem, stream, blocks, width, annealed)
    return (yield from tried(ensemble, modes, settings))
