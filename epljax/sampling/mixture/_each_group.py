"""The moves of a single model, made on each group in turn; and one that renews a whole group."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array

from epljax.model._mixture import Groups, members
from epljax.model._parameters import Parameters
from epljax.model._permutations import descending_order, take
from epljax.model._prior import choice_order_log_prob, drawn_choice_order, item_shapes
from epljax.sampling._base import MoveInfo, Replica, Single, Target, metropolis, tally
from epljax.sampling._move import Move, Needs, Noise, in_turn, total_needs
from epljax.sampling._tuning import Tuning
from epljax.sampling.mixture._reals import Mixing, mixed


def for_each_group(moves: Sequence[Move]) -> Move:
    """Each sees the mixture as a likelihood of its one group, and so evaluates only that."""

    def step(
        noise: Noise, replica: Mixing, target: Target, tuning: Tuning
    ) -> tuple[Mixing, MoveInfo]:
        point, likelihood = replica.parameters, mixed(target)

        def one_group(by_group: Array, inputs: tuple) -> tuple[Array, tuple]:
            group, now, own_noise = inputs
            alone = likelihood.of_one(group, point.log_share, by_group)
            start = Replica(now, alone.total(take(by_group, group)))
            end, _, info = in_turn(
                moves, own_noise, start, target._replace(likelihood=alone), tuning
            )
            own = likelihood.rows.rows(*end.parameters[:2])
            return by_group.at[group].set(own), (end, info)

        groups = likelihood.groups
        shared_out = Noise(*(x.reshape(groups, len(x) // groups) for x in noise))
        inputs = jnp.arange(groups, dtype=jnp.int32), members(point), shared_out
        start = likelihood.by_group(point.log_worth, point.choice_order)
        _, (ends, infos) = jax.lax.scan(one_group, start, inputs)
        moved = Replica(Groups(point.log_share, *ends.parameters), ends.log_likelihood[-1])
        return moved, MoveInfo(*(x.sum(axis=0) for x in infos))

    return Move(
        names=tuple(name for move in moves for name in move.names),
        step=step,
        needs=lambda target: Needs(*(mixed(target).groups * x for x in total_needs(moves, target))),
    )


def _renew(
    noise: Noise, replica: Single, target: Target, tuning: Tuning
) -> tuple[Single, MoveInfo]:
    """Propose a group from about its prior, which is all that an empty group knows.

    The log worths are Gumbel variates, placed and scaled as the logarithms of gamma variates are.
    For a = 1 that is the prior itself.
    """
    prior, now, size = target.prior, replica.parameters, target.likelihood.n_items
    threshold, worths, ties, stages = jnp.split(noise.uniform, [1, 1 + size, 1 + 2 * size])
    tightness = jnp.minimum(prior.shape.mean(), jnp.sqrt(prior.shape.mean()))

    def log_chance(point: Parameters[Array]) -> Array:
        gumbel = tightness * (point.log_worth - jnp.log(item_shapes(prior, point)))
        return jax.nn.log_softmax(gumbel).sum() + choice_order_log_prob(prior, point.choice_order)

    mode = take(prior.mode, descending_order(-(prior.tie_start + ties / 2)))
    new = Parameters(now.log_worth, drawn_choice_order(stages, prior), mode)
    log_worth = jnp.log(item_shapes(prior, new)) + jnp.log(-jnp.log1p(-worths)) / tightness
    new = new._replace(log_worth=log_worth)
    correction = log_chance(now) - log_chance(new)
    replica, accept = metropolis(threshold[0], replica, new, target, correction)
    return replica, tally(accept)


RENEW = Move(
    names=("new group",),
    step=_renew,
    needs=lambda target: Needs(1 + 2 * target.likelihood.n_items + target.likelihood.n_stages),
)
