"""The default sampler's moves for one replica."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from jaxtyping import Array, Bool, Float, Int

from epljax.model._likelihood import DataArrays
from epljax.model._permutations import invert, take
from epljax.model._prior import PriorArrays
from epljax.sampling import _swap
from epljax.sampling._base import MoveInfo, Replica, Target, choose, join, tally
from epljax.sampling._engine import Moves, uniforms
from epljax.sampling.moves import _adjacent, _hmc, _jump, _rearrange, _seams, _ties
from epljax.sampling.moves._jump import Anchors

MOST_FAR_MOVES = 6
# Stiffer than BlackJAX's default, because rounds are short and start near the answer.
_, _adapt, _ = dual_averaging_adaptation(target=0.75, gamma=0.2)


class SlotTuning(NamedTuple):
    root: Float[Array, "K K"]  # of the inverse mass matrix, by stage
    anchored: Bool[Array, ""]  # use the nearest anchor's root instead


class SharedTuning(NamedTuple):
    anchors: Anchors
    adapting: Bool[Array, ""]
    far_moves: Int[Array, ""]  # jumps, and as many rearrangements, in each iteration
    seam_moves: Int[Array, ""]
    confusion: Float[Array, "K K"]  # how often two ranks hold the same item in different rankings


def _sweeps(prior: PriorArrays) -> int:
    """Sweeps in an iteration: a rank diffuses over more stages when there are more of them."""
    if prior.space not in ("all", "top_or_bottom"):
        return 0
    return min(8, 1 + prior.q.shape[-1] // 6)


def _has_seams(prior: PriorArrays) -> bool:
    """With fewer items, cuts at random hit the seams often enough."""
    return prior.space == "all" and prior.q.shape[-1] >= 8


def names(prior: PriorArrays) -> tuple[str, ...]:
    return (
        ("adjacent stages",) * (_sweeps(prior) > 0)
        + ("worths",)
        + ("jump", *_rearrange.MOVES) * (prior.space != "fixed")
        + ("seams",) * _has_seams(prior)
        + ("ties", "tied worths") * prior.informative
    )


def noise(key: Array, lead: tuple[int, ...], prior: PriorArrays, shared: Any) -> dict[str, Array]:
    size = prior.q.shape[0]
    shapes: dict[str, tuple[int, ...]] = {"swap": (2,), "hmc": (2,), "momentum": (size,)}
    if _sweeps(prior):
        shapes["adjacent"] = (_sweeps(prior), 2, _adjacent.pairs(size))
    if prior.space != "fixed":
        shapes |= {"jump": (MOST_FAR_MOVES, 3), "rearrange": (MOST_FAR_MOVES, _rearrange.UNIFORMS)}
    if _has_seams(prior):
        shapes["seams"] = (MOST_FAR_MOVES, _seams.UNIFORMS)
    if prior.informative:
        shapes |= {"ties": (2, size), "exchange": (3,)}
    drawn = uniforms(key, lead, shapes, prior.q.dtype)
    return drawn | {"momentum": 2**0.5 * jax.lax.erf_inv(2 * drawn["momentum"] - 1)}


def _metric_root(
    prior: PriorArrays, order: Array, own: SlotTuning, anchors: Anchors
) -> Float[Array, "K K"]:
    if prior.space == "fixed":
        # Stated as constants, these let the compiler lift the whole metric out of the loop.
        order, anchor = prior.table[0], jnp.int32(0)
    else:
        anchor = _jump.nearest(anchors, order)
    by_stage = jnp.where(own.anchored, take(anchors.root, anchor), own.root)
    return take(by_stage, invert(_jump.line(anchors, anchor, order)))


def _far_moves(
    noise: dict[str, Array], replica: Replica, target: Target, shared: SharedTuning
) -> tuple[Replica, MoveInfo]:
    def once(index: Array, carry: tuple[Replica, MoveInfo]) -> tuple[Replica, MoveInfo]:
        replica, total = carry
        replica, jumps = _jump.step(take(noise["jump"], index), replica, target, shared.anchors)
        replica, info = _rearrange.step(take(noise["rearrange"], index), replica, target)
        return replica, jax.tree.map(jnp.add, total, join([jumps, info]))

    none = tally(jnp.zeros(1 + len(_rearrange.MOVES)), 0.0)
    return jax.lax.fori_loop(0, shared.far_moves, once, (replica, none))


def explore(
    noise: dict[str, Array],
    replica: Replica,
    adaptation: DualAveragingAdaptationState,
    target: Target,
    own: SlotTuning,
    shared: SharedTuning,
) -> tuple[Replica, DualAveragingAdaptationState, MoveInfo]:
    infos = []
    if "adjacent" in noise:
        replica, info = _adjacent.step(noise["adjacent"], replica, target)
        infos.append(info)

    root = _metric_root(target.prior, replica.choice_order, own, shared.anchors)
    step_size = jnp.minimum(jnp.exp(adaptation.log_step_size), _hmc.LONGEST_STEP)
    replica, chance = _hmc.step(noise["hmc"], noise["momentum"], replica, target, root, step_size)
    adaptation = choose(shared.adapting, _adapt(adaptation, chance), adaptation)
    infos.append(tally(chance))

    if "jump" in noise:
        replica, info = _far_moves(noise, replica, target, shared)
        infos.append(info)
    if "seams" in noise:
        best = shared.anchors.ordering[0], shared.anchors.mean[0]
        guide = _seams.Guide(shared.confusion, *best, own.root)
        replica, info = _seams.step(noise["seams"], shared.seam_moves, replica, target, guide)
        infos.append(info)
    if "ties" in noise:
        replica, swaps = _ties.step(noise["ties"], replica, target)
        replica, info = _ties.exchange(noise["exchange"], replica, target)
        infos += [swaps, info]
    return replica, adaptation, join(infos)


def begin(data: DataArrays, prior: PriorArrays, replica: Replica) -> Replica:
    """Where HMC is the only move, each trajectory can start from the last one's gradient."""
    return _hmc.with_gradient(data, replica) if names(prior) == ("worths",) else replica


MOVES = Moves(names, noise, explore, _swap.alternating_pairs, begin)
