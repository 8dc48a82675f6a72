"""A model inside a JAX program, from data, weights and a prior that may all be traced.

Traced values cannot be refused. If they are not rankings, weights and a prior, the model says that
it is not valid, and harmless ones stand in for them, so that its neighbours in a batch do not wait.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.common._checks import has_tracer
from epljax.data._likelihood import is_traced, largest_field
from epljax.data._pytree import flatten
from epljax.data._rankings import Rankings
from epljax.engine._model import Model
from epljax.fitting._data_limits import check_subsets, known_orders
from epljax.fitting._precision import holds_spread, safe_precision, widest_spread
from epljax.likelihoods._choose import completed, of_orderings, of_pattern
from epljax.likelihoods._interface import Likelihood
from epljax.maths._arithmetic import Precision
from epljax.maths._groups import ABSENT, REST, alike_ranks
from epljax.maths._trees import cast
from epljax.models.custom._functions import (
    Functions,
    check_shapes,
    checked_start,
    probe_functions,
)
from epljax.models.custom._model import CustomModel
from epljax.models.custom._plan import used_worths, with_every_row
from epljax.models.mixture._model import MixtureModel
from epljax.models.plain._model import PlainModel, suits_listing
from epljax.models.plain._plan import prepare
from epljax.parameters._prior import SHAPE_RANGE, Prior, prior_arrays
from epljax.parameters._prior_arrays import PriorArrays

_OF_THE_PLAIN_MODEL = "places", "follows_rank", "suits_listing", "is_nearly_normal"


def are_lists(lists: Int[Any, "*row k"], n_items: int) -> Bool[Any, " *row"]:
    """Whether each row holds different items, numbered from 0. It works in NumPy too."""
    repeats = sum(
        (lists[..., :-gap] == lists[..., gap:]).any(-1) for gap in range(1, lists.shape[-1])
    )
    return ((lists >= 0) & (lists < n_items)).all(-1) & (repeats == 0)


def _harmless(
    lists: Array, count: Array, prior: PriorArrays, n_items: int
) -> tuple[Array, Array, PriorArrays, Bool[Array, ""]]:
    """The same if they are valid; and whether they are. A row of weight 0 may hold anything."""
    is_list, is_weight = are_lists(lists, n_items), (count >= 0) & (count < jnp.inf)
    is_shape = (prior.shape >= SHAPE_RANGE[0]) & (prior.shape <= SHAPE_RANGE[1])
    is_valid = (is_list | (count == 0)).all() & is_weight.all() & (count > 0).any()
    is_valid &= is_shape.all() & (prior.q > 0).all()
    lists = jnp.where(is_list[:, None], lists, np.arange(lists.shape[1], dtype=lists.dtype))
    shape, q = (jnp.where(is_valid, each, 1) for each in (prior.shape, prior.q))
    count = jnp.where(is_valid, count, 1 / len(count))
    return lists, count, replace(prior, shape=shape, q=q), is_valid


def _fields(
    likelihood: Likelihood, prior: PriorArrays, orderings: Array, pattern: np.ndarray, count: Array
) -> dict:
    """A plain model's fields, from rows as `maths._groups.grouped` gives them."""
    size, n_stages, dtype = orderings.shape[1], likelihood.n_stages, count.dtype
    pattern, orderings = pattern[:, :n_stages], orderings[:, :n_stages]
    is_complete = bool((pattern == np.arange(size)[:n_stages]).all()) and n_stages == size
    marks = (orderings[..., None] == np.arange(size)) * count[:, None, None]
    in_field, alike = pattern != ABSENT, None
    # The items of a tie are shared evenly among its ranks.
    distinct, which = np.unique(pattern, axis=0, return_inverse=True)
    shares = (distinct[:, :, None] == distinct[:, None]) * (distinct != ABSENT)[:, None]
    sizes = np.maximum(shares.sum(axis=2, keepdims=True), 1)
    if len(distinct) == 1:
        places = jnp.matmul(
            (shares / sizes)[0].astype(dtype), marks.sum(axis=0), precision="highest"
        )
    else:
        by_row = (shares / sizes)[which.ravel()].astype(dtype)
        places = jnp.einsum("irs,isk->rk", by_row, marks, precision="highest")
    if not is_complete and prior.space == "all":
        alike = alike_ranks(pattern).astype(np.int32)
    log_factorial = np.vectorize(lambda x: math.lgamma(x + 1))
    of_groups = (log_factorial(sizes) / sizes).sum(axis=(1, 2))[which.ravel()]
    return {
        "likelihood": likelihood,
        "prior": prior,
        "n": count.sum(),
        "exposure": places.sum(axis=0),
        "chance_log_likelihood": count @ (of_groups - log_factorial(in_field.sum(1))).astype(dtype),
        "alike": alike,
        "places": None if prior.space == "fixed" else places,
        "follows_rank": is_complete and prior.space != "fixed",
    }


