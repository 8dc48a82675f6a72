"""Updates of the prior's modal ordering x̂, which is latent when some shapes are equal."""

import jax.numpy as jnp
from jaxtyping import Array, Int

from epljax.maths._permutations import invert, take
from epljax.moves._density import Density
from epljax.moves._move import Move, Needs, Noise
from epljax.moves._replica import MoveInfo, Replica, Target, below, metropolis, tally
from epljax.moves._tuning import Tuning
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import PriorArrays, over_all_items


def _pair_off(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Pair off the ranks within each tie, and swap each pair's items with Metropolis probability.

    The likelihood does not depend on x̂ and the prior is a product over ranks, so the pairs are
    independent.
    """
    prior, now, uniform = target.model.prior, replica.position, noise.uniform.reshape(2, -1)
    mode = now.prior_mode
    rank = jnp.arange(mode.shape[0], dtype=jnp.int32)
    mirror = below(take(uniform[0], prior.tie_start), prior.tie_size)
    partner = prior.tie_start + (mirror - (rank - prior.tie_start)) % prior.tie_size

    shape = take(prior.shape, invert(over_all_items(now.choice_order, len(mode))))
    log_worth = take(now.log_worth, mode)
    gain = (shape - take(shape, partner)) * (take(log_worth, partner) - log_worth)
    proposed = partner != rank
    accept = proposed & (jnp.log(take(uniform[1], jnp.minimum(rank, partner))) < gain)
    mode = jnp.where(accept, take(mode, partner), mode)
    moved = now._replace(prior_mode=mode)
    return replica._replace(position=moved), tally(accept.sum(), proposed.sum())


def _exchange(
    noise: Noise, replica: Replica, target: Target, tuning: Tuning
) -> tuple[Replica, MoveInfo]:
    """Let two tied items trade both their places in x̂ and their worths.

    That keeps the prior density, so it works where sharp shapes freeze the pairs.
    """
    prior, now, uniform = target.model.prior, replica.position, noise.uniform
    mode = now.prior_mode
    rank = below(uniform[0], mode.shape[0])
    partner = take(prior.tie_start, rank) + below(uniform[1], take(prior.tie_size, rank))
    one, other = take(mode, rank), take(mode, partner)
    item = jnp.arange(mode.shape[0], dtype=jnp.int32)
    traded = jnp.where(item == one, other, jnp.where(item == other, one, item))
    proposal = now._replace(log_worth=take(now.log_worth, traded), prior_mode=take(traded, mode))
    replica, accept = metropolis(uniform[2], replica, proposal, target)
    return replica, tally(accept & (one != other), one != other)


def _sorted_in_ties(prior: PriorArrays, key: Array) -> Int[Array, " K"]:
    """The positions of each tie, from its smallest `key` to its largest."""
    index, tie = jnp.arange(len(key)), prior.tie_start
    ahead = (key[:, None] < key) | ((key[:, None] == key) & (index[:, None] < index))
    return invert(tie + jnp.sum(ahead & (tie[:, None] == tie), axis=0, dtype=jnp.int32))


def _line_up(prior: PriorArrays, position: Parameters) -> tuple[Array, Array]:
    """Within each tie: its ranks from the earliest stage, and its items from the largest worth."""
    stage = invert(over_all_items(position.choice_order, len(prior.mode)))
    by_worth = _sorted_in_ties(prior, -take(position.log_worth, prior.mode))
    return _sorted_in_ties(prior, stage), take(prior.mode, by_worth)


def best_prior_mode(prior: PriorArrays, position: Parameters) -> Int[Array, " K"]:
    """The most probable prior mode: within a tie, larger worths meet earlier stages."""
    ranks, items = _line_up(prior, position)
    return take(items, invert(ranks))


def carry_prior_mode(prior: PriorArrays, old: Parameters, new: Parameters) -> Int[Array, " K"]:
    """The prior mode that suits the new order and worths as well as the old one suited the old.

    The departure from `best_prior_mode` is kept, so the move back restores the old prior mode.
    """
    (old_ranks, old_items), (new_ranks, new_items) = _line_up(prior, old), _line_up(prior, new)
    departure = take(invert(old_items), take(old.prior_mode, old_ranks))
    return take(take(new_items, departure), invert(new_ranks))


def _has_ties(model: Density) -> bool:
    return model.prior.latent_mode


PAIR_OFF = Move(
    names=("ties",),
    step=_pair_off,
    needs=lambda model: Needs(uniform=2 * model.n_items),
    applies=_has_ties,
)
EXCHANGE = Move(
    names=("tied worths",),
    step=_exchange,
    needs=lambda model: Needs(uniform=3),
    applies=_has_ties,
)
