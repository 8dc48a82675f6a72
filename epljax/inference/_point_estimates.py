"""The most probable worths given each of many choice orders."""

from functools import partial

import numpy as np
from jaxtyping import Array, Float

from epljax.inference._ensemble import TaskRunner
from epljax.inference._problem import Problem
from epljax.inference.models._model import Model
from epljax.model._mode import Laplace, find_worth_mode
from epljax.model._parameters import Parameters
from epljax.model._prior import item_shapes
from epljax.runtime._task import Job, joined, select
from epljax.sampling._kernels import TunedKernel


def _find_mode(model: Model, start: Parameters, shapes: Array, tolerance: Array) -> Laplace:
    likelihood, prior = model.likelihood, model.prior
    return find_worth_mode(
        likelihood, prior, start, shapes, beta=1.0, n=model.n, tolerance=tolerance
    )


def find_worths(
    problem: Problem, start: Parameters, shapes: Float[np.ndarray, "order K"], tolerance: float
) -> Job[Laplace]:
    """The mode given each start's choice order, with these gamma shapes in place of the prior's."""
    return TaskRunner(TunedKernel()).map(_find_mode, problem.model, (start, shapes), tolerance)


def most_probable_worths(problem: Problem, orders: np.ndarray) -> Job[Laplace]:
    """The mode given each order, to the last digits, however tied items share their shapes.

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
    solve = partial(find_worths, problem, tolerance=1e-15 + (1e-13 * problem.n) ** 2)
    best = yield from solve(Parameters(np.log(shapes), orders, modes), shapes=shapes)

    # Each round raises the posterior density. The bound only guards against exact ties.
    for _ in range(problem.size**2 if 1 < len(ties) < problem.size else 0):
        assigned = np.empty_like(shapes)
        for items in ties:
            place = best.position.log_worth[:, items].argsort(axis=1).argsort(axis=1)
            assigned[:, items] = np.take_along_axis(np.sort(dealt[:, items]), place, axis=1)
        changed, shapes = np.flatnonzero((assigned != shapes).any(axis=1)), assigned
        if not changed.size:
            break
        start = select(Parameters(best.position.log_worth, orders, modes), changed)
        better = yield from solve(start, shapes=shapes[changed])
        source = np.arange(len(orders))
        source[changed] = len(orders) + np.arange(len(changed))
        best = select(joined(best, better), source)
    return best
