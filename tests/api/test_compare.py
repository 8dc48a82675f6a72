"""What `compare` takes and flags. The evidence itself is checked against the oracle elsewhere."""

import json
from math import log

import pytest
from click.testing import CliRunner
from made_up import made_up, of_draws, with_data

import epljax
from epljax import ConvergenceWarning, Evidence, InputError, Prior
from epljax.cli import main


@pytest.fixture
def wrong_evidence(monkeypatch):
    """No data are known on which the sampler goes so wrong, so this stands in for it.

    It gives −50 for a fixed order, and `free` for any other.
    """
    given = {}

    def estimate(problem, *_):
        return Evidence(-50.0 if problem.prior.space == "fixed" else given["free"], 0.01, True)

    monkeypatch.setattr("epljax.api._evidence.estimate", estimate)
    return given


def variant(fit, model="extended", prior=None):
    return of_draws(fit.data, fit.log_worth, fit.choice_order, model=model, prior=prior)


def test_one_fit_stands_for_its_data_and_prior(small_fit):
    table = epljax.compare(variant(small_fit, "reverse", Prior(a=2, choice_order="reverse")))
    assert list(table.index) == ["extended", "standard", "reverse"]
    for model, value in table["log_evidence"].items():
        assert value == epljax.log_evidence(small_fit.data, Prior(a=2), model).value


def test_several_fits_get_a_row_each(small_fit):
    fits = [small_fit, variant(small_fit, "standard"), variant(small_fit, prior=Prior(a=3))]
    table = epljax.compare(*fits)
    assert list(table.index) == ["extended 1", "standard", "extended 2"]
    for fit, row in zip(fits, table.itertuples(), strict=True):
        alone = epljax.log_evidence(fit.data, fit.prior, fit.model, seed=1)
        assert abs(row.log_evidence - alone.value) < 4.5 * (
            row.standard_error + alone.standard_error
        )
        assert row.log_bayes_factor == row.log_evidence - table["log_evidence"].max()
    assert epljax.compare(fits).equals(table)
    twice = epljax.compare({"one": small_fit, "other": small_fit})["log_evidence"]
    assert list(twice.index) == ["one", "other"] and twice.nunique() == 2


def test_fits_of_other_data_are_refused(small_fit):
    with pytest.raises(InputError, match="different rankings"):
        epljax.compare(small_fit, with_data(small_fit, counts=2 * small_fit.data.counts))
    for words in (
        ([small_fit, "x"],),
        ([small_fit, small_fit], Prior()),
        (small_fit.data, small_fit),
    ):
        with pytest.raises(InputError, match="two or more and nothing else"):
            epljax.compare(*words)


def test_an_evidence_under_a_fixed_orders_share_is_flagged(small_data, wrong_evidence):
    wrong_evidence["free"] = -50 - log(120)
    assert not epljax.compare(small_data)["too_low"].any()
    # This prior gives the standard order 16/31 · 8/15 · 4/7 · 2/3, which is 0.105.
    with pytest.warns(ConvergenceWarning, match="holds the standard model, .* is -52.26"):
        table = epljax.compare(small_data, Prior(q=[16, 8, 4, 2, 1]))
    assert table["too_low"].tolist() == (~table["converged"]).tolist() == [True, False, False]


def test_the_command_takes_fits_and_a_tolerance(small_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_fit.save("a.nc")
    variant(small_fit, prior=Prior(a=3)).save("b.nc")
    words = ["compare", "a.nc", "b.nc", "--tolerance", "0.005", "--json"]
    rows = json.loads(CliRunner().invoke(main, words).stdout)["models"]
    assert [row["model"] for row in rows] == ["a.nc", "b.nc"]
    assert all(0.003 < row["standard_error"] <= 0.005 for row in rows)
    assert "leave out --a" in CliRunner().invoke(main, ["compare", "a.nc", "--a", "2"]).stderr


def test_an_evidence_that_misses_its_tolerance_has_not_converged(small_data):
    with pytest.warns(ConvergenceWarning, match="has not converged: its standard error is still"):
        assert not epljax.log_evidence(small_data, tolerance=1e-5).converged


def test_the_command_says_that_an_evidence_is_too_low(small_fit, wrong_evidence, tmp_path):
    small_fit.save(tmp_path / "a.nc")
    wrong_evidence["free"] = -60
    result = CliRunner().invoke(main, ["compare", str(tmp_path / "a.nc")])
    assert (result.exit_code, "too low" in result.stdout) == (3, True)


def test_the_command_compares_predictions_and_takes_a_reference(small_fit, tmp_path, monkeypatch):
    def run(words):
        return CliRunner().invoke(main, words.split())

    monkeypatch.chdir(tmp_path)
    small_fit.save("a.nc")
    made_up(small_fit.data, [-2, -1, 0, 1, 2], range(5)).save("b.nc")
    assert "The a.nc model predicts best." in run("compare a.nc b.nc --by elpd").stdout
    (tmp_path / "new.txt").write_text("Apple > Date > Cherry\nDate > Apple > Cherry\n")
    rows = json.loads(run("compare a.nc b.nc --held-out new.txt --json").stdout)["models"]
    assert rows[0]["elpd"] == pytest.approx(small_fit.elpd(epljax.read("new.txt")).value)
    assert "no --tolerance" in run("compare a.nc b.nc --by elpd --tolerance 1").stderr
    assert "Against Date" in run("summary a.nc --reference Date").stdout
    assert "such as Date" in run("report a.nc --reference dat").stderr


@pytest.mark.long
def test_rankings_are_fitted_under_each_model_to_compare_their_predictions():
    data = epljax.simulate([8, 4, 2, 1, 0.5], [2, 1, 0, 3, 4], n=300)
    for table in epljax.compare(data, by="elpd"), epljax.compare(data[:150], held_out=data[150:]):
        assert list(table.index) == ["extended", "standard", "reverse"]
        assert table["clearly_worse"].tolist() == [False, True, True]
