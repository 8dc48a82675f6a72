"""The sampler as pure JAX functions, for your own `jit`, `vmap`, `scan` and `shard_map`.

`epljax.fit` runs these very functions. Here they follow the caller's precision and device, and
nothing that would take another program can happen: data that need a wider search, or a ladder that
was not asked for, come back with `converged` false.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.api._array_checks import checked_lists
from epljax.common._checks import has_tracer, numbers, whole_number
from epljax.common._errors import Argument, ConvergenceWarning, InputError
from epljax.data._likelihood import is_traced
from epljax.data._pytree import flatten
from epljax.data._rankings import Rankings
from epljax.engine._buffer import with_burn_in
from epljax.engine._iteration import Chains, start_chains
from epljax.engine._model import Model
from epljax.engine._paper import PaperKernel
from epljax.engine._run import MOST_ROUNDING, begin, complete
from epljax.engine._state import Kernel, Run
from epljax.engine._tuned import Tuned, TunedKernel
from epljax.fitting._samplers import PaperSampler
from epljax.fitting._settings import Settings, checked_settings
from epljax.fitting._stages import lay_out
from epljax.maths._arithmetic import varying_with
from epljax.maths._trees import Tree, cast
from epljax.models._from_arrays import build_model
from epljax.models.custom._functions import checked_functions, checked_order_prior
from epljax.models.plain._listing import ListingKernel
from epljax.models.plain._model import PlainModel
from epljax.parameters._prior import Prior
from epljax.runtime._inside import call_inside
from epljax.runtime._settings import lenient
from epljax.summaries._draws import Draws, draws_of

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

__all__ = ["Draws", "Info", "mc3", "model", "paper_mc3", "sample", "warm_up"]

# Without `min_ess`: the draws of each chain, and the iterations for each.
_DRAWS, _THIN = 256, 2
# With it, a run gives up once its draws are this many iterations apart, since a whole batch waits.
_MOST_APART = 100


class _Tuning(NamedTuple):
    tuned: Tuned
    log_step: Float[Array, " temperature"]


class Info(NamedTuple):
    """What happened in one iteration.

    Attributes:
        log_likelihood: Of each replica at the end, by (chain, temperature).
        acceptance_rate: For each kind of move by name, by (chain, temperature). It is NaN where
            that move was not proposed.
        swap_rate: The chance of each swap with the next hotter temperature, by (chain, pair). It is
            NaN for the pairs whose turn it was not.
        is_divergent: Whether a trajectory diverged, by (chain, temperature).
    """

    log_likelihood: Float[Array, "chain temperature"]
    acceptance_rate: dict[str, Float[Array, "chain temperature"]]
    swap_rate: Float[Array, "chain pair"]
    is_divergent: Bool[Array, "chain temperature"]


@lenient()
def model(
    data: Rankings | Int[Array | np.ndarray, "n k"],
    prior: Prior | None = None,
    *,
    n_items: int | None = None,
    weights: Float[Array | np.ndarray, " n"] | None = None,
    log_worth: Callable | None = None,
    log_prior: Callable | None = None,
    start: Mapping[str, Any] | None = None,
) -> Model:
    """The posterior of some rankings, as a pytree for the other functions here.

    Args:
        data: `Rankings` of any kind, or an array with a row for each ordering: zero-based items,
            best first. Either may be traced.
        prior: As for `fit`, and its `a` and `q` may be traced. For the standard model, give
            `Prior(choice_order="standard")`.
        n_items: K, if the array's rows list only the best few items.
        weights: How much each row counts, which may be traced. A row of weight 0 is padding.
        log_worth: With `log_prior` and `start`, a model of one's own, as for `fit_model`.
    """
    if isinstance(data, Rankings):
        if n_items not in (None, data.n_items):
            raise InputError("Rankings know their own items. Leave out ", Argument("n_items"), ".")
        n_items, weights = (
            data.n_items,
            _checked_weights(weights, np.shape(flatten(data)[0].counts)[-1]),
        )
    else:
        if len(shape := np.shape(data)) != 2 or not all(shape):
            raise InputError(
                Argument("data"),
                f" must be Rankings, or orderings of shape (n, K); got shape {shape}. For several "
                "data sets, use jax.vmap.",
            )
        n_items = whole_number(n_items or shape[1], "n_items", least=max(2, shape[1]))
        weights = _checked_weights(weights, shape[0])
        if weights is not None:  # Padding may hold anything.
            xp = jnp if has_tracer((data, weights)) else np
            data = xp.where(weights[:, None] == 0, np.arange(shape[1]), xp.asarray(data))
        data = checked_lists(data, n_items, shape[1], "data")
    functions = None
    if not (log_worth is None and log_prior is None and start is None):
        functions, prior = checked_functions(log_worth, log_prior), checked_order_prior(prior)
    built = build_model(data, weights, n_items, prior, functions, start)
    if built.dtype == np.float32:
        _warn_of_rounding(data, weights, built.n_stages)
    return built


def warm_up(
    key: Array, model: Model, *, chains: int = 4, temperatures: int = 1
) -> tuple[Chains, Any]:
    """Find the posterior's modes, start the chains among them, and tune the moves.

    Jumps carry the chains between the modes, so one temperature is enough for most data. If the
    chains do not come to agree, ask for a ladder of 8 or more.

    Returns:
        The state of all the chains, and the tuning for `mc3`. Both are pytrees. `state.position`
        has a `choice_order`, and a `log_worth` or `parameters`, by (chain, temperature).
        Temperature 0 is the posterior.
    """
    static = _checked_kernel(temperatures), whole_number(chains, "chains", least=1)
    return call_inside(_warm_up, static, _checked_key(key), _checked_model(model))


def mc3(model: Model, tuning: Any) -> "SamplingAlgorithm":
    """The default sampler as a BlackJAX algorithm, with the `tuning` that `warm_up` gave.

    `step(key, state)` makes one iteration of every chain and temperature and then the swaps, and
    returns the next state and an `Info`. `init(position)` gives the state at another position.
    """
    if not isinstance(tuning, _Tuning):
        raise InputError(Argument("tuning"), " must be the second result of mcmc.warm_up.")
    kernel = _checked_kernel(tuning.log_step.shape[-1])
    return _algorithm(kernel, _checked_model(model), *tuning)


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
    kernel = PaperKernel(PaperSampler(**settings))
    kernel.settings._check(model.prior)
    return _algorithm(kernel, model, kernel.ladder(model), np.zeros((), model.dtype))


def sample(
    key: Array,
    model: Model,
    *,
    min_ess: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    temperatures: int = 1,
    thin: int | None = None,
) -> Draws:
    """A whole fit: the search, the warm-up and the draws.

    Args:
        key: One JAX key.
        model: From `mcmc.model`.
        min_ess: Sample until the effective sample size reaches this, as `fit` does. However long
            that takes, the result has a fixed number of draws: twice this, or 256 from each chain
            if that is more.
        draws: Without `min_ess`, keep this many draws from each chain; 256 by default.
        chains: The number of independent chains. The default is 4, and grows with `min_ess`.
        temperatures: With more than 1, each chain has a ladder of this many hotter copies, which
            help it across between modes. Try 8 if the chains do not come to agree.
        thin: Without `min_ess`, keep one iteration in this many. With the default, 2, every second
            iteration is kept.
    """
    kernel: Kernel = _checked_kernel(temperatures)
    if temperatures == 1 and getattr(_checked_model(model), "suits_listing", False):
        kernel = ListingKernel()
    if min_ess is None:
        draws, thin = _DRAWS if draws is None else draws, _THIN if thin is None else thin
        chains = 4 if chains is None else chains
    elif draws is not None or thin is not None:
        raise InputError(
            Argument("min_ess"), " sets the length of the run. Leave out draws and thin."
        )
    settings = checked_settings("extended", None, min_ess, draws, chains, None, 0)
    static = kernel, settings, whole_number(1 if thin is None else thin, "thin", least=1)
    return call_inside(_sample, static, _checked_key(key), _checked_model(model))


def _warn_of_rounding(data: Any, weights: Any, n_stages: int) -> None:
    """A loop of the caller's own has no `converged`, so it is told as soon as n is known."""
    if isinstance(data, Rankings):
        if is_traced(data):
            count = np.ones(np.shape(flatten(data)[0].counts))
        else:
            count = data.counts * data.weights
    else:
        count = np.ones(len(data))
    if has_tracer(weights):
        return
    n = float(count.sum() if weights is None else count @ weights)
    if n * math.lgamma(n_stages + 1) * np.finfo(np.float32).eps > MOST_ROUNDING:
        warnings.warn(
            f"Single precision may not hold the log-likelihood of {n:,.0f} rankings. Where it does "
            "not, the draws are wrong and mcmc.sample gives converged false. Turn on "
            "jax_enable_x64, or use epljax.fit, which chooses its own precision.",
            ConvergenceWarning,
            stacklevel=4,
        )


