"""Make a move from many joint draws of parameters and data, and measure what it changes.

Parameters come from the prior and data from the model, so the parameters are an exact posterior
draw. A valid move leaves the mean of every statistic alone, which a paired z-test checks. Each
ranking is counted twice at β = ½, so the counts and the temperature are tested too.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import incomplete_oracle
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest

from epljax.engine._laplace import Laplace, mode_table
from epljax.maths._trees import cast
from epljax.moves._move import Move, Noise, make_moves, names_of, total_needs
from epljax.moves._replica import Replica, Target, evaluate
from epljax.moves._tuning import SharedTuning, Tuning


class Case(NamedTuple):
    move: Move
    name: str  # of the prior and the data
    variant: str = ""  # of the model or its tuning
    long: bool = False


def as_parameters(cases):
    """The cases, for `pytest.mark.parametrize`."""
    return [
        pytest.param(
            *case[:3],
            id=", ".join(filter(None, [*case.move.names[:1], case.name, case.variant])),
            marks=[pytest.mark.long] * case.long,
        )
        for case in cases
    ]


def cut_rankings(rng, log_worth, order, field, ties, hidden):
    """The distinct rows that can come of this cut, and the one that each draw gives."""
    field, size = np.array(field), log_worth.shape[1]
    stages = order[order < len(field)].reshape(len(order), -1)
    drawn = oracle.simulate(rng, log_worth[:, field], stages, 1)[:, 0]
    orderings, which = np.unique(drawn, axis=0, return_inverse=True)
    return [incomplete_oracle.cut(field[x], size, ties, hidden) for x in orderings], which


def by_item(table):
    """A problem's rows as the oracle takes them: each item's rank, and whether it is present."""
    shape = len(table.ranks), table.n_items
    ranks, present = np.full(shape, -1), np.zeros(shape, bool)
    row, slot = np.nonzero(table.present)
    item = np.broadcast_to(table.items, table.ranks.shape)[row, slot]
    ranks[row, item], present[row, item] = table.ranks[row, slot], True
    return ranks, present


def counted_twice(model, row):
    """The model's likelihood with counts for each draw, given its rows; and its axes of draws."""
    count = np.zeros((len(row), len(model.likelihood.count)), np.float32)
    np.add.at(count, (np.arange(len(row))[:, None], row), 2)
    axes = replace(jax.tree.map(lambda _: None, model.likelihood), count=0)
    return replace(model.likelihood, count=count), axes


def made_up_modes(position, precision):
    """Modes whose masses fall by a nat from each to the next."""
    log_mass = -np.arange(len(precision), dtype=float)
    return Laplace(position, precision, log_mass, log_mass)


def shortlisted(model, modes):
    return jax.jit(type(model).shortlist)(model, cast(modes, model.dtype))


def tuning_from(model, modes, *, step, own=None):
    shared = SharedTuning(
        modes=jax.tree.map(np.asarray, jax.jit(mode_table)(model, cast(modes, model.dtype))),
        adapting=False,
        leapfrogs=3,
        turn=2.0,
        fallback_rate=1.5,
    )
    return Tuning(own, shared, np.log(step))


def in_turn(moves):
    """One move that makes these in turn, as an iteration does."""

    def draw_other(key, shape, model):
        keys = jax.random.split(key, len(moves))
        return [
            move.draw_other and move.draw_other(own, shape, model)
            for move, own in zip(moves, keys, strict=True)
        ]

    return Move(
        names=("in turn", *names_of(moves)),
        step=lambda *arguments: make_moves(moves, *arguments),
        needs=lambda model: total_needs(moves, model),
        draw_other=draw_other,
        parts=tuple(moves),
    )


def _repeat(move, with_gradient, noise, position, likelihood, model, tuning):
    """The last replica, and the error of each gradient that the move handed on."""
    target = Target(replace(model, likelihood=likelihood), 0.5)

    def true_gradient(replica):
        return target.model.log_likelihood_and_gradient(replica.position)[1]

    def step(replica, own):
        if with_gradient:
            replica = replica._replace(gradient=true_gradient(replica))
        replica, _ = move.step(own, replica, target, tuning)
        error = 0.0 if replica.gradient is None else replica.gradient - true_gradient(replica)
        return Replica(replica.position, replica.log_likelihood), jnp.abs(error).max()

    return jax.lax.scan(step, evaluate(target, position), noise)


def make_move(move, model, likelihood, axes, truth, tuning, repeats, *, with_gradient=True):
    """Each draw's replica after some steps of the move, which must hand on no stale gradient."""
    shape = len(truth.choice_order), repeats
    rng, needs = np.random.default_rng(1), move.needs(model)
    uniform = rng.uniform(1e-7, 1 - 1e-7, (*shape, needs.uniform))
    normal = rng.normal(size=(*shape, needs.normal))
    with jax.enable_x64(model.dtype == np.float64):
        other = move.draw_other and move.draw_other(jax.random.key(1), shape, model)
        noise = Noise(*cast((uniform, normal), model.dtype), other)
        each = jax.jit(jax.vmap(partial(_repeat, move, with_gradient), (0, 0, axes, None, None)))
        truth, tuning = cast((truth, tuning), model.dtype)
        end, error = jax.tree.map(np.asarray, each(noise, truth, likelihood, model, tuning))
    assert error.max() < 0.01, "the gradient is stale"
    return end


def largest_z(before, after):
    """Of the changes in some statistics, by (draw, statistic)."""
    # Rounding alone must not count as a change.
    change = after.round(3) - before.round(3)
    assert (np.abs(change) > 0.01).any(axis=1).sum() > 200, "the move hardly moves"
    error = np.maximum(change.std(axis=0), 0.01) / np.sqrt(len(change))
    return np.abs(change.mean(axis=0) / error).max()


def drift_of(end, before, after):
    """The largest z-score. The last statistic is the log-likelihood, which `end` must hold."""
    np.testing.assert_allclose(end.log_likelihood, after[:, -1], rtol=1e-5, atol=0.01)
    return largest_z(before, after)
