"""The prior as users state it, and its translation into arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from epljax.common._checks import has_tracer, numbers, permutations, positive, positive_vector
from epljax.common._errors import Argument, InputError
from epljax.maths._permutations import library
from epljax.parameters._prior_arrays import PriorArrays, Space

MODELS = ("extended", "standard", "reverse")
LEARN = "learn"
Orders = str | tuple[int, ...] | dict[tuple[int, ...], float] | None
EITHER_END = "standard_or_reverse"
_NAMED_SPACES = ("standard", "reverse", EITHER_END, "top_or_bottom")
# Below this range log worths pass 10⁵; above it the prior's log density loses its digits.
SHAPE_RANGE = (1e-4, 1e9)
# Their sums then stay within single precision.
_LARGEST_Q_RATIO = 1e30


@dataclass(frozen=True)
class Prior:
    """The prior on worths and choice order. The default is flat in both.

    Args:
        a: Gamma shapes of the worths under the standard model; larger means preferred. A number,
            a sequence in item order, or a mapping from every item's name. Under another choice
            order the shapes are rearranged so that the same ordering stays the most probable.
            "learn" gives all items one shape, which has a weak prior of its own.
        q: Weights of the ranks: the choice order is Plackett-Luce(q), so a rank with a larger
            weight tends to be allocated earlier.
        choice_order: In place of `q`, a restricted space: one zero-based choice order,
            "standard", "reverse", "standard_or_reverse" (the two being equally likely),
            "top_or_bottom" (each stage allocates the best or the worst free rank, all such orders
            being equally likely), or a mapping from the allowed orders to their probabilities.

    In `mcmc.model`, `a` and `q` may be traced. In `fit_many`, each may be a table with a row for
    each data set, and a row of `a` may be one number.

    >>> Prior(a=2, choice_order={(0, 1, 2): 3, (2, 1, 0): 1}).choice_order
    {(0, 1, 2): 0.75, (2, 1, 0): 0.25}
    """

    a: Any = None
    q: Any = None
    choice_order: Any = None

    def __post_init__(self) -> None:
        if self.q is not None and self.choice_order is not None:
            raise InputError(
                Argument("q"),
                " and ",
                Argument("choice_order"),
                " are both priors on the choice order. Give one.",
            )
        object.__setattr__(self, "a", _clean_shapes(self.a))
        object.__setattr__(self, "q", _clean_weights(self.q))
        object.__setattr__(self, "choice_order", _clean_space(self.choice_order))


def _traced(values: Any, name: str, most_axes: int) -> Any:
    array = None if isinstance(values, Mapping) else jnp.asarray(values, float)
    if array is None or array.ndim > most_axes:
        raise InputError(Argument(name), " is traced, so it must be a number or a flat array.")
    return array


def _clean_shapes(a: Any) -> Any:
    if a is None or (isinstance(a, str) and a == LEARN):
        return a
    if has_tracer(a):
        return _traced(a, "a", most_axes=1)
    # A pandas Series labelled with names is a mapping; one with its default index is a sequence.
    labelled = hasattr(a, "keys") and type(a.keys()).__name__ != "RangeIndex"
    names = list(a.keys()) if labelled else None
    values = positive(a if names is None else [a[name] for name in names], "a")
    if values.ndim > 2 or values.size == 0:
        raise InputError(
            Argument("a"), " must be a number, a flat sequence, or a mapping from item name."
        )
    if values.min() < SHAPE_RANGE[0] or values.max() > SHAPE_RANGE[1]:
        raise InputError(Argument("a"), " must lie between {:g} and {:g}.".format(*SHAPE_RANGE))
    if names is not None:
        return dict(zip(map(str, names), values.tolist(), strict=True))
    if values.ndim == 2:
        return values
    return float(values) if values.ndim == 0 else tuple(values.tolist())


def _clean_weights(q: object) -> Any:
    if q is None:
        return None
    if has_tracer(q):
        return _traced(q, "q", most_axes=1)
    values = positive(q, "q")
    values = values if values.ndim == 2 else positive_vector(q, "q")
    if (values.min(axis=-1) < values.max(axis=-1) / _LARGEST_Q_RATIO).any():
        raise InputError(
            "The entries of ",
            Argument("q"),
            f" must lie within a factor of {_LARGEST_Q_RATIO:g}. To rule choice orders out, give ",
            Argument("choice_order"),
            " instead.",
        )
    return values if values.ndim == 2 else tuple(values.tolist())


def _one_order(order: object) -> tuple[int, ...]:
    array = permutations(order, "choice_order")
    if array.ndim != 1:
        raise InputError("To allow several choice orders, map each one to its probability.")
    return tuple(array.tolist())


def _clean_space(space: object) -> Orders:
    if space is None:
        return None
    if isinstance(space, str):
        if space not in _NAMED_SPACES:
            raise InputError(
                Argument("choice_order"), f" {space!r} is unknown. Use one of {_NAMED_SPACES}."
            )
        return space
    if not isinstance(space, Mapping):
        return _one_order(space)
    weights = numbers(list(space.values()), "The probabilities in choice_order")
    if weights.ndim != 1 or (weights < 0).any() or weights.sum() <= 0:
        raise InputError("The probabilities in choice_order must be 0 or more, and not all 0.")
    # Probabilities that already sum to 1 are kept to the last bit, so a saved prior reloads equal.
    total = 1.0 if abs(weights.sum() - 1) < 1e-12 else weights.sum()
    return {
        _one_order(order): float(weight / total)
        for order, weight in zip(space, weights, strict=True)
        if weight > 0
    }


def _item_shapes(a: Any, items: tuple[str, ...]) -> Any:
    if isinstance(a, dict):
        if unknown := [name for name in a if name not in items]:
            raise InputError(
                Argument("a"), f" names {unknown[0]!r}, which is not among the items {items}."
            )
        if missing := [name for name in items if name not in a]:
            raise InputError(
                Argument("a"), f" has no entry for {missing[0]!r}. Give every item a shape."
            )
        return np.array([a[name] for name in items])
    a = 1.0 if a is None or isinstance(a, str) else a
    xp, shape = library(a), np.shape(a)
    if shape and shape[-1] != len(items) and (len(shape), shape[-1]) != (2, 1):
        raise InputError(
            Argument("a"), f" has {shape[-1]} entries for {len(items)} items. Give one for each."
        )
    return xp.broadcast_to(xp.asarray(a), (*shape[:-1], len(items)))


def _allowed_orders(space: Orders, size: int, ranks: str = "items") -> dict[tuple[int, ...], float]:
    if space == EITHER_END:
        return {tuple(range(size)): 0.5, tuple(range(size))[::-1]: 0.5}
    if space in ("standard", "reverse"):
        return {tuple(range(size))[:: 1 if space == "standard" else -1]: 1.0}
    table = {space: 1.0} if isinstance(space, tuple) else space
    assert isinstance(table, dict)
    for order in table:
        if len(order) != size:
            raise InputError(
                Argument("choice_order"), f" has {len(order)} stages for {size} {ranks}."
            )
    return table


def checked_prior(prior: object) -> Prior:
    if not isinstance(prior, Prior | None):
        raise InputError(f"prior must be an epljax.Prior; got {type(prior).__name__}.")
    return prior or Prior()


def is_by_set(prior: Prior) -> bool:
    """Whether `a` or `q` has a row for each of several data sets."""
    return any(isinstance(each, np.ndarray) for each in (prior.a, prior.q))


def _sorted_shapes(shapes: Any) -> dict:
    """The fields of `PriorArrays` that the items' shapes decide, along the last axis."""
    xp, index = library(shapes), np.arange(shapes.shape[-1], dtype=np.int32)
    mode = xp.argsort(-shapes, axis=-1, stable=True).astype(np.int32)
    shape = xp.take_along_axis(shapes, mode, axis=-1)

    def run_starts(values: Any) -> Any:
        is_new = xp.diff(values, axis=-1, prepend=values[..., :1]) != 0
        return xp.maximum.accumulate(is_new * index, axis=-1)

    start, from_end = run_starts(shape), run_starts(shape[..., ::-1])[..., ::-1]
    return {
        "shape": shape,
        "mode": mode,
        "tie_start": start,
        "tie_size": len(index) - start - from_end,
    }