@dataclass(frozen=True)
class OfLists:
    """From (lists, weights, prior) to their model. Equal ones share a compiled program.

    Attributes:
        n_items: K. Lists of fewer items are top-k lists.
        precision: The arithmetic.
        suits_listing: As for `PlainModel`.
        orders: All the choice orders that the prior allows, if they are few.
        groups: Their number, for a mixture.
        rows: Whether the likelihood must give each row's value.
    """

    n_items: int
    precision: Precision
    suits_listing: bool
    orders: tuple[tuple[int, ...], ...] | None
    groups: int | None = None
    rows: bool = False

    def fields(self, lists: Array, weights: Float[Array, " n"] | None, prior: PriorArrays) -> dict:
        """Those of a `PlainModel`."""
        (n, top), dtype, rank = lists.shape, self.precision.dtype, np.arange(self.n_items)
        count = jnp.ones(n, dtype) if weights is None else jnp.asarray(weights, dtype)
        lists = jnp.asarray(lists).astype(np.int32)
        lists, count, prior, is_valid = _harmless(lists, count, cast(prior, dtype), self.n_items)
        likelihood = of_orderings(
            lists,
            self.n_items,
            self.precision,
            rows=self.rows or self.groups is not None,
            orders=self.orders and np.array(self.orders),  # type: ignore[arg-type]
            count=count,
        )
        pattern = np.tile(
            rank if top >= self.n_items - 1 else np.where(rank < top, rank, REST), (n, 1)
        )
        fields = _fields(likelihood, prior, completed(lists, self.n_items), pattern, count)
        return fields | {"is_valid": is_valid, "suits_listing": self.suits_listing}

    def __call__(self, data: tuple) -> Model:
        fields = self.fields(*data)
        if self.groups is None:
            return PlainModel(**fields)
        return MixtureModel(**_of_any_model(fields), groups=self.groups)


def _of_any_model(fields: dict) -> dict:
    return {name: value for name, value in fields.items() if name not in _OF_THE_PLAIN_MODEL}


def few_orders(prior: PriorArrays) -> tuple[tuple[int, ...], ...] | None:
    """`known_orders`, as `OfLists` takes them."""
    orders = known_orders(prior)
    return None if orders is None else tuple(map(tuple, orders.tolist()))


def _callers_type() -> Any:
    return jnp.result_type(float).type


def _arithmetic(n: Any, prior: PriorArrays, is_custom: bool) -> tuple[Precision, dict]:
    """The arithmetic, and the model's fields that depend on it and on the prior's values.

    Where those or the weights are traced, it is the quick one, and the draws are checked.
    """
    dtype, is_known = _callers_type(), not has_tracer(prior.shape)
    listing = {
        "suits_listing": not prior.learned
        and suits_listing(prior, prior.shape.min() if is_known else 1)
    }
    if is_custom:
        return Precision(dtype, logarithmic=dtype == np.float32), listing
    if not is_known or has_tracer(n):
        return Precision(dtype), listing | {"widest_spread": holds_spread(dtype)}
    return safe_precision(n, widest_spread(n, math.inf, prior), prior, dtype), listing


