"""The sampler as pure JAX functions, for your own `jit`, `vmap`, `scan` and `shard_map`.

`epljax.fit` runs these very kernels and phases of warm-up. Here they follow the caller's precision
and device, and their budget is fixed: they report whether they converged, and never loop until so.
Nor does the search for modes go further when it meets rivals. With 7 or more items it is thus
likelier to miss one, which R-hat cannot reveal. More than 16 `chains` make a wider search.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax._checks import whole_number
from epljax._errors import Argument, InputError
from epljax.analysis._diagnostics import Mixing
from epljax.api._array_checks import checked_lists
from epljax.data._rankings import Rankings
from epljax.inference._custom_functions import checked_functions, checked_order_prior
from epljax.inference._prior import Prior
from epljax.inference._record import MOST_DIVERGENT, MOST_RHAT
from epljax.inference._samplers import PaperSampler
from epljax.inference._settings import LEAST_TRUSTED_ESS
from epljax.inference._traced_model import build_model
from epljax.inference.models._model import Model
from epljax.inference.models._plain import PlainModel
from epljax.inference.warmup import _ladder, _paper, _phases
from epljax.inference.warmup._chains import start_chains, with_step
from epljax.inference.warmup._runner import ROUND, TracedRunner
from epljax.model._arithmetic import varying_with
from epljax.runtime._settings import lenient
from epljax.runtime._task import Tree, cast, finish
from epljax.sampling._engine import Chunk, Ladder, State
from epljax.sampling._kernels import TunedKernel
from epljax.sampling._move import names_of

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

__all__ = ["Draws", "Info", "mc3", "model", "paper_mc3", "sample", "warm_up"]

# Nothing here changes the number of far moves after warm-up.
_CONSTANTS = (("far_moves", 1),)


class _Tuning(NamedTuple):
    ladder: Ladder
    log_step: Float[Array, " temperature"]


class Info(NamedTuple):
    """What happened in one iteration.

    Attributes:
        log_likelihood: Of each replica at the end, by (chain, temperature).
        acceptance_rate: For each kind of move by name, by (chain, temperature). It is NaN where
            that move was not proposed.
        swap_rate: The chance of each swap with the next hotter temperature, by (chain, pair). It is
            NaN for the pairs whose turn it was not.
        is_divergent: Whether a trajectory of NUTS diverged, by (chain, temperature).
    """

    log_likelihood: Float[Array, "chain temperature"]
    acceptance_rate: dict[str, Float[Array, "chain temperature"]]
    swap_rate: Float[Array, "chain pair"]
    is_divergent: Bool[Array, "chain temperature"]


class Draws(NamedTuple):
    """Draws from the posterior, by (chain, draw), and whether to trust them.

    Attributes:
        choice_order: The rank that each stage allocates.
        log_worth: By item, with the worths summing to 1. None for a model of one's own.
        parameters: Those of a model of one's own, by name. None for the plain model.
        log_likelihood: Of all the rankings.
        ess: The least effective sample size, over the log-likelihood, the reals and the stages.
        rhat: The largest R-hat over the same.
        converged: Whether the ESS is at least 400, R-hat at most 1.01, and at most one trajectory
            in a thousand diverged.
    """

    choice_order: Int[Array, "chain draw stage"]
    log_worth: Float[Array, "chain draw item"] | None
    parameters: dict[str, Array] | None
    log_likelihood: Float[Array, "chain draw"]
    ess: Float[Array, ""]
    rhat: Float[Array, ""]
    converged: Bool[Array, ""]


@lenient()
def model(
    data: Rankings | Int[Array | np.ndarray, "n k"],
    prior: Prior | None = None,
    *,
    n_items: int | None = None,
    log_worth: Callable | None = None,
    log_prior: Callable | None = None,
    start: Mapping[str, Any] | None = None,
) -> Model:
    """The posterior of some rankings, as a pytree for the other functions here.

    Args:
        data: `Rankings` of any kind, or an array with a row for each ordering: zero-based items,
            best first. Either may be traced.
        prior: As for `fit`. For the standard model, give `Prior(choice_order="standard")`.
        n_items: K, if the array's rows list only the best few items.
        log_worth: With `log_prior` and `start`, a model of one's own, as for `fit_model`.
    """
    if isinstance(data, Rankings):
        if n_items not in (None, data.n_items):
            raise InputError("Rankings know their own items. Leave out ", Argument("n_items"), ".")
        n_items = data.n_items
    else:
        if len(shape := np.shape(data)) != 2 or not all(shape):
            raise InputError(
                Argument("data"),
                f" must be Rankings, or orderings of shape (n, K); got shape {shape}. For several "
                "data sets, use jax.vmap.",
            )
        n_items = whole_number(n_items or shape[1], "n_items", least=max(2, shape[1]))
        data = checked_lists(data, n_items, shape[1], "data")
    if log_worth is None and log_prior is None and start is None:
        return build_model(data, n_items, prior, None, None)
    functions = checked_functions(log_worth, log_prior)
    return build_model(data, n_items, checked_order_prior(prior), functions, start)


def warm_up(
    key: Array, model: Model, *, chains: int = 4, temperatures: int = 1
) -> tuple[State, Any]:
    """Find the posterior's modes, start the chains among them, and tune the moves.

    Jumps carry the chains between the modes, so one temperature is enough for most data. If the
    chains do not come to agree, ask for a ladder of 8 or more.

    Returns:
        The state of all the chains, and the tuning for `mc3`. Both are pytrees. `state.position`
        has a `choice_order`, and a `log_worth` or `parameters`, by (chain, temperature).
        Temperature 0 is the posterior.
    """
    layout = _checked_layout(chains, temperatures)
    return _call(_warm_up, layout, _checked_key(key), _checked_model(model))


def mc3(model: Model, tuning: Any) -> "SamplingAlgorithm":
    """The default sampler as a BlackJAX algorithm, with the `tuning` that `warm_up` gave.

    `step(key, state)` makes one iteration of every chain and temperature and then the swaps, and
    returns the next state and an `Info`. `init(position)` gives the state at another position.
    """
    if not isinstance(tuning, _Tuning):
        raise InputError(Argument("tuning"), " must be the second result of mcmc.warm_up.")
    model = _checked_model(model)
    return _algorithm(Chunk(_kernel(tuning.ladder), 1, _CONSTANTS), model, *tuning)


@lenient()
def paper_mc3(model: Model, **settings: Any) -> "SamplingAlgorithm":
    """The paper's sampler as a BlackJAX algorithm, for the plain model. It adapts nothing.

    The `settings` are those of `PaperSampler`, such as `temperatures`. `init(position)` takes a
    position by (chain, temperature), such as that of `warm_up`'s state. One with a single
    temperature is copied to them all. The burn-in and the thinning are the caller's.
    """
    if not isinstance(_checked_model(model), PlainModel):
        raise InputError("The paper's sampler is for the plain model. Use mcmc.mc3 for this one.")
    for name in ("burn_in", "thin", "initial_choice_order", "initial_worth"):
        if name in settings:
            raise InputError(Argument(name), " is up to your own loop and init. Leave it out.")
    sampler = PaperSampler(**settings)
    _paper.check(sampler, model.prior)
    chunk = Chunk(_paper.paper_kernel(sampler), 1)
    return _algorithm(chunk, model, _paper.paper_ladder(sampler, model), None)


def sample(
    key: Array,
    model: Model,
    *,
    draws: int = 256,
    chains: int = 4,
    temperatures: int = 1,
    thin: int = 2,
) -> Draws:
    """`warm_up`, and then make so many `draws` in each chain, `thin` iterations apart."""
    length = whole_number(draws, "draws", least=4), whole_number(thin, "thin", least=1)
    static = *_checked_layout(chains, temperatures), *length
    return _call(_sample, static, _checked_key(key), _checked_model(model))


def _checked_layout(chains: object, temperatures: object) -> tuple[int, int]:
    return (
        whole_number(chains, "chains", least=1),
        whole_number(temperatures, "temperatures", least=1),
    )


def _checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            Argument("model"), f" must come from mcmc.model(data); got {type(model).__name__}."
        )
    if np.ndim(model.n):
        raise InputError(Argument("model"), " is a stack of models. Use jax.vmap over them.")
    return model


def _checked_key(key: Any) -> Array:
    """One key of any kind, as two random words."""
    is_typed = isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    is_raw = isinstance(key, jax.Array | np.ndarray) and not is_typed and key.dtype == np.uint32
    if not ((is_typed and key.ndim == 0) or (is_raw and key.ndim == 1)):
        raise InputError(
            Argument("key"), " must be one key, such as jax.random.key(0). For several, use vmap."
        )
    return jax.random.bits(key, (2,), np.uint32)


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(function: Callable, static: tuple, *arguments: Any) -> Any:
    return function(*static, *arguments)


@lenient()
def _call(function: Callable, static: tuple, *arguments: Any) -> Any:
    """`function(*static, *arguments)`, compiled, even inside `shard_map`.

    There JAX wants each loop's state to be marked as differing between devices from its start,
    which BlackJAX's and Optax's loops are not. So the check is off inside, and the results are
    marked as the arguments are.
    """
    run = partial(_compiled, function, static)
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return run(*arguments)
    whole = jax.sharding.PartitionSpec()
    unchecked = jax.shard_map(
        run, in_specs=whole, out_specs=whole, axis_names=frozenset(), check_vma=False
    )
    return varying_with(unchecked(*arguments), arguments)


def _typed(tree: Tree, model: Model) -> Tree:
    return jax.tree.map(jnp.asarray, cast(tree, model.dtype))


def _kernel(ladder: Ladder) -> TunedKernel:
    """As in a fit, a ladder comes with the moves that are seldom needed."""
    return TunedKernel(thorough=len(ladder.beta) > 1)


def _warm_up(chains: int, temperatures: int, key: Array, model: Model) -> tuple[State, _Tuning]:
    runner = TracedRunner(TunedKernel(), model.dtype)
    tuned = finish(_phases.search_and_start(runner, model, key, chains))
    tuned = finish(_phases.adapt(runner, model, tuned))
    if temperatures > 1:
        tuned = _ladder.start_ladder(model, key, tuned, chains, temperatures)
        tuned = finish(_ladder.finish_ladder(runner, model, tuned))
    assert tuned.state.step_size is not None
    return _typed((tuned.state, _Tuning(tuned.ladder, tuned.state.step_size.log_step[0])), model)


def _sample(
    chains: int, temperatures: int, draws: int, thin: int, key: Array, model: Model
) -> Draws:
    state, (ladder, _) = _warm_up(chains, temperatures, key, model)
    runner = TracedRunner(_kernel(ladder), model.dtype, _CONSTANTS)
    iterations = ROUND * math.ceil(draws * thin / ROUND)
    _, output = finish(runner.advance(model, ladder, state, iterations, thin=thin))
    position, log_likelihood = jax.tree.map(lambda values: values[:, -draws:], output.trace)
    mixing = Mixing(log_likelihood, position)
    ess, rhat = jnp.nanmin(mixing.ess), jnp.nanmax(mixing.rhat)
    divergent = output.counts.moves.divergent[:, 0].sum() / (chains * iterations)
    return Draws(
        choice_order=position.choice_order.astype(jnp.int32),
        log_worth=getattr(position, "log_worth", None),
        parameters=getattr(position, "parameters", None),
        log_likelihood=log_likelihood,
        ess=ess,
        rhat=rhat,
        converged=(ess >= LEAST_TRUSTED_ESS) & (rhat <= MOST_RHAT) & (divergent <= MOST_DIVERGENT),
    )


def _step(
    chunk: Chunk, key: Array, model: Model, ladder: Ladder, state: State
) -> tuple[State, Info]:
    state = state._replace(key=jnp.broadcast_to(key, state.key.shape))
    ladder, state = _typed((ladder, state), model)
    state, (trace, (moves, swaps), tempered) = chunk((model, ladder), state)
    rate = (moves.accepted / moves.proposed)[:, 0]
    names = names_of(chunk.kernel.moves(model))
    info = Info(
        log_likelihood=trace.log_likelihood if tempered is None else tempered[:, 0],
        acceptance_rate={name: rate[..., index] for index, name in enumerate(names)},
        swap_rate=rate[:, :0, 0] if swaps is None else (swaps.accepted / swaps.proposed)[:, 0, :-1],
        is_divergent=moves.divergent[:, 0].sum(axis=-1) > 0,
    )
    return state, info


def _algorithm(chunk: Chunk, model: Model, ladder: Ladder, log_step: Any) -> "SamplingAlgorithm":
    from blackjax.base import SamplingAlgorithm

    temperatures, example = len(ladder.beta), model.typical_position()

    def check(position: Any, name: str, *allowed: int) -> None:
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves(position)]
        own = [np.shape(leaf) for leaf in jax.tree.leaves(example)]
        leading = shapes[0][:2] if type(position) is type(example) else ()
        has_ladder = len(leading) == 2 and leading[1] in allowed
        if not has_ladder or shapes != [leading + shape for shape in own]:
            raise InputError(
                Argument(name),
                f" must be like that of mcmc.warm_up for this model, with arrays of shapes "
                f"{own} for each chain and each of {temperatures} temperatures; got {shapes}.",
            )

    @lenient()
    def init(position: Any, rng_key: Array | None = None) -> State:
        check(position, "position", 1, temperatures)
        position = jax.tree.map(lambda x: jnp.repeat(x, temperatures // x.shape[1], 1), position)
        state = start_chains(position, np.zeros(2, np.uint32))
        state = _typed(state if log_step is None else with_step(state, log_step), model)
        return varying_with(state, position)

    def step(rng_key: Array, state: State) -> tuple[State, Info]:
        check(getattr(state, "position", None), "state", temperatures)
        return _call(_step, (chunk,), _checked_key(rng_key), model, ladder, state)

    return SamplingAlgorithm(init, step)  # type: ignore[arg-type]
