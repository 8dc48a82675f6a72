"""A study that grows in its folder, whose functions change, or whose disk fills."""

import json
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from studies import borda, header, lead, lines, noisy

from epljax import ConvergenceWarning, InputError, study
from epljax.study import Method


def plurality(data):
    return -(data.ranks == 0).mean(axis=0)


SMALL = study.Study(
    K=5, n=20, replicates=2, factors={"noise": [2]}, generate=noisy, methods={"borda": borda}
)
SCORES = {"lead": lead}


def test_a_grown_study_equals_one_run_whole_and_makes_only_what_is_missing(tmp_path):
    steps = [
        {"methods": {"extended": Method(), "borda": borda}},
        {"replicates": 3, "n": [6, 20]},
        {"factors": {"noise": [0.5, 2.0]}},
        {"methods": {"plurality": plurality, "borda": borda, "extended": Method()}},
    ]
    design, folder = SMALL, tmp_path / "grown"
    study.run(design, folder, scores=SCORES, csv=True)
    for step in steps:
        design, before = replace(design, **step), lines(folder)
        grown = study.run(design, folder, scores=SCORES)
        assert lines(folder)[: len(before)] == before and len(lines(folder)) == design.fits
    whole = study.run(design, tmp_path / "whole", scores=SCORES, csv=True)
    for results in grown, study.load(folder):
        pd.testing.assert_frame_equal(results.table, whole.table, check_exact=True)
    for name in "results.csv", "summary.csv":
        assert (folder / name).read_bytes() == (whole.path / name).read_bytes()


def test_a_study_without_methods_may_gain_them(design, reference, tmp_path):
    folder = shutil.copytree(reference.path, tmp_path / "copy")
    scores = {"@first": lambda fit, truth: 0}
    with pytest.raises(InputError, match='differs in "method"'):
        study.run(replace(design, methods={"borda": borda}), folder, scores=scores)
    grown = replace(design, methods={"borda": borda, "ours": Method()})
    study.run(grown, folder, scores=scores, same_results=list(scores))
    assert len(lines(folder)) == 2 * design.fits
    ours = study.load(folder).table.query("method == 'ours'").reset_index(drop=True)
    before = reference.table.drop(columns="fit")
    pd.testing.assert_frame_equal(ours[before.columns], before, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"factors": {"noise": [3]}}, "factors"),
        ({"factors": {"noise": [2], "skew": [0]}}, "factors"),
        ({"methods": {"plurality": borda}}, "method"),
        ({"methods": {"borda": Method()}}, "method"),
        ({"generate": None, "factors": {}}, "generate"),
        ({"scores": ["elpd"]}, "built-in scores"),
    ],
)
def test_a_study_may_not_lose_or_change_what_it_has(tmp_path, change, named):
    study.run(SMALL, tmp_path)
    with pytest.raises(InputError, match=f'differs in .*"{named}"'):
        study.run(replace(SMALL, **change), tmp_path)


def test_a_changed_function_is_refused_unless_its_results_are_said_to_be_the_same(tmp_path):
    study.run(SMALL, tmp_path)
    assert "def " not in (tmp_path / "study.json").read_text()
    changed, before = replace(SMALL, replicates=3, methods={"borda": plurality}), header(tmp_path)
    with pytest.raises(InputError, match=r'"borda" and is now "plurality".*results=\[.borda.\]'):
        study.run(changed, tmp_path)
    with pytest.raises(InputError, match="must list some of the study's functions"):
        study.run(changed, tmp_path, same_results=["Borda"])
    assert header(tmp_path) == before and len(lines(tmp_path)) == 2
    assert study.run(changed, tmp_path, same_results=["borda"]).complete
    assert study.run(changed, tmp_path).complete


def test_another_bound_value_is_an_edit(tmp_path):
    def scaled(result, truth, by):
        return by

    study.run(SMALL, tmp_path, scores={"x": partial(scaled, by=1)})
    with pytest.raises(InputError, match='score "x" has been edited'):
        study.run(SMALL, tmp_path, scores={"x": partial(scaled, by=2)})


def test_rows_of_a_formula_that_was_read_in_another_way_are_not_added_to(tmp_path):
    """A folder as 0.5 wrote it, which kept no fingerprint of a formula."""
    study.run(SMALL, tmp_path)
    old = header(tmp_path)
    old["study"]["method"] = [{"name": "borda", "formula": "I(-x**2)"}]
    del old["functions"]["method borda"]
    (tmp_path / "study.json").write_text(json.dumps(old))
    design = replace(SMALL, replicates=3, methods={"borda": Method(formula="I(-x**2)")})
    with pytest.raises(InputError, match=r'meant "I\(\(-x\) \*\* 2\)" when'):
        study.run(design, tmp_path)


