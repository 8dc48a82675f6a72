"""The export to ArviZ, under whichever major version is installed."""

import re
import sys

import numpy as np
import pytest
from analysis.variants import with_data
from scipy.special import logsumexp

from epljax import InputError
from epljax.storage import _arviz
from epljax.storage._arviz import groups, to_arviz

# Both are ArviZ 0.23 speaking of itself.
pytestmark = pytest.mark.filterwarnings(
    r"ignore:\s*ArviZ is undergoing", "ignore:Passing a dict or None as alias_mapping"
)


@pytest.fixture(scope="module")
def arviz():
    return pytest.importorskip("arviz")


@pytest.fixture(scope="module")
def thin(small_fit):
    return max(small_fit.log_likelihood.size // 4_000, 1)


@pytest.fixture(scope="module")
def exported(arviz, small_fit, thin):
    return to_arviz(small_fit, thin=thin)


def test_groups_need_no_arviz_and_are_labelled(small_fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    posterior = groups(small_fit, thin=3)["posterior"]
    worth = posterior["worth"].sel(item=small_fit.items[2])
    np.testing.assert_allclose(worth, small_fit.worth[:, ::3, 2], rtol=1e-5)
    first = posterior["choice_order"].sel(stage=1)
    np.testing.assert_array_equal(first, small_fit.choice_order[:, ::3, 0] + 1)
    with pytest.raises(ModuleNotFoundError, match="pip install arviz"):
        to_arviz(small_fit)


def test_summary_names_the_items(arviz, exported, small_fit, thin):
    means = arviz.summary(exported, var_names=["worth"], round_to=6)["mean"]
    assert list(means.index) == [f"worth[{name}]" for name in small_fit.items]
    expected = small_fit.worth[:, ::thin].mean(axis=(0, 1), dtype=float)
    np.testing.assert_allclose(means.astype(float), expected, atol=1e-5)


def test_trace_plot_draws_the_chains(arviz, exported):
    import matplotlib.pyplot as plt

    arviz.plot_trace(exported, var_names=["log_worth"], backend="matplotlib")
    lengths = [len(line.get_xdata()) for ax in plt.gcf().axes for line in ax.lines]
    plt.close("all")
    sizes = exported.posterior.sizes
    assert lengths.count(sizes["draw"]) >= 5 * sizes["chain"]


def test_loo_matches_plain_importance_sampling(arviz, exported, small_fit):
    pointwise = exported.log_likelihood["ordering"].to_numpy().reshape(-1, small_fit.data.n)
    weight = np.exp(-pointwise)
    expected = (np.log(len(weight)) - logsumexp(-pointwise, axis=0)).sum()
    error = (weight / weight.mean(axis=0)).sum(axis=1).std() / np.sqrt(len(weight))
    loo = arviz.loo(exported)
    assert loo.n_data_points == small_fit.data.n
    elpd = loo.elpd_loo if arviz.__version__.startswith("0.") else loo.elpd
    assert elpd == pytest.approx(expected, abs=3 * error)


def test_pointwise_values_sum_to_the_samplers_own(exported, small_fit, thin):
    total = exported.log_likelihood["ordering"].sum("ranking")
    np.testing.assert_allclose(total, small_fit.log_likelihood[:, ::thin], rtol=1e-4)


def test_a_repeated_ordering_counts_as_often_as_it_was_observed(arviz, exported, small_fit, thin):
    data = small_fit.data
    counts = np.zeros_like(data.counts)
    counts[[0, 2]] = 3, 2
    repeated = to_arviz(with_data(small_fit, counts=counts), thin=thin)
    first_ranking = np.cumsum(data.counts) - data.counts
    expected = exported.log_likelihood["ordering"][..., first_ranking[[0, 0, 0, 2, 2]]]
    np.testing.assert_allclose(repeated.log_likelihood["ordering"], expected, rtol=1e-12)


def test_too_large_a_pointwise_table_names_a_remedy_that_works(arviz, small_fit, monkeypatch):
    monkeypatch.setattr(_arviz, "_MOST_POINTWISE", 1_500 * small_fit.data.n)
    with pytest.raises(InputError, match="thin=") as error:
        to_arviz(small_fit)
    advised = int(re.search(r"thin=(\d+)", str(error.value))[1])
    assert to_arviz(small_fit, thin=advised).log_likelihood["ordering"].size <= (
        1_500 * small_fit.data.n
    )


def test_ten_million_rankings_export_without_the_pointwise_table(arviz, small_fit):
    huge = with_data(small_fit, counts=np.full_like(small_fit.data.counts, 500_000))
    with pytest.raises(InputError, match="Pass log_likelihood=False"):
        to_arviz(huge)
    assert to_arviz(huge, log_likelihood=False).observed_data["count"].sum() == huge.data.n