def _fields_of_lists(
    lists: Any, weights: Any, n_items: int, prior: Prior | None, *, is_custom: bool, by_row: bool
) -> dict:
    arrays = prior_arrays(prior, "extended", tuple(map(str, range(n_items))))
    precision, known = _arithmetic(
        len(lists) if weights is None else weights.sum(), arrays, is_custom
    )
    build = OfLists(n_items, precision, False, few_orders(arrays), rows=by_row)
    return build.fields(lists, weights, arrays) | known


def _fields_of_traced(
    data: Rankings, weights: Any, prior: Prior | None, *, is_custom: bool, by_row: bool
) -> dict:
    leaves, static = flatten(data)
    count = jnp.asarray(leaves.weights, _callers_type()) * leaves.counts.astype(_callers_type())
    count = count if weights is None else count * jnp.asarray(weights, count.dtype)
    if static.pattern is None:
        kind = {"is_custom": is_custom, "by_row": by_row}
        return _fields_of_lists(leaves.orderings, count, data.n_items, prior, **kind)
    arrays = prior_arrays(prior, "extended", data.items, largest_field(data))
    check_subsets(arrays, has_subsets=bool((static.pattern == ABSENT).any()))
    (precision, known), orders = _arithmetic(count.sum(), arrays, is_custom), known_orders(arrays)
    orderings, count, arrays, is_valid = _harmless(
        jnp.asarray(leaves.orderings, np.int32), count, cast(arrays, count.dtype), data.n_items
    )
    likelihood = of_pattern(orderings, static.pattern, count, precision, orders=orders)
    return (
        _fields(likelihood, arrays, orderings, static.pattern, count)
        | known
        | {"is_valid": is_valid}
    )


def _fields_of_known(
    data: Rankings, weights: None, prior: Prior | None, *, is_custom: bool, by_row: bool
) -> dict:
    problem = prepare(data, prior, "extended", dtype=_callers_type())
    precision, known = _arithmetic(problem.n, problem.prior, is_custom)
    if is_custom:
        problem = replace(problem, precision=precision, spread=math.inf)
    if by_row:
        problem = with_every_row(problem, data)
    return problem.density_fields() | problem.plain_fields() | known


def build_model(
    data: Any,
    weights: Any,
    n_items: int,
    prior: Prior | None,
    functions: Functions | None,
    start: object,
) -> Model:
    """The plain model, or with `functions` the user's, of `Rankings` or of lists of items."""
    is_rankings, by_row = isinstance(data, Rankings), False
    if functions is not None:
        position = checked_start(start, np.zeros(n_items, np.int32))
        rows = np.shape(flatten(data)[0].counts)[-1] if is_rankings else len(data)
        by_row = check_shapes(functions, position, rows, n_items)

    kind: dict = {"is_custom": functions is not None, "by_row": by_row}
    if not is_rankings:
        fields = _fields_of_lists(data, weights, n_items, prior, **kind)
    else:
        is_known = (
            not is_traced(data) and weights is None and not has_tracer(vars(prior or Prior()))
        )
        build: Callable = _fields_of_known if is_known else _fields_of_traced
        fields = build(data, weights, prior, **kind)
    if functions is None:
        return PlainModel(**fields)

    position = cast(position.with_choice_order(fields["prior"].table[0]), _callers_type())
    if not is_rankings or not is_traced(data):
        # Inside a transformation the functions' values cannot be read, and go unchecked.
        with suppress(jax.errors.TracerArrayConversionError):
            is_used = used_worths(data, by_row) if is_rankings else np.array(True)
            probe_functions(functions, position, is_used)
    return CustomModel(
        **_of_any_model(fields),
        plain=PlainModel(**fields),
        worth_function=functions.log_worth,
        prior_function=functions.log_prior,
        start=position,
    )