def _checked_weights(weights: Any, rows: int) -> Any:
    if weights is None:
        return None
    weights = jnp.asarray(weights) if has_tracer(weights) else numbers(weights, "weights")
    if weights.shape != (rows,):
        text = f" must have one entry for each of the {rows} rows; got shape {weights.shape}."
        raise InputError(Argument("weights"), text)
    if not has_tracer(weights) and (weights.min() < 0 or not weights.any()):
        raise InputError(Argument("weights"), " must be 0 or more, and not all 0.")
    return weights


def _checked_kernel(temperatures: object) -> TunedKernel:
    """As in a fit, a ladder comes with the moves that only slow chains need."""
    count = whole_number(temperatures, "temperatures", least=1)
    return TunedKernel(thorough=count > 1, temperatures=count)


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


def _typed(tree: Tree, model: Model) -> Tree:
    return jax.tree.map(jnp.asarray, cast(tree, model.dtype))


def _begun(
    kernel: Kernel, settings: Settings, thin: int, key: Array, model: Model
) -> tuple[Any, Run]:
    layout, goal = lay_out(kernel, model, settings, in_batch=True)
    most = min(int(goal.most_iterations), _MOST_APART * with_burn_in(layout.draws))
    goal = goal._replace(thin=np.int32(thin), most_iterations=np.int32(most), may_widen=np.False_)
    layout = replace(layout, block=None)
    return layout, begin(layout, model, key, jax.tree.map(jnp.asarray, goal))