def prior_arrays(
    prior: Prior | None,
    model: str,
    items: tuple[str, ...],
    n_stages: int | None = None,
    *,
    by_set: bool = False,
) -> PriorArrays[np.ndarray]:
    """Check a prior against the items, and lay it out as arrays: NumPy's, unless it is traced.

    The standard and reverse models fix the choice order, so `q` plays no part in them.
    """
    prior = checked_prior(prior)
    if is_by_set(prior) and not by_set:
        raise InputError("This prior has a row for each of many data sets, so it is for fit_many.")
    if model not in MODELS:
        raise InputError(Argument("model"), f" {model!r} is unknown. Use one of {MODELS}.")
    if model != "extended" and prior.choice_order not in (None, model):
        raise InputError(
            Argument("model", model),
            " fixes the choice order, and the prior restricts it too. "
            "Use the extended model, or leave ",
            Argument("choice_order"),
            " out of the prior.",
        )
    size = n_stages or len(items)
    if prior.q is not None and np.shape(prior.q)[-1] != size:
        raise InputError(
            Argument("q"),
            f" has {np.shape(prior.q)[-1]} entries for {size} ranks. Give one for each.",
        )
    q = np.ones(size) if prior.q is None else library(prior.q).asarray(prior.q)

    stated = prior.choice_order if model == "extended" else model
    space: Space = "all" if stated is None else "top_or_bottom"
    allowed = _allowed_orders("standard", size)
    if stated not in (None, "top_or_bottom"):
        allowed = _allowed_orders(stated, size, "items" if size == len(items) else "ranks")
        space = "fixed" if len(allowed) == 1 else "table"
    padding = (1 << (len(allowed) - 1).bit_length()) - len(allowed)

    arrays = _sorted_shapes(_item_shapes(prior.a, items))
    if has_tracer(prior.a):  # Any of several shapes may turn out to be equal.
        informative = latent_mode = np.ndim(prior.a) > 0
    else:
        is_partial = arrays["tie_size"] < len(items)
        informative = bool(is_partial.any())
        latent_mode = informative and bool((arrays["tie_size"] > 1).any())
    return PriorArrays(
        **arrays,
        q=q / abs(q).max(axis=-1, keepdims=True),
        table=np.array([*allowed, *[[-1] * size] * padding], np.int32),
        table_log_prob=np.append(np.log(list(allowed.values())), [-np.inf] * padding),
        space=space,
        informative=informative,
        learned=isinstance(prior.a, str),
        latent_mode=latent_mode,
    )
