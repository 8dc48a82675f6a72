"""Where the search for a mixture's modes starts: at random, or one change away from a mode."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Int

from epljax.inference.mixture._density import MixtureDensity
from epljax.model._mixture import Groups
from epljax.model._permutations import invert, mode_preserving_worth
from epljax.model._prior import allowed_orders, draw_choice_order

Rng = np.random.Generator
# A new group leans this far, in log worth from first pick to last, towards one ranking.
_LEAN = 1.5
# The halves of a split group start this far from it, in each log worth.
_SPLIT = 0.3
# Most real groups fill the ranks from one end or nearly so, which a prior draw all but never does.
_FROM_AN_END = 0.6


def _is_allowed(model: MixtureDensity, order: Int[np.ndarray, " M"]) -> bool:
    if model.prior.space == "top_or_bottom":
        return all(rank in (order[j:].min(), order[j:].max()) for j, rank in enumerate(order))
    return model.prior.space == "all" or (allowed_orders(model.prior) == order).all(1).any()


def _draw_order(model: MixtureDensity, rng: Rng) -> Int[np.ndarray, " M"]:
    size = model.n_stages
    order = np.arange(size)[:: 1 if rng.random() < 0.5 else -1]
    if rng.random() > _FROM_AN_END:
        # The ranks nearest to some one go first, or last, with more or less noise.
        distance = np.abs(np.arange(size) - rng.uniform(0, size - 1)) / size
        order = np.argsort(distance + rng.normal(0, rng.random() ** 3, size))
        order = order[:: 1 if rng.random() < 0.5 else -1]
    return order if _is_allowed(model, order) else draw_choice_order(rng.random(size), model.prior)


def _restart(model: MixtureDensity, rng: Rng, position: Groups, group: int) -> None:
    """Make the group lean towards one of the rankings."""
    order = _draw_order(model, rng)
    picks = np.asarray(model.examples)[rng.integers(len(model.examples)), order]
    picks = picks[picks >= 0]
    position.choice_order[group], position.log_worth[group] = order, 0
    position.log_worth[group, picks] = np.linspace(_LEAN / 2, -_LEAN / 2, len(picks))
    position.log_share[group] = position.log_share.mean() - rng.exponential()


def _reorder(model: MixtureDensity, position: Groups, group: int, order: np.ndarray) -> None:
    """Give the group this choice order, and keep its modal ordering."""
    old, log_worth = position.choice_order[group].copy(), position.log_worth[group]
    if not _is_allowed(model, order):
        return
    if (order == old[::-1]).all():
        position.log_worth[group] = -log_worth
    elif model.n_stages == model.n_items:
        position.log_worth[group] = mode_preserving_worth(log_worth, invert(old)[order])
    position.choice_order[group] = order


def _reverse(model: MixtureDensity, rng: Rng, position: Groups, group: int) -> None:
    _reorder(model, position, group, position.choice_order[group, ::-1].copy())


def _rearrange(model: MixtureDensity, rng: Rng, position: Groups, group: int) -> None:
    """Another choice order altogether, or this one with a run of its stages reversed."""
    order = position.choice_order[group].copy()
    start, end = np.sort(rng.choice(len(order), 2, replace=False))
    order[start : end + 1] = order[start : end + 1][::-1].copy()
    _reorder(model, position, group, order if rng.random() < 0.5 else _draw_order(model, rng))


def _split(model: MixtureDensity, rng: Rng, position: Groups, group: int) -> None:
    """Give up the group, whose members merge into the rest, and split another in two."""
    share = np.where(np.arange(model.groups) == group, 0, np.exp(position.log_share) + 1e-12)
    other = rng.choice(model.groups, p=share / share.sum())
    for values in position:
        values[group] = values[other]
    position.log_worth[[group, other]] += np.outer([1, -1], rng.normal(0, _SPLIT, model.n_items))
    position.log_share[[group, other]] -= np.log(2)
    if rng.random() < 0.5:
        _reorder(model, position, group, _draw_order(model, rng))


def _view(positions: Groups, index: int) -> Groups:
    """One of the positions, through which it is changed in place."""
    return Groups(*(values[index] for values in positions))


def draw_starts(model: MixtureDensity, rng: Rng, count: int) -> Groups:
    """Positions in which each group leans towards one ranking, and all have the same share."""
    shape = count, model.groups
    positions: Groups = Groups(
        log_share=np.zeros(shape),
        log_worth=np.zeros((*shape, model.n_items)),
        choice_order=np.zeros((*shape, model.n_stages), np.int32),
        prior_mode=np.tile(model.prior.mode, (*shape, 1)),
    )
    for index, group in np.ndindex(shape):
        _restart(model, rng, _view(positions, index), group)
    return positions._replace(log_share=np.zeros(shape))


def change_one_group(model: MixtureDensity, rng: Rng, parents: Groups) -> Groups:
    """Each with one group restarted, reversed, rearranged, or replaced by half of another."""
    changes: list[Callable[[MixtureDensity, Rng, Groups, int], None]] = [_restart, _split]
    if model.prior.space != "fixed":
        changes += [_restart, _split, _rearrange, _rearrange, _reverse]
    positions = Groups(*map(np.array, parents.centred()))
    for index in range(len(positions.log_share)):
        change = changes[rng.integers(len(changes))]
        change(model, rng, _view(positions, index), int(rng.integers(model.groups)))
    return positions


def list_neighbours(model: MixtureDensity, position: Groups) -> Groups | None:
    """The position with one rank of one group moved a stage or two, if the prior allows any such.

    Where rankers nearly agree, the worths must follow a swap, so that is listed both ways.
    """
    moves = []
    for group, origin in np.ndindex(position.choice_order.shape):
        for move in (1, 2, -2):
            if 0 <= origin + move < model.n_stages:
                order = position.choice_order[group].tolist()
                order.insert(origin + move, order.pop(origin))
                moves += [(group, np.array(order), follows) for follows in range(1 + (move == 1))]
    moves = [move for move in moves if _is_allowed(model, move[1])]
    neighbours = Groups(*(np.repeat(values[None], len(moves), axis=0) for values in position))
    for index, (group, order, follows) in enumerate(moves):
        if follows:
            _reorder(model, _view(neighbours, index), group, order)
        neighbours.choice_order[index, group] = order
    return neighbours if moves else None
