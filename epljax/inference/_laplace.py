"""The most probable worths given each of many choice orders, as tasks for the runtime."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.inference._problem import Problem
from epljax.model._mode import Laplace, worth_mode
from epljax.model._parameters import Parameters
from epljax.model._permutations import descending_order, invert, take
from epljax.model._prior import item_shapes
from epljax.model.likelihoods._interface import Likelihood
from epljax.runtime._task import Job, Task, cast, joined, only_step, select
from epljax.sampling._base import Target

# A task has about this many cells, and from so few to so many orders.
_CELLS_IN_A_TASK, _FEWEST_ORDERS, _MOST_ORDERS = 2**14, 4, 128
# Peak memory for each cell, in floats.
FLOATS_PER_CELL = 16
# Warm-up stops within a third of a standard deviation of the maximum.
_NEAR_ENOUGH = 0.1
# The rounding error of a log density, in units of the last digit of its largest terms.
_ROUNDING = 8


class Limits(NamedTuple):
    """What Newton's method must know of a problem."""

    widest_gap: Array  # between neighbouring log worths at its start
    tolerance: Array
    rounding: Array


def limits(problem: Problem, largest_shape: float, tolerance: float = _NEAR_ENOUGH) -> Limits:
    weight = problem.n + largest_shape
    terms = weight * problem.size * math.log1p(problem.size)
    rounding = _ROUNDING * float(np.finfo(problem.dtype).eps) * terms
    return cast(Limits._make((math.log1p(weight), tolerance, rounding)), problem.dtype)


def climbed(
    target: Target, limits: Limits, start: Parameters[Array], shapes: Array, beta: Array
) -> Laplace[Array]:
    """From one start."""
    # Newton's method would crawl back from the long flat tail that a small shape allows.
    line = descending_order(start.log_worth)
    level = take(start.log_worth, line)
    gaps = jnp.minimum(-jnp.diff(level, prepend=level[:1]), limits.widest_gap)
    depth = jnp.sum(jnp.where(invert(line)[:, None] >= jnp.arange(len(line)), gaps, 0), axis=1)
    start = start._replace(log_worth=-depth)
    return worth_mode(target.likelihood, target.prior, start, shapes, beta, *limits[1:])


def _modes(fixed: tuple, state: None) -> tuple[None, Laplace]:
    return None, jax.vmap(climbed, (None, None, 0, 0, 0))(*fixed)


def _orders_in_a_task(problem: Problem, likelihood: Likelihood) -> int:
    """It must not depend on the orders asked for, or each call would compile anew."""
    affordable = _CELLS_IN_A_TASK // (likelihood.cells + problem.size**2)
    if problem.prior.space == "fixed":
        return _FEWEST_ORDERS
    return int(np.clip(1 << affordable.bit_length(), _FEWEST_ORDERS, _MOST_ORDERS))


def _tasks(
    problem: Problem,
    start: Parameters[np.ndarray],
    beta: np.ndarray | float,
    shapes: np.ndarray,
    tolerance: float,
) -> list[Task]:
    likelihood, count = problem.likelihood, len(start.log_worth)
    own = limits(problem, float(shapes.max()), tolerance)
    each = cast((start, shapes, np.broadcast_to(beta, count)), problem.dtype)
    width = _orders_in_a_task(problem, likelihood)
    cells = width * (likelihood.cells + problem.size**2)
    return [
        Task(
            program=_modes,
            fixed=(
                problem.target,
                own,
                *select(each, np.minimum(first + np.arange(width), count - 1)),
            ),
            cells=cells,
            floats=FLOATS_PER_CELL * cells,
            dtype=problem.dtype,
            keep=only_step,
        )
        for first in range(0, count, width)
    ]


def readying(problem: Problem) -> list[Task]:
    """A task of no steps, which only has the program compiled."""
    level, order = np.ones((1, problem.size)), np.arange(problem.n_stages)[None]
    [task] = _tasks(problem, Parameters(level, order, problem.prior.mode[None]), 1.0, level, 1.0)
    return [replace(task, steps=0)]


def laplace(
    problem: Problem,
    start: Parameters[np.ndarray],
    beta: Float[np.ndarray, " order"] | float = 1.0,
    *,
    shapes: Float[np.ndarray, "order K"] | None = None,
    tolerance: float = _NEAR_ENOUGH,
) -> Job[Laplace[np.ndarray]]:
    """Search from each start's worths. `shapes` stands in for those that the prior gives."""
    shapes = item_shapes(problem.prior, start) if shapes is None else shapes
    tasks = _tasks(problem, start, beta, shapes, tolerance)
    yield tasks
    return Laplace(*select(joined(*(task.outputs[0] for task in tasks)), slice(len(shapes))))


def most_probable_worths(problem: Problem, orders: np.ndarray) -> Job[Laplace[np.ndarray]]:
    """The same to the last digits, over every way to give tied items their shapes.

    The search starts from the tied items' mean shape, so that labels play no part, and then
    alternates between the best assignment (larger shapes to larger worths) and the best worths.
    """
    prior = problem.prior
    modes = np.broadcast_to(prior.mode, (len(orders), problem.size))
    dealt = item_shapes(prior, Parameters(modes, orders, modes))
    ties = np.split(prior.mode, np.unique(prior.tie_start)[1:])
    shapes = np.empty(modes.shape)
    for items in ties:
        shapes[:, items] = dealt[:, items].mean(axis=1, keepdims=True)
    # The gradient's own rounding error grows with n.
    solve = partial(laplace, problem, tolerance=1e-15 + (1e-13 * problem.n) ** 2)
    best = yield from solve(Parameters(np.log(shapes), orders, modes), shapes=shapes)

    # Each round raises the posterior density. The bound only guards against exact ties.
    for _ in range(problem.size**2 if 1 < len(ties) < problem.size else 0):
        assigned = np.empty_like(shapes)
        for items in ties:
            place = best.log_worth[:, items].argsort(axis=1).argsort(axis=1)
            assigned[:, items] = np.take_along_axis(np.sort(dealt[:, items]), place, axis=1)
        changed, shapes = np.flatnonzero((assigned != shapes).any(axis=1)), assigned
        if not changed.size:
            break
        start = select(Parameters(best.log_worth, orders, modes), changed)
        better = yield from solve(start, shapes=shapes[changed])
        best = Laplace(*map(np.array, best))
        for whole, part in zip(best, better, strict=True):
            whole[changed] = part
    return best
