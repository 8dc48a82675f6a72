"""The search for the posterior's modes, with which warm-up begins.

Jumps carry every chain to the best mode on record, so chains agree even if a better one was missed.
No later diagnostic can make up for this search.
"""

import math

import numpy as np
from jaxtyping import Array

from epljax.inference._ensemble import Ensemble, advance
from epljax.inference._problem import ROUND, Problem
from epljax.inference.warmup import _tuning
from epljax.inference.warmup._anchors import Candidates, first_of_each, shortlist, tidied, weighed
from epljax.model._parameters import Parameters
from epljax.model._permutations import Values, invert
from epljax.model._prior import (
    PriorArrays,
    allowed_orders,
    draw_from_prior,
    item_shapes,
    order_count,
)
from epljax.runtime._task import Job, joined, select
from epljax.sampling._engine import Trace

# Weighing this many choice orders costs about as much as annealing.
_MOST_LISTED = 720
# Annealing starts with this many rankings' worth of likelihood, and multiplies it by so much.
_HOTTEST_RANKINGS, _COOLING = 3, 2.7
# Among rival modes, the best may draw as few as one chain in fifty.
_MOST_CHAINS = 256
# On large data the search ends sooner: after this many chains, if it has made so many cell updates,
# and on very large data after fewer still, if it has made the larger number.
_FEWEST_CHAINS, _MOST_CELLS = 64, 5e8
LEAST_ANNEALED, _MOST_CELLS_EVER = 16, 2e9
# Data that explains fewer nats than this for each item leaves barriers that the moves cross.
_LOW_BARRIERS = 20
# A mode is a rival if it explains all but this share of what the best does.
_RIVAL_SHORTFALL = 0.1
# Half the chains start in proportion to this power of the mass.
_FLATTENING = 0.1
# The first draws at each temperature still show the last one.
_UNSETTLED_DRAWS = 8


def spread_among(log_mass: Values, gumbel: Values) -> Values:
    """A mode for each chain: half are drawn in proportion to the mass, and half more widely.

    Not uniformly: a chain trapped in a mode known to hold no mass would call for a ladder.
    """
    return (np.resize([1, _FLATTENING], (len(gumbel), 1)) * log_mass + gumbel).argmax(axis=1)


def _listed(ensemble: Ensemble) -> Job[tuple[Ensemble, Candidates]]:
    """Weigh every choice order."""
    problem, rng = ensemble.problem, ensemble.stream.generator(0)
    orders = allowed_orders(problem.prior)
    modes = np.broadcast_to(problem.prior.mode, (len(orders), problem.size))
    found = yield from weighed(problem, Parameters(np.zeros(modes.shape), orders, modes))
    drawn = spread_among(found.log_mass, rng.gumbel(size=(ensemble.slots, len(orders))))
    return ensemble.placed(select(found.mode, drawn)), shortlist(found)


def hottest(problem: Problem) -> float:
    return min(1.0, _HOTTEST_RANKINGS / problem.n)


def schedule(problem: Problem) -> np.ndarray:
    first = hottest(problem)
    return first ** np.linspace(0, 1, 1 + math.ceil(-math.log(first, _COOLING)))[::-1]


def _cooled(ensemble: Ensemble, rng: np.random.Generator) -> Job[tuple[Ensemble, Trace]]:
    """Start every chain afresh from the prior, and anneal it to the posterior."""
    problem = ensemble.problem
    drawn = draw_from_prior(rng, problem.prior, ensemble.slots)
    # A prior draw with a small shape can lie hundreds of steps out in its tail.
    ensemble = ensemble.placed(drawn._replace(log_worth=np.log(item_shapes(problem.prior, drawn))))
    log_step: np.ndarray | float = _tuning.LONGEST_LOG_STEP
    frozen = False
    for beta in schedule(problem):
        if frozen and beta < 1:  # Where no chain changes its order, colder ones will not either.
            continue
        ensemble = _tuning.with_plain_metric(ensemble, beta)
        ensemble = _tuning.with_step(ensemble, log_step, adapting=True)
        ensemble, trace, _ = yield from advance(
            ensemble, problem.round, thin=problem.round // ROUND
        )
        log_step, orders = _tuning.learnt_log_step(ensemble), trace.parameters.choice_order
        frozen = problem.prior.space == "all" and bool((orders == orders[:, :1]).all())
    return ensemble, trace


