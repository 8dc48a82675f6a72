"""The plain model's moves, made on each group of a mixture in turn; and one that renews a group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epljax.likelihoods._interface import RowLikelihood
from epljax.maths._permutations import take
from epljax.models.mixture._likelihood import OneGroup, rows_by_group
from epljax.models.mixture._position import Groups
from epljax.moves._density import Density
from epljax.moves._move import Move, Needs, Noise, make_moves, names_of, total_needs
from epljax.moves._replica import MoveInfo, Replica, Target, metropolis, tally
from epljax.moves._tuning import Tuning
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import (
    choice_order_log_prob,
    draw_choice_order,
    draw_prior_mode,
    item_shapes,
    log_prior,
)


@dataclass(frozen=True)
class _GivenTheOthers:
    """One group's density with the other groups fixed: all that a move which uses no mode reads."""

    mixture: Density
    group: OneGroup

    def __getattr__(self, name: str) -> object:
        """The prior, the ranks that are alike and the sizes are those of the mixture."""
        return getattr(self.mixture, name)

    def log_prior(self, position: Parameters[Array]) -> Array:
        return log_prior(self.mixture.prior, position)

    def log_likelihood(self, position: Parameters[Array]) -> Array:
        return self.group.total(self.group.rows.rows(position.log_worth, position.choice_order))


def for_each_group(moves: Sequence[Move]) -> Move:
    """The move that makes `moves` on each group in turn, evaluating only that group's rows."""

    def step(
        noise: Noise, replica: Replica, target: Target, tuning: Tuning
    ) -> tuple[Replica, MoveInfo]:
        now, rows = replica.position, cast(RowLikelihood, target.model.likelihood)

        def move_group(by_group: Array, inputs: tuple) -> tuple[Array, tuple]:
            index, member, own_noise = inputs
            group = OneGroup.of(rows, index, now.log_share, by_group)
            own_target = Target(cast(Density, _GivenTheOthers(target.model, group)), target.beta)
            start = Replica(member, group.total(take(by_group, index)))
            end, info = make_moves(moves, own_noise, start, own_target, tuning)
            own_rows = rows.rows(end.position.log_worth, end.position.choice_order)
            return by_group.at[index].set(own_rows), (end, info)

        groups = len(now.log_share)
        noise_by_group = jax.tree.map(lambda x: x.reshape(groups, len(x) // groups), noise)
        inputs = jnp.arange(groups, dtype=jnp.int32), now.members, noise_by_group
        _, (ends, infos) = jax.lax.scan(move_group, rows_by_group(rows, now), inputs)
        moved = Replica(Groups(now.log_share, *ends.position), ends.log_likelihood[-1])
        return moved, MoveInfo(*(count.sum(axis=0) for count in infos))

    return Move(
        names=names_of(moves),
        step=step,
        needs=lambda model: Needs(*(model.n_orders * x for x in total_needs(moves, model))),
        parts=tuple(moves),
    )


def _renew(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Propose a group from about its prior, which is all that an empty group knows.

    The log worths are Gumbel variates, placed and scaled as the logarithms of gamma variates are.
    For a = 1 that is the prior itself.
    """
    prior, now, size = target.model.prior, replica.position, target.model.n_items
    threshold, worths, ties, stages = jnp.split(noise.uniform, [1, 1 + size, 1 + 2 * size])
    tightness = jnp.minimum(prior.shape.mean(), jnp.sqrt(prior.shape.mean()))

    def log_chance(member: Parameters[Array]) -> Array:
        gumbel = tightness * (member.log_worth - jnp.log(item_shapes(prior, member)))
        return jax.nn.log_softmax(gumbel).sum() + choice_order_log_prob(prior, member.choice_order)

    prior_mode = draw_prior_mode(ties, prior)
    new = Parameters(now.log_worth, draw_choice_order(stages, prior), prior_mode)
    new = new.with_reals(
        jnp.log(item_shapes(prior, new)) + jnp.log(-jnp.log1p(-worths)) / tightness
    )
    correction = log_chance(now) - log_chance(new)
    replica, accept = metropolis(threshold[0], replica, new, target, correction)
    return replica, tally(accept)


RENEW = Move(
    names=("new group",),
    step=_renew,
    needs=lambda model: Needs(uniform=1 + 2 * model.n_items + model.n_stages),
)
