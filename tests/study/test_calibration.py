"""Calibration passes the real sampler, and fails a broken one."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from studies import with_rows

import epljax
from epljax import study

DESIGN = study.Study(
    K=5,
    n=6,
    replicates=100,
    priors={"uneven": epljax.Prior(q=[1, 2, 4, 8, 16])},
    calibration=True,
)
# Any change to the sampler draws afresh, and a correct one should not fail once in a hundred.
BY_CHANCE = 1e-4
pytestmark = pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return study.run(DESIGN, tmp_path_factory.mktemp("calibration"), csv=True)


def test_the_sampler_passes(results):
    tests, ranks = results.calibration(), results.table.filter(like="rank_")
    assert tests["adjusted_p_value"].min() > BY_CHANCE and (tests["fits"] == 100).all()
    assert tests["passed"].equals(tests["adjusted_p_value"] >= 0.01)
    assert [f"rank_{name}" for name in tests["quantity"]] == list(ranks) and len(tests) == 12
    histogram = np.bincount(ranks["rank_log_likelihood"] // 10, minlength=10)
    assert tests["p_value"][0] == pytest.approx(stats.chisquare(histogram).pvalue)
    drawn = results.plot_ranks(Figure()).axes[1].patches[-1].get_data().values
    assert drawn.tolist() == histogram.tolist()
    assert (results.path / "ranks.png").is_file() and (results.path / "calibration.csv").is_file()


def test_a_sampler_that_counts_each_ranking_four_times_fails(tmp_path):
    def repeated(rng, cell):
        truth = study.Truth(rng.permutation(5), np.log(rng.gamma(1, size=5)))
        picks = np.argsort(-truth.log_worth - rng.gumbel(size=(6, 5)))
        orderings = picks[:, np.argsort(truth.choice_order)]
        return epljax.Rankings(orderings, [4] * 6, tuple("abcde")), truth

    design = study.Study(K=5, n=6, replicates=100, generate=repeated, calibration=True)
    tests = study.run(design, tmp_path).calibration().set_index("quantity")
    assert (tests["fits"] == 100).all() and not tests["passed"]["log_likelihood"]
    assert tests["adjusted_p_value"]["log_likelihood"] < BY_CHANCE


def test_a_sampler_that_ignores_the_prior_fails_on_the_choice_order(tmp_path):
    methods = {"right": study.Method(), "wrong": study.Method(prior=epljax.Prior())}
    tests = study.run(replace(DESIGN, methods=methods), tmp_path).calibration()
    p_values = tests.set_index(["method", "quantity"])["adjusted_p_value"]
    assert p_values["wrong", "choice_order"] < BY_CHANCE < p_values["right"].min()


def calibration_of(ranks, folder):
    """The tests of a study that gave these ranks, by (replicate, quantity)."""
    keys = {"K": 5, "n": 20, "replicates": len(ranks), "calibration": True, "generate": "any"}
    names = [f"rank_{number}" for number in range(ranks.shape[1])]
    rows = (dict(zip(names, own, strict=True)) for own in ranks.tolist())
    numbered = (row | {"replicate": number} for number, row in enumerate(rows, 1))
    return with_rows(folder, keys, numbered).calibration()


def test_few_replicates_show_ranks_that_pile_up_at_both_ends(tmp_path):
    assert calibration_of(np.repeat([[0], [99]], 10, 0), tmp_path)["passed"].tolist() == [False]


def test_the_correction_keeps_false_alarms_rare(tmp_path):
    uniform = np.random.default_rng(0).integers(100, size=(150, 200, 12))
    tables = [calibration_of(ranks, tmp_path) for ranks in uniform]
    most = stats.binom.ppf(0.999, len(tables), 0.01)
    assert sum(not table["passed"].all() for table in tables) <= most
    assert sum((table["p_value"] < 0.01).any() for table in tables) > most


ONE_RANKING = epljax.Rankings([[0, 1, 2]], [1], tuple("abc"))


def ranks_among(draws, truth, folder, replicates=20):
    """A row for each replicate. They differ only in how their ties are broken."""
    design = study.Study(
        K=3,
        n=1,
        replicates=replicates,
        generate=lambda rng, cell: (ONE_RANKING, truth),
        methods={"given": lambda data: draws},
        calibration=True,
    )
    ranks = study.run(design, folder).table.filter(like="rank_")
    return ranks.rename(columns=lambda name: name.removeprefix("rank_"))


def test_ties_are_broken_at_random(tmp_path):
    truth = study.Truth([2, 0, 1], [0, 1, 2])
    counts = np.bincount(ranks_among([truth] * 99, truth, tmp_path, replicates=200).values.ravel())
    assert len(counts) == 100 and counts.all() and stats.chisquare(counts).pvalue > 0.001


def test_ranks_count_the_draws_below_the_truth_across_the_whole_run(tmp_path):
    truth = study.Truth([1, 2, 0], [0, 0, 0])
    draws = [study.Truth([0, 1, 2], [5, 1, 0])] * 330 + [study.Truth([2, 1, 0], [5, 1, 0])] * 660
    ranks = ranks_among(draws, truth, tmp_path).iloc[0]
    assert (ranks["choice_order"], ranks["log_likelihood"]) == (33, 66)
    assert (ranks["worth_1"], ranks["worth_2"], ranks["stage_2"]) == (0, 99, 0)


def log_likelihood(parameters, data):
    picked = parameters.log_worth[data.orderings[:, parameters.choice_order]]
    return (picked - np.logaddexp.accumulate(picked[:, ::-1], axis=1)[:, ::-1]).sum()


def test_the_device_and_the_host_give_the_ranks_of_the_definitions(results, tmp_path):
    """Quantities of the user's take the fits to the host. They are ranked on the draws' scale."""
    quantities = {
        "own": lambda parameters, data: {"first": parameters.log_worth[0], "none": np.nan},
        "fit": log_likelihood,
    }
    host = study.run(replace(DESIGN, replicates=20), tmp_path, quantities=quantities)
    assert host.table["rank_own_first"].equals(host.table["rank_worth_1"])
    assert host.table["rank_fit"].equals(host.table["rank_log_likelihood"])
    assert host.calibration()["quantity"].tolist()[-3:] == ["stage_5", "own_first", "fit"]
    device = results.table.filter(like="rank_")[:20]
    assert host.table[device.columns].equals(device)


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


def test_the_ranks_of_a_mixture_do_not_depend_on_the_labels_of_its_groups(tmp_path):
    rng = np.random.default_rng(0)

    def point():
        groups = [study.Truth(rng.permutation(3), rng.normal(size=3)) for _ in range(2)]
        return study.MixtureTruth(rng.dirichlet([1, 1]), groups)

    truth, draws = point(), [point() for _ in range(99)]
    turned = study.MixtureTruth(truth.shares[::-1], truth.groups[::-1])
    one, other = (ranks_among(draws, x, tmp_path / str(x is truth)) for x in (truth, turned))
    assert one.equals(other)
    assert one["largest_share"][0] == sum(x.shares.max() < truth.shares.max() for x in draws)


@pytest.mark.long
def test_mixtures_are_calibrated(tmp_path):
    methods = {"two": study.Method(groups=2)}
    design = study.Study(K=5, n=20, replicates=100, methods=methods, calibration=True)

    def first_pick(parameters, data):
        return parameters.shares @ [group.worth[0] for group in parameters.groups]

    tests = study.run(design, tmp_path, quantities={"first_pick": first_pick}).calibration()
    assert len(tests) == 14 and (tests["fits"] == 100).all()
    assert tests["adjusted_p_value"].min() > 1e-3


@pytest.mark.long
def test_the_log_likelihood_of_many_distinct_rankings_counts_them_all(tmp_path):
    rng = np.random.default_rng(0)
    data = epljax.Rankings.from_orderings(np.argsort(rng.random((40_000, 9))))
    points = [study.Truth(rng.permutation(9), rng.normal(size=9) / 100) for _ in range(120)]
    truths = iter(points[100:])
    design = study.Study(
        K=9,
        n=40_000,
        replicates=20,
        generate=lambda rng, cell: (data, next(truths)),
        methods={"given": lambda data: points[:99]},
        calibration=True,
    )
    values = np.array([log_likelihood(point, data) for point in points])
    ranks = study.run(design, tmp_path).table["rank_log_likelihood"]
    assert ranks.tolist() == (values[:99] < values[100:, None]).sum(axis=1).tolist()
