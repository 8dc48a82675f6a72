"""Lay out the paper's sampler for one problem, and burn it in."""

import math

import numpy as np

from epljax._errors import InputError
from epljax.inference._ensemble import Ensemble, Stream, Warm, advance, state_at
from epljax.inference._problem import ROUND, Problem
from epljax.inference._samplers import PaperSampler
from epljax.inference._settings import LEAST_CHAINS, Settings
from epljax.model._prior import draw_from_prior
from epljax.runtime._task import Job
from epljax.sampling._iterations import PaperIteration
from epljax.sampling._tuning import PaperTuning
from epljax.sampling.moves import _gibbs

# The walk's best step in one dimension, in standard deviations (Gelman, Roberts and Gilks 1996).
_WALK_STEP = 2.4
# A first guess at the autocorrelation time, which only places the first check.
_GUESSED_TIME = 4.0


def check(sampler: PaperSampler, problem: Problem) -> None:
    """Refuse settings that do not suit this problem."""
    size, prior = problem.size, problem.prior
    if prior.learned:
        raise InputError("PaperSampler cannot learn a. Use the default sampler, or give a number.")
    if sampler.gibbs and size > _gibbs.MOST_ITEMS and prior.space != "fixed":
        raise InputError(
            f"gibbs=True weighs all K! choice orders, so K can be at most {_gibbs.MOST_ITEMS}; "
            f"here it is {size}. Leave it out."
        )
    for name, axes in (("worth_step", 2), ("initial_worth", 1), ("initial_choice_order", 1)):
        shape = np.shape(getattr(sampler, name))
        if len(shape) >= axes and shape[axes - 1 :] != (size,):
            raise InputError(f"{name} has shape {shape}, but there are {size} items.")
    if sampler.initial_choice_order is None or prior.space == "all":
        return
    order = np.array(sampler.initial_choice_order)
    if prior.space == "top_or_bottom":
        allowed = all(rank in (min(order[j:]), max(order[j:])) for j, rank in enumerate(order))
    else:
        allowed = bool((np.asarray(prior.table) == order).all(axis=1).any())
    if not allowed:
        raise InputError("initial_choice_order is ruled out by the prior. Give one that it allows.")


def poisson_offsets(mean: float, size: int) -> np.ndarray:
    """The distribution of ±Poisson(mean) modulo `size`."""
    reach = 10 * np.sqrt(mean) + 20
    distance = np.arange(max(0, int(mean - reach)), int(mean + reach))
    chance = np.exp(distance * np.log(mean) - mean - [math.lgamma(d + 1) for d in distance])
    return np.mean([np.bincount(sign * distance % size, chance, size) for sign in (1, -1)], axis=0)


def _rung_tuning(sampler: PaperSampler, problem: Problem, beta: np.ndarray) -> PaperTuning:
    rungs, size, step = len(beta), problem.size, sampler.worth_step
    if step is None:
        step = _WALK_STEP / np.sqrt(np.median(problem.prior.shape) + beta * problem.n)
    means = np.broadcast_to(sampler.poisson_mean, rungs)
    return PaperTuning(
        worth_step=np.broadcast_to(np.atleast_2d(np.transpose(step)).T, (rungs, size)),
        probabilities=np.broadcast_to(np.cumsum(sampler.proposal_probabilities, -1), (rungs, 5)),
        repeats=np.broadcast_to(sampler.repeats, rungs),
        offsets=np.cumsum([poisson_offsets(mean, size) for mean in means], axis=1),
    )


def burn_in(problem: Problem, settings: Settings, stream: Stream) -> Job[Warm]:
    """Each chain is a block of its own, so that the chains spread over the cores."""
    sampler = settings.sampler
    assert isinstance(sampler, PaperSampler)
    beta, chains = sampler._ladder(problem.n), settings.chains or LEAST_CHAINS
    start = draw_from_prior(stream.generator(0), problem.prior, chains * len(beta))
    if sampler.initial_choice_order is not None:
        start.choice_order[:] = sampler.initial_choice_order
    if sampler.initial_worth is not None:
        start.log_worth[:] = np.log(sampler.initial_worth)
    ensemble = Ensemble(
        problem=problem,
        stream=stream,
        iteration=PaperIteration(sampler.gibbs, int(np.asarray(sampler.repeats).max())),
        width=len(beta),
        beta=beta,
        rung_tuning=_rung_tuning(sampler, problem, beta),
        shared_tuning=None,
        state=state_at(start),
    )
    if iterations := -(-sampler.burn_in // ROUND) * ROUND:
        ensemble, _, _ = yield from advance(ensemble, iterations, thin=iterations)
    return Warm(ensemble, _GUESSED_TIME)
