"""Rival methods on the same data, and their scores."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize
from studies import data_sets, lines

import epljax
from epljax import ConvergenceWarning, InputError, Prior, study
from epljax.study import Method

TRUTH = study.Truth([0, 4, 1, 3, 2], np.log([8, 4, 2, 1, 0.5]))
TINY = study.Study(K=5, n=20, replicates=2, truth=TRUTH)


FRESH = epljax.simulate(TRUTH.worth, TRUTH.choice_order, n=20, seed=1)


def with_fresh(rng, cell):
    seed = int(rng.integers(100, 200))
    return epljax.simulate(TRUTH.worth, TRUTH.choice_order, n=20, seed=seed), TRUTH, FRESH


def scramble(data):
    data.orderings[:] = np.arange(5)
    return data


def fragile(data):
    if data.orderings[0, 0] < 2:
        raise ArithmeticError("no maximum")
    return data


def describe(result, truth):
    data = getattr(result, "data", result)
    found = {"sum": (data.orderings @ 5 ** np.arange(5)).sum()}
    return found | ({"worth": result.worth[..., 0].mean()} if hasattr(result, "worth") else {})


@pytest.fixture(scope="module")
def rivals(tmp_path_factory):
    methods = {
        "scramble": scramble,
        "flat": Method(),
        "_peaked $x^$": Method(prior=Prior(a=500)),
        "fragile": fragile,
    }
    design = study.Study(K=5, n=[6, 20], replicates=4, methods=methods)
    with pytest.warns(ConvergenceWarning, match="failed"):
        return study.run(design, tmp_path_factory.mktemp("rivals"), scores={"seen": describe})


def test_every_method_sees_the_same_data(rivals):
    table = rivals.table
    assert table["method"].tolist() == list(rivals.study.methods) * 8
    sums = table.pivot(index=["n", "replicate"], columns="method", values="seen_sum")
    assert sums["flat"].nunique() == 8 and sums["flat"].equals(sums["_peaked $x^$"])
    assert sums["fragile"].fillna(sums["flat"]).equals(sums["flat"])


def test_a_method_has_its_own_prior_and_only_fits_have_the_scores_of_recovery(rivals):
    table = rivals.table.set_index("method")
    assert table.loc["_peaked $x^$", "seen_worth"].between(0.19, 0.21).all()
    assert table.loc["flat", "seen_worth"].std() > 0.03 and "seen" not in table
    assert table.loc["flat", ["coverage", "ess"]].notna().all(axis=None)
    assert table.loc["scramble", ["coverage", "ess", "seen_worth"]].isna().all(axis=None)


def test_a_method_that_raises_gives_a_failed_row(rivals):
    failed = rivals.table.query("status == 'failed'")
    assert 0 < len(failed) < 8 and set(failed["method"]) == {"fragile"} and rivals.complete
    assert set(failed["message"]) == {"ArithmeticError: no maximum"}
    assert rivals.summary()["failed"].sum() == len(failed)


def test_paired_differences_are_over_the_replicates_that_both_methods_have(rivals):
    sums = rivals.table.pivot(index=["n", "replicate"], columns="method", values="seen_sum")
    paired = rivals.paired("seen_sum", against="scramble").set_index(["n", "method"])
    assert len(paired) == 6
    for (n, method), row in paired.iterrows():
        difference = (sums.loc[n, method] - sums.loc[n, "scramble"]).dropna()
        expected = len(difference), difference.mean(), difference.sem(), (difference > 0).mean()
        found = row[["pairs", "difference", "difference_se", "higher"]].to_numpy(float)
        np.testing.assert_allclose(found, expected)
    with pytest.raises(InputError, match="one of the methods"):
        rivals.paired("seen_sum", against="borda")
    with pytest.raises(InputError, match="seen_sum, seen_worth"):
        rivals.paired("seen", against="flat")


def test_any_score_is_drawn_against_any_axis(rivals):
    means = rivals.summary().pivot(index="method", columns="n", values="seen_sum")
    figure = rivals.plot("seen_sum", Figure())
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == list(rivals.study.methods)
    drawn = [bars.lines[0].get_ydata() for bars in figure.axes[0].containers]
    np.testing.assert_allclose(np.array(drawn, float), means.loc[names])
    [ax] = rivals.plot("seen_sum", Figure(), x="method").axes
    np.testing.assert_allclose(
        ax.containers[1].lines[0].get_ydata().astype(float), means[20][names]
    )


def test_rows_of_functions_are_saved_as_they_come_and_their_data_let_go(tmp_path):
    alive, held = weakref.WeakSet(), []

    def generate(rng, cell):
        alive.add(data := epljax.Rankings([[0, 1]], [1], ("a", "b")))
        held.append(len(alive))
        return data, None

    def saved_so_far(data):
        return (tmp_path / "rows.jsonl").stat().st_size

    methods = {"a": saved_so_far, "b": saved_so_far}
    design = study.Study(K=2, n=1, replicates=1_000, generate=generate, methods=methods)
    results = study.run(design, tmp_path, scores={"x": lambda result, truth: result}, threads=1)
    starts = np.cumsum([0, *(len(line) + 1 for line in lines(tmp_path)[:-1])])
    assert sorted(results.table["x"]) == starts.tolist() and max(held) <= 256


@pytest.mark.parametrize("name", ["rank_x", "x"])
@pytest.mark.parametrize("value", [{"a": 1, "a_se": 2}, {"a": "one"}, None, {"\n": 1}])
def test_a_mapping_that_would_spoil_the_tables_is_refused(tmp_path, name, value):
    with pytest.raises(InputError, match="Mend it"):
        study.run(replace(TINY, methods={"a": id}), tmp_path, scores={name: lambda *_: value})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Method(model="mallows"), "is unknown"),
        (lambda: Method(prior="flat"), "epljax.Prior"),
        (lambda: Method(groups=2, estimator="maximum_likelihood"), "leave out groups"),
        (lambda: replace(TINY, methods={"a": Method}), r"study.Method\(...\)"),
        (lambda: replace(TINY, methods=[Method()]), "map names to methods"),
        (lambda: replace(TINY, scores={"hit": len}), "study.run"),
        (lambda: replace(TINY, methods={"a": Method(prior=Prior(q=[1, 2]))}), 'method "a"'),
        (
            lambda: study.Study(K=9, n=5, methods={"a": Method(estimator="maximum_likelihood")}),
            "at most 40,320",
        ),
    ],
)
def test_bad_methods_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def log_likelihood(orderings, log_worth, order):
    picked = log_worth[orderings[:, order]]
    return (picked - np.logaddexp.accumulate(picked[:, ::-1], axis=1)[:, ::-1]).sum()


def test_maximum_likelihood_is_that_of_a_general_optimiser(tmp_path):
    methods = {"ml": Method(estimator="maximum_likelihood")}
    design = study.Study(K=5, n=20, generate=with_fresh, methods=methods, scores="fresh")
    estimates = []
    keep = {"kept": lambda result, truth: estimates.append(result) or 0}
    [row] = study.run(design, tmp_path, scores=keep).table.to_dict("records")
    [estimate], data = estimates, estimates[0].data

    def greatest(order):
        return -minimize(lambda x: -log_likelihood(data.orderings, x, order), np.zeros(5)).fun

    assert estimate.log_likelihood == pytest.approx(greatest(estimate.choice_order), abs=1e-4)
    for order in np.argsort(np.random.default_rng(0).random((8, 5))):
        assert estimate.log_likelihood_given(order) == pytest.approx(greatest(order), abs=0.01)
        assert estimate.log_likelihood >= estimate.log_likelihood_given(order)
    expected = log_likelihood(FRESH.orderings, estimate.log_worth, estimate.choice_order)
    assert row["fresh_elpd"] == pytest.approx(expected)
    assert row["is_mode"] == np.array_equal(estimate.choice_order, TRUTH.choice_order)
    assert "coverage" not in row and estimate.worth.sum() == pytest.approx(1)


@pytest.mark.long
def test_maximum_likelihood_of_top_3_lists_sums_over_the_last_two_ranks(tmp_path):
    methods = {"ml": Method(estimator="maximum_likelihood")}
    design, estimates = replace(TINY, replicates=1, top=3, methods=methods), []
    study.run(design, tmp_path, scores={"kept": lambda result, _: estimates.append(result) or 0})
    [estimate], [(_, complete)] = estimates, data_sets(replace(TINY, replicates=1))

    def of_lists(log_worth, order):
        return sum(
            np.logaddexp(*(log_likelihood(row[None, x], log_worth, order) for x in completions))
            for row in complete.orderings
        )

    completions = [0, 1, 2, 3, 4], [0, 1, 2, 4, 3]
    for order in estimate.choice_order, *np.argsort(np.random.default_rng(0).random((6, 5))):
        greatest = -minimize(lambda x, own: -of_lists(x, own), np.zeros(5), (order,)).fun
        assert estimate.log_likelihood_given(order) == pytest.approx(greatest, abs=0.01)
        assert estimate.log_likelihood >= estimate.log_likelihood_given(order)


@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
def test_the_scores_of_prediction_are_those_of_the_fit(tmp_path):
    design = study.Study(K=5, n=20, generate=with_fresh, scores=["checks", "fresh", "elpd"])

    def own(fit, truth):
        passed = fit.checks.verdict == "passed"
        return {
            "elpd": fit.elpd().value,
            "fresh_elpd": fit.elpd(FRESH).value,
            "checks_passed": passed,
            "reliable": fit.converged and fit.elpd().reliable,
        }

    [row] = study.run(design, tmp_path, scores={"own": own}).table.to_dict("records")
    for column in "elpd", "fresh_elpd", "checks_passed":
        assert row[column] == row[f"own_{column}"]
    assert (row["status"] == "converged") == row["own_reliable"]


@pytest.mark.long
def test_the_evidence_is_that_of_the_model_and_a_mixture_has_none(tmp_path):
    methods = {"standard": Method(model="standard"), "extended": Method()}
    methods["two"] = Method(model="standard", groups=2)
    design = replace(TINY, methods=methods, scores="evidence")
    groups = {"groups": lambda fit, truth: getattr(fit, "groups", 1)}
    results = study.run(design, tmp_path, scores=groups)
    for row in results.table.itertuples():
        if row.method == "two":
            assert row.groups == 2 and np.isnan(row.log_evidence) and row.ess >= 400
            continue
        alone = epljax.log_evidence(results.data(row.replicate), model=row.method)
        error = np.hypot(alone.standard_error, row.log_evidence_error)
        assert abs(row.log_evidence - alone.value) < 4 * error < 0.5


@pytest.mark.long
@pytest.mark.parametrize(
    "prior",
    # The second cannot be bridged, so its evidence takes runs of its own.
    [Prior(), Prior(a=[2, 2, 1, 1, 3], choice_order="standard_or_reverse")],
)
def test_the_evidence_needs_no_fit(prior, tmp_path):
    results = study.run(replace(TINY, priors={"own": prior}, scores="evidence"), tmp_path)
    assert results.converged and (results.table["log_evidence_error"] <= 0.1).all()
    for row in results.table.itertuples():
        alone = epljax.log_evidence(results.data(row.replicate), prior)
        error = np.hypot(alone.standard_error, row.log_evidence_error)
        assert abs(row.log_evidence - alone.value) < 4 * error
