"""Simulate rankings: from one model, from a mixture, or from worths that differ by row."""

from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from epljax.common._checks import numbers, permutations, positive, positive_vector, whole_number
from epljax.common._errors import Argument, InputError
from epljax.data._rankings import Rankings
from epljax.data._reporting import Reporting
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Place

_DEFAULT_ROWS = 200
_MOST_CELLS = 10**9


def simulate(
    worth: ArrayLike,
    choice_order: ArrayLike,
    n: int | None = None,
    seed: int = 0,
    *,
    shares: ArrayLike | None = None,
    items: Iterable[object] | None = None,
    top: int | None = None,
    tied: float | None = None,
    field: int | None = None,
    tie: float | None = None,
) -> Rankings:
    """Draw `n` rankings from the Extended Plackett-Luce model.

    `top`, `tied` and `field` make them incomplete. With one seed, those are cut from the same
    complete rankings, so that designs can be compared.

    Args:
        worth: The K worths, on any scale. A table has a row for each ranking, or with `shares`
            for each group.
        choice_order: The ranks in the order that they are filled, counted from 0. `range(K)` is
            the standard model. With `field`, it need order only that many ranks. With `shares`,
            there may be one for each group.
        n: The number of rankings: 200 by default, or the number of rows of worths by ranking.
        seed: Fixes the rankings, whatever JAX's settings are.
        shares: Makes a mixture: the chance that a ranker is of each group, on any scale.
        items: The names; by default 1 to K.
        top: Each ranker reports only this many of the best ranks.
        tied: The chance that a reported rank is tied with the next.
        field: Each ranker has only this many items, chosen at random.
        tie: Davidson's ν, for pairs. A win, a tie and a loss then have the odds λ₁ : ν√(λ₁λ₂) : λ₂,
            so a tie is likeliest between equals. Those of `tied` do not depend on the worths.

    >>> simulate([3.0, 2.0, 1.0], [2, 0, 1], n=10).n
    10
    >>> simulate([4, 3, 2, 1], [0, 1, 2, 3], top=1).ranks.max(axis=1).sum().item()
    0
    >>> simulate([[1e9, 1], [1, 1e9]], [0, 1]).orderings.tolist()
    [[0, 1], [1, 0]]
    >>> simulate([[9, 3, 1], [1, 3, 9]], [[0, 1, 2], [2, 0, 1]], shares=[0.7, 0.3]).n
    200
    """
    log_worth = _checked_log_worth(worth)
    size, reporting = log_worth.shape[-1], Reporting.checked(top, tied, field)
    n = _checked_rows(n, size, len(log_worth) if log_worth.ndim == 2 and shares is None else None)
    names = tuple(str(item) for item in (range(1, size + 1) if items is None else items))
    if len(names) != size:
        raise InputError(f"items has {len(names)} names for {size} worths. Give one name each.")
    for name, value in (("top", reporting.top), ("field", reporting.field)):
        if value is not None and value > size:
            raise InputError(Argument(name), f" can be at most the number of items, {size:,}.")
    order = _checked_orders(choice_order, reporting.n_stages(size), size)
    seed = whole_number(seed, "seed", least=0, most=2**32 - 1)

    if shares is not None:
        tables = {"worth": log_worth, "choice_order": order}
        chances = checked_shares(shares, **{k: len(x) for k, x in tables.items() if x.ndim == 2})
        group = draw_groups(np.random.default_rng([seed, 1]), chances, n)
        log_worth = log_worth[group] if log_worth.ndim == 2 else log_worth
        order = order[group] if order.ndim == 2 else order
    elif order.ndim != 1:
        raise InputError("choice_order must be one permutation. For a mixture, give shares too.")

    noise = Jitted(_gumbel_noise, Place(), (n, size), double=False)(np.array([0, seed], np.uint32))
    picks = np.argsort(-(log_worth + noise), axis=1, kind="stable")
    data = reporting.rankings(picks, order, names, np.random.default_rng(seed))
    return (
        data
        if tie is None
        else _with_ties(data, log_worth, _checked_tie(tie, reporting, size), seed)
    )


