"""The model as a distribution and as functions, in pure JAX."""

import math
from collections.abc import Sequence
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from epljax.api._array_checks import (
    Checked,
    broadcast_leading_axes,
    checked_lists,
    checked_log_worth,
    checked_permutations,
    checked_top,
    checked_worth,
    has_tracer,
)
from epljax.common._checks import whole_number
from epljax.common._errors import Argument, InputError
from epljax.data._likelihood import is_traced, largest_field, likelihood_of
from epljax.data._pytree import flatten
from epljax.data._rankings import Rankings
from epljax.likelihoods._choose import TooManyCompletions, of_orderings, of_rows
from epljax.likelihoods._complete import log_probabilities
from epljax.likelihoods._interface import RowLikelihood
from epljax.maths import _permutations
from epljax.maths._arithmetic import Precision
from epljax.runtime._settings import lenient


@jax.tree_util.register_pytree_node_class
class ExtendedPlackettLuce:
    """The Extended Plackett-Luce distribution of orderings: zero-based items, best first.

    At stage j, one of the items left is picked in proportion to its worth λ, and takes rank σ_j:

        Pr(x) = Π_j λ[x[σ_j]] / Σ_{m≥j} λ[x[σ_m]]

    It is a pytree, and its methods work under `jit`, `vmap` and `grad`. The leading axes of its
    two arguments broadcast against each other, and against those of the orderings.

    Args:
        log_worth: log λ, with the K items along the last axis. Adding a constant changes nothing.
        choice_order: σ, zero-based, with the K stages along the last axis. For rankings of
            subsets it need only be as long as the largest field.

    >>> model = ExtendedPlackettLuce(jnp.log(jnp.array([3.0, 2.0, 1.0])), [2, 0, 1])
    >>> model.mode.tolist(), round(float(jnp.exp(model.log_prob(model.mode))), 4)
    ([1, 2, 0], 0.3333)
    >>> model.sample(jax.random.key(0), (10,), top=2).shape
    (10, 2)
    """

    def __init__(self, log_worth: ArrayLike, choice_order: ArrayLike) -> None:
        self.log_worth = checked_log_worth(log_worth)
        self.choice_order = checked_permutations(choice_order, "choice_order")
        if self.choice_order.shape[-1] > self.n_items:
            self._require_all_stages()
        broadcast_leading_axes(log_worth=self.log_worth.shape, choice_order=self.choice_order.shape)

    @property
    def n_items(self) -> int:
        """The number of items, K."""
        return self.log_worth.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of `log_worth` and `choice_order`, broadcast together."""
        return np.broadcast_shapes(self.log_worth.shape[:-1], self.choice_order.shape[:-1])

    @lenient()
    def log_prob(
        self, orderings: ArrayLike | Rankings, *, top: int | None = None
    ) -> Float[Array, " *batch"]:
        """The log-probability of each ordering.

        An incomplete ranking's is that of all the orderings of its field that agree with it.
        A traced ordering or choice order cannot be refused, so one with a repeat gives NaN.

        Args:
            orderings: Items along the last axis, best first. Or `Rankings` of any kind, which
                broadcast as an array of shape (row, K) would: so log worths of that shape give
                each row its own. The rows' counts and weights are not applied.
            top: With `top=3`, each ordering lists only its best three items.

        Raises:
            InputError: If a shape does not fit, or a ranking has too many completions to sum.
        """
        return _nan_unless_distinct(self._log_prob(orderings, top), self.choice_order)

    def _log_prob(self, orderings: ArrayLike | Rankings, top: int | None) -> Array:
        if isinstance(orderings, Rankings):
            if top is not None:
                raise InputError(
                    "Rankings know their own lengths. Leave out ", Argument("top"), "."
                )
            if orderings.n_items != self.n_items:
                raise InputError(
                    f"There are {self.n_items} worths for rankings of {orderings.n_items} items."
                )
            if not orderings.complete:
                return self._log_prob_of_incomplete(orderings)
            orderings = orderings.orderings
        self._require_all_stages()
        lists = checked_lists(orderings, self.n_items, checked_top(top, self.n_items))
        batch = broadcast_leading_axes(
            orderings=lists.shape,
            log_worth=self.log_worth.shape,
            choice_order=self.choice_order.shape,
        )
        if lists.shape[-1] < self.n_items:
            found = self._log_prob_of_lists(lists, batch)
        else:
            found = log_probabilities(*map(jnp.asarray, (lists, self.log_worth, self.choice_order)))
        return _nan_unless_distinct(found, lists, self.n_items)

    @lenient()
    def sample(
        self, key: Array, shape: int | Sequence[int] = (), *, top: int | None = None
    ) -> Int[Array, "*shape k"]:
        """Draw orderings, in an array of shape `(*shape, *batch_shape, K)`.

        Args:
            key: A JAX random key.
            shape: How many to draw from each distribution of the batch.
            top: With `top=3`, keep only the best three items of each ordering.
        """
        self._require_all_stages()
        sizes = cast(Sequence[int], shape if np.ndim(shape) else [shape])
        leading = [whole_number(size, "shape", least=0) for size in sizes]
        whole = *leading, *self.batch_shape, self.n_items
        # In single precision, so that a key gives the same orderings with or without x64.
        noise = jax.random.gumbel(key, whole, jnp.float32, mode="low")
        log_worth = jnp.asarray(self.log_worth)
        log_worth = (log_worth - log_worth.max(axis=-1, keepdims=True)).astype(jnp.float32)
        drawn = _permutations.drawn_orderings(noise, log_worth, jnp.asarray(self.choice_order))
        return drawn[..., : checked_top(top, self.n_items)]

    @property
    @lenient()
    def mode(self) -> Int[Array, "*batch K"]:
        """The most probable ordering: the item with the j-th largest worth takes rank σ_j."""
        self._require_all_stages()
        shape = *self.batch_shape, self.n_items
        log_worth, order = (jnp.broadcast_to(x, shape) for x in (self.log_worth, self.choice_order))
        return _permutations.modal_ordering(log_worth, order)

    def _require_all_stages(self) -> None:
        if self.choice_order.shape[-1] != self.n_items:
            raise InputError(
                Argument("choice_order"),
                f" must have {self.n_items} entries, one for each item; "
                f"got shape {self.choice_order.shape}.",
            )

    def _for_likelihood(self) -> tuple[Precision, np.ndarray | None]:
        """An arithmetic that is safe for any worths; and the choice orders, if they are known."""
        dtype = jax.dtypes.canonicalize_dtype(self.log_worth.dtype).type
        precision, order = Precision(dtype, logarithmic=True), self.choice_order
        if has_tracer(order):
            return precision, None
        return precision, np.unique(np.reshape(order, (-1, order.shape[-1])), axis=0)

    def _log_prob_of_lists(self, lists: Checked, batch: tuple[int, ...]) -> Array:
        """The axes along which the choice order is the same become the rows of one likelihood."""
        size, (precision, orders) = self.n_items, self._for_likelihood()
        if not math.prod(batch):
            return jnp.zeros(batch, precision.dtype)
        of_order = (1,) * (len(batch) + 1 - self.choice_order.ndim) + self.choice_order.shape[:-1]
        axes = sorted(range(len(batch)), key=lambda axis: of_order[axis] == 1)
        n_orders = math.prod(of_order)

        def by_order_and_row(array: Checked) -> Array:
            whole = jnp.broadcast_to(array, (*batch, array.shape[-1]))
            return whole.transpose(*axes, -1).reshape(n_orders, -1, array.shape[-1])

        def of_one_order(lists: Array, log_worth: Array, order: Array) -> Array:
            data = of_orderings(lists, size, precision, rows=True, orders=orders)
            return cast(RowLikelihood, data).rows(log_worth, order)[: len(lists)]

        log_worth = by_order_and_row(self.log_worth)
        if self.log_worth.ndim == 1:
            log_worth = log_worth[:, 0]
        order = jnp.reshape(self.choice_order, (n_orders, size))
        found = jax.vmap(of_one_order)(by_order_and_row(lists), log_worth, order)
        return found.reshape([batch[axis] for axis in axes]).transpose(np.argsort(axes).tolist())

    def _log_prob_of_incomplete(self, data: Rankings) -> Array:
        stages, shape = self.choice_order.shape[-1], np.shape(flatten(data)[0].orderings)
        if stages < largest_field(data):
            raise InputError(
                Argument("choice_order"),
                f" has {stages} entries, but some rankings are of {largest_field(data)} items.",
            )
        batch = broadcast_leading_axes(
            rankings=shape, log_worth=self.log_worth.shape, choice_order=self.choice_order.shape
        )
        log_worth, order = jnp.asarray(self.log_worth), jnp.asarray(self.choice_order)
        if shape[-2] == 1:  # The one row goes with every distribution of the batch.
            log_worth, order = log_worth[..., None, :], order[..., None, :]
        log_worth, order = jnp.atleast_2d(log_worth), jnp.atleast_2d(order)
        if order.shape[-2] > 1:
            raise InputError(
                "Incomplete rankings cannot each have a ",
                Argument("choice_order"),
                " of their own. To try several on all the rows, pass choice_order[:, None].",
            )
        by_row = log_worth.shape[-2] > 1
        likelihood, of_row = self._likelihood(data, by_row=by_row)

        def of_one_state(log_worth: Array, order: Array) -> Array:
            return likelihood.rows(log_worth if by_row else log_worth[0], order[0])[of_row]

        each_state = jnp.vectorize(of_one_state, signature="(a,k),(b,m)->(n)")
        return each_state(log_worth, order).reshape(batch)

    def _likelihood(self, data: Rankings, *, by_row: bool) -> tuple[RowLikelihood, np.ndarray]:
        """The likelihood, and its row for each of the data's. Equal rows share one if they can."""
        precision, orders = self._for_likelihood()
        known: dict = {"n_stages": self.choice_order.shape[-1], "orders": orders}
        if by_row or is_traced(data):
            likelihood = likelihood_of(data, precision, rows=True, **known)
            return cast(RowLikelihood, likelihood), np.arange(len(data.counts))
        ranks, present, weight, of_row = data._distinct()
        try:
            return of_rows(ranks, present, weight, precision, **known), of_row
        except TooManyCompletions as error:
            rows = np.flatnonzero(np.isin(of_row, error.rows))
            raise TooManyCompletions.of(rows, data._in_words(rows[0])) from None

    def tree_flatten(self) -> tuple[tuple[Checked, Checked], None]:
        """The leaves, for JAX: `log_worth` and `choice_order`."""
        return (self.log_worth, self.choice_order), None

    @classmethod
    def tree_unflatten(cls, static: None, leaves: tuple[Checked, Checked]) -> Self:
        """The distribution with these leaves, unchecked, since JAX may pass any objects."""
        distribution = cls.__new__(cls)
        distribution.log_worth, distribution.choice_order = leaves
        return distribution

    def __repr__(self) -> str:
        return f"ExtendedPlackettLuce({self.log_worth!r}, {self.choice_order!r})"


