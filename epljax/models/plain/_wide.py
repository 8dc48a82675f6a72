"""The plain model's wider search, for rankers in camps who nearly agree within them.

Such data have thousands of local maxima that no swap of adjacent stages can leave. So a climb here
tries every reversal and every rotation of a run of stages, each with worths of its own. A few cheap
steps on the worths pick out the hopeful ones, and Newton's method scores those. At the top the
climb is shaken and goes on, until several shakes in turn have led no higher.
"""

from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.engine._laplace import Laplace
from epljax.engine._model import Round
from epljax.maths._permutations import descending_order, invert, take
from epljax.maths._random import Key, subkey, uniforms
from epljax.maths._trees import choose, copies, joined, select
from epljax.models.plain._climbs import climb_from, draw_orders, find_modes, first_worths
from epljax.models.plain._newton import slopes
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import choice_order_log_prob, item_shapes

# Up to 20 items every neighbour is tried. Past that, this many at random.
_MOST_NEIGHBOURS = 1_536
# With these, a climb ends where it would if Newton's method scored every neighbour.
_CHEAP_STEPS, _HOPEFUL = 3, 16
# A neighbour must be this much higher, in nats.
_LEAST_GAIN = 0.5
# A shake makes this many changes at random. A climb ends after so many that led no higher.
_CHANGES_A_SHAKE, _PATIENCE = 5, 6


def _sources(cuts: Int[Array, "change 3"], size: int) -> Int[Array, "change M"]:
    """Each stage's source, when two runs between three cuts trade places or one is reversed."""
    (start, middle, end), stage = cuts.T[..., None], np.arange(size, dtype=np.int32)
    onward = stage + middle - start
    rotated = onward - (onward >= end) * (end - start)
    source = jnp.where((middle == start) | (middle == end), start + end - 1 - stage, rotated)
    return jnp.where((start <= stage) & (stage < end), source, stage)


def _draw_cuts(model: Any, key: Key, count: int) -> Int[Array, "change 3"]:
    cuts = (uniforms(key, (count, 3), model.dtype) * (model.n_stages + 1)).astype(np.int32)
    return jnp.sort(jnp.minimum(cuts, model.n_stages))


def _neighbours(model: Any, key: Key, order: Int[Array, " M"]) -> Int[Array, "neighbour M"]:
    size = model.n_stages
    if comb(size + 2, 3) > _MOST_NEIGHBOURS + size:
        return take(order, _sources(_draw_cuts(model, key, _MOST_NEIGHBOURS), size))
    reversals = [(start, start, end) for start, end in combinations(range(size + 1), 2)]
    cuts = [*combinations(range(size + 1), 3), *(x for x in reversals if x[2] - x[0] > 2)]
    return take(order, _sources(np.array(cuts, np.int32), size))  # type: ignore[arg-type]


def _most_hopeful(model: Any, now: Parameters, orders: Int[Array, "neighbour M"]) -> Parameters:
    """The best of these orders, after a few steps from the present worths dealt out anew."""
    level = take(now.log_worth, descending_order(now.log_worth))
    starts = copies(now, len(orders))._replace(choice_order=orders)
    under, shapes = model.likelihood.under(orders), item_shapes(model.prior, starts).T

    def take_step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        log_worth, _ = carry
        height, gradient = slopes(model.prior, under, shapes, log_worth)
        ratio = jnp.clip(1 - gradient / (model.exposure[:, None] + shapes), 1 / 8, 8)
        return log_worth - 1.5 * jnp.log(ratio), height  # Hunter's (2004) step, and half again

    dealt = take(level, invert(descending_order(first_worths(model, orders)))).T
    log_worth, height = jax.lax.fori_loop(0, _CHEAP_STEPS, take_step, (dealt, dealt[0]))
    height += jax.vmap(choice_order_log_prob, (None, 0))(model.prior, orders)
    hopeful = jax.lax.top_k(jnp.nan_to_num(height, nan=-jnp.inf), _HOPEFUL)[1]
    return select(starts.with_reals(log_worth.T), hopeful)


class _Climb(NamedTuple):
    position: Parameters
    height: Float[Array, ""]  # −∞ just after a shake
    best: Laplace  # the highest mode so far, and the others that were scored with it
    shakes: Int[Array, ""]  # since that was found
    steps: Int[Array, ""]


def search(model: Any, key: Key) -> Round:
    """One independent climb. Its modes are its best, with those near it."""

    def take_step(climb: _Climb) -> _Climb:
        own_key, now = subkey(key, 1 + climb.steps), climb.position
        orders = joined(now.choice_order[None], _neighbours(model, own_key, now.choice_order))
        modes = find_modes(model, _most_hopeful(model, now, orders), all_matter=False)
        top = select(modes, modes.log_density.argmax())
        has_risen = top.log_density > climb.height + _LEAST_GAIN
        highest = climb.best.log_density.max()

        best = choose(top.log_density >= highest, modes, climb.best)
        at_best = select(best.position, best.log_density.argmax())
        shaken = at_best.choice_order
        for source in _sources(_draw_cuts(model, own_key + 1, _CHANGES_A_SHAKE), model.n_stages):
            shaken = take(shaken, source)
        return _Climb(
            position=choose(has_risen, top.position, at_best.with_choice_order(shaken)),
            height=jnp.where(has_risen, top.log_density, -jnp.inf),
            best=best,
            shakes=jnp.where(top.log_density > highest + _LEAST_GAIN, 0, climb.shakes + ~has_risen),
            steps=climb.steps + 1,
        )

    orders = select(draw_orders(model, key, 8), (key[:1] % 8).astype(np.int32))
    end, _ = climb_from(model, model.starts_at(orders).with_reals(first_worths(model, orders)))
    position, lowest, none = select(end, 0), jnp.full((), -jnp.inf, model.dtype), jnp.int32(0)
    first = _Climb(position, lowest, model.no_modes(_HOPEFUL), none, none)
    best = jax.lax.while_loop(lambda climb: climb.shakes <= _PATIENCE, take_step, first).best
    return Round(best, best.log_density.max(keepdims=True))