def _warm_up(kernel: Kernel, chains: int, key: Array, model: Model) -> tuple[Chains, _Tuning]:
    settings = checked_settings("extended", None, None, 4, chains, None, 0)
    layout, run = _begun(kernel, settings, 1, key, model)
    run = complete(layout, model, run, only_warm_up=True)
    return run.chains, _Tuning(run.tuning, run.chains.log_step[0])


def _sample(kernel: Kernel, settings: Settings, thin: int, key: Array, model: Model) -> Draws:
    layout, run = _begun(kernel, settings, thin, key, model)
    return draws_of(layout, model, complete(layout, model, run))


def _step(
    kernel: Kernel, key: Array, model: Model, tuning: Any, state: Chains
) -> tuple[Chains, Info]:
    state = _typed(state._replace(key=jnp.broadcast_to(key, state.key.shape)), model)
    state, trace, (moves, swaps) = kernel.iterate(1, model, _typed(tuning, model), state)
    rate = moves.accepted / moves.proposed
    info = Info(
        log_likelihood=trace.tempered[:, 0],
        acceptance_rate={name: rate[..., x] for x, name in enumerate(kernel.move_names(model))},
        swap_rate=(swaps.accepted / swaps.proposed)[:, :-1],
        is_divergent=moves.divergent.sum(axis=-1) > 0,
    )
    return state, info


def _algorithm(kernel: Kernel, model: Model, tuning: Any, log_step: Any) -> "SamplingAlgorithm":
    from blackjax.base import SamplingAlgorithm

    temperatures, example = kernel.temperatures, model.typical_position()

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
    def init(position: Any, rng_key: Array | None = None) -> Chains:
        check(position, "position", 1, temperatures)
        position = jax.tree.map(lambda x: jnp.repeat(x, temperatures // x.shape[1], 1), position)
        state = _typed(start_chains(position, jnp.zeros(2, np.uint32), log_step), model)
        return varying_with(state, position)

    def step(rng_key: Array, state: Chains) -> tuple[Chains, Info]:
        check(getattr(state, "position", None), "state", temperatures)
        return call_inside(_step, (kernel,), _checked_key(rng_key), model, tuning, state)

    return SamplingAlgorithm(init, step)  # type: ignore[arg-type]
