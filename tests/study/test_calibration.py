"""Calibration passes the real sampler, and fails a broken one."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import epljax
from epljax import study
from epljax.sampling.moves import _hmc
from epljax.study import _calibration, _rows

DESIGN = study.Study(
    K=5,
    n=6,
    replicates=100,
    priors={"uneven": epljax.Prior(q=[1, 2, 4, 8, 16])},
    calibration=True,
    sampler=epljax.TunedSampler(temper=False),
    max_iterations=1_024,
)
# Any change to the sampler draws afresh, and a correct one should not fail once in a hundred.
BY_CHANCE = 1e-4
LABELS = {"K": 5, "prior": "flat", "n": 20}
pytestmark = pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")


def test_the_sampler_passes(tmp_path):
    results = study.run(DESIGN, tmp_path, csv=True)
    tests, ranks = results.calibration(), results.table.filter(like="rank_")
    assert tests["adjusted_p_value"].min() > BY_CHANCE and (tests["fits"] == 100).all()
    assert tests["passed"].equals(tests["adjusted_p_value"] >= 0.01)
    assert [f"rank_{name}" for name in tests["quantity"]] == list(ranks) and len(tests) == 12
    histogram = np.bincount(ranks["rank_log_likelihood"] // 10, minlength=10)
    assert tests["p_value"][0] == pytest.approx(stats.chisquare(histogram).pvalue)
    drawn = results.plot_ranks(Figure()).axes[1].patches[-1].get_data().values
    assert drawn.tolist() == histogram.tolist()
    assert (tmp_path / "ranks.png").is_file() and (tmp_path / "calibration.csv").is_file()


@pytest.fixture
def overconfident_kernel(monkeypatch):
    """The move on the worths counts every ranking four times."""
    trajectory = _hmc.trajectory

    def broken(noise, start, likelihood, log_prior, beta, *rest):
        return trajectory(noise, start, likelihood, log_prior, 4 * beta, *rest)

    monkeypatch.setattr(_hmc, "trajectory", broken)
    yield
    jax.clear_caches()


@pytest.mark.long
def test_a_broken_sampler_fails(tmp_path, overconfident_kernel):
    tests = study.run(DESIGN, tmp_path).calibration().set_index("quantity")
    assert (tests["fits"] == 100).all()
    assert not tests["passed"]["log_likelihood"]
    assert tests["adjusted_p_value"]["log_likelihood"] < BY_CHANCE


def test_a_sampler_that_ignores_the_prior_fails_on_the_choice_order(tmp_path, monkeypatch):
    checked = _rows.planned
    monkeypatch.setattr(_rows, "planned", lambda data, _, rest: checked(data, None, rest))
    tests = study.run(DESIGN, tmp_path).calibration().set_index("quantity")
    assert tests["adjusted_p_value"]["choice_order"] < BY_CHANCE


def test_few_replicates_show_ranks_that_pile_up_at_both_ends():
    counts = np.zeros((12, 100), int)
    counts[:, [0, 99]] = 10
    assert not _calibration.uniformity_tests([(LABELS, counts)])["passed"].any()


def fake_fit(orders, log_worth):
    return SimpleNamespace(
        data=epljax.Rankings.from_orderings([[0, 1, 2]]),
        choice_order=orders[None],
        log_worth=log_worth[None],
        log_likelihood=np.zeros((1, len(orders))),
    )


def test_ties_are_broken_at_random():
    truth, rng = study.Truth([2, 0, 1], [0, 1, 2]), np.random.default_rng(0)
    fit = fake_fit(np.tile(truth.choice_order, (400, 1)), np.tile(truth.log_worth, (400, 1)))
    ranks = np.array([list(_calibration.ranks(fit, truth, rng).values()) for _ in range(200)])
    counts = np.bincount(ranks.ravel())
    assert len(counts) == 100 and counts.all() and stats.chisquare(counts).pvalue > 0.001


def test_ranks_count_the_draws_below_the_truth_across_the_whole_run():
    truth = study.Truth([1, 2, 0], [0, 0, 0])
    orders = np.repeat([[0, 1, 2], [2, 1, 0]], [330, 660], axis=0)
    ranks = _calibration.ranks(
        fake_fit(orders, np.tile([5.0, 1, 0], (990, 1))), truth, np.random.default_rng(0)
    )
    assert (ranks["choice_order"], ranks["log_likelihood"]) == (33, 66)
    assert (ranks["worth_1"], ranks["worth_2"], ranks["stage_2"]) == (0, 99, 0)


def test_log_likelihood_is_the_models(monkeypatch):
    monkeypatch.setattr(_calibration, "_ROWS_AT_ONCE", 3)
    rng = np.random.default_rng(0)
    rows, orders = (np.argsort(rng.random((count, 5))) for count in (7, 3))
    log_worth, data = rng.normal(size=(3, 5)), epljax.Rankings.from_orderings(rows)
    expected = [
        sum(np.log(w[j] / w[j:].sum()) for w in np.exp(theta)[rows[:, order]] for j in range(5))
        for theta, order in zip(log_worth, orders, strict=True)
    ]
    np.testing.assert_allclose(_calibration._log_likelihood(data, log_worth, orders), expected)


def test_the_correction_keeps_false_alarms_rare():
    rng, studies = np.random.default_rng(0), 150
    uniform = rng.multinomial(200, np.full(100, 0.01), (studies, 12))
    tables = [_calibration.uniformity_tests([(LABELS, counts)]) for counts in uniform]
    most = stats.binom.ppf(0.999, studies, 0.01)
    assert sum(not table["passed"].all() for table in tables) <= most
    assert sum((table["p_value"] < 0.01).any() for table in tables) > most
