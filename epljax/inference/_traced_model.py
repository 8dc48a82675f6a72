"""A model for a user's JAX program, from data that may be traced, in the caller's precision."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epljax._errors import DataWarning
from epljax.data._likelihood import is_traced, largest_field, likelihood_of
from epljax.data._pytree import flatten
from epljax.data._rankings import Rankings
from epljax.inference._custom_functions import (
    Functions,
    check_shapes,
    checked_start,
    probe_functions,
)
from epljax.inference._custom_plan import used_worths, with_every_row
from epljax.inference._data_limits import check_subsets, known_orders
from epljax.inference._precision import needs_double, safe_precision, widest_spread
from epljax.inference._prior import Prior, prior_arrays
from epljax.inference._problem import prepare
from epljax.inference.models._custom import CustomModel
from epljax.inference.models._model import Model
from epljax.inference.models._plain import PlainModel
from epljax.model._arithmetic import Precision
from epljax.model._groups import ABSENT, REST, alike_ranks
from epljax.model._prior import PriorArrays
from epljax.model.likelihoods._choose import completed, of_orderings
from epljax.model.likelihoods._interface import Likelihood
from epljax.runtime._task import cast
from epljax.sampling._density import Density

# Traced counts are taken to add up to no more than this.
_MOST_RANKINGS = 1e9


def _callers_type() -> Any:
    return jnp.result_type(float).type


def _precision_from_shapes(n: float, prior: PriorArrays, *, is_custom: bool) -> Precision:
    """Arithmetic that is safe whatever the rankings are, even if all agree."""
    dtype = _callers_type()
    if is_custom:
        return Precision(dtype, logarithmic=dtype == np.float32)
    return safe_precision(n, widest_spread(n, math.inf, prior), prior, dtype)


def _traced_fields(
    likelihood: Likelihood, prior: PriorArrays, orderings: Any, pattern: np.ndarray, count: Any
) -> dict:
    """A plain model's fields, from rows as `model._groups.grouped` gives them."""
    size, dtype = orderings.shape[1], _callers_type()
    count = jnp.asarray(count, dtype)
    in_field = count[:, None] * (pattern != ABSENT)
    rank = np.broadcast_to(np.arange(size), pattern.shape)
    is_complete = bool((pattern == rank).all())
    confusion = alike = None
    if is_complete and prior.space != "fixed":
        held = jnp.zeros((size, size), dtype).at[rank, orderings].add(in_field)
        confusion = held @ held.T / count.sum()
    if not is_complete and prior.space == "all":
        alike = alike_ranks(pattern[:, : likelihood.n_stages])
    return {"likelihood": likelihood} | cast(
        {
            "prior": prior,
            "n": count.sum(),
            "exposure": jnp.zeros(size, dtype).at[orderings].add(in_field),
            "alike": alike,
            "confusion": confusion,
            # Only a fit reads this, when it decides whether to search further.
            "chance_log_likelihood": 0.0,
        },
        dtype,
    )


def _fields_of_lists(
    lists: Any, n_items: int, prior: Prior | None, *, is_custom: bool, by_row: bool
) -> dict:
    n, top = lists.shape
    arrays = prior_arrays(prior, "extended", tuple(map(str, range(n_items))))
    precision = _precision_from_shapes(n, arrays, is_custom=is_custom)
    likelihood = of_orderings(lists, n_items, precision, rows=by_row, orders=known_orders(arrays))
    rank = np.arange(n_items)
    pattern = np.tile(rank if top >= n_items - 1 else np.where(rank < top, rank, REST), (n, 1))
    orderings = completed(jnp.asarray(lists, jnp.int32), n_items)
    return _traced_fields(likelihood, arrays, orderings, pattern, np.ones(n))


def _fields_of_traced(
    data: Rankings, prior: Prior | None, *, is_custom: bool, by_row: bool
) -> dict:
    leaves, static = flatten(data)
    arrays = prior_arrays(prior, "extended", data.items, largest_field(data))
    precision = _precision_from_shapes(_MOST_RANKINGS, arrays, is_custom=is_custom)
    likelihood = likelihood_of(data, precision, rows=by_row, orders=known_orders(arrays))
    pattern = static.pattern
    if pattern is None:
        pattern = np.broadcast_to(np.arange(data.n_items), leaves.orderings.shape)
    check_subsets(arrays, has_subsets=bool((pattern == ABSENT).any()))
    count = jnp.asarray(leaves.weights, precision.dtype) * leaves.counts.astype(precision.dtype)
    return _traced_fields(likelihood, arrays, leaves.orderings, pattern, count)


def _fields_of_known(data: Rankings, prior: Prior | None, *, is_custom: bool, by_row: bool) -> dict:
    problem = prepare(data, prior, "extended", dtype=_callers_type())
    if problem.dtype == np.float32 and needs_double(problem.n, problem.prior):
        warnings.warn(
            DataWarning(
                "With so many rankings, single precision rounds the log-likelihood by more than a "
                'few thousandths. Use jax.config.update("jax_enable_x64", True).'
            ),
            stacklevel=5,
        )
    if is_custom:
        precision = _precision_from_shapes(problem.n, problem.prior, is_custom=True)
        problem = replace(problem, precision=precision, spread=math.inf)
    if by_row:
        problem = with_every_row(problem, data)
    return problem.density_fields() | problem.plain_fields()


def build_model(
    data: Any, n_items: int, prior: Prior | None, functions: Functions | None, start: object
) -> Model:
    """The plain model, or with `functions` the user's, of `Rankings` or of lists of items."""
    is_rankings, by_row = isinstance(data, Rankings), False
    if functions is not None:
        position = checked_start(start, np.zeros(n_items, np.int32))
        rows = np.shape(flatten(data)[0].counts)[-1] if is_rankings else len(data)
        by_row = check_shapes(functions, position, rows, n_items)

    kind: dict = {"is_custom": functions is not None, "by_row": by_row}
    if not is_rankings:
        fields = _fields_of_lists(data, n_items, prior, **kind)
    else:
        build: Callable = _fields_of_traced if is_traced(data) else _fields_of_known
        fields = build(data, prior, **kind)
    if functions is None:
        return PlainModel(**fields)

    position = cast(position.with_choice_order(fields["prior"].table[0]), _callers_type())
    if not is_rankings or not is_traced(data):
        # Inside a transformation the functions' values cannot be read, and go unchecked.
        with suppress(jax.errors.TracerArrayConversionError):
            is_used = used_worths(data, by_row) if is_rankings else np.array(True)
            probe_functions(functions, position, is_used)
    return CustomModel(
        **{name: value for name, value in fields.items() if name in Density.__dataclass_fields__},
        plain=PlainModel(**fields),
        worth_function=functions.log_worth,
        prior_function=functions.log_prior,
        start=position,
    )
