"""The likelihood of `Rankings` that may be traced."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from epljax.common._errors import InputError
from epljax.data._pytree import flatten, is_plain
from epljax.data._rankings import Rankings
from epljax.likelihoods._choose import (
    TooManyCompletions,
    cheapest,
    of_orderings,
    of_pattern,
)
from epljax.likelihoods._interface import Likelihood
from epljax.likelihoods._plan import Table
from epljax.maths._arithmetic import Precision
from epljax.maths._groups import ABSENT


def is_traced(data: Rankings) -> bool:
    """Whether these are the argument of a transformed function, whose values cannot be read."""
    return not is_plain(flatten(data)[0])


def largest_field(data: Rankings) -> int:
    """M, the least length of a choice order, of rankings that may be traced."""
    pattern = flatten(data)[1].pattern
    return data.n_items if pattern is None else int((pattern != ABSENT).sum(axis=1).max())


def likelihood_of(
    data: Rankings,
    precision: Precision,
    *,
    rows: bool = False,
    n_stages: int | None = None,
    orders: Int[np.ndarray, "order M"] | None = None,
) -> Likelihood:
    """The likelihood of the rows of `data`, in their order, each with its count times its weight.

    Args:
        data: Rankings of any kind, traced or not.
        precision: Of the counts, the states and the results.
        rows: Whether the result must be a `RowLikelihood`.
        n_stages: M, if that is more than the largest field.
        orders: All the choice orders that will ever be passed, if they are few.

    Raises:
        InputError: If a ranking has too many completions to sum, or the data sets are stacked.
    """
    leaves, static = flatten(data)
    if np.ndim(leaves.orderings) != 2:
        raise InputError("These Rankings are a stack of data sets. Use jax.vmap over them.")
    if not is_plain(leaves):
        count = jnp.asarray(leaves.weights, precision.dtype) * leaves.counts.astype(precision.dtype)
        if static.pattern is None:
            return of_orderings(leaves.orderings, data.n_items, precision, rows=rows, count=count)
        return of_pattern(
            leaves.orderings, static.pattern, count, precision, n_stages=n_stages, orders=orders
        )
    table, weight = Table(*data._fields), data.counts * data.weights
    if n_stages is not None and n_stages > table.ranks.shape[1]:
        table = Table.of(data.ranks, data.present)
    try:
        return cheapest(table, weight, precision, rows=rows, n_stages=n_stages, orders=orders)
    except TooManyCompletions as error:
        raise TooManyCompletions.of(error.rows, data._in_words(error.rows[0])) from None
