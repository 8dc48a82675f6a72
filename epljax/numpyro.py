"""The Extended Plackett-Luce distribution for NumPyro models. It needs the `numpyro` extra."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from epljax.api import _distribution
from epljax.common._checks import whole_number
from epljax.data._rankings import Rankings

try:
    from numpyro.distributions import Distribution, constraints
except ImportError as error:
    raise ImportError('epljax.numpyro needs NumPyro: pip install "epljax[numpyro]"') from error

__all__ = ["ExtendedPlackettLuce"]


class _Orderings(constraints.ParameterFreeConstraint):
    """Different whole numbers from 0 along the last axis: items, or the ranks of a choice order.

    NumPyro mixes only distributions whose support has no parameters, so this cannot know K.
    `log_prob` checks that too.
    """

    is_discrete = True
    event_dim = 1

    def __call__(self, value: Any) -> Bool[Array, " *batch"]:
        if isinstance(value, Rankings):  # They were checked when they were made.
            return jnp.ones(jnp.shape(value.counts), bool)
        rising = jnp.sort(jnp.asarray(value), axis=-1)
        are_whole = ((rising >= 0) & (rising % 1 == 0)).all(axis=-1)
        return are_whole & (rising[..., 1:] != rising[..., :-1]).all(axis=-1)

    def feasible_like(self, prototype: ArrayLike) -> Int[Array, "*batch k"]:
        return jnp.broadcast_to(jnp.arange(jnp.shape(prototype)[-1]), jnp.shape(prototype))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Orderings)

    def __hash__(self) -> int:
        return hash(_Orderings)


class ExtendedPlackettLuce(Distribution):
    """`epljax.ExtendedPlackettLuce` as a NumPyro distribution, whose event is one ordering.

    Observe arrays with `numpyro.sample`. For `Rankings` of any kind, which have counts and are no
    array, pass `counts * weights @ log_prob(rankings)` to `numpyro.factor`.

    Args:
        log_worth: With the K items along the last axis.
        choice_order: Zero-based, with the stages along the last axis.
        top: An event lists only the best so many items.
        validate_args: As for any NumPyro distribution.
    """

    arg_constraints = {  # noqa: RUF012
        "log_worth": constraints.independent(constraints.less_than(jnp.inf), 1),
        "choice_order": _Orderings(),
    }
    support = _Orderings()
    pytree_aux_fields = ("top",)

    def __init__(
        self,
        log_worth: ArrayLike,
        choice_order: ArrayLike,
        *,
        top: int | None = None,
        validate_args: bool | None = None,
    ) -> None:
        plain = _distribution.ExtendedPlackettLuce(log_worth, choice_order)
        self.log_worth, self.choice_order, size = plain.log_worth, plain.choice_order, plain.n_items
        self.top = None if top is None else whole_number(top, "top", least=1, most=size)
        super().__init__(plain.batch_shape, (self.top or size,), validate_args=validate_args)

    @property
    def _plain(self) -> _distribution.ExtendedPlackettLuce:
        leaves = self.log_worth, self.choice_order
        return _distribution.ExtendedPlackettLuce.tree_unflatten(None, leaves)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """That of the parameters as they now are, so it gains any axis that `vmap` has added."""
        return self._plain.batch_shape

    @property
    def mode(self) -> Int[Array, "*batch K"]:
        """The most probable ordering. That of top-k lists has no closed form."""
        if self.event_shape != (self._plain.n_items,):
            raise NotImplementedError("The mode of top-k lists has no closed form. Leave out top.")
        return self._plain.mode

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Int[Array, "*shape k"]:
        """Draw orderings, in an array of shape `sample_shape + batch_shape + event_shape`."""
        return self._plain.sample(key, sample_shape, top=self.top)

    def log_prob(self, value: Any, intermediates: Any = None) -> Float[Array, " *batch"]:
        """The log-probability of each ordering, or of each row of `Rankings`."""
        found = self._plain.log_prob(value, top=self.top)
        if self._validate_args and not isinstance(value, Rankings):
            are_items = (jnp.asarray(value) < self._plain.n_items).all(axis=-1)
            return jnp.where(self._validate_sample(value) & are_items, found, -jnp.inf)
        return found
