"""Each move keeps the joint distribution of the parameters and the data.

Parameters come from the prior and data from the model, so the parameters are an exact posterior
draw. A valid move leaves the mean of every statistic alone, which a paired z-test checks. Each
ranking is counted twice at β = ½, so the counts and the temperature are tested too.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from monte_carlo import LIMIT

import epljax
from epljax.inference._problem import cast, prepare
from epljax.inference.warmup import _adaptation, _tuning
from epljax.inference.warmup._paper import poisson_offsets
from epljax.model._likelihood import DataArrays
from epljax.sampling import _swap
from epljax.sampling._base import Replica, Target, evaluated
from epljax.sampling.moves import (
    _adjacent,
    _gibbs,
    _hmc,
    _jump,
    _proposals,
    _rearrange,
    _seams,
    _ties,
    _walk,
)

K, N, DRAWS, REPEATS = 5, 2, 20_000, 5
A = (3, 0.7, 3, 1.5, 0.7)
PRIORS = {
    "flat": {"a": 1},
    "informative": {"a": A, "q": (1, 6, 2, 0.5, 4)},
    "q": {"a": 1, "q": (1, 6, 2, 0.5, 4)},
    "top_or_bottom": {"a": A, "choice_order": "top_or_bottom"},
    "table": {
        "a": (2, 1, 2, 1, 1),
        "choice_order": {(0, 1, 2, 3, 4): 1, (4, 3, 2, 1, 0): 3, (1, 0, 4, 2, 3): 2},
    },
}


def from_prior(rng, name):
    stated = dict(PRIORS[name])
    a = np.broadcast_to(stated.pop("a"), K)
    order = rng.choice(oracle.all_orders(K), DRAWS, p=oracle.order_prior(K, **stated))
    log_worth, mode = oracle.draw_worths(rng, a, order)
    log_total = np.log(rng.gamma(a.sum(), size=(DRAWS, 1)))
    return cast(Replica(log_worth + log_total, order, mode, np.zeros(DRAWS)), np.float32)


@cache
def joint(name):
    rng = np.random.default_rng(0)
    replicas = from_prior(rng, name)
    orderings = oracle.simulate(rng, replicas.log_worth.astype(float), replicas.choice_order, N)
    item = orderings[:, [*range(N), 0]].swapaxes(1, 2)
    count = np.tile([2.0] * N + [0.0], (DRAWS, 1))
    data = cast(DataArrays(item, item.argsort(axis=1), count, False), np.float32)
    example = epljax.Rankings.from_orderings(orderings[0])
    return replicas, orderings, data, prepare(example, epljax.Prior(**PRIORS[name]), "extended")


def statistics(replicas, orderings, scale):
    log_worth, order, mode = (np.asarray(values) for values in replicas[:3])
    log_total = np.logaddexp.reduce(log_worth.astype(float), axis=1, keepdims=True)
    log_worth = log_worth - log_total
    by_stage = np.take_along_axis(log_worth, np.take_along_axis(mode, order, 1), 1)
    picked = np.take_along_axis(log_worth, np.take_along_axis(orderings[:, 0], order, 1), 1)
    indicators = [(x[:, :, None] == np.arange(K)).reshape(DRAWS, -1) for x in (order, mode)]
    likelihood = oracle.log_prob(orderings, log_worth, order).sum(axis=1, keepdims=True)
    columns = [log_worth, np.sort(log_worth), by_stage, picked, likelihood, *indicators]
    # Rounding alone must not count as a change.
    return np.hstack(columns + [log_total] * scale).round(3)


def largest_z(before, after):
    change = after - before
    assert (np.abs(change) > 0.01).any(axis=1).sum() > 200, "the move hardly moves"
    error = np.maximum(change.std(axis=0), 0.01) / np.sqrt(DRAWS)
    return np.abs(change.mean(axis=0) / error).max()


def drift(move, name, scale=False):
    """The largest z-score after a few applications of move(uniforms, normals, replica, target)."""
    replicas, orderings, data, problem = joint(name)
    rng = np.random.default_rng(1)
    noise = rng.uniform(1e-7, 1 - 1e-7, (DRAWS, REPEATS, 16)), rng.normal(size=(DRAWS, REPEATS, K))

    def run(noise, replica, data, prior):
        target = Target(data, prior, jnp.float32(0.5))
        start = evaluated(target, replica)
        return jax.lax.scan(lambda x, noise: (move(*noise, x, target), None), start, noise)[0]

    each = jax.jit(jax.vmap(run, (0, 0, 0, None)))
    moved = each(cast(noise, np.float32), replicas, data, problem.prior)
    return largest_z(*(statistics(each, orderings, scale) for each in (replicas, moved)))


def hmc(uniform, normal, replica, target):
    root = jnp.eye(K) + 0.3 * jnp.tri(K, k=-1)
    return _hmc.step(uniform[:2], normal, replica, target, root, jnp.float32(0.6))[0]


def hmc_twice_with_a_kept_gradient(uniform, normal, replica, target):
    replica = hmc(uniform, normal, _hmc.with_gradient(target.data, replica), target)
    momentum = jax.scipy.special.ndtri(uniform[4 : 4 + K])
    return hmc(uniform[2:], momentum, replica, target)._replace(gradient=None)


def adjacent(uniform, normal, replica, target):
    return _adjacent.step(uniform[:12].reshape(2, 2, 3), replica, target)[0]


def rearrange(uniform, normal, replica, target):
    return _rearrange.step(uniform[: _rearrange.UNIFORMS], replica, target)[0]


def seams(uniform, normal, replica, target):
    """Guided by values that have nothing to do with the data, so that the cuts are uneven."""
    confusion = np.random.default_rng(3).exponential(size=(K, K)) ** 3 / 8
    guide = confusion + confusion.T, [2, 0, 4, 1, 3], -np.arange(K) / 2, 0.4 * np.tri(K)
    guide = _seams.Guide(*(jnp.asarray(values) for values in guide))
    uniform = uniform[: 2 * _seams.UNIFORMS].reshape(2, -1)
    return _seams.step(uniform, jnp.int32(2), replica, target, guide)[0]


def ties(uniform, normal, replica, target):
    return _ties.step(uniform[: 2 * K].reshape(2, K), replica, target)[0]


def exchange(uniform, normal, replica, target):
    return _ties.exchange(uniform[:3], replica, target)[0]


def gibbs(uniform, normal, replica, target):
    return _gibbs.step(uniform[0], replica, target)


@pytest.mark.parametrize(
    ("move", "prior"),
    [
        (hmc, "informative"),
        (hmc_twice_with_a_kept_gradient, "flat"),
        *((adjacent, prior) for prior in ("flat", "informative", "top_or_bottom")),
        *((rearrange, prior) for prior in PRIORS),
        (seams, "flat"),
        (seams, "informative"),
        (ties, "informative"),
        (exchange, "informative"),
        (gibbs, "informative"),
        (gibbs, "table"),
    ],
)
def test_a_move_is_invariant(move, prior):
    assert drift(move, prior) < LIMIT


def jump(prior):
    """Jumps between anchors that suit other data, and so differ in shape and weight."""
    replicas, *_, problem = joint(prior)
    found = _tuning.approximated(problem, *(values[:6] for values in replicas[:3]))
    anchors = cast(_adaptation.anchors(_adaptation.shortlist(found)), np.float32)
    anchors = jax.tree.map(jnp.asarray, anchors)
    return lambda uniform, normal, *rest: _jump.step(uniform[:3], *rest, anchors)[0]


@pytest.mark.parametrize("prior", ["flat", "informative", "table"])
def test_the_jump_is_invariant(prior):
    assert drift(jump(prior), prior) < LIMIT


def test_the_walk_and_the_rescaling_are_invariant():
    def walk(uniform, normal, replica, target):
        return _walk.step(uniform[:K], normal, replica, target)[0]

    def rescale(uniform, normal, replica, target):
        key = jax.random.key(jax.lax.bitcast_convert_type(uniform[0], jnp.uint32))
        return _walk.rescale(jax.random.loggamma(key, target.prior.shape.sum()), replica)

    assert drift(walk, "informative", scale=True) < LIMIT
    assert drift(rescale, "informative", scale=True) < LIMIT


def proposal(name):
    chances = jnp.cumsum(jnp.array([each == name for each in _proposals.MOVES], float))
    offsets = jnp.cumsum(poisson_offsets(1.5, K))

    def move(uniform, normal, replica, target):
        noise = {"order": uniform[:2], "local": uniform[2:6].reshape(2, 2), "prior": uniform[6:11]}
        return _proposals.step(noise, replica, target, chances, 2, offsets)[0]

    return move


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        *((name, "informative") for name in _proposals.MOVES[:-1]),
        ("reverse", "q"),
        ("prior", "top_or_bottom"),
        ("prior", "table"),
    ],
)
def test_a_proposal_of_the_paper_is_invariant(name, prior):
    assert drift(proposal(name), prior) < LIMIT


def test_the_swap_is_invariant():
    cold, orderings, data, problem = joint("informative")
    rng = np.random.default_rng(2)
    pair = jax.tree.map(lambda *x: np.stack(x, axis=1), cold, from_prior(rng, "informative"))

    def swap(uniform, pair, data):
        pair = jax.vmap(evaluated, (None, 0))(Target(data, problem.prior, 1.0), pair)
        ladder = _swap.Ladder(jnp.array([0.5, 0.0]), jnp.int32(2))
        return _swap.step(uniform, pair, jnp.zeros(2, bool), ladder, jnp.array([True, False]))[0]

    swapped = jax.jit(jax.vmap(swap))(rng.random((DRAWS, 2)), pair, data)
    for rung in range(2):
        states = ([np.asarray(x)[:, rung] for x in each[:3]] for each in (pair, swapped))
        assert largest_z(*(statistics(each, orderings, True) for each in states)) < LIMIT


def test_the_printed_prior_proposal_fails(monkeypatch):
    monkeypatch.setattr(_proposals, "choice_order_log_prob", lambda prior, order: 0.0)
    assert drift(proposal("prior"), "informative") > 2 * LIMIT


def test_redrawing_the_prior_mode_with_no_acceptance_step_fails():
    def redraw(uniform, normal, replica, target):
        return ties(uniform.at[K:].set(0), normal, replica, target)

    assert drift(redraw, "informative") > 2 * LIMIT


@pytest.mark.parametrize("kernel", [_jump, _seams], ids=["jump", "seams"])
def test_a_move_with_no_correction_fails(kernel, monkeypatch):
    metropolis = kernel.metropolis
    monkeypatch.setattr(kernel, "metropolis", lambda *arguments: metropolis(*arguments[:4]))
    assert drift(jump("flat") if kernel is _jump else seams, "flat") > 2 * LIMIT


def test_the_carried_prior_mode_stays_in_its_ties_and_comes_back():
    old, *_, problem = joint("informative")
    new = from_prior(np.random.default_rng(1), "informative")
    carry = jax.jit(jax.vmap(_ties.carried, (None, 0, 0)))
    there = np.asarray(carry(problem.prior, old, new))
    assert (np.sort(there) == np.arange(K)).all() and (there != old.prior_mode).any()
    assert (np.take(A, there) == sorted(A, reverse=True)).all()
    back = carry(problem.prior, new._replace(prior_mode=there), old._replace(prior_mode=there))
    np.testing.assert_array_equal(back, old.prior_mode)
