"""Running a study, and what it leaves in its folder."""

import csv
import json
import os
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from studies import first_worth, lines

import epljax
from epljax import ConvergenceWarning, InputError, study

TINY = study.Study(K=5, n=20, replicates=4)


def test_the_table_has_one_row_for_each_fit(design, reference):
    table = reference.table
    assert reference.complete and reference.converged
    assert table["fit"].tolist() == list(range(1, 25))
    assert list(table[["prior", "n", "replicate"]].itertuples(index=False)) == [
        (prior, n, replicate)
        for prior in design.priors
        for n in (6, 20)
        for replicate in range(1, 7)
    ]
    assert (table["ess"] >= 400).all() and (table["status"] == "converged").all()
    pd.testing.assert_frame_equal(pd.read_parquet(reference.path / "results.parquet"), table)
    pd.testing.assert_frame_equal(study.load(reference.path).table, table)


def test_any_replicates_rankings_are_given_back(reference, fitted):
    loaded = study.load(reference.path)
    for row, (truth, fit) in zip(reference.table.to_dict("records"), fitted, strict=True):
        data = loaded.data(row["replicate"], n=row["n"], prior=row["prior"])
        assert np.array_equal(data.orderings, fit.data.orderings) and data.items == fit.items
        assert row["@first"] == first_worth(fit, truth)


@pytest.mark.parametrize(
    ("replicate", "cell", "message"),
    [
        (0, {"n": 6, "prior": "flat"}, "replicate must be"),
        (7, {"n": 6, "prior": "flat"}, "replicate must be"),
        (1, {"prior": "flat"}, r"Give n as one of \[6, 20\]"),
        (1, {"n": 7, "prior": "flat"}, "got 7"),
        (1, {"n": 6, "method": "flat"}, 'no axis "method". Theirs are K, prior, n'),
    ],
)
def test_a_replicate_that_is_not_in_the_grid_is_refused(reference, replicate, cell, message):
    with pytest.raises(InputError, match=message):
        reference.data(replicate, **cell)


def test_the_summary_has_means_and_standard_errors(reference):
    cells, summary = reference.table.groupby(["K", "prior", "n"], sort=False), reference.summary()
    assert summary["fits"].tolist() == [6] * 4
    for score in "probability", "is_mode", "squared_error", "coverage", "@first", "ess":
        np.testing.assert_allclose(summary[score], cells[score].mean(), atol=1e-12)
        varies = cells[score].std().to_numpy() != 0
        errors = summary[f"{score}_se"][varies], cells[score].sem()[varies]
        np.testing.assert_allclose(*errors, atol=1e-12)


@pytest.mark.parametrize("name", ["results.csv", "summary.csv"])
def test_names_stay_text_in_csv(reference, name):
    with (reference.path / name).open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["prior"] for row in rows} == {"flat", "'=1+1 $x^$"}
    assert np.isfinite([float(row["'@first"]) for row in rows]).all()


def test_outputs_are_written_without_holding_the_table(tmp_path, monkeypatch):
    """It has more rows than are written at once."""
    design = study.Study(K=2, n=1, replicates=2_100, methods={"a": id, "b": id})
    with monkeypatch.context() as patch:
        patch.setattr(study.Results, "table", property(lambda _: pytest.fail("held whole")))
        results = study.run(design, tmp_path, scores={"x": lambda _, x: x.worth[0]}, csv=True)
    names = "study.json rows.jsonl results.parquet results.csv summary.csv recovery.png"
    assert set(os.listdir(tmp_path)) - {".lock"} == set(names.split())
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "results.parquet"), results.table)
    written = pd.read_csv(tmp_path / "results.csv")
    assert written["fit"].tolist() == list(range(1, 4_201))
    np.testing.assert_allclose(written["x"], results.table["x"], rtol=1e-10)
    assert written["x"].nunique() == 2_100


def test_long_names_stay_apart(tmp_path):
    data = epljax.Rankings.from_orderings([[0, 1]])
    methods = {"a very long name " * 9 + end: id for end in ("one", "two")}
    design = study.Study(K=2, n=1, replicates=2, generate=lambda *_: (data, 0), methods=methods)
    results = study.run(design, tmp_path, scores={"x": lambda *_: 1})
    one, other = (text.get_text() for text in results.plot("x", Figure()).legends[0].get_texts())
    assert one != other and one.count("\n") <= 2


