"""The evidence for the plain model, by bridge sampling (Meng and Wong 1996).

The bridge runs between the posterior and a distribution whose density is known: a choice order, and
then log worths from a t distribution at that order's mode. Few orders are weighed one by one. Many
are drawn stage by stage, with the hazards that half of the posterior draws show in each basin. The
other half go into the estimate.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from epljax.common._errors import InputError
from epljax.engine._convergence import ess_and_rhat
from epljax.maths._permutations import invert, take
from epljax.maths._random import Key, subkey, uniforms
from epljax.maths._trees import joined, select
from epljax.models._choice_orders import MOST_BASINS, find_basins
from epljax.models.plain._listing import draw_listed, list_orders
from epljax.models.plain._newton import prior_values
from epljax.models.plain._student import (
    Students,
    count_variates,
    draw_worths,
    fit_students,
    log_density_of_worths,
)
from epljax.moves._replica import categorical
from epljax.parameters._position import Parameters
from epljax.parameters._prior_arrays import (
    draw_prior_mode,
    item_shapes,
    listed_orders,
    worth_log_normaliser,
)

# The draws on each side of the bridge. Where orders are not listed, each takes a search for a mode.
_DRAWS, _DRAWS_IF_NOT_LISTED = 1_024, 256
_ITERATIONS = 20
# Past this standard error, too few draws lie where the two overlap for it to mean anything.
_LARGEST_ERROR = 0.5
# That of importance sampling is less sure, since nothing shows the mass that it has missed.
_LARGEST_SHARE_ERROR = 0.2
# Each hazard has the weight of so many draws from a flat prior.
_SMOOTHING = 0.5


class _Hazards(NamedTuple):
    """In each basin, a stage allocates a rank that is still free in proportion to its hazard."""

    share: Float[Array, " basin"]
    hazard: Float[Array, "basin stage rank"]


def _fit_hazards(model: Any, orders: Int[Array, "draw M"]) -> _Hazards:
    size, dtype = model.n_stages, model.dtype
    basin = find_basins(orders, jnp.ones(len(orders), bool))
    member = (basin == np.arange(MOST_BASINS)[:, None]).astype(dtype)
    chosen = jnp.tensordot(member, (orders[..., None] == np.arange(size)).astype(dtype), 1)
    at_risk = jnp.cumsum(chosen[:, ::-1], axis=1)[:, ::-1]
    flat = 1 / np.arange(size, 0, -1, dtype=dtype)[:, None]
    return _Hazards(member.mean(axis=1), (chosen + _SMOOTHING * flat) / (at_risk + _SMOOTHING))


def _open_ranks(model: Any, is_free: Array) -> Array:
    """Those of the free ranks that the prior lets a stage allocate."""
    if model.prior.space != "top_or_bottom":
        return is_free
    count = is_free.cumsum(axis=-1)
    return is_free & ((count == 1) | (count == count[..., -1:]))


def _draw_order(model: Any, hazards: _Hazards, uniform: Float[Array, " M+1"]) -> Int[Array, " M"]:
    def allocate(is_free: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        rank = categorical(stage[1], jnp.cumsum(stage[0] * _open_ranks(model, is_free)))
        return is_free & (np.arange(model.n_stages) != rank), rank

    own = hazards.hazard[categorical(uniform[0], jnp.cumsum(hazards.share))]
    return jax.lax.scan(allocate, jnp.ones(model.n_stages, bool), (own, uniform[1:]))[1]


def _log_chance(model: Any, hazards: _Hazards, order: Int[Array, " M"]) -> Float[Array, ""]:
    stage = np.arange(model.n_stages)
    totals = jnp.sum(hazards.hazard * _open_ranks(model, invert(order) >= stage[:, None]), axis=2)
    by_basin = jnp.log(hazards.hazard[:, stage, order] / totals).sum(axis=1)
    return jax.nn.logsumexp(by_basin + jnp.log(hazards.share))


def _with_orders(model: Any, key: Key, orders: Int[Array, "draw M"]) -> Parameters:
    """Positions with these orders. A latent prior mode is from its prior, and so cancels."""
    starts = model.starts_at(orders)
    if not model.prior.latent_mode:
        return starts
    uniform = uniforms(key, starts.log_worth.shape, model.dtype)
    return starts._replace(prior_mode=jax.vmap(draw_prior_mode, (0, None))(uniform, model.prior))


def _log_ratios(model: Any, students: Students, at: Parameters) -> Float[Array, " draw"]:
    """The log of prior × likelihood, less that of the t density."""
    log_worth, prior = at.log_worth.T, model.prior
    of_worths = prior_values(prior, item_shapes(prior, at).T, log_worth) + worth_log_normaliser(
        prior
    )
    joint = (
        model.likelihood.under(at.choice_order).values(log_worth) + of_worths + students.of_order
    )
    return jnp.nan_to_num(joint - log_density_of_worths(students, log_worth), nan=-jnp.inf)


def _bridge(of_draws: Float[Array, "chain draw"], of_proposals: Array) -> tuple[Array, Array]:
    """The estimate and its standard error (Frühwirth-Schnatter 2004), from both sides."""

    def sides(estimate: Array) -> tuple[Array, Array]:
        return jax.nn.log_sigmoid(estimate - of_draws), jax.nn.log_sigmoid(of_proposals - estimate)

    def improve(_: Array, estimate: Array) -> Array:
        posterior, proposal = sides(estimate)
        return estimate + jax.nn.logsumexp(proposal) - jax.nn.logsumexp(posterior)

    estimate = jax.lax.fori_loop(0, _ITERATIONS, improve, of_draws.mean())
    posterior, proposal = (jnp.exp(x - x.max()) for x in sides(estimate))
    ess = jnp.fmin(ess_and_rhat(posterior[None])[0][0], posterior.size)
    variance = posterior.var() / posterior.mean() ** 2 / ess
    error = jnp.sqrt(variance + proposal.var() / proposal.mean() ** 2 / proposal.size)
    return tuple(jnp.where(error <= _LARGEST_ERROR, x, jnp.nan) for x in (estimate, error))  # type: ignore[return-value]


def _check(model: Any) -> None:
    if not model.has_dense_metric:
        raise InputError("With so many items, only epljax.log_evidence can give the evidence.")


def log_evidence(
    model: Any, key: Key, draws: Parameters, most: int | None = None
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """log Pr(data) and its standard error, from at `most` so many draws by (chain, draw)."""
    _check(model)
    is_listed = model.lists_modes and not model.prior.latent_mode
    chains, length = draws.choice_order.shape[:2]
    first = 0 if is_listed else length // 2
    most = most or (_DRAWS if is_listed else _DRAWS_IF_NOT_LISTED)
    used = np.linspace(first, length - 1, np.clip(most // chains, 2, length - first), dtype=int)
    drawn = model.restored(jax.tree.map(lambda x: x[:, used].reshape(-1, x.shape[2]), draws))
    count = len(drawn.log_worth)
    uniform = uniforms(
        key, (count_variates(model.n_items) + 1 + model.n_stages, count), model.dtype
    )
    for_orders, for_worths = uniform[: 1 + model.n_stages], uniform[1 + model.n_stages :]

    if is_listed:
        listing, orders = list_orders(model), jnp.asarray(listed_orders(model.prior))
        # Permutations have equal lengths, so each has its largest product with itself.
        products = jnp.matmul(
            *(x.astype(model.dtype) for x in (drawn.choice_order, orders.T)), precision="highest"
        )
        number = jnp.append(products.argmax(axis=1), draw_listed(listing, for_orders[0]))
        both = model.starts_at(take(orders, number))
        students, log_chance = listing.students.at(number), take(listing.log_chance, number)
    else:
        hazards = _fit_hazards(
            model, draws.choice_order[:, :first].reshape(-1, model.n_stages).astype(np.int32)
        )
        orders = jax.vmap(_draw_order, (None, None, 1))(model, hazards, for_orders)
        both = joined(
            drawn.with_reals(jnp.zeros_like(drawn.log_worth)), _with_orders(model, ~key, orders)
        )
        students = fit_students(model, both)
        log_chance = jax.vmap(_log_chance, (None, None, 0))(model, hazards, both.choice_order)

    proposed, _ = draw_worths(jax.tree.map(lambda x: x[..., count:], students), for_worths)
    both = both.with_reals(jnp.concatenate([drawn.log_worth, proposed.T]))
    log_ratio = _log_ratios(model, students, both) - log_chance
    return _bridge(log_ratio[:count].reshape(chains, -1), log_ratio[count:])


def log_share(model: Any, key: Key, order: Int[Array, " M"]) -> Float[Array, ""]:
    """log Pr(data, σ) for one choice order, by importance sampling. It is NaN if that is rough."""
    _check(model)
    starts = _with_orders(model, subkey(key, 0), jnp.broadcast_to(order, (_DRAWS, len(order))))
    if model.prior.latent_mode:
        students = fit_students(model, starts)
    else:
        students = fit_students(model, select(starts, slice(1))).at(np.zeros(_DRAWS, np.int32))
    log_worth, _ = draw_worths(
        students, uniforms(key, (count_variates(model.n_items), _DRAWS), model.dtype)
    )
    log_ratio = _log_ratios(model, students, starts.with_reals(log_worth.T))
    weight = jax.nn.softmax(log_ratio)
    is_close = weight @ weight <= _LARGEST_SHARE_ERROR**2
    share = jnp.where(is_close, jax.nn.logsumexp(log_ratio) - np.log(_DRAWS), jnp.nan)
    is_allowed = students.of_order[0] > -jnp.finfo(model.dtype).max
    return jnp.where(is_allowed, share, -jnp.inf).astype(model.dtype)
