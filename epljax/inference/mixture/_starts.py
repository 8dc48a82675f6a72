"""Where the search for a mixture's modes starts: at random, or one change away from a mode."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Int

from epljax.inference.mixture._problem import MixtureProblem
from epljax.model._mixture import Groups, centred
from epljax.model._permutations import invert, mode_preserving_worth
from epljax.model._prior import allowed_orders, drawn_choice_order
from epljax.runtime._task import select

Point = Groups[np.ndarray]
Rng = np.random.Generator
# A new group leans this far, in log worth from first pick to last, towards one ranking.
_LEAN = 1.5
# The halves of a split group start this far from it, in each log worth.
_SPLIT = 0.3
# Most real groups fill the ranks from one end or nearly so, which a prior draw all but never does.
_FROM_AN_END = 0.6


def _allowed(problem: MixtureProblem, order: Int[np.ndarray, " M"]) -> bool:
    if problem.prior.space == "top_or_bottom":
        return all(rank in (order[j:].min(), order[j:].max()) for j, rank in enumerate(order))
    return problem.prior.space == "all" or (allowed_orders(problem.prior) == order).all(1).any()


def _some_order(problem: MixtureProblem, rng: Rng) -> Int[np.ndarray, " M"]:
    size = problem.n_stages
    order = np.arange(size)[:: rng.choice([1, -1])]
    if rng.random() > _FROM_AN_END:
        # The ranks nearest to some one go first, or last, with more or less noise.
        distance = np.abs(np.arange(size) - rng.uniform(0, size - 1)) / size
        order = np.argsort(distance + rng.normal(0, rng.random() ** 3, size))[
            :: rng.choice([1, -1])
        ]
    return (
        order if _allowed(problem, order) else drawn_choice_order(rng.random(size), problem.prior)
    )


def _restart(problem: MixtureProblem, rng: Rng, point: Point, group: int) -> None:
    """Make the group lean towards one of the rankings."""
    order, row = (
        _some_order(problem, rng),
        rng.choice(len(problem.count), p=problem.count / problem.n),
    )
    ordering = problem.grouped.ordering[row]
    picks = ordering[order[order < problem.present[row].sum()]]
    point.choice_order[group], point.log_worth[group] = order, 0
    point.log_worth[group, picks] = np.linspace(_LEAN / 2, -_LEAN / 2, len(picks))
    point.log_share[group] = point.log_share.mean() - rng.exponential()


def _reorder(problem: MixtureProblem, point: Point, group: int, order: np.ndarray) -> None:
    """Give the group this choice order, and keep its modal ordering."""
    old, log_worth = point.choice_order[group].copy(), point.log_worth[group]
    if not _allowed(problem, order):
        return
    if (order == old[::-1]).all():
        point.log_worth[group] = -log_worth
    elif problem.n_stages == problem.size:
        point.log_worth[group] = mode_preserving_worth(log_worth, invert(old)[order])
    point.choice_order[group] = order


def _reverse(problem: MixtureProblem, rng: Rng, point: Point, group: int) -> None:
    _reorder(problem, point, group, point.choice_order[group, ::-1].copy())


def _rearrange(problem: MixtureProblem, rng: Rng, point: Point, group: int) -> None:
    """Another choice order altogether, or this one with a run of its stages reversed."""
    order = point.choice_order[group].copy()
    start, end = np.sort(rng.choice(len(order), 2, replace=False))
    order[start : end + 1] = order[start : end + 1][::-1].copy()
    _reorder(problem, point, group, order if rng.random() < 0.5 else _some_order(problem, rng))


def _split(problem: MixtureProblem, rng: Rng, point: Point, group: int) -> None:
    """Give up the group, whose members merge into the rest, and split another in two."""
    share = np.where(np.arange(problem.groups) == group, 0, np.exp(point.log_share) + 1e-12)
    other = rng.choice(problem.groups, p=share / share.sum())
    for values in point:
        values[group] = values[other]
    point.log_worth[[group, other]] += np.outer([1, -1], rng.normal(0, _SPLIT, problem.size))
    point.log_share[[group, other]] -= np.log(2)
    if rng.random() < 0.5:
        _reorder(problem, point, group, _some_order(problem, rng))


def fresh(problem: MixtureProblem, rng: Rng, count: int) -> Point:
    shape = count, problem.groups
    points: Point = Groups(
        log_share=np.zeros(shape),
        log_worth=np.zeros((*shape, problem.size)),
        choice_order=np.zeros((*shape, problem.n_stages), np.int32),
        prior_mode=np.tile(problem.prior.mode, (*shape, 1)),
    )
    for index, group in np.ndindex(shape):
        _restart(problem, rng, select(points, index), group)  # type: ignore[arg-type]
    return points._replace(log_share=np.zeros(shape))


def changed(problem: MixtureProblem, rng: Rng, parents: Point) -> Point:
    """Each with one group restarted, reversed, rearranged, or replaced by half of another."""
    changes: list[Callable[[MixtureProblem, Rng, Point, int], None]] = [_restart, _split]
    if problem.prior.space != "fixed":
        changes += [_restart, _split, _rearrange, _rearrange, _reverse]
    points = Groups(*map(np.array, centred(parents)))
    for index in range(len(points.log_share)):
        change = changes[rng.integers(len(changes))]
        change(problem, rng, select(points, index), rng.integers(problem.groups))  # type: ignore[arg-type]
    return points


def neighbours(problem: MixtureProblem, point: Point) -> Point | None:
    """The point with one rank of one group moved a stage or two, if the prior allows any such.

    Where rankers nearly agree, the worths must follow a swap, so that is listed both ways.
    """
    found = []
    for group, origin in np.ndindex(point.choice_order.shape):
        old = point.choice_order[group]
        for move in (1, 2, -2):
            if not 0 <= origin + move < len(old):
                continue
            order = np.insert(np.delete(old, origin), origin + move, old[origin])
            if _allowed(problem, order):
                plain, followed = (Groups(*map(np.array, point)) for _ in range(2))
                plain.choice_order[group] = order
                _reorder(problem, followed, group, order)
                found += [plain, followed] if move == 1 else [plain]
    return Groups(*map(np.stack, zip(*found, strict=True))) if found else None
