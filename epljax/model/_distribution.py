"""The Extended Plackett-Luce distribution, on the log scale so that any worths are safe."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from epljax.model._permutations import invert


def log_probability(
    orderings: Int[Array, "*row K"], log_worth: Float[Array, " K"], choice_order: Int[Array, " K"]
) -> Float[Array, " *row"]:
    """log Pr(x) = Σ_j (θ[x[σ_j]] − log Σ_{m≥j} exp θ[x[σ_m]]) for each ordering x."""
    chosen = (log_worth - jax.lax.stop_gradient(log_worth.max()))[orderings[..., choice_order]]
    remaining = jax.lax.cumlogsumexp(chosen, axis=chosen.ndim - 1, reverse=True)
    return jnp.sum(chosen - remaining, axis=-1)


def sample_orderings(
    key: Array, log_worth: Float[Array, " K"], choice_order: Int[Array, " K"], n: int
) -> Int[Array, "n K"]:
    """Draw `n` orderings: sort Gumbel variates to get the picks, and give pick j rank σ_j."""
    noise = jax.random.gumbel(key, (n, log_worth.shape[0]), log_worth.dtype)
    return jnp.argsort(-(log_worth + noise), axis=1)[:, invert(choice_order)]