def reversal(points: Parameters[Values]) -> Parameters[Values]:
    return points._replace(log_worth=-points.log_worth, choice_order=points.choice_order[:, ::-1])


def _settle_reversed(ensemble: Ensemble) -> Job[Ensemble]:
    """Reverse every chain, and let it climb with the moves that would turn it back switched off."""
    turned = reversal(ensemble.state.replicas.parameters)
    local = _tuning.with_shared(ensemble, far_moves=0).placed(turned)
    local = _tuning.with_step(local, _tuning.learnt_log_step(ensemble), adapting=True)
    local, _, _ = yield from advance(local, ensemble.problem.round, thin=ROUND)
    return _tuning.with_shared(local, far_moves=1)


def _weighed_once(problem: Problem, points: Parameters[np.ndarray]) -> Job[Candidates]:
    """The Laplace approximation for each point, made once for those that are alike."""
    modes = points.prior_mode * problem.prior.informative
    first, group = first_of_each(np.hstack([tidied(problem.alike, points.choice_order), modes]))
    return select((yield from weighed(problem, select(points, first))), group)


def chains_wanted(trace: Trace, chance_log_likelihood: Array | float, size: int) -> np.ndarray:
    """More, the more chains are trapped apart from the best in modes that fit nearly as well.

    Data from the model funnels most chains to one mode, and traps the rest far below it. Rankers
    in camps leave many modes of like height, and the one that draws most chains need not be best.
    """
    height = trace.log_likelihood[:, _UNSETTLED_DRAWS:].mean(axis=1)
    explained = height.max() - chance_log_likelihood
    stage = invert(trace.parameters.choice_order[:, _UNSETTLED_DRAWS:])
    distance = ((stage.mean(axis=1) - stage[height.argmax()].mean(axis=0)) ** 2).sum(axis=1)
    apart = distance > 1 + 4 * stage.var(axis=1).sum(axis=1).mean()
    rival = apart & (height > height.max() - _RIVAL_SHORTFALL * explained)
    return _MOST_CHAINS * (2 * rival.mean()) ** 2 * (explained >= _LOW_BARRIERS * size)


def _annealed(ensemble: Ensemble, least: float) -> Job[tuple[Ensemble, Candidates]]:
    """Anneal more chains the more rivals there are. Half of the last batch is left reversed."""
    problem, slots, rng = ensemble.problem, ensemble.slots, ensemble.stream.generator(0)
    each = problem.cells * problem.round * (len(schedule(problem)) + 1)
    most = np.clip(_MOST_CELLS / each, _FEWEST_CHAINS, _MOST_CHAINS)
    most = min(most, max(_MOST_CELLS_EVER / each, LEAST_ANNEALED))
    least = min(least, _MOST_CELLS_EVER / each / 2)
    batches: list[Candidates] = []
    traces: list[Trace] = []
    while True:
        ensemble, trace = yield from _cooled(ensemble, rng)
        traces.append(trace)
        points, start = ensemble.state.replicas.parameters, np.arange(slots)
        if problem.prior.space == "all":
            ensemble = yield from _settle_reversed(ensemble)
            points = joined(points, ensemble.state.replicas.parameters)
            start += start % 2 * slots
        found = yield from _weighed_once(problem, points)
        batches.append(shortlist(found))
        wanted = chains_wanted(joined(*traces), problem.chance_log_likelihood, problem.size)
        if len(traces) * slots >= min(max(float(wanted), least), most):
            return ensemble.placed(select(found.mode, start)), shortlist(joined(*batches))


def is_listed(prior: PriorArrays) -> bool:
    """Whether every mode can be weighed. With tied shapes, each has a prior mode of its own."""
    latent = prior.informative and prior.tie_size.max() > 1
    return order_count(prior) <= _MOST_LISTED and not latent


def find_modes(ensemble: Ensemble, annealed: float) -> Job[tuple[Ensemble, Candidates]]:
    """The modes, and chains that are spread among them, each at the best worths for its order.

    If they cannot be listed, at least `annealed` chains look for them, where that is affordable.
    """
    listed = is_listed(ensemble.problem.prior)
    return _listed(ensemble) if listed else _annealed(ensemble, annealed)
