"""The commands around `fit`."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import epljax
from epljax.cli import main


def test_version_and_help(run):
    assert run("--version").stdout == f"epljax {epljax.__version__}\n"
    for name in main.commands:
        assert f"\n  {name} " in run("--help").stdout
        assert run(name, "-h").stdout.startswith(f"Usage: epljax {name}")


@pytest.mark.parametrize("name", ["min_ess.csv", "out/choice_order", "max_iterations"])
def test_a_file_name_is_not_taken_for_an_argument(run, name):
    assert f"Cannot read {name}:" in run("summary", name, code=2).stderr


def test_summary_repeats_the_fit(run, saved, small_fit):
    assert run("summary", saved).stdout.endswith(small_fit.summary() + "\n")


@pytest.mark.parametrize("command", [["summary"], ["report"], ["extend", "--out", "new.nc"]])
def test_only_a_saved_fit_is_opened(run, command):
    assert "not a fit saved by epljax" in run(*command, "votes.txt", code=2).stderr
    assert "Cannot read missing.nc" in run(*command, "missing.nc", code=2).stderr


def test_report_writes_a_page_beside_the_fit(run, folder, saved):
    run("report", saved)
    assert "Elderberry" in (folder / "saved.html").read_text(encoding="utf-8")
    assert "already exists" in run("report", saved, code=2).stderr
    assert "replace the input" in run("report", saved, "--out", saved, "--overwrite", code=2).stderr


def test_extend_keeps_the_old_draws_and_the_old_file(run, run_json, folder, saved, small_fit):
    before, draws = (folder / saved).read_bytes(), small_fit.log_worth.shape[1]
    document = run_json("extend", saved, "--draws", "40", "--out", "new.nc")
    assert document["diagnostics"]["draws"] == draws + 40
    np.testing.assert_array_equal(epljax.load("new.nc").log_worth[:, :draws], small_fit.log_worth)
    assert "needed no more draws" in run("extend", saved, "--out", "same.nc").stderr
    assert "replace the input" in run("extend", saved, "--out", saved, "--overwrite", code=2).stderr
    assert (folder / saved).read_bytes() == before


def test_names_cannot_steer_the_terminal_or_a_spreadsheet(run, run_json, folder, small_data):
    names = ("\x1b[31mred", "=1+1", "Café", "日本", "a\u202eb")
    data = epljax.Rankings(small_data.orderings, small_data.counts, names)
    epljax.fit(data, min_ess=2_000).save("odd.nc")
    text = run("summary", "odd.nc", "--csv", "tables").stdout
    # Each is in the standing, the most probable ordering and the worths.
    assert min(text.count(r"\x1b[31mred"), text.count(r"a\u202eb")) == 3
    assert run_json("summary", "odd.nc")["items"] == list(names)
    assert "\n'=1+1," in (folder / "tables/worths.csv").read_text(encoding="utf-8")


def test_simulate_writes_one_based_orderings_that_read_back(run, folder, small_data):
    words = ["simulate", "--worth", "8,4,2,1,0.5", "--choice-order", "1,5,2,4,3", "--n", "20"]
    text = run(*words, "--seed", "1").stdout
    np.testing.assert_array_equal(np.loadtxt(io.StringIO(text)), small_data.orderings + 1)
    assert run(*words, "--seed", "1", "--out", "x.ssv").stdout == ""
    assert (folder / "x.ssv").read_text() == text
    np.testing.assert_array_equal(epljax.read("x.ssv").orderings, small_data.orderings)
    assert "already exists" in run(*words, "--out", "x.ssv", code=2).stderr


def test_simulate_reports_the_parameters_that_it_drew(run):
    drawn, other = (run("simulate", "--k", "5", "--n", "20", "--seed", seed) for seed in "34")
    assert drawn.stderr != other.stderr
    flags = drawn.stderr.split(" with ")[1].split()
    assert run("simulate", *flags, "--n", "20", "--seed", "3").stdout == drawn.stdout


def test_simulate_draws_from_the_prior_given(run):
    result = run("simulate", "--k", "5", "--n", "20", "--a", "1e8", "--q", "1,1e7,1e14,1e21,1e28")
    order, worth = re.search(r"--choice-order (\S+) --worth (\S+)", result.stderr).groups()
    assert order == "5,4,3,2,1"
    np.testing.assert_allclose(np.array(worth.split(","), float), 0.2, atol=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--k 5"),
        ("--choice-order reverse", "--k 5"),
        ("--worth 1", "from 2 to"),
        ("--worth 1,0", "--worth must be positive"),
        ("--worth 1,2 --k 3", "--k is 3"),
        ("--worth 1,2 --a 3", "either --a or --worth"),
        ("--worth 1,2,3 --choice-order 2,1", "each rank from 1 to 3"),
        ("--k 1000 --n 1e7", "--n may be at most"),
        ("--k 5 --a 0.0001", "Raise --a"),
    ],
)
def test_simulate_refuses(run, flags, message):
    result = run("simulate", *flags.split(), code=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_the_demo_recovers_its_choice_order(run, run_json):
    document = run_json("demo")
    order = document["generating"]["choice_order"]
    assert sorted(order) == list(range(1, 9))
    assert document["checks"]["p_value"] > 0.3 and document["notes"] == []
    assert document["choice_orders"][0]["choice_order"] == order
    shown = re.findall(r"(?:Generating|Recovered) choice order: +([\d ]*\d)", run("demo").stdout)
    assert shown == [" ".join(map(str, order))] * 2


def test_compare_gives_the_evidence_of_three_models(run_json):
    document = run_json("compare", "votes.txt")
    assert "n = 20" in document["reading"]
    assert [row["model"] for row in document["models"]] == ["extended", "standard", "reverse"]
    assert sum(row["probability"] for row in document["models"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("evidence", "converged", "verdict"),
    [
        ([-5000, -10, -3000], True, "favour the standard model, by a Bayes factor of 3.5e1298"),
        ([-10, -20, -10.5], True, "hardly tell the extended model from the reverse"),
        ([-10, -20, -30], False, "NOT CONVERGED"),
    ],
)
def test_compare_puts_its_table_in_words(run, monkeypatch, evidence, converged, verdict):
    def compare(*_, **__):
        if not converged:
            warnings.warn("Poor mixing.", epljax.ConvergenceWarning, stacklevel=1)
        gap = np.subtract(evidence, max(evidence))
        columns = {"log_evidence": evidence, "log_bayes_factor": gap, "converged": converged}
        table = pd.DataFrame(columns, ["extended", "standard", "reverse"])
        return table.assign(standard_error=0.05, log_bayes_factor_error=0.07, probability=1 / 3)

    monkeypatch.setattr(epljax, "compare", compare)
    result = run("compare", "votes.txt", code=0 if converged else 3)
    assert verdict in result.stdout
    assert result.stderr == ("" if converged else "Warning: Poor mixing.\n")


def test_dots_in_q_run_to_the_largest_field(run, folder, monkeypatch, small_fit):
    priors = []
    monkeypatch.setattr(epljax, "fit", lambda _, prior, **__: priors.append(prior) or small_fit)
    (folder / "races.txt").write_text("a > b > c\nc > d > e\n")
    run("fit", "races.txt", "--incomplete", "subsets", "--a", "1,2,...", "--q", "1,2,...")
    assert (priors[0].a, priors[0].q) == ((1, 2, 3, 4, 5), (1, 2, 3))
