"""Resuming a study, and guarding its folder."""

import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies import first_worth

from epljax import InputError, Prior, study

SCORES = {"@first": first_worth}

# The run stalls in its eighth score, with other fits under way, and says so.
STALLING = """
import itertools, sys, time
from epljax import study

calls = itertools.count(1)

def score(fit, truth):
    if next(calls) == 8:
        print("stalled", flush=True)
        time.sleep(600)
    return fit.worth[..., 0].mean() - truth.worth[0]

study.run(study.load(sys.argv[1]).study, sys.argv[2], scores={"@first": score})
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


@pytest.fixture
def finished(reference, tmp_path):
    return shutil.copytree(reference.path, tmp_path / "copy")


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_study_resumes_with_no_row_lost_or_repeated(design, reference, tmp_path):
    command = [sys.executable, "-c", STALLING, reference.path, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "stalled\n"
            before = contents(tmp_path)
            with pytest.raises(InputError, match="Another run is working"):
                study.run(design, tmp_path, scores=SCORES)
            assert contents(tmp_path) == before
            assert len(study.load(tmp_path).table) == 7
        finally:
            process.send_signal(signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL

    results = study.run(design, tmp_path, scores=SCORES, same_results=["@first"])
    pd.testing.assert_frame_equal(results.table, reference.table, check_exact=True)
    rows = (tmp_path / "rows.jsonl").read_bytes()
    assert rows.startswith(before["rows.jsonl"]) and len(rows.splitlines()) == design.fits


@pytest.mark.parametrize("cut", [1, 40])
def test_damaged_rows_are_made_again(design, reference, finished, cut):
    lines = (finished / "rows.jsonl").read_bytes().splitlines(keepends=True)
    lines[3] = b"\0\xff" * 20 + b"\n"
    (finished / "rows.jsonl").write_bytes(b"".join([lines[0], *lines[:-1]])[:-cut])
    assert len(study.load(finished).table) == design.fits - 2 - (cut > 1)
    results = study.run(design, finished, scores=SCORES)
    pd.testing.assert_frame_equal(results.table, reference.table, check_exact=True)


def test_a_finished_study_only_remakes_its_outputs(design, finished):
    before = contents(finished)
    (finished / "results.csv").unlink()
    scores = {"@first": lambda fit, truth: 1 / 0}
    study.run(design, finished, scores=scores, same_results=["@first"], csv=True)
    assert contents(finished) | {"study.json": ""} == before | {"study.json": ""}


@pytest.mark.parametrize(
    ("change", "scores", "named"),
    [
        (
            {"seed": 4, "n": [6, 21]},
            SCORES,
            '"n" ([6, 20] there, [6, 21] here), "seed" (3 there, 4 here)',
        ),
        ({"replicates": 5}, SCORES, '"replicates" (6 there, 5 here)'),
        ({"priors": {"flat": Prior(), "=1+1 $x^$": Prior()}}, SCORES, '"prior"'),
        ({}, None, '"scores" (["@first"] there, [] here)'),
    ],
)
def test_a_changed_study_is_refused(design, finished, change, scores, named):
    before = contents(finished)
    with pytest.raises(InputError, match=re.escape(f"differs in {named}.")):
        study.run(replace(design, **change), finished, scores=scores)
    assert contents(finished) == before


def test_the_priors_may_change_places(design, reference, finished):
    turned = replace(design, priors=dict(reversed(design.priors.items())))
    table = study.run(turned, finished, scores=SCORES).table
    assert table["@first"].tolist() == np.roll(reference.table["@first"], 12).tolist()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("results.csv", "mine", "would replace"),
        ("study.json", "[]", "damaged"),
        ("study.json", '{"format": 5}', "Upgrade epljax"),
    ],
)
def test_other_files_are_left_alone(design, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        study.run(design, tmp_path)
    assert contents(tmp_path) == {name: text.encode()}


def test_a_path_that_is_no_study(design, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="as a folder"):
        study.run(design, tmp_path / "file")
    with pytest.raises(InputError, match="folder of a study"):
        study.load(tmp_path)
