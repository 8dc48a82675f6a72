"""Lay out the paper's sampler for one problem, and burn it in."""

import math
from typing import Any

import jax
import numpy as np

from epljax._errors import InputError
from epljax.inference._ensemble import Ensemble, TaskRunner, WarmUpResult
from epljax.inference._samplers import PaperSampler
from epljax.inference._settings import LEAST_CHAINS, Settings
from epljax.inference.models._model import Model
from epljax.inference.warmup._chains import start_chains
from epljax.inference.warmup._layout import Layout
from epljax.inference.warmup._random import generator, subkey
from epljax.inference.warmup._runner import ROUND
from epljax.model._permutations import library
from epljax.model._prior import PriorArrays, draw_from_prior
from epljax.runtime._task import Job
from epljax.sampling._engine import Ladder, State
from epljax.sampling._kernels import PaperKernel
from epljax.sampling._tuning import PaperTuning
from epljax.sampling.moves import _gibbs

# The walk's best step in one dimension, in standard deviations (Gelman, Roberts and Gilks 1996).
_WALK_STEP = 2.4
# A first guess at the autocorrelation time, which only places the first check.
_GUESSED_TIME = 4.0


def check(sampler: PaperSampler, prior: PriorArrays) -> None:
    """Refuse settings that do not suit this prior."""
    size = len(prior.shape)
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


def paper_ladder(sampler: PaperSampler, model: Model) -> Ladder:
    """The sampler's temperatures and their settings, with the defaults that suit this model."""
    xp, size, step = library(model.n), model.n_items, sampler.worth_step
    beta = sampler._ladder(model.n)
    count = len(beta)
    if step is None:
        step = _WALK_STEP / xp.sqrt(xp.median(model.prior.shape) + beta * model.n)
    means = np.broadcast_to(sampler.poisson_mean, count)
    tuning = PaperTuning(
        worth_step=xp.broadcast_to(xp.atleast_2d(xp.asarray(step).T).T, (count, size)),
        probabilities=np.broadcast_to(np.cumsum(sampler.proposal_probabilities, -1), (count, 5)),
        repeats=np.broadcast_to(sampler.repeats, count),
        offsets=np.cumsum([poisson_offsets(mean, size) for mean in means], axis=1),
    )
    return Ladder(beta, tuning, None)


def paper_kernel(sampler: PaperSampler) -> PaperKernel:
    """The part of the sampler's settings that decides its compiled program."""
    return PaperKernel(sampler.gibbs, int(np.asarray(sampler.repeats).max()))


def _draw_starts(sampler: PaperSampler, model: Any, key: np.ndarray, *shape: int) -> State:
    start = draw_from_prior(generator(key, 0), model.prior, math.prod(shape))
    if sampler.initial_choice_order is not None:
        start.choice_order[:] = sampler.initial_choice_order
    if sampler.initial_worth is not None:
        start.log_worth[:] = np.log(sampler.initial_worth)
    return start_chains(jax.tree.map(lambda x: x.reshape(*shape, -1), start), subkey(key, 1))


def burn_in(model: Model, settings: Settings, key: np.ndarray, layout: Layout) -> Job[WarmUpResult]:
    """Start the paper's chains from the prior, and discard their first iterations.

    Each chain is a block of its own, so that the chains spread over the cores.
    """
    sampler = settings.sampler
    assert isinstance(sampler, PaperSampler)
    ladder = paper_ladder(sampler, model)
    state = _draw_starts(sampler, model, key, settings.chains or LEAST_CHAINS, len(ladder.beta))
    ensemble = Ensemble(model, TaskRunner(paper_kernel(sampler), 1, layout.on_cpu), ladder, state)
    if iterations := ROUND * math.ceil(sampler.burn_in / ROUND):
        ensemble, _ = yield from ensemble.advance(iterations, thin=iterations)
    return WarmUpResult(ensemble, _GUESSED_TIME)
