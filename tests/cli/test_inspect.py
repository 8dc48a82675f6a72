import json
import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from epljax import Rankings, datasets
from epljax.cli import main

TEXT = "A,B,C,count\n3,1,2,2\n1,2,3,1\n3,1,2,1\n"


def run(*arguments, text=TEXT):
    return CliRunner().invoke(
        main, ["inspect", "-", *arguments], input=text, catch_exceptions=False
    )


def test_statistics_weigh_the_counts():
    facts = json.loads(run("--json").stdout)
    assert (facts["n"], facts["n_distinct"], facts["items"]) == (4, 2, ["A", "B", "C"])
    assert facts["mean_rank"] == [2.5, 1.25, 2.25]
    assert facts["position_by_item_counts"] == [[1, 3, 0], [0, 1, 3], [3, 0, 1]]
    assert facts["rank_sd"][0] == pytest.approx(0.75**0.5)
    assert facts["kendall_w"] == pytest.approx(12 * (2**2 + 3**2 + 1**2) / (4**2 * 24))
    assert facts["most_frequent"][0] == {"count": 3, "ordering": ["B", "C", "A"]}


def test_text_shows_the_reading_and_hides_escape_codes():
    result = run(text=TEXT.replace("A", "\x1b[2JA"))
    assert "First ranking (line 2): B > C > \\x1b[2JA" in result.stdout
    assert "B 1.25 0.43 3 1 0" in " ".join(result.stdout.split())
    assert "\x1b" not in result.output


def test_flags_reach_the_reader():
    text = "2,3,1\n1,2\n3\n2,3,1\n"
    flags = ["--layout", "orderings", "--no-header", "--items", '"x, y",b,c', "--json"]
    facts = json.loads(run(*flags, "--incomplete", "top", "--incomplete", "drop", text=text).stdout)
    assert (facts["n"], facts["items"]) == (3, ["x, y", "b", "c"])
    assert "Dropped 1 of 4" in facts["reading"]
    assert json.loads(run("--no-counts", "--columns", "A,B,C", "--json").stdout)["n"] == 3


SHORT = "A,B,C,D,wt\n1,2,,,3\n1,,,4,1\n2,2,1,?!,1\n"


def test_incomplete_rankings_are_described_by_kind():
    flags = ["--incomplete", "keep", "--weights", "wt", "--missing", "?!", "--ties", "min"]
    facts = json.loads(run(*flags, "--json", text=SHORT).stdout)
    assert facts["kinds"] == {"complete": 0, "top_k": 1, "tied": 1, "gaps": 1, "subset": 0}
    assert (facts["present"], facts["placed"]) == ([3] * 4, [3, 2, 1, 2])
    assert (facts["kendall_w"], facts["mean_rank"][0]) == (None, pytest.approx(6.5 / 5))
    text = " ".join(run(*flags, text=SHORT).stdout.split())
    for words in (
        "with gaps 1",
        "A 1.30 0.60 3 3 2 1 0 0",
        "1 A > (2 unranked) > D",
        "pseudo-post",
    ):
        assert words in text


def test_the_clean_table_needs_no_flags(tmp_path):
    out = str(tmp_path / "clean.csv")
    flags = ["--incomplete", "subsets", "--weights", "5", "--missing", "?!", "--json"]
    first = json.loads(run(*flags, "--out", out, text=SHORT).stdout)
    again = json.loads(CliRunner().invoke(main, ["inspect", out, "--json"]).stdout)
    assert {**first, "reading": ""} == {**again, "reading": ""}
    assert "already exists" in run("--out", out).stderr
    assert run("--out", out, "--overwrite").exit_code == 0
    assert "written as CSV" in run("--out", str(tmp_path / "clean.xlsx")).stderr


def test_a_file_wins_over_a_data_set(tmp_path, monkeypatch):
    def inspect(*words):
        return CliRunner().invoke(main, ["inspect", *words, "--json"])

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(datasets, "load", lambda name: Rankings.from_orderings([[name, "z"]]))
    assert json.loads(inspect("song").stdout)["items"] == ["song", "z"]
    assert "--layout does not apply" in inspect("song", "--layout", "ranks").stderr
    assert re.search(r"no file sung.*song, f1", inspect("sung").stderr)
    (tmp_path / "song").write_text(TEXT)
    facts = json.loads(inspect("song").stdout)
    assert facts["items"] == ["A", "B", "C"] and "Read song" in facts["reading"]


def test_the_command_imports_nothing_heavy():
    code = "import sys, epljax.cli; print(*{'numpy', 'jax'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
