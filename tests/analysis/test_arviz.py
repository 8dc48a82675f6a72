"""The export to ArviZ, under whichever major version is installed."""

import re
import sys

import numpy as np
import pytest
from made_up import with_data
from scipy.special import logsumexp

from epljax import InputError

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
    return small_fit.to_arviz(thin=thin)


def test_the_draws_are_labelled(arviz, small_fit):
    posterior = small_fit.to_arviz(thin=3, log_likelihood=False).posterior
    worth = posterior["worth"].sel(item=small_fit.items[2])
    np.testing.assert_allclose(worth, small_fit.worth[:, ::3, 2], rtol=1e-5)
    first = posterior["choice_order"].sel(stage=1)
    np.testing.assert_array_equal(first, small_fit.choice_order[:, ::3, 0] + 1)


def test_only_the_export_needs_arviz(small_fit, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "arviz", None)
    small_fit.save(tmp_path / "fit.nc")
    with pytest.raises(ModuleNotFoundError, match="pip install arviz"):
        small_fit.to_arviz()


def test_arviz_is_told_that_nothing_diverged(exported):
    diverging = exported.sample_stats["diverging"]
    assert diverging.dims == ("chain", "draw") and diverging.dtype == bool and not diverging.any()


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
    repeated = with_data(small_fit, counts=counts).to_arviz(thin=thin)
    first_ranking = np.cumsum(data.counts) - data.counts
    expected = exported.log_likelihood["ordering"][..., first_ranking[[0, 0, 0, 2, 2]]]
    np.testing.assert_allclose(repeated.log_likelihood["ordering"], expected, rtol=1e-12)


def test_too_large_a_pointwise_table_names_a_remedy(arviz, small_fit):
    large = with_data(small_fit, counts=np.full_like(small_fit.data.counts, 3_000))
    with pytest.raises(InputError, match="thin=") as error:
        large.to_arviz()
    advised = int(re.search(r"thin=(\d+)", str(error.value))[1])
    # The table itself would take 800 MB.
    assert large.log_likelihood[:, ::advised].size * large.data.n <= 10**8
    with pytest.raises(InputError, match="thin="):
        large.to_arviz(thin=advised - 1)


def test_ten_million_rankings_export_without_the_pointwise_table(arviz, small_fit):
    huge = with_data(small_fit, counts=np.full_like(small_fit.data.counts, 500_000))
    with pytest.raises(InputError, match="Pass log_likelihood=False"):
        huge.to_arviz()
    assert huge.to_arviz(log_likelihood=False).observed_data["count"].sum() == huge.data.n
