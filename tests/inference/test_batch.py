"""The course that a short fit takes in a batch, and the host's part in it."""

import jax
import numpy as np
import oracle
import pytest
from draws import assert_same_draws
from epljax.inference.batch import _course
from monte_carlo import assert_mean, has_order, mean_and_error

import epljax
from epljax.analysis._diagnostics import draw_mixing, mixing_so_far
from epljax.inference import _run
from epljax.inference.warmup import _anchors, _roots, _search, _tuned
from epljax.model._parameters import Parameters
from epljax.runtime._task import cast

WORTH, ORDER = [8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2]


def sets(count, n=20):
    return [epljax.simulate(WORTH, ORDER, n=n, seed=seed) for seed in range(count)]


def forbid(monkeypatch, *places):
    for module, name in places:
        monkeypatch.setattr(module, name, lambda *_, name=name: pytest.fail(f"{name} was called"))


def test_the_host_neither_searches_nor_checks(monkeypatch):
    forbid(monkeypatch, (_anchors, "laplace"), (_run, "draw_mixing"), (_tuned, "draw_mixing"))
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


@pytest.mark.parametrize("slowest", [np.inf, 0], ids=["goes on", "gets a trial"])
def test_the_host_takes_over_a_run_that_has_no_more_room(slowest, monkeypatch, small_fit):
    trials, tried = [], _tuned.tried
    monkeypatch.setattr(_tuned, "tried", lambda *x: trials.append(x) or tried(*x))
    monkeypatch.setattr(_course, "_ROOM_FOR", 0.3)
    monkeypatch.setattr(_course, "_SLOWEST", slowest)
    [fit] = epljax.fit_many([small_fit.data])
    assert fit.converged and fit.diagnostics.iterations > 64 and len(trials) == (not slowest)
    assert_mean(fit.worth, *mean_and_error(small_fit.worth))


def test_annealing_in_a_batch_gives_the_exact_posterior(monkeypatch):
    monkeypatch.setattr(_search, "_MOST_LISTED", 0)
    forbid(monkeypatch, (_search, "_annealed"))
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
def test_rivals_met_in_a_batch_widen_the_search_on_the_host(monkeypatch):
    monkeypatch.setattr(_search, "_MOST_LISTED", 0)
    asked, annealed = [], _search._annealed
    monkeypatch.setattr(_search, "_annealed", lambda *x: asked.append(x[1]) or annealed(*x))
    camps = [[4, 0, 3, 1, 2], [4, 2, 0, 3, 1], [0, 4, 3, 1, 2]]
    data = epljax.Rankings.from_orderings(camps, [200, 150, 20])
    best = np.array(epljax.rank_choice_orders(data)["choice_order"].iloc[:4].tolist()) - 1
    fits = epljax.fit_many([data] * 3)
    assert asked and min(asked) > _search.LEAST_ANNEALED
    assert all(has_order(fit, best).sum(axis=2).mean() > 0.5 for fit in fits)


def made_up(count=40, size=6):
    rng = np.random.default_rng(0)
    orders = rng.permuted(np.tile(np.arange(size), (count // 2, 1)), axis=1).repeat(2, axis=0)
    factor, log_mass = rng.normal(size=(count, size, size)), 5 * rng.normal(size=count)
    log_mass[:2] = -np.inf
    mode = Parameters(rng.normal(size=(count, size)), orders, orders)
    return _anchors.Candidates(mode, orders, factor @ factor.mT + np.eye(size), log_mass)


def test_the_device_chooses_the_anchors_that_the_host_does():
    def chosen(found):
        return _anchors.anchors(_anchors.shortlist(found))

    found = made_up()
    on_host, on_device = chosen(found), jax.jit(chosen)(cast(found, np.float32))
    for expected, values in zip(on_host, on_device, strict=True):
        np.testing.assert_allclose(values, expected, rtol=1e-4, atol=1e-5)
    assert (on_host.choice_order[0] == found.tidy_order[found.log_mass.argmax()]).all()
    distinct = len(np.unique(found.tidy_order[2:], axis=0))
    assert len(np.unique(on_host.choice_order, axis=0)) == distinct
    assert on_host.proposal[:, :distinct].all() and not on_host.proposal[:, distinct:].any()


def test_a_root_is_that_of_the_covariance_and_leaves_the_shift_alone():
    precision, line = made_up().precision, made_up().tidy_order
    root, inverse, log_determinant = _roots.roots(precision, line)
    centring, each = np.eye(6) - 1 / 6, np.arange(40)[:, None, None]
    centred = centring @ precision[each, line[..., None], line[:, None]] @ centring + 1 / 6
    np.testing.assert_allclose(root @ root.mT, np.linalg.inv(centred), atol=1e-12)
    np.testing.assert_allclose(inverse, np.linalg.inv(root), atol=1e-12)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(root)[1])
    np.testing.assert_allclose([root.sum(axis=1), root.sum(axis=2)], 1)


def test_the_device_s_diagnostics_are_the_host_s(small_fit):
    draws = small_fit._record.draws
    room = jax.tree.map(lambda x: x[:, :128], draws)
    for length in (64, 70, 128):
        part = jax.tree.map(lambda x, length=length: x[:, :length], draws)
        found = jax.jit(mixing_so_far)(room.log_likelihood, room.parameters, length)
        expected = draw_mixing(part.log_likelihood, part.parameters)
        np.testing.assert_allclose(found, expected, rtol=1e-4)
