"""The stages of a fit when it runs in a batch, or inside a JAX program."""

import jax
import numpy as np
import oracle
import pytest
from draws import assert_same_draws
from epljax.inference.models import _annealing, _plain
from epljax.inference.warmup._mode_table import covariance_roots, mode_table
from epljax.model._mode import Laplace
from epljax.runtime._task import cast
from monte_carlo import assert_mean, has_order

import epljax
from epljax.analysis._diagnostics import Mixing
from epljax.models.plain._plan import prepare
from epljax.parameters._position import Parameters

WORTH, ORDER = [8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2]


def sets(count, n=20):
    return [epljax.simulate(WORTH, ORDER, n=n, seed=seed) for seed in range(count)]


def test_the_fits_of_a_batch_stop_soon_after_their_goal():
    fits = epljax.fit_many(sets(12, n=30))
    assert all(fit.converged for fit in fits)
    assert np.median([fit.diagnostics.ess for fit in fits]) < 1.5 * 400


def test_a_fit_from_a_batch_is_saved_and_extended_like_any_other(tmp_path):
    fit = epljax.fit_many(sets(2))[1]
    fit.save(tmp_path / "fit.nc")
    loaded = epljax.load(tmp_path / "fit.nc")
    assert loaded.converged
    np.testing.assert_allclose(loaded.diagnostics.table, fit.diagnostics.table, rtol=1e-4)
    longer, draws = fit.extend(min_ess=2_000), fit.log_worth.shape[1]
    assert longer.converged and (longer.log_worth[:, :draws] == fit.log_worth).all()
    assert_same_draws(longer, loaded.extend(min_ess=2_000))


def test_annealing_in_a_batch_gives_the_exact_posterior(monkeypatch):
    monkeypatch.setattr(_plain, "_MOST_LISTED", 0)
    monkeypatch.setattr(_plain.PlainModel, "search_by_listing", lambda *_: pytest.fail("listed"))
    data = sets(1, n=4)[0]
    fits = epljax.fit_many([data] * 16)
    exact = oracle.posterior(data.orderings)
    worth = np.concatenate([fit.worth[:, :128] for fit in fits])
    assert_mean(worth, *exact.worth)
    orders, (chance, error) = oracle.all_orders(5), exact.order
    likely = np.argsort(-chance)[:10]
    drawn = np.concatenate([has_order(fit, orders[likely])[:, :128] for fit in fits])
    assert_mean(drawn, chance[likely], error[likely])


@pytest.mark.long
def test_rivals_met_in_a_batch_widen_the_search(monkeypatch):
    monkeypatch.setattr(_plain, "_MOST_LISTED", 0)
    searches, anneal = [], _annealing._anneal
    monkeypatch.setattr(_annealing, "_anneal", lambda *x: searches.append(x) or anneal(*x))
    camps = [[4, 0, 3, 1, 2], [4, 2, 0, 3, 1], [0, 4, 3, 1, 2]]
    data = epljax.Rankings.from_orderings(camps, [200, 150, 20])
    best = np.array(epljax.rank_choice_orders(data)["choice_order"].iloc[:4].tolist()) - 1
    fits = epljax.fit_many([data] * 3)
    assert len(searches) > len(fits)
    assert all(has_order(fit, best).sum(axis=2).mean() > 0.5 for fit in fits)


def made_up(count=40, size=6):
    """A model, and modes of which each has a twin and the first two have no mass."""
    rng = np.random.default_rng(0)
    orders = rng.permuted(np.tile(np.arange(size), (count // 2, 1)), axis=1).repeat(2, axis=0)
    factor, log_mass = rng.normal(size=(count, size, size)), 5 * rng.normal(size=count)
    log_mass[:2] = -np.inf
    position = Parameters(rng.normal(size=(count, size)), orders, orders)
    precision = factor @ factor.mT + np.eye(size)
    model = prepare(epljax.Rankings.from_orderings(orders), None, "extended").model
    return model, Laplace(position, precision, log_mass, log_mass, log_mass, np.ones(count, bool))


def test_jax_makes_the_table_of_modes_that_numpy_does():
    def make_table(model, modes):
        return mode_table(model, model.shortlist_modes(modes))

    model, modes = made_up()
    table, traced = make_table(model, modes), jax.jit(make_table)(model, cast(modes, np.float32))
    for expected, values in zip(*map(jax.tree.leaves, (table, traced)), strict=True):
        np.testing.assert_allclose(values, expected, rtol=1e-4, atol=1e-5)
    orders, kept = modes.position.choice_order, table.landmarks.choice_order
    assert (kept[0] == orders[modes.log_mass.argmax()]).all()
    distinct = len(np.unique(orders[2:], axis=0))
    assert len(np.unique(kept, axis=0)) == distinct
    assert table.proposal[:, :distinct].all() and not table.proposal[:, distinct:].round(20).any()


def test_a_root_is_that_of_the_covariance_and_leaves_the_shift_alone():
    model, modes = made_up()
    precision, line = modes.precision, modes.position.choice_order
    root, inverse, log_determinant = covariance_roots(model, precision, line)
    centring, each = np.eye(6) - 1 / 6, np.arange(40)[:, None, None]
    centred = centring @ precision[each, line[..., None], line[:, None]] @ centring + 1 / 6
    np.testing.assert_allclose(root @ root.mT, np.linalg.inv(centred), atol=1e-12)
    np.testing.assert_allclose(inverse, np.linalg.inv(root), atol=1e-12)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(root)[1])
    np.testing.assert_allclose([root.sum(axis=1), root.sum(axis=2)], 1)


@pytest.mark.parametrize("length", [64, 71])
def test_jax_gives_the_diagnostics_that_numpy_does(small_fit, length):
    def judge(draws):
        mixing = Mixing(draws.log_likelihood, draws.position)
        return mixing.ess, mixing.rhat

    draws = jax.tree.map(lambda x: x[:, :length], small_fit._record.draws)
    np.testing.assert_allclose(jax.jit(judge)(draws), judge(draws), rtol=1e-4)