def _checked_tie(tie: object, reporting: Reporting, size: int) -> float:
    if (value := positive(tie, "tie")).ndim:
        raise InputError(Argument("tie"), " must be one number.")
    if reporting.n_stages(size) != 2 or reporting.tied is not None:
        raise InputError(
            *(Argument("tie"), " is for pairs, so give two worths or ", Argument("field", 2)),
            *(", and leave out ", Argument("tied"), "."),
        )
    return float(value)


def _with_ties(data: Rankings, log_worth: np.ndarray, tie: float, seed: int) -> Rankings:
    """Tie some of the pairs. Who wins the others follows the same odds under either model."""
    items, ranks, present, size = data._fields
    first, second = np.take_along_axis(np.broadcast_to(log_worth, (data.n, size)), items, 1).T
    half = (first - second).astype(float) / 2
    log_odds = np.log(tie) - np.logaddexp(half, -half)
    is_tied = np.random.default_rng([seed, 2]).logistic(size=data.n) < log_odds
    return Rankings._from_arrays(ranks * ~is_tied[:, None], present, data.items, item_of=items)


def draw_groups(
    rng: np.random.Generator, shares: Float[np.ndarray, " group"], n: int
) -> Int[np.ndarray, " n"]:
    """The group of each of `n` rankers. The first ones do not depend on how many follow."""
    return np.searchsorted(np.cumsum(shares)[:-1], rng.random(n), side="right")


def checked_shares(shares: object, **rows: int) -> Float[np.ndarray, " group"]:
    """A mixture's shares, summing to 1. `rows` are the lengths of the arguments given by group."""
    chances = numbers(shares, "shares")
    if chances.ndim != 1 or (chances < 0).any() or not chances.sum() > 0:
        raise InputError(
            Argument("shares"), " must be a flat sequence of numbers, 0 or more and not all 0."
        )
    for name, count in rows.items():
        if count != len(chances):
            raise InputError(
                Argument(name),
                f" has {count:,} rows for {len(chances):,} shares. Give one for each group.",
            )
    # Shares that already sum to 1 are kept to the last bit, so that a saved study reloads equal.
    return chances if abs(chances.sum() - 1) < 1e-12 else chances / chances.sum()


def _gumbel_noise(shape: tuple[int, int], key: Array) -> Array:
    return jax.random.gumbel(jax.random.wrap_key_data(key), shape, np.float32)


def _checked_log_worth(worth: object) -> Float[np.ndarray, "*row K"]:
    values = positive(worth, "worth")
    if values.ndim != 2 or values.shape[1] < 2 or not len(values):
        values = positive_vector(worth, "worth")
    return np.log(values).astype(np.float32)


def _checked_rows(n: object, size: int, rows_of_worths: int | None) -> int:
    n = whole_number((rows_of_worths or _DEFAULT_ROWS) if n is None else n, "n", least=1)
    if rows_of_worths not in (None, n):
        raise InputError(
            f"worth has {rows_of_worths:,} rows, but n is {n:,}. Give a row for each ranking and "
            "leave out n, or give shares if the rows are the groups of a mixture."
        )
    if n * size > _MOST_CELLS:
        raise InputError(f"n = {n:,} rankings of {size} items is over 10⁹ cells. Simulate fewer.")
    return n


def _checked_orders(choice_order: object, field: int, size: int) -> Int[np.ndarray, "*group M"]:
    """A choice order may be over all the items, or over as few ranks as the field has."""
    stated = np.atleast_1d(numbers(choice_order, "choice_order")).shape[-1]
    order = permutations(choice_order, "choice_order", stated if field <= stated <= size else field)
    if order.ndim > 2:
        raise InputError("choice_order must be one permutation, or one for each group.")
    return order