@lenient()
def log_prob(
    orderings: ArrayLike | Rankings,
    worth: ArrayLike,
    choice_order: ArrayLike,
    *,
    top: int | None = None,
) -> Float[Array, " *row"]:
    """The log-probability of each ordering (zero-based item indices, best first).

    Pr(x) = Π_j λ[x[σ_j]] / Σ_{m≥j} λ[x[σ_m]]. It works under `jit`, `vmap` and `grad`.

    Args:
        orderings: Items along the last axis. `Rankings` give one value for each row, whatever its
            count. An incomplete row has the probability of all the orderings that agree with it.
        worth: The items' worths λ, on any scale.
        choice_order: σ, the ranks in the order that they are filled, counted from 0.
        top: With `top=3`, each ordering lists only its best three items.

    >>> round(float(jnp.exp(log_prob([0, 1, 2], [3.0, 2.0, 1.0], [0, 1, 2]))), 4)
    0.3333
    """
    return _distribution(worth, choice_order).log_prob(orderings, top=top)


@lenient()
def modal_ordering(worth: ArrayLike, choice_order: ArrayLike) -> Int[Array, " K"]:
    """The most probable ordering: the item with the j-th largest worth takes rank σ_j.

    >>> modal_ordering([3.0, 2.0, 1.0], [2, 0, 1]).tolist()
    [1, 2, 0]
    """
    return _distribution(worth, choice_order).mode


