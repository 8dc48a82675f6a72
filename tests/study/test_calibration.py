"""Calibration passes the real sampler, and fails a broken one."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import epljax
from epljax import study
from epljax.moves import _hmc
from epljax.study import _calibration, _jobs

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
    trajectory = _hmc.follow_trajectory

    def broken(noise, start, target, *rest):
        return trajectory(noise, start, target._replace(beta=4 * target.beta), *rest)

    monkeypatch.setattr(_hmc, "follow_trajectory", broken)
    yield
    jax.clear_caches()


@pytest.mark.long
def test_a_broken_sampler_fails(tmp_path, overconfident_kernel):
    tests = study.run(DESIGN, tmp_path).calibration().set_index("quantity")
    assert (tests["fits"] == 100).all()
    assert not tests["passed"]["log_likelihood"]
    assert tests["adjusted_p_value"]["log_likelihood"] < BY_CHANCE


def test_a_sampler_that_ignores_the_prior_fails_on_the_choice_order(tmp_path, monkeypatch):
    job = _jobs.method_job
    monkeypatch.setattr(_jobs, "method_job", lambda x, data, _, *rest: job(x, data, None, *rest))
    tests = study.run(DESIGN, tmp_path).calibration().set_index("quantity")
    assert tests["adjusted_p_value"]["choice_order"] < BY_CHANCE


def test_few_replicates_show_ranks_that_pile_up_at_both_ends():
    counts = np.zeros(100, int)
    counts[[0, 99]] = 10
    assert not _calibration.uniformity_tests([(LABELS, {"x": counts})])["passed"].any()


def ranks_among(draws, truth, rng):
    return _calibration.ranks(
        draws, truth, epljax.Rankings([[0, 1, 2]], [1], tuple("abc")), {}, rng
    )


def test_ties_are_broken_at_random():
    truth, rng = study.Truth([2, 0, 1], [0, 1, 2]), np.random.default_rng(0)
    ranks = np.array([list(ranks_among([truth] * 99, truth, rng).values()) for _ in range(200)])
    counts = np.bincount(ranks.ravel())
    assert len(counts) == 100 and counts.all() and stats.chisquare(counts).pvalue > 0.001


def test_ranks_count_the_draws_below_the_truth_across_the_whole_run():
    truth = study.Truth([1, 2, 0], [0, 0, 0])
    draws = [study.Truth([0, 1, 2], [5, 1, 0])] * 330 + [study.Truth([2, 1, 0], [5, 1, 0])] * 660
    ranks = ranks_among(draws, truth, np.random.default_rng(0))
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
    found = _calibration._log_likelihood(data, np.ones((3, 1)), log_worth[:, None], orders[:, None])
    np.testing.assert_allclose(found, expected)


def test_the_correction_keeps_false_alarms_rare():
    rng, studies = np.random.default_rng(0), 150
    uniform = rng.multinomial(200, np.full(100, 0.01), (studies, 12))
    tables = [_calibration.uniformity_tests([(LABELS, dict(enumerate(x)))]) for x in uniform]
    most = stats.binom.ppf(0.999, studies, 0.01)
    assert sum(not table["passed"].all() for table in tables) <= most
    assert sum((table["p_value"] < 0.01).any() for table in tables) > most


def test_a_derived_quantity_of_a_fit_is_ranked_on_the_scale_of_the_draws(tmp_path):
    def derived(parameters, data):
        return {"first": parameters.log_worth[0], "none": np.nan}

    results = study.run(replace(DESIGN, replicates=20), tmp_path, quantities={"own": derived})
    assert results.table["rank_own_first"].equals(results.table["rank_worth_1"])
    assert results.calibration()["quantity"].tolist()[-2:] == ["stage_5", "own_first"]


def test_a_method_of_the_users_is_calibrated_by_its_draws(tmp_path):
    def coin(rng, cell):
        chance = rng.random()
        wins = rng.random(cell["n"]) < chance
        return epljax.Rankings(np.column_stack([~wins, wins]) * 1, [1] * 20, ("a", "b")), chance

    def beta(power):
        def draws(data):
            wins = power * (data.orderings[:, 0] == 0).sum()
            rng = np.random.default_rng(data.orderings.ravel())
            return rng.beta(1 + wins, 1 + power * data.n - wins, 99)

        return draws

    methods = {"exact": beta(1), "overconfident": beta(9)}
    design = study.Study(
        K=2, n=20, replicates=150, generate=coin, methods=methods, calibration=True
    )
    with pytest.raises(epljax.InputError, match="nothing to rank"):
        study.run(design, tmp_path / "none")
    results = study.run(design, tmp_path / "own", quantities={"chance": lambda x, data: x})
    exact, overconfident = results.calibration()["p_value"]
    assert exact > 0.001 and overconfident < BY_CHANCE


def test_the_ranks_of_a_mixture_do_not_depend_on_the_labels_of_its_groups():
    rng = np.random.default_rng(0)

    def point():
        groups = [study.Truth(rng.permutation(3), rng.normal(size=3)) for _ in range(2)]
        return study.MixtureTruth(rng.dirichlet([1, 1]), groups)

    truth, draws = point(), [point() for _ in range(99)]
    turned = study.MixtureTruth(truth.shares[::-1], truth.groups[::-1])
    one, other = (ranks_among(draws, x, np.random.default_rng(1)) for x in (truth, turned))
    assert one == other
    assert one["largest_share"] == sum(x.shares.max() < truth.shares.max() for x in draws)


@pytest.mark.long
def test_mixtures_are_calibrated(tmp_path):
    methods = {"two": study.Method(groups=2)}
    design = study.Study(K=5, n=20, replicates=100, methods=methods, calibration=True)

    def first_pick(parameters, data):
        return parameters.shares @ [group.worth[0] for group in parameters.groups]

    tests = study.run(design, tmp_path, quantities={"first_pick": first_pick}).calibration()
    assert len(tests) == 14 and (tests["fits"] == 100).all()
    assert tests["adjusted_p_value"].min() > 1e-3
