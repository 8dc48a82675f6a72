"""No converged fit misses the best mode, on 510 fresh data sets. With `-s`, it prints the gaps.

A mode's worth is Laplace's approximation to its mass. The best known comes from all the choice
orders up to 8 items, and past that from a search of 800 climbs. Firm camps get 100 wide climbs too,
where a fit usually makes 20.
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest

import epljax
from epljax.engine._model import Leads
from epljax.models.plain._climbs import find_modes
from epljax.models.plain._plan import prepare
from epljax.runtime._settings import neutral

pytestmark = pytest.mark.long
MOST_GAP, AT_ONCE = 5, 252


def from_the_model(rng, size, n):
    utility = np.log(rng.gamma(1, size=size)) + rng.gumbel(size=(n, size))
    return np.argsort(-utility)[:, rng.permutation(size)]


def in_camps(gap):
    def draw(rng, size, n):
        camps = gap * rng.random((rng.integers(2, 4), size)).argsort()
        return np.argsort(-rng.choice(camps, n) - rng.gumbel(size=(n, size)))

    return draw


KINDS = {
    "model": (from_the_model, 200),
    "loose": (in_camps(0.5), 500),
    "firm": (in_camps(6), 2_000),
}


@jax.jit
def best_of(model, orders):
    return find_modes(model, model.starts_at(orders)).log_mass.max()


@jax.jit
def by_climbs(model, key):
    leads = model.no_modes(model.n_leads).position, jnp.array(False)
    return model.search(key, Leads(*leads)).modes.log_mass.max()


@jax.jit
def by_wide_climbs(model, key):
    return model.search_wider(key).modes.log_mass.max()


def best_known(model, kind, rng):
    if model.n_items <= 8:
        orders = oracle.all_orders(model.n_items).astype(np.int32)
        return max(best_of(model, own) for own in orders.reshape(-1, AT_ONCE, model.n_items))
    keys = rng.integers(2**32, size=(100, 2), dtype=np.uint32)
    wide = keys if kind == "firm" else keys[: 2 * (model.n_items <= 12)]
    return max([by_climbs(model, x) for x in keys] + [by_wide_climbs(model, x) for x in wide])


def gap(fit, kind, rng):
    problem = prepare(fit.data, None, "extended")
    drawn = fit.choice_order.reshape(-1, problem.size).astype(np.int32)
    drawn = drawn[np.linspace(0, len(drawn) - 1, AT_ONCE).astype(int)]
    with neutral(double=problem.dtype == np.float64):
        model = jax.device_put(problem.model)
        return float(best_known(model, kind, rng) - best_of(model, drawn))


@pytest.mark.parametrize(
    ("kind", "size", "count"),
    [
        *((kind, size, 40) for size in (7, 8) for kind in KINDS),
        ("model", 10, 60),
        ("model", 20, 50),
        ("loose", 12, 50),
        ("loose", 20, 30),
        ("firm", 12, 70),
        ("firm", 14, 10),
    ],
)
def test_no_converged_fit_lies_far_below_the_best_known_mode(kind, size, count):
    rng, (draw, n) = np.random.default_rng([size, len(kind), count]), KINDS[kind]
    sets = [epljax.Rankings.from_orderings(draw(rng, size, n)) for _ in range(count)]
    with warnings.catch_warnings(action="ignore", category=epljax.ConvergenceWarning):
        converged = [fit for fit in epljax.fit_many(sets) if fit.converged]
    gaps = np.array([gap(fit, kind, rng) for fit in converged])
    print(f"\n{kind}, K = {size}: {len(gaps)} of {count} converged;", np.sort(gaps)[-3:].round(1))
    assert gaps.max() <= MOST_GAP and len(converged) >= 0.95 * count