@lenient()
def mode_preserving_worth(worth: ArrayLike, choice_order: ArrayLike) -> Float[Array, " K"]:
    """Rearrange standard-model worths so that, under `choice_order`, their mode stays the same.

    >>> moved = mode_preserving_worth([3.0, 2.0, 1.0], [2, 0, 1])
    >>> moved.tolist(), modal_ordering(moved, [2, 0, 1]).tolist()
    ([2.0, 1.0, 3.0], [0, 1, 2])
    """
    distribution = _distribution(worth, choice_order)
    distribution._require_all_stages()
    values, order = jnp.asarray(checked_worth(worth)), jnp.asarray(distribution.choice_order)
    return _permutations.mode_preserving_worth(values, order)


@lenient()
def sample(
    key: Array, worth: ArrayLike, choice_order: ArrayLike, n: int, *, top: int | None = None
) -> Int[Array, "n k"]:
    """Draw `n` zero-based orderings with a JAX key: the pure counterpart of `simulate`.

    With `top=3`, each lists only its best three items.

    >>> sample(jax.random.key(0), [3.0, 2.0, 1.0], [0, 1, 2], 5).shape
    (5, 3)
    """
    return _distribution(worth, choice_order).sample(key, whole_number(n, "n", least=1), top=top)


def _nan_unless_distinct(found: Array, lists: Checked, size: int | None = None) -> Array:
    """NaN where a traced list does not hold different numbers from 0 to `size` − 1.

    Each number sets one bit of a 32-bit word, which is far cheaper than a sort.
    """
    if not has_tracer(lists):
        return found
    size, numbers = size or lists.shape[-1], jnp.asarray(lists, jnp.int32)[..., None]
    in_word = (numbers >> 5 == jnp.arange(-(-size // 32), dtype=jnp.int32)) & (numbers < size)
    bits = jnp.where(in_word, jnp.uint32(1) << (numbers & 31).astype(jnp.uint32), 0)
    distinct = jnp.bitwise_count(jnp.bitwise_or.reduce(bits, axis=-2)).astype(jnp.int32)
    return jnp.where(distinct.sum(axis=-1) == lists.shape[-1], found, jnp.nan)


def _distribution(worth: ArrayLike, choice_order: ArrayLike) -> ExtendedPlackettLuce:
    """The one distribution that the functions' arguments stand for."""
    values, order = checked_worth(worth), checked_permutations(choice_order, "choice_order")
    if order.ndim != 1:
        raise InputError(
            Argument("choice_order"),
            " must be one permutation. For several, use jax.vmap or ExtendedPlackettLuce.",
        )
    # NumPy takes the logarithm where it can, so worths outside the range of float32 survive.
    return ExtendedPlackettLuce(_permutations.library(values).log(values), order)
