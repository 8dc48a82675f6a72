"""`epljax fit`: what it asks of the library, prints and writes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epljax
from epljax import InputError, Prior


@pytest.fixture
def calls(monkeypatch, small_fit):
    """Stands in for the sampler, and lists the arguments that reach it."""
    calls = []

    def fit(data, prior, model, sampler, **settings):
        calls.append({"prior": prior, "model": model, "sampler": sampler, **settings})
        return small_fit

    monkeypatch.setattr(epljax, "fit", fit)
    return calls


@pytest.fixture
def quick_report(monkeypatch):
    monkeypatch.setattr(epljax.Fit, "report", lambda _, path, **options: Path(path).touch())


def test_it_prints_and_saves_what_the_library_gives(run, small_fit):
    result = run("fit", "votes.txt", "--min-ess", "2e3", "--out", "fit.nc")
    reading, rest = result.stdout.split("\n\n", 1)
    assert reading == epljax.read("votes.txt").reading
    assert rest == small_fit.summary() + "\n"
    assert rest.index("Standing") < rest.index(" > ".join(small_fit.predictive.mode().items))
    assert result.output.endswith("\nSaved the fit in fit.nc.\n")
    assert result.stderr == "Saved the fit in fit.nc.\n"
    np.testing.assert_array_equal(epljax.load("fit.nc").log_worth, small_fit.log_worth)


def test_json_is_one_based_and_says_how_the_input_was_read(run_json, folder, small_fit):
    document = run_json("fit", "-", "--min-ess", "2,000", stdin=(folder / "votes.txt").read_text())
    assert "n = 20 rankings of K = 5 items" in document["reading"]
    assert document["converged"] is True
    consensus = document["consensus"]
    assert [document["items"][k - 1] for k in consensus["ordering"]] == consensus["items"]
    best = document["choice_orders"][0]
    share = (small_fit.choice_order + 1 == best["choice_order"]).all(axis=2).mean()
    assert best["probability"] == pytest.approx(share)
    assert document["worths"]["choice_order"] == best["choice_order"]
    standing = pd.DataFrame(document["standing"]).set_index("item")
    pd.testing.assert_frame_equal(standing, small_fit.predictive.standing())
    checks = pd.DataFrame(document["checks"]["statistics"]).set_index("statistic")
    pd.testing.assert_frame_equal(checks, small_fit.predictive.p_values())
    assert document["diagnostics"]["ess"] == small_fit.diagnostics.ess
    np.testing.assert_allclose(np.sum(document["rank_probabilities"], axis=0), 1, atol=1e-5)


def test_an_unconverged_fit_is_still_delivered(run, run_json):
    result = run("fit", "votes.txt", "--max-iterations", "8", "--out", "fit.nc", code=3)
    assert "NOT CONVERGED" in result.stdout
    assert result.stderr.count("Warning:") == 1
    assert "--max-iterations" in result.stderr
    assert "epljax extend fit.nc" in result.stderr
    assert run_json("summary", "fit.nc", code=3)["diagnostics"]["reasons"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--a", "2"], {"prior": Prior(a=2)}),
        (["--a", "5, 4,3,2,1"], {"prior": Prior(a=[5, 4, 3, 2, 1])}),
        (["--a", "Doe, J=2, E=mc2 = 1e3"], {"prior": Prior(a={"Doe, J": 2, "E=mc2": 1000})}),
        (["--q", "1,2,..."], {"prior": Prior(q=[1, 2, 3, 4, 5])}),
        (["--q", "9,7,...,1"], {"prior": Prior(q=[9, 7, 5, 3, 1])}),
        (["--choice-order", "3 1 2 5 4"], {"prior": Prior(choice_order=[2, 0, 1, 4, 3])}),
        (["--choice-order", "top-or-bottom"], {"prior": Prior(choice_order="top_or_bottom")}),
        (
            ["--choice-order", "standard-or-reverse"],
            {"prior": Prior(choice_order="standard_or_reverse")},
        ),
        (["--sampler", "tempered"], {"sampler": epljax.TunedSampler(temper=True)}),
        (["--sampler", "paper"], {"sampler": epljax.PaperSampler()}),
        (["--model", "reverse", "--device", "cpu"], {"model": "reverse", "device": "cpu"}),
        (["--draws", "50", "--chains", "6", "--seed", "7"], {"draws": 50, "chains": 6, "seed": 7}),
    ],
)
def test_flags_reach_the_library(run, calls, flags, expected):
    run("fit", "votes.txt", *flags)
    assert {name: calls[0][name] for name in expected} == expected


def test_a_flag_without_effect_is_pointed_out(run, calls):
    result = run("fit", "votes.txt", "--model", "standard", "--q", "1,2,...")
    assert result.stderr.startswith("Warning: --q has no effect")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--a 1,2", "--a has 2 entries for 5 items"),
        ("--a -1", "--a must be positive"),
        ("--a Apple=2", "--a has no entry for 'Banana'"),
        ("--a Apple=2,Apple=3", '--a names "Apple" twice'),
        ("--a Apple=2,Date", '--a has no value for "Date"'),
        ("--q 1,x,3", '--q takes numbers, as in 3,1,2, and "x"'),
        ("--q 1,2,4,...", "--q cannot continue"),
        ("--q 1,3,...,8", "--q cannot continue"),
        ("--q 1,2,...,1e300", "--q cannot continue"),
        ("--q 1,2,... --choice-order reverse", "--q and --choice-order are both"),
        ("--choice-order 0,1,2,3,4", "each rank from 1 to 5 once"),
        ("--choice-order best", "standard, reverse, standard-or-reverse or top-or-bottom"),
        ("--model standard --choice-order reverse", "--model standard fixes"),
        ("--draws 1", "--draws must be a whole number"),
        ("--draws 10 --max-iterations 50", "leave out --max-iterations"),
        ("--min-ess 1,5", "--min-ess.*not a whole number"),
        ("--min-ess 1e11", "--min-ess asks for"),
        ("--seed -1", "--seed.*not a whole number"),
        ("--device cpu:99", "There is no 'cpu:99'"),
    ],
)
def test_bad_flags_are_named(run, flags, message):
    result = run("fit", "votes.txt", "--json", *flags.split(), code=2)
    assert re.search(f"Error: .*{message}", result.stderr)
    assert result.stdout == ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out old.nc", "old.nc already exists.* with --overwrite"),
        ("--report old.nc", "already exists"),
        ("--csv tables", "worths.csv already exists"),
        ("--csv old.nc --overwrite", "is a file"),
        ("--out tables --overwrite", "is a folder"),
        ("--out nowhere/fit.nc", "create the folder"),
        ("--csv nowhere/tables", "create the folder"),
        ("--checkpoint nowhere/fit.nc", "create the folder"),
        ("--out -", "needs a path"),
        ("--out votes.txt --overwrite", "--out would replace the input"),
        ("--report link.txt --overwrite", "--report would replace the input"),
        ("--checkpoint ./votes.txt", "--checkpoint would replace the input"),
        ("--out x --report tables/../x", "--out and --report would both write"),
        ("--report x --checkpoint x", "would both write"),
        ("--out x --csv x", "would both write"),
        ("--out tables/worths.csv --csv tables --overwrite", "would both write"),
    ],
)
def test_bad_outputs_are_refused_before_sampling(run, calls, folder, flags, message):
    (folder / "tables").mkdir()
    (folder / "link.txt").symlink_to("votes.txt")
    for name in ("old.nc", "tables/worths.csv"):
        (folder / name).write_text("precious")

    def contents():
        return {path: path.is_file() and path.read_text() for path in folder.rglob("*")}

    before = contents()
    assert re.search(message, run("fit", "votes.txt", *flags.split(), code=2).stderr)
    assert not calls
    assert contents() == before


def test_overwrite_replaces_files_and_the_tables_hold_the_results(run, calls, folder, small_fit):
    (folder / "tables").mkdir()
    for name in ("fit.nc", "tables/worths.csv"):
        (folder / name).write_text("old")
    run("fit", "votes.txt", "--out", "fit.nc", "--csv", "tables", "--overwrite")
    assert epljax.load("fit.nc").items == small_fit.items
    tables = {path.stem: pd.read_csv(path, index_col=0) for path in (folder / "tables").iterdir()}
    expected = {
        "stage_probabilities": small_fit.stage_probabilities(),
        "rank_probabilities": small_fit.predictive.rank_probabilities(),
        "pairwise_probabilities": small_fit.predictive.pairwise_probabilities(),
        "diagnostics": small_fit.diagnostics.table,
        "standing": small_fit.predictive.standing().astype(float),
        "checks": small_fit.predictive.p_values().assign(replicates=1_000),
    }
    for name, table in expected.items():
        assert list(tables[name].index) == list(table.index)
        np.testing.assert_allclose(tables[name].astype(float), table, rtol=1e-6)
    best = " ".join(map(str, small_fit.top_choice_orders(1)["choice_order"][1]))
    assert tables["choice_orders"].index[0] == best
    assert set(tables["worths"]["given_choice_order"]) == {best}
    np.testing.assert_allclose(tables["worths"]["mean"], small_fit.worth_summary()["mean"])


def test_one_failed_output_costs_no_other(run, calls, folder, monkeypatch, quick_report):
    def full_disk(*_, **__):
        raise InputError("Cannot write tables: No space left on device.")

    monkeypatch.setattr(epljax.Fit, "to_csv", full_disk)
    result = run("fit", "votes.txt", "--out", "f.nc", "--csv", "t", "--report", "r.html", code=2)
    assert "No space left" in result.stderr
    assert "Converged" in result.stdout
    assert (folder / "f.nc").exists()
    assert (folder / "r.html").exists()


def test_a_fit_whose_folder_vanishes_is_kept_elsewhere(run, folder, monkeypatch, small_fit):
    (folder / "gone").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    monkeypatch.setattr(epljax, "fit", lambda *_, **__: (folder / "gone").rmdir() or small_fit)
    result = run("fit", "votes.txt", "--out", "gone/fit.nc", code=2)
    kept = re.search("kept in (.*) instead", result.stderr)[1]
    np.testing.assert_array_equal(epljax.load(kept).log_worth, small_fit.log_worth)
    assert "Converged" in result.stdout


def test_a_rescue_copy_that_fails_too_leaves_nothing(run, folder, monkeypatch, small_fit):
    def full_disk(*_, **__):
        raise InputError("Cannot write f.nc: No space left on device.")

    monkeypatch.setattr("tempfile.tempdir", str(folder))
    monkeypatch.setattr(epljax, "fit", lambda *_, **__: small_fit)
    monkeypatch.setattr(epljax.Fit, "save", full_disk)
    assert "No space left" in run("fit", "votes.txt", "--out", "f.nc", code=2).stderr
    assert not list(folder.glob("epljax-*"))


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
        (MemoryError(), 1, "Error: There is not enough memory."),
        (
            RuntimeError("odd\x1b[2J"),
            1,
            r"Error: epljax failed unexpectedly (RuntimeError: odd\x1b",
        ),
    ],
)
def test_no_failure_shows_a_traceback(run, folder, monkeypatch, error, code, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(epljax, "fit", fail)
    assert run("fit", "votes.txt", "--out", "fit.nc", code=code).stderr.startswith(message)
    assert not (folder / "fit.nc").exists()


def test_a_checkpoint_of_another_run_is_refused_and_kept(run, folder, saved):
    before = (folder / saved).read_bytes()
    lines = (folder / "votes.txt").read_text().splitlines()
    (folder / "fewer.txt").write_text("\n".join(lines[1:]))
    same = ["--min-ess", "2000", "--checkpoint", saved, "--out", saved, "--overwrite"]
    for words, difference in [
        (["fewer.txt", *same], "data"),
        (["votes.txt", *same, "--seed", "1"], "--seed"),
        (["votes.txt", *same, "--a", "2"], "prior"),
        (["votes.txt", *same, "--min-ess", "500"], "--min-ess"),
    ]:
        assert f"differs in {difference}." in run("fit", *words, code=2).stderr
    assert (folder / saved).read_bytes() == before