def test_results_outlive_their_folder(tmp_path):
    results = study.run(SMALL, tmp_path / "study", scores=SCORES)
    loaded, table = study.load(tmp_path / "study"), study.load(tmp_path / "study").table
    shutil.rmtree(tmp_path / "study")
    for each in results, loaded:
        assert each.table.equals(table) and each.converged
        assert len(each.summary()) == len(each.sample_size("lead_size")) == 1


def test_the_failures_of_a_mended_method_are_made_again(tmp_path):
    with pytest.warns(ConvergenceWarning, match="2 failed"):
        study.run(replace(SMALL, methods={"a": borda, "b": lambda data: data.rnaks}), tmp_path)
    kept = [line for line in lines(tmp_path) if b"failed" not in line]
    with warnings.catch_warnings(action="error"):
        mended = replace(SMALL, methods={"a": borda, "b": lambda data: data.ranks})
        assert study.run(mended, tmp_path).converged
    assert lines(tmp_path)[:2] == kept and len(lines(tmp_path)) == 4


def test_a_new_method_is_never_given_other_data_than_the_old_ones_saw(tmp_path):
    outside = np.random.default_rng(0)
    design = replace(SMALL, generate=lambda rng, cell: noisy(outside, cell))
    results = study.run(design, tmp_path)
    with pytest.raises(InputError, match="something other than its rng"):
        study.run(replace(design, methods={"borda": borda, "new": borda}), tmp_path)
    with pytest.raises(InputError, match="do not come out as they did"):
        results.data(1)
    assert len(lines(tmp_path)) == 2


def test_a_resumed_study_keeps_its_memory_budget(tmp_path):
    for replicates, memory, kept in (1, "3MB", 3), (2, None, 3), (3, "5MB", 5), (4, None, 5):
        study.run(replace(SMALL, replicates=replicates), tmp_path, memory=memory)
        assert header(tmp_path)["memory"] == kept * 2**20


def test_no_row_depends_on_how_the_work_was_cut(tmp_path):
    """Blocks of 64 and 6, against those of a study that grew, and then lost every third row."""
    design = study.Study(K=5, n=20, replicates=70, calibration=True)
    whole = study.run(design, tmp_path / "whole").table
    study.run(replace(design, replicates=21), folder := tmp_path / "cut", threads=1)
    assert study.run(design, folder).table.equals(whole)
    kept = [line for number, line in enumerate(lines(folder)) if number % 3]
    (folder / "rows.jsonl").write_bytes(b"\n".join(kept))
    assert study.run(design, folder).table.equals(whole)


DYING = """
import itertools, os, sys
import epljax
from epljax import study

calls = itertools.count(1)

def generate(rng, cell):
    return epljax.Rankings.from_orderings(rng.random((cell["n"], 5)).argsort()), cell["shift"]

def mortal(data):
    if next(calls) == int(sys.argv[2]):
        os._exit(9)
    return data.ranks[:, 0].mean()

methods = {"a": mortal, "b": mortal}
design = study.Study(
    K=5, n=9, replicates=3, factors={"shift": [0, 10]}, generate=generate, methods=methods
)
for folder in "killed", "whole":
    study.run(design, os.path.join(sys.argv[1], folder), scores={"x": lambda x, y: x + y})
print(next(calls) - 1)
"""


@pytest.mark.long
def test_a_study_killed_between_two_methods_resumes_on_the_same_data(tmp_path):
    assert subprocess.run([sys.executable, "-c", DYING, tmp_path, "8"]).returncode == 9
    assert len(lines(tmp_path / "killed")) == 7
    calls = subprocess.check_output([sys.executable, "-c", DYING, tmp_path, "0"])
    assert int(calls) == 5 + 12
    assert study.load(tmp_path / "killed").table.equals(study.load(tmp_path / "whole").table)


# No file may pass the limit, which fails a write as a full disk does.
FILLING = """
import resource, sys
from epljax import InputError, study

design = study.Study(K=5, n=5, replicates=40, methods={"any": id})
for limit in 100, 2_000, 12_000, resource.RLIM_INFINITY:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        print(study.run(design, sys.argv[1], scores={"x": lambda *_: 1}).table["fit"].tolist())
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files as Linux does")
def test_a_full_disk_names_the_path_and_the_study_resumes(tmp_path):
    printed = subprocess.check_output([sys.executable, "-c", FILLING, tmp_path], text=True)
    *errors, numbers = printed.splitlines()
    for error, name in zip(errors, ("study.json", "rows.jsonl", "recovery.png"), strict=True):
        assert error.startswith(f"Cannot write {tmp_path / name}: ") and "to resume" in error
    assert numbers == str(list(range(1, 41)))
