"""Warm-up for a batch: the steps of `warmup`, each as a program of one data set.

Every data set takes the same steps, so it is the shortest course that a single fit would take.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from epljax.inference._ensemble import state_at
from epljax.inference._laplace import Limits, climbed
from epljax.inference.warmup import _anchors, _search, _tuning
from epljax.inference.warmup._anchors import Candidates
from epljax.model._mode import Laplace
from epljax.model._parameters import Parameters
from epljax.model._permutations import descending_order, take
from epljax.model._prior import drawn_choice_order, item_shapes
from epljax.runtime._task import Calls, Script, Tree, joined, select
from epljax.sampling._base import Target
from epljax.sampling._engine import Block, Chunk, Counts, State, Trace
from epljax.sampling._swap import Ladder
from epljax.sampling._tuning import Guides, Metric


class Facts(NamedTuple):
    """All that the device needs to know of one data set."""

    key: UInt32[Array, " 2"]  # of the chains
    search_key: UInt32[Array, " 2"]  # of their starts
    target: Target
    limits: Limits
    confusion: Float[Array, "K K"] | None
    alike: Int[Array, " M"] | None
    exposure: Float[Array, " K"]
    chance_log_likelihood: Float[Array, ""]
    hottest: Float[Array, ""]
    orders: Int[Array, "order M"] | None  # all that the prior allows, if they are to be listed


class Setting(NamedTuple):
    """The part of a `Block` that warm-up changes."""

    ladder: Ladder
    metric: Metric
    guides: Guides

    def block(self, facts: Facts) -> Block:
        return Block(facts.key, facts.target, *self)


class Warmed(NamedTuple):
    setting: Setting
    state: State
    modes: Candidates
    chains_wanted: Float[Array, ""]  # for annealing, given the rival modes that it met


def _typed(tree: Tree, facts: Facts) -> Tree:
    """In the types that a chunk returns, so that all its calls share one program."""
    types: dict = {"f": facts.exposure.dtype, "i": np.int32, "b": bool}
    return jax.tree.map(lambda x: jnp.array(x, types[jnp.asarray(x).dtype.kind]), tree)


def _setting(facts: Facts, slots: int, beta: Array | float, metric: Metric, **own: Any) -> Setting:
    size, stages = len(facts.exposure), len(facts.target.prior.q)
    guides = _tuning.first_guides(size, stages, facts.confusion, facts.alike)._replace(**own)
    ladder = Ladder(jnp.full(slots, beta), jnp.int32(1))
    return _typed(Setting(ladder, select(metric, np.zeros(slots, int)), guides), facts)


def _state(
    facts: Facts, parameters: Parameters, log_step: Array | float, chunk: Array | int
) -> State:
    step_size = _tuning.restarted(jnp.full(len(parameters.log_worth), log_step))
    return _typed(state_at(parameters, chunk)._replace(step_size=step_size), facts)


def _uniform(facts: Facts, index: Array | int, *shape: int) -> Array:
    key = jax.random.wrap_key_data(facts.search_key, impl="threefry2x32")
    return jax.random.uniform(jax.random.fold_in(key, index), shape, facts.exposure.dtype)


@dataclass(frozen=True)
class _Drawn:
    """Chains from the prior, but with typical worths."""

    slots: int

    def __call__(self, facts: Facts, chunk: Array) -> State:
        prior, size = facts.target.prior, len(facts.exposure)
        for_order, for_mode = _uniform(facts, chunk, 2, self.slots, size)
        orders = drawn_choice_order(for_order[:, : len(prior.q)], prior)
        modes = take(prior.mode, descending_order(-(prior.tie_start + for_mode / 2)))
        shapes = jax.vmap(partial(item_shapes, prior))(Parameters(modes, orders, modes))
        drawn = Parameters(jnp.log(shapes), orders, modes)
        return _state(facts, drawn, _tuning.LONGEST_LOG_STEP, chunk)


def _next_round(facts: Facts, state: State, heat: Array, turn: Array) -> tuple[Setting, State]:
    """Of annealing, at a `heat` from 1 down to 0. Or `turn` the chains round, to settle there."""
    now, beta = state.replicas.parameters, facts.hottest**heat
    points = jax.tree.map(partial(jnp.where, turn), _search.reversal(now), now)
    metric = _tuning.plain_metric(facts.target.prior.shape + beta * facts.exposure)
    setting = _setting(facts, len(now.log_worth), beta, metric, far_moves=jnp.int32(~turn))
    return setting, _state(facts, points, _learnt(state), state.chunk)


def _learnt(state: State) -> Array:
    assert state.step_size is not None
    return _tuning.agreed_log_step(state.step_size.log_average)


def _by_chain(traces: list[Trace]) -> Trace:
    return joined(*jax.tree.map(lambda x: x.swapaxes(0, 1), traces))


def _filled(points: Parameters) -> Parameters:
    """Repeated up to one number, so that Newton's method is compiled once."""
    return select(points, np.arange(2 * _search.LEAST_ANNEALED) % len(points.log_worth))