def test_the_plot_shows_the_summary(reference):
    before = dict(matplotlib.rcParams.copy())
    figure = reference.plot(Figure(layout="constrained"))
    drawn = [bars.lines[0].get_ydata() for bars in figure.axes[0].containers]
    np.testing.assert_allclose(
        np.concatenate(drawn).astype(float), reference.summary()["probability"]
    )
    assert dict(matplotlib.rcParams.copy()) == before
    assert (reference.path / "recovery.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="no ranks"):
        reference.plot_ranks(Figure())


def test_failed_and_unconverged_fits_stay_in_the_table(tmp_path):
    sizes = iter([5, 4, 5, 5])

    def generate(rng, cell):
        truth = study.Truth(range(size := next(sizes)), np.zeros(size))
        return epljax.Rankings.from_orderings(np.argsort(rng.random((20, size)))), truth

    priors = {"of five": epljax.Prior(q=[1] * 5)}
    design = replace(TINY, generate=generate, priors=priors, max_iterations=8)
    with pytest.warns(ConvergenceWarning, match="3 not converged, 1 failed"):
        results = study.run(design, tmp_path)
    table, [summary] = results.table, results.summary().to_dict("records")
    assert table["status"].tolist() == ["not converged", "failed", *["not converged"] * 2]
    assert table["message"][1].startswith("InputError: q has 5 entries for 4")
    assert "cap" in table["message"][0]
    assert table["probability"].isna().tolist() == [False, True, False, False]
    assert (summary["fits"], summary["not_converged"], summary["failed"]) == (4, 3, 1)
    assert summary["probability"] == pytest.approx(table["probability"].mean())
    assert results.complete and not results.converged and not list(tmp_path.glob("*.csv"))

    with pytest.warns(ConvergenceWarning):
        study.run(results.study, tmp_path, csv=True)
    written = pd.read_csv(tmp_path / "results.csv", dtype=str, keep_default_na=False)
    assert written["status"][1] == "failed"
    assert [text.isdecimal() for text in written["iterations"]] == [True, False, True, True]


def test_a_faulty_score_stops_the_study_and_loses_nothing(tmp_path):
    values = iter([1.0, 2.0])
    with pytest.raises(IndexError, match='score "x"'):
        study.run(TINY, tmp_path, scores={"x": lambda fit, truth: next(values, 0) or [][0]})
    with pytest.raises(InputError, match="must return one number"):
        study.run(TINY, tmp_path, scores={"x": lambda fit, truth: truth.worth}, same_results=["x"])
    assert not study.load(tmp_path).complete
    results = study.run(TINY, tmp_path, scores={"x": lambda fit, truth: np.nan}, same_results=["x"])
    assert results.complete and sorted(results.table["x"].dropna()) == [1, 2]
    for line in (tmp_path / "rows.jsonl").read_text().splitlines():
        json.loads(line, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_a_huge_study_is_simulated_only_as_there_is_room(tmp_path, capsys):
    started = []

    def generate(rng, cell):
        started.append(cell)
        return epljax.Rankings(np.argsort(rng.random((20, 5))), [1] * 20, tuple("abcde")), None

    def stop_soon(fit, truth):
        if study.load(tmp_path).summary()["fits"][0] == 3:
            raise KeyboardInterrupt
        return 0

    design = replace(TINY, replicates=10**6, generate=generate)
    with pytest.raises(KeyboardInterrupt):
        study.run(design, tmp_path, scores={"x": stop_soon}, threads=2, progress=True)
    assert len(study.load(tmp_path).table) == len(lines(tmp_path)) == 3 < len(started) < 1000
    bar = capsys.readouterr().err
    assert "of 1,000,000 fits" in bar and "left" in bar


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"study": "paper"}, "study.read"),
        ({"scores": [len]}, "map names to functions"),
        ({"scores": {"ess": len}}, "is kept"),
        ({"scores": {"coverage_se": len}}, "is kept"),
        ({"memory": "lots"}, "memory must be"),
        ({"device": "cpu:99"}, "no 'cpu:99'"),
        ({"client": "a scheduler"}, "Client|dask extra"),
    ],
)
def test_bad_arguments_leave_no_folder(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        study.run(**{"study": TINY, "out": tmp_path / "out"} | options)
    assert not list(tmp_path.iterdir())
