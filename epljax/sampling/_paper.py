"""The moves of the paper's algorithm (section 3.4) for one replica."""

from functools import cache, partial
from typing import NamedTuple

import jax
from jaxtyping import Array, Float, Int

from epljax.model._prior import PriorArrays
from epljax.sampling import _swap
from epljax.sampling._base import MoveInfo, Replica, Target, join, tally
from epljax.sampling._engine import Moves, uniforms
from epljax.sampling.moves import _gibbs, _proposals, _ties, _walk


class SlotTuning(NamedTuple):
    worth_step: Float[Array, " K"]
    probabilities: Float[Array, " 5"]  # cumulative
    repeats: Int[Array, ""]
    offsets: Float[Array, " K"]  # cumulative


def _names(gibbs: bool, prior: PriorArrays) -> tuple[str, ...]:
    order_moves = ("Gibbs",) if gibbs else _proposals.MOVES
    return ("worths",) + order_moves * (prior.space != "fixed") + ("ties",) * prior.informative


def _noise(
    most_repeats: int, key: Array, lead: tuple[int, ...], prior: PriorArrays, shared: None
) -> dict[str, Array]:
    size, dtype = prior.q.shape[0], prior.q.dtype
    keys = jax.random.split(key, 3)
    shapes = {
        "swap": (2,),
        "walk": (size,),
        "order": (2,),
        "local": (most_repeats, 2),
        "prior": (size,),
        "ties": (2, size * prior.informative),
    }
    return uniforms(keys[0], lead, shapes, dtype) | {
        "normal": jax.random.normal(keys[1], (*lead, size), dtype),
        "log_total": jax.random.loggamma(keys[2], prior.shape.sum(), lead, dtype),
    }


def _explore(
    gibbs: bool,
    noise: dict[str, Array],
    replica: Replica,
    adaptation: None,
    target: Target,
    own: SlotTuning,
    shared: None,
) -> tuple[Replica, None, MoveInfo]:
    replica, info = _walk.step(noise["walk"], own.worth_step * noise["normal"], replica, target)
    infos = [info]
    if target.prior.space != "fixed":
        if gibbs:
            replica, info = (
                _gibbs.step(noise["order"][0], replica, target),
                tally(jax.numpy.ones(1)),
            )
        else:
            replica, info = _proposals.step(noise, replica, target, *own[1:])
        infos.append(info)
    if target.prior.informative:
        replica, info = _ties.step(noise["ties"], replica, target)
        infos.append(info)
    return _walk.rescale(noise["log_total"], replica), None, join(infos)


@cache
def moves(gibbs: bool, most_repeats: int) -> Moves:
    """The plug-in for these settings. The cache lets equal settings share a compiled program."""
    return Moves(
        partial(_names, gibbs),
        partial(_noise, most_repeats),
        partial(_explore, gibbs),
        _swap.random_pair,
    )