def _ends(facts: Facts, ends: list[Parameters], traces: list[Trace]) -> tuple:
    """Where the chains ended, the last first; and how many are wanted."""
    size = len(facts.exposure)
    wanted = _search.chains_wanted(_by_chain(traces), facts.chance_log_likelihood, size)
    return _filled(joined(*ends[::-1])), wanted


def _visited(state: State, trace: Trace) -> Parameters:
    """Evenly spaced draws of each chain."""
    iterations, slots = trace.log_likelihood.shape
    count = 2 * _search.LEAST_ANNEALED
    when, slot = np.arange(count) * iterations // count, np.arange(count) % slots
    log_worth, order = (x[when, slot] for x in trace.parameters[:2])
    return Parameters(log_worth, jnp.int32(order), state.replicas.parameters.prior_mode[slot])


def _weighed(facts: Facts, points: Parameters | None) -> Candidates:
    """These points, or else every choice order."""
    prior = facts.target.prior
    if points is None:
        assert facts.orders is not None
        modes = jnp.broadcast_to(prior.mode, (len(facts.orders), len(prior.mode)))
        points = Parameters(jnp.zeros(modes.shape, prior.shape.dtype), facts.orders, modes)

    def one(point: Parameters) -> Laplace:
        beta = jnp.asarray(facts.target.beta)
        return climbed(facts.target, facts.limits, point, item_shapes(prior, point), beta)

    return _anchors.candidates(points, jax.vmap(one)(points), facts.alike)


@dataclass(frozen=True)
class _Anchored:
    """The best of the candidates, and the setting that they give."""

    slots: int

    def __call__(self, facts: Facts, found: list[Candidates]) -> tuple[Setting, Candidates]:
        modes = _anchors.shortlist(joined(*found))
        anchors = _anchors.anchors(modes)
        metric = Metric(anchors.root[:1], np.ones(1, bool))
        return _setting(facts, self.slots, 1.0, metric, anchors=anchors), modes


@dataclass(frozen=True)
class _Placed:
    """Chains spread among the candidates."""

    slots: int

    def __call__(self, facts: Facts, found: Candidates, chunk: Array) -> State:
        # After annealing, half start as they ended, and half as they settled when reversed.
        start = jnp.arange(self.slots) + jnp.arange(self.slots) % 2 * self.slots
        if facts.orders is not None:
            uniform = _uniform(facts, 0, self.slots, len(facts.orders))
            start = _search.spread_among(found.log_mass, -jnp.log(-jnp.log(uniform)))
        return _state(facts, select(found.mode, start), _tuning.LONGEST_LOG_STEP, chunk)


def _frozen(facts: Facts, setting: Setting, state: State) -> tuple[Setting, State]:
    guides = setting.guides._replace(adapting=jnp.array(False))
    points = state.replicas.parameters
    return setting._replace(guides=guides), _state(facts, points, _learnt(state), state.chunk)


@dataclass(frozen=True)
class WarmUp(Script):
    """Find the modes, anchor the moves at them, and learn the step size."""

    chunk: Chunk
    slots: int
    temperatures: int  # of annealing
    round: int  # iterations at each
    look: int  # iterations at the modes

    def _advanced(
        self, call: Calls, block: Block, state: State, iterations: int
    ) -> tuple[State, Trace, Counts]:
        for _ in range(iterations // self.chunk.length):
            state, (trace, counts) = call(self.chunk, block, state)
        return state, trace, counts

    def _annealed(self, call: Calls, facts: Facts) -> tuple:
        """The ends, the chains wanted, and the chunks run."""
        rounds = [(heat, False) for heat in np.linspace(0, 1, self.temperatures)[::-1]]
        rounds += [(0.0, True)] * (facts.target.prior.space == "all")
        ends, traces, chunk = [], [], np.int32(0)
        for _ in range(_search.LEAST_ANNEALED // self.slots):
            state = call(_Drawn(self.slots), facts, chunk)
            for heat, turn in rounds:
                heat = facts.exposure.dtype.type(heat)
                setting, state = call(_next_round, facts, state, heat, np.bool_(turn))
                state, trace, _ = self._advanced(call, setting.block(facts), state, self.round)
                if not heat:
                    ends.append(state.replicas.parameters)
                    traces += [trace] * (not turn)
            chunk = state.chunk
        return *call(_ends, facts, ends, traces), chunk

    def __call__(self, call: Calls, facts: Facts, nothing: None) -> tuple[None, tuple]:
        points, wanted, chunk = None, np.zeros(len(facts.key)), np.int32(0)
        if annealed := facts.orders is None:
            points, wanted, chunk = self._annealed(call, facts)
        found = call(_weighed, facts, points)
        # Twice, to have the shape of the second call.
        setting, modes = call(_Anchored(self.slots), facts, [found] * (1 + annealed))
        state = call(_Placed(self.slots), facts, found, chunk)
        state, trace, _ = self._advanced(call, setting.block(facts), state, self.look)
        if annealed:
            more = call(_weighed, facts, call(_visited, state, trace))
            setting, modes = call(_Anchored(self.slots), facts, [found, more])
        setting, state = call(_frozen, facts, setting, state)
        return None, Warmed._make((setting, state, modes, wanted))
