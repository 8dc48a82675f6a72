"""The functions and the start of a model that the user writes: checks, and a fingerprint."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote, shorten
from epljax.maths._permutations import library
from epljax.models.custom._position import CustomPosition
from epljax.parameters._prior import Prior, checked_prior

# The draws of so many take some gigabytes.
MOST_REALS = 30_000
_UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


class Functions(NamedTuple):
    """A model's two functions of its parameters by name. Each is a pytree that can be called."""

    log_worth: Any
    log_prior: Any


def checked_functions(log_worth: object, log_prior: object) -> Functions:
    """A function becomes a pytree with no leaves, unless it is a pytree already."""
    functions: list = []
    for name, function in (("log_worth", log_worth), ("log_prior", log_prior)):
        if not callable(function):
            raise InputError(
                Argument(name),
                f" must be a function of the parameters; got {type(function).__name__}.",
            )
        is_pytree = not jax.tree_util.all_leaves([function])
        functions.append(function if is_pytree else jax.tree_util.Partial(function))
    return Functions(*functions)


def checked_order_prior(prior: object) -> Prior:
    """A prior that speaks only of the choice order."""
    prior = checked_prior(prior)
    if prior.a is not None:
        raise InputError(
            Argument("a"),
            " is the prior of the plain model's worths, and here ",
            Argument("log_prior"),
            " takes its place. Give the Prior only q or choice_order.",
        )
    return prior


def checked_start(start: object, choice_order: Any) -> CustomPosition:
    """The position at which the parameters have the values in `start`, which may be traced."""
    if not isinstance(start, Mapping) or not start or not all(isinstance(x, str) for x in start):
        raise InputError(
            Argument("start"),
            ' must map each parameter\'s name to an array, as in {"beta": jnp.zeros(3)}.',
        )
    arrays = {}
    for name, value in start.items():
        array = value if isinstance(value, jax.core.Tracer) else np.asarray(value)
        if array.dtype.kind not in "fiu":
            raise InputError(
                Argument("start"), f"[{quote(name)}] must be an array of real numbers."
            )
        if isinstance(array, np.ndarray) and not np.isfinite(array).all():
            raise InputError(Argument("start"), f"[{quote(name)}] must be finite.")
        arrays[name] = array.astype(float)
    reals = library(*arrays.values()).concatenate([array.ravel() for array in arrays.values()])
    if not 1 <= len(reals) <= MOST_REALS:
        raise InputError(
            Argument("start"), f" has {len(reals):,} numbers, and may have 1 to {MOST_REALS:,}."
        )
    return CustomPosition(reals, choice_order, tuple((x, arrays[x].shape) for x in arrays))


def _shape_of(name: str, function: Callable, start: CustomPosition) -> tuple[int, ...] | None:
    try:
        result = jax.eval_shape(lambda position: function(position.parameters), start)
    except _UNTRACEABLE as error:
        raise InputError(
            Argument(name),
            " cannot be traced by JAX. Write it with jax.numpy, and with jnp.where in place of any "
            f"`if` on a parameter. JAX says: {shorten(error, 200)}",
        ) from error
    except KeyError as error:
        names = ", ".join(quote(each) for each, _ in start.shapes)
        raise InputError(
            Argument(name), f" asks for {shorten(error)}, and ", Argument("start"), f" has {names}."
        ) from error
    return result.shape if isinstance(result, jax.ShapeDtypeStruct) else None


def check_shapes(functions: Functions, start: CustomPosition, rows: int, n_items: int) -> bool:
    """Refuse functions whose results have the wrong shapes. Say whether the worths are by row."""
    shape = _shape_of("log_worth", functions.log_worth, start)
    if shape not in ((n_items,), (rows, n_items)):
        raise InputError(
            Argument("log_worth"),
            f" must give an array of shape ({n_items},), by item, or ({rows}, {n_items}), by row "
            f"and item; it gives {'no array' if shape is None else shape}.",
        )
    if (of_prior := _shape_of("log_prior", functions.log_prior, start)) != ():
        raise InputError(
            Argument("log_prior"),
            f" must give one number; it gives {'no array' if of_prior is None else of_prior}. "
            "Sum it over the parameters.",
        )
    return len(shape or ()) == 2


def _probe(functions: Functions, start: CustomPosition, is_used: Any) -> tuple:
    """Both functions' values and a gradient of each, at the start and at a point beside it."""

    def at(reals: Any) -> tuple:
        def worths(reals: Any) -> tuple[Any, Any]:
            log_worth = functions.log_worth(start.with_reals(reals).parameters)
            log_worth = jnp.where(is_used, jnp.asarray(log_worth, reals.dtype), 0)
            weight = 2 + jnp.sin(jnp.arange(log_worth.size)).reshape(log_worth.shape)
            return jnp.sum(weight * log_worth), log_worth

        def prior(reals: Any) -> Any:
            return jnp.asarray(functions.log_prior(start.with_reals(reals).parameters), reals.dtype)

        return jax.value_and_grad(worths, has_aux=True)(reals), jax.value_and_grad(prior)(reals)

    nudge = 0.1 * jnp.cos(jnp.arange(len(start.reals)))
    return jax.lax.map(at, jnp.stack([start.reals, start.reals + nudge]))


def probe_functions(
    functions: Functions, start: CustomPosition, is_used: np.ndarray
) -> list[float]:
    """Refuse functions that are not finite at the start. Return numbers that tell them from others.

    Args:
        functions: Whose shapes have been checked.
        start: Which is not traced.
        is_used: Which of the log worths the likelihood reads.
    """
    ((total, log_worth), slope), (log_prior, pull) = jax.tree.map(
        np.asarray, jax.jit(_probe)(functions, start, is_used)
    )
    elsewhere = " The parameters must be unconstrained, so give a positive one as its logarithm."
    if not np.isfinite(log_worth[0]).all():
        *row, item = np.argwhere(~np.isfinite(log_worth[0]))[0]
        where = f"item {item + 1}" + "".join(f" in row {each + 1}" for each in row)
        raise InputError(
            Argument("log_worth"),
            " is not finite at ",
            Argument("start"),
            f", for {where}. Look for a missing covariate.{elsewhere}",
        )
    if not np.isfinite(log_prior[0]):
        raise InputError(
            Argument("log_prior"), f" is {log_prior[0]} at ", Argument("start"), f".{elsewhere}"
        )
    for name, gradient in (("log_worth", slope[0]), ("log_prior", pull[0])):
        if not np.isfinite(gradient).all():
            parameter = start.watched_names([])[np.isfinite(gradient).argmin()]
            raise InputError(
                "The gradient of ",
                Argument(name),
                f" in {shorten(parameter)} is not finite at ",
                Argument("start"),
                ". Start elsewhere; and give a covariate a number, such as 0, even for an absent "
                "item.",
            )
    return np.nan_to_num(np.concatenate([total, log_prior]), posinf=0, neginf=0).tolist()


def are_same_functions(fingerprint: list[float], other: list[float]) -> bool:
    """Whether two results of `probe_functions` differ by no more than rounding could."""
    return len(fingerprint) == len(other) and bool(
        np.allclose(fingerprint, other, rtol=1e-5, atol=1e-5)
    )
