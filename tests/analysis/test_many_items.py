"""With many items in small fields, the cheap routes give what the K × K ones do.

No one data set can take both routes, so the tests that set them side by side call them directly.
"""

import tracemalloc

import numpy as np
import pytest
from made_up import of_draws, rankings
from scipy.special import expit

from epljax.analysis import _model_checks, _pairs, _simulation
from epljax.analysis._draws import Draws
from epljax.analysis._predictive import Predictive
from epljax.analysis._support import Support
from epljax.analysis._tables import rows_of


def contests(n_items, n, field, reverse=False, draws=50):
    """Rankings of random fields, a fifth of them tied at the top, and draws near their truth."""
    rng = np.random.default_rng(0)
    theta, ranks = rng.normal(size=n_items), np.full((n, n_items), -1, np.int16)
    for row in ranks:
        items = rng.choice(n_items, field, replace=False)
        best_first = items[np.argsort(-theta[items] - rng.gumbel(size=field))]
        row[best_first] = np.arange(field)
        row[best_first[1]] = rng.random() > 0.2
    names, weights = tuple(f"p{k}" for k in range(n_items)), rng.uniform(0.5, 2, n)
    data = rankings(ranks, ranks >= 0, names, weights=weights)
    order, sign = np.arange(field), -1 if reverse else 1
    log_worth = sign * theta + 0.3 * rng.normal(size=(draws, n_items))
    return data, Draws(log_worth, np.tile(order[::sign], (draws, 1)))


def test_listing_the_pairs_that_met_changes_no_check(monkeypatch):
    data, draws = contests(40, 40, 3)

    def results():
        predictive = Predictive(data, draws, 0, fixed_order=True)
        observed = predictive._observed
        tables = predictive.pairwise_discrepancies(signed=True), predictive.p_values(20)
        cell, bands = observed.largest_discrepancy("pairs"), np.arange(40) // 10
        figures = *tables, Support(data).table.astype(float), observed.residuals_between(bands)
        return observed.pairs.listed is not None, cell, figures

    monkeypatch.setattr(_model_checks, "_SPARSE_CELLS", 0)
    listed, cell, figures = results()
    monkeypatch.undo()
    monkeypatch.setattr(_pairs, "_MOST_LISTED", 0)
    also_listed, same_cell, same_figures = results()
    assert listed and not also_listed
    assert cell == pytest.approx(same_cell)
    for found, wanted in zip(figures, same_figures, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_closed_form_for_pairs_is_what_imitating_them_gives(reverse):
    data, draws = contests(5, 30, 2, reverse)
    rows, size = rows_of(data), 200_000
    observed = Predictive(data, draws, 0, fixed_order=True)._observed
    met = _pairs.Pairs(5, np.sort(observed.pairs.listed))
    position, ahead = _simulation.tables_as_observed(draws, rows, data.weights, size, 0, met)
    simulated = position, ahead[:, observed.pairs.listed.argsort().argsort()]
    for found, wanted in zip(observed.expected, simulated, strict=True):
        assert (abs(found - wanted) <= 4.5 * np.sqrt(found / size)).all()


def fitted(data, draws, reverse=False):
    model = "reverse" if reverse else "standard"
    return of_draws(data, draws.log_worth, draws.choice_order, model=model)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_standing_of_many_items_needs_no_table(reverse):
    size, n = 200, 40_000
    fit = fitted(*contests(size, 1, 2, reverse), reverse)
    strength = -fit.log_worth[0] if reverse else fit.log_worth[0]
    wanted = 0.5 + expit(strength[:, None] - strength[:, :, None]).sum(axis=2)
    wanted = wanted.mean(axis=0), *np.quantile(wanted, [0.05, 0.95], axis=0)
    table = fit.predictive.standing().loc[list(fit.items)]
    found = table[["mean_position", "lower", "upper"]].T
    np.testing.assert_allclose(found, wanted, rtol=0, atol=size / 1e6)
    winners = fit.predictive.simulate(n // 50, seed=1).orderings[:, 0]
    error = 4.5 * np.sqrt(table["first"] / n) + 2 / n
    assert (abs(np.bincount(winners, minlength=size) / n - table["first"]) < error).all()


def test_the_answers_for_a_thousand_items_hold_no_square_table():
    size = 1_000
    fit = fitted(*contests(size, 300, 2, draws=20))
    # The libraries are read first.
    fit.predictive.standing(), fit.predictive.p_values(20)
    tracemalloc.start()
    again = fit.predictive.using(seed=1)
    again.standing(), again.p_values(20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2


def test_the_mode_of_many_items_in_one_draw_is_their_order_of_worth():
    theta = np.random.default_rng(0).normal(size=160)
    mode = of_draws(None, theta, np.arange(160)[::-1], model="reverse").predictive.mode()
    np.testing.assert_array_equal(mode.ordering, theta.argsort())
