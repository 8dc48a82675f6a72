"""The stages of a fit when it runs in a batch, or inside a JAX program."""

import jax
import numpy as np
import oracle
from draws import assert_same_draws
from monte_carlo import assert_mean, has_order

import epljax
from epljax.engine._laplace import Laplace, covariance_roots, mode_table
from epljax.maths._trees import cast
from epljax.models.plain._plan import prepare
from epljax.parameters._position import Parameters

WORTH, ORDER = [8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2]


def sets(count, n=20):
    return [epljax.simulate(WORTH, ORDER, n=n, seed=seed) for seed in range(count)]


def test_the_fits_of_a_batch_stop_soon_after_their_goal():
    fits = epljax.fit_many(sets(12, n=30))
    assert all(fit.converged for fit in fits)
    assert np.median([fit.diagnostics.ess for fit in fits]) < 2 * 400


def test_a_fit_from_a_batch_is_saved_and_extended_like_any_other(tmp_path):
    fit = epljax.fit_many(sets(2))[1]
    fit.save(tmp_path / "fit.nc")
    loaded = epljax.load(tmp_path / "fit.nc")
    assert loaded.converged
    np.testing.assert_allclose(loaded.diagnostics.table, fit.diagnostics.table, rtol=1e-4)
    longer, draws = fit.extend(min_ess=2_000), fit.log_worth.shape[1]
    assert longer.converged and (longer.log_worth[:, :draws] == fit.log_worth).all()
    assert_same_draws(longer, loaded.extend(min_ess=2_000))


def test_the_local_moves_in_a_batch_give_the_exact_posterior():
    """So small a shape is too skewed for independent jumps."""
    data = sets(1, n=4)[0]
    fits = epljax.fit_many([data] * 16, epljax.Prior(a=0.25))
    assert "worths" in fits[0].diagnostics.acceptance
    exact = oracle.posterior(data.orderings, a=0.25)
    assert_mean(np.concatenate([fit.worth for fit in fits]), *exact.worth)
    orders, (chance, error) = oracle.all_orders(5), exact.order
    likely = np.argsort(-chance)[:10]
    drawn = np.concatenate([has_order(fit, orders[likely]) for fit in fits])
    assert_mean(drawn, chance[likely], error[likely])


def made_up(count=40, size=6):
    """A model, and modes of which each has a twin and the first two have no mass."""
    rng = np.random.default_rng(0)
    orders = rng.permuted(np.tile(np.arange(size), (count // 2, 1)), axis=1).repeat(2, axis=0)
    factor, log_mass = rng.normal(size=(count, size, size)), 5 * rng.normal(size=count)
    log_mass[:2] = -np.inf
    position = Parameters(rng.normal(size=(count, size)), orders, orders)
    precision = factor @ factor.mT + np.eye(size)
    model = prepare(epljax.Rankings.from_orderings(orders), None, "extended").model
    return model, cast(Laplace(position, precision, log_mass, log_mass), np.float32)


def test_the_table_holds_each_order_once_and_the_best_first():
    model, modes = made_up()
    table = jax.jit(lambda *x: mode_table(x[0], x[0].shortlist(x[1])))(model, modes)
    orders, kept = modes.position.choice_order, np.asarray(table.landmarks.choice_order)
    assert (kept[0] == orders[modes.log_mass.argmax()]).all()
    distinct = len(np.unique(orders[2:], axis=0))
    assert len(np.unique(kept[:distinct], axis=0)) == distinct
    assert table.proposal[:, :distinct].all() and not table.proposal[:, distinct:].round(20).any()


def test_a_root_is_that_of_the_covariance_with_the_first_log_worth_pinned():
    model, modes = made_up()
    precision, line = modes.precision, modes.position.choice_order
    root, inverse, log_determinant = map(np.asarray, covariance_roots(model, precision, line))
    free = precision[np.arange(40)[:, None, None], line[:, 1:, None], line[:, None, 1:]]
    assert not root[:, 0].any()
    root, inverse = root[:, 1:, 1:], inverse[:, 1:, 1:]
    np.testing.assert_allclose(root @ root.mT, np.linalg.inv(free), atol=1e-5)
    np.testing.assert_allclose(inverse, np.linalg.inv(root), atol=1e-5)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(root)[1], atol=1e-5)
