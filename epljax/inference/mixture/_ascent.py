"""Climb from many points of a mixture at once, as tasks for the runtime.

A step is that of EM with one minorise-maximise update of the worths (Hunter 2004), written in
terms of the gradient so that it serves every likelihood and prior. Nesterov's momentum, restarted
whenever it turns downhill, spares most of EM's slow end. Between runs of steps, each rank of each
choice order goes to its best place.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epljax.inference.mixture._problem import MixtureProblem
from epljax.model._mixture import Groups, centred, members, mixture_log_prior, placed, position
from epljax.model._permutations import Values
from epljax.model._prior import expected_shape, item_shapes
from epljax.runtime._task import Job, Task, Tree, cast, joined, select
from epljax.sampling._base import Target
from epljax.sampling.mixture._insertion import reordered
from epljax.sampling.mixture._reals import mixed

# A task has about this many cells, and at most so many points.
_CELLS_IN_A_TASK, _MOST_POINTS = 2**16, 16
_FLOATS_PER_CELL = 16
# No step multiplies a worth or a share by more than this.
_LONGEST_STEP = 8.0


class Climb(NamedTuple, Generic[Values]):
    point: Groups[Values]
    log_density: Values
    log_likelihood: Values
    gradient: Values  # of the log density, in the position
    base: Values  # the position that the last step reached before momentum carried it on
    streak: Values  # steps since the momentum was restarted


def at_rest(points: Groups[np.ndarray]) -> Climb[np.ndarray]:
    """The first step from here only evaluates the points."""
    points = centred(points)
    at, blank = position(points), np.zeros(len(points.log_share))
    return Climb(points, blank, blank, np.zeros_like(at), at, blank)


def _step(target: Target, exposure: Array, climb: Climb[Array]) -> Climb[Array]:
    now, gradient, prior = climb.point, climb.gradient, target.prior
    groups, n = len(now.log_share), mixed(target).rows.count.sum()
    # Each coordinate's gradient is what it has won, less what it was expected to.
    won = gradient[-groups:] + (n + groups) * jax.nn.softmax(now.log_share)
    shapes = jax.vmap(item_shapes, (None, 0))(prior, members(now))
    if prior.learned:
        shapes *= expected_shape(jax.nn.log_softmax(now.log_worth))[:, None]
    picks = shapes + jnp.maximum(won - 1, 0)[:, None] * exposure / n
    surplus = gradient / position(now._replace(log_share=jnp.maximum(won, 1), log_worth=picks))
    base = position(now) - jnp.log(jnp.clip(1 - surplus, 1 / _LONGEST_STEP, _LONGEST_STEP))
    streak = jnp.where(jnp.sum(gradient * (base - climb.base)) > 0, climb.streak + 1, 0)
    at = base + streak / (streak + 3) * jnp.clip(base - climb.base, -1, 1)

    value, slope = target.likelihood.value_and_gradient(at, now.choice_order)
    height, pull = jax.value_and_grad(lambda x: mixture_log_prior(prior, placed(now, x)))(at)
    return Climb(placed(now, at), value + height, value, slope + pull, base, streak)


def _ascend(fixed: tuple, climbs: Climb[Array]) -> tuple[Climb[Array], None]:
    target, exposure, sweeps, steps = fixed

    def sweep(_: Array, point: Groups[Array]) -> Groups[Array]:
        return reordered(None, point.choice_order, point, target)[0].parameters

    def one(climb: Climb[Array]) -> Climb[Array]:
        if target.prior.space != "fixed":
            climb = climb._replace(point=jax.lax.fori_loop(0, sweeps, sweep, climb.point))
        return jax.lax.fori_loop(0, steps, lambda _, now: _step(target, exposure, now), climb)

    return jax.vmap(one)(climbs), None


def _curvatures(fixed: tuple, state: tuple) -> tuple[tuple, None]:
    [target], (points, _) = fixed, state

    def one(point: Groups[Array]) -> Array:
        of_prior = jax.hessian(lambda x: mixture_log_prior(target.prior, placed(point, x)))
        at = position(point)
        return target.likelihood.curvature(at, point.choice_order) - of_prior(at)

    return (points, jax.vmap(one)(points)), None


def width(problem: MixtureProblem) -> int:
    """Points in a task. It must not depend on how many there are, or each call would compile."""
    affordable = max(1, _CELLS_IN_A_TASK // problem.likelihood.cells)
    return min(_MOST_POINTS, 1 << affordable.bit_length() - 1)


def _in_tasks(
    problem: MixtureProblem, program: Callable[..., tuple], fixed: tuple, each: Tree, runs: int = 1
) -> Job[Tree]:
    count, wide = len(jax.tree.leaves(each)[0]), width(problem)
    each, fixed = cast((each, fixed), problem.dtype)
    cells = wide * problem.likelihood.cells
    tasks = [
        Task(
            program=program,
            fixed=(problem.target, *fixed),
            state=select(each, np.minimum(first + np.arange(wide), count - 1)),  # type: ignore[arg-type]
            steps=runs,
            cells=cells,
            floats=_FLOATS_PER_CELL * (cells + wide * problem.dimension**2),
            dtype=problem.dtype,
        )
        for first in range(0, count, wide)
    ]
    yield tasks
    return select(joined(*(task.state for task in tasks)), slice(count))  # type: ignore[return-value]


def ascended(
    problem: MixtureProblem,
    climbs: Climb[np.ndarray],
    steps: int,
    *,
    runs: int = 1,
    sweeps: int = 1,
) -> Job[Climb[np.ndarray]]:
    """Each run makes so many sweeps of the choice orders, and then so many steps."""
    return _in_tasks(problem, _ascend, (problem.exposure, sweeps, steps), climbs, runs)


def evaluated(problem: MixtureProblem, points: Groups[np.ndarray]) -> Job[Climb[np.ndarray]]:
    return ascended(problem, at_rest(points), 1, sweeps=0)


def curvatures(
    problem: MixtureProblem, points: Groups[np.ndarray]
) -> Job[Float[np.ndarray, "point D D"]]:
    """Minus the Hessian of the log density."""
    blank = np.zeros((len(points.log_share), problem.dimension, problem.dimension))
    _, found = yield from _in_tasks(problem, _curvatures, (), (points, blank))
    return found.astype(float)
