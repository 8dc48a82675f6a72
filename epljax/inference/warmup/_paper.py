"""Lay out the paper's sampler for one problem, and burn it in."""

from typing import Any

import numpy as np
from scipy.special import gammaln

from epljax._errors import InputError
from epljax.inference._ensemble import Ensemble, Job, Stream, advance
from epljax.inference._prior_draws import draw_from_prior
from epljax.inference._problem import ROUND, Problem
from epljax.inference._samplers import PaperSampler
from epljax.sampling import _paper
from epljax.sampling._engine import Moves, State
from epljax.sampling.moves import _gibbs


def check(sampler: PaperSampler, problem: Problem) -> None:
    """Refuse settings that do not suit this problem."""
    size, prior = problem.size, problem.prior
    if sampler.gibbs and size > _gibbs.MOST_ITEMS and prior.space != "fixed":
        raise InputError(
            f"gibbs=True weighs all K! choice orders, so K can be at most {_gibbs.MOST_ITEMS}; "
            f"here it is {size}. Leave it out."
        )
    for name, axes in (("worth_step", 2), ("initial_worth", 1), ("initial_choice_order", 1)):
        shape = np.shape(getattr(sampler, name))
        if len(shape) >= axes and shape[axes - 1 :] != (size,):
            raise InputError(f"{name} has shape {shape}, but there are {size} items.")
    if (order := sampler.initial_choice_order) is None or prior.space == "all":
        return
    if prior.space == "top_or_bottom":
        allowed = all(rank in (min(order[j:]), max(order[j:])) for j, rank in enumerate(order))
    else:
        allowed = bool((np.asarray(prior.table) == order).all(axis=1).any())
    if not allowed:
        raise InputError("initial_choice_order is ruled out by the prior. Give one that it allows.")


def paper_moves(sampler: PaperSampler) -> Moves:
    return _paper.moves(sampler.gibbs, int(np.max(sampler.repeats)))


def poisson_offsets(mean: float, size: int) -> np.ndarray:
    """The distribution of ±Poisson(mean) modulo `size`."""
    reach = 10 * np.sqrt(mean) + 20
    distance = np.arange(max(0, int(mean - reach)), int(mean + reach))
    chance = np.exp(distance * np.log(mean) - mean - gammaln(distance + 1))
    return np.mean([np.bincount(sign * distance % size, chance, size) for sign in (1, -1)], axis=0)


def _rung_tuning(sampler: PaperSampler, problem: Problem, beta: np.ndarray) -> _paper.SlotTuning:
    rungs, size = len(beta), problem.size
    step = sampler.worth_step
    if step is None:
        step = 2.4 / np.sqrt(np.median(problem.prior.shape) + beta * problem.n)
    means = np.broadcast_to(sampler.poisson_mean, rungs)
    own: tuple[Any, ...] = (
        np.broadcast_to(np.reshape(step, (-1, 1)) if np.ndim(step) < 2 else step, (rungs, size)),
        np.broadcast_to(np.cumsum(sampler.proposal_probabilities, axis=-1), (rungs, 5)),
        np.broadcast_to(sampler.repeats, rungs),
        np.cumsum([poisson_offsets(mean, size) for mean in means], axis=1),
    )
    return _paper.SlotTuning(*own)


def initial(sampler: PaperSampler, problem: Problem, stream: Stream, chains: int) -> Ensemble:
    """Each chain is a block of its own, so that the chains spread over the cores."""
    beta = sampler._ladder(problem.n)
    replicas = draw_from_prior(stream.generator(0), problem.prior, chains * len(beta))
    if sampler.initial_choice_order is not None:
        replicas.choice_order[:] = sampler.initial_choice_order  # type: ignore[index]
    if sampler.initial_worth is not None:
        replicas.log_worth[:] = np.log(sampler.initial_worth)  # type: ignore[index]
    tuning = _rung_tuning(sampler, problem, beta)
    empty: tuple[Any, ...] = (None, None, None, 0)
    return Ensemble(
        problem, stream, paper_moves(sampler), len(beta), beta, tuning, None, State(*empty)
    ).with_replicas(replicas)


def burn_in(sampler: PaperSampler, problem: Problem, stream: Stream, chains: int) -> Job[Ensemble]:
    ensemble = initial(sampler, problem, stream, chains)
    if iterations := -(-sampler.burn_in // ROUND) * ROUND:
        ensemble, _, _ = yield from advance(ensemble, iterations, thin=iterations)
    return ensemble
