"""What `compare` takes and flags. The evidence itself is checked against the oracle elsewhere."""

import json
from dataclasses import replace
from math import log

import pytest
from click.testing import CliRunner
from made_up import made_up, with_data

import epljax
from epljax import ConvergenceWarning, Fit, InputError, Prior
from epljax.api import _compare
from epljax.cli import main
from epljax.models.plain._evidence import Evidence


@pytest.fixture
def asked(monkeypatch):
    """Stands in for the sampler: −50 for a fixed order, and `free` for any other."""
    asked = {"free": -52.0, "calls": []}

    def estimate(problem, stream, tolerance):
        asked["calls"].append((problem.prior.space, problem.prior.shape[0], stream, tolerance))
        yield from ()
        return Evidence(-50.0 if problem.prior.space == "fixed" else asked["free"], 0.01, True)

    monkeypatch.setattr(_compare, "estimate", estimate)
    return asked


def variant(fit, model="extended", prior=None):
    settings = replace(fit._record.settings, model=model)
    return Fit(replace(fit._record, prior=prior or Prior(), settings=settings))


def test_one_fit_stands_for_its_data_and_prior(small_fit, asked):
    table = epljax.compare(variant(small_fit, "reverse", Prior(a=2, choice_order="reverse")))
    assert list(table.index) == ["extended", "standard", "reverse"]
    assert [call[:2] for call in asked["calls"]] == [("all", 2), ("fixed", 2), ("fixed", 2)]


def test_several_fits_get_a_row_each(small_fit, asked):
    fits = [small_fit, variant(small_fit, "standard"), variant(small_fit, prior=Prior(a=3))]
    table = epljax.compare(*fits)
    assert list(table.index) == ["extended 1", "standard", "extended 2"]
    assert table["log_bayes_factor"].tolist() == [-2, 0, -2]
    assert [call[1] for call in asked["calls"]] == [1, 1, 3]
    assert len({call[2] for call in asked["calls"]}) == 3
    assert epljax.compare(fits).equals(table)
    assert list(epljax.compare({"flat": fits[0], "even": fits[2]}).index) == ["flat", "even"]


def test_fits_of_other_data_are_refused(small_fit, asked):
    with pytest.raises(InputError, match="different rankings"):
        epljax.compare(small_fit, with_data(small_fit, counts=2 * small_fit.data.counts))
    for words in (
        ([small_fit, "x"],),
        ([small_fit, small_fit], Prior()),
        (small_fit.data, small_fit),
    ):
        with pytest.raises(InputError, match="two or more and nothing else"):
            epljax.compare(*words)


def test_an_evidence_under_a_fixed_orders_share_is_flagged(small_data, asked):
    asked["free"] = -50 - log(120)
    assert not epljax.compare(small_data)["too_low"].any()
    # This prior gives the standard order 16/31 · 8/15 · 4/7 · 2/3, which is 0.105.
    with pytest.warns(ConvergenceWarning, match="holds the standard model, .* is -52.26"):
        table = epljax.compare(small_data, Prior(q=[16, 8, 4, 2, 1]))
    assert table["too_low"].tolist() == (~table["converged"]).tolist() == [True, False, False]


def test_the_command_takes_fits_and_a_tolerance(small_fit, asked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_fit.save("a.nc")
    variant(small_fit, prior=Prior(a=3)).save("b.nc")
    result = CliRunner().invoke(main, ["compare", "a.nc", "b.nc", "--tolerance", "0.2", "--json"])
    assert [row["model"] for row in json.loads(result.stdout)["models"]] == ["a.nc", "b.nc"]
    assert [call[3] for call in asked["calls"]] == [0.2, 0.2]
    assert "leave out --a" in CliRunner().invoke(main, ["compare", "a.nc", "--a", "2"]).stderr
    asked["free"] = -60
    result = CliRunner().invoke(main, ["compare", "a.nc"])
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
