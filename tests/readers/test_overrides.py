"""Each detection has an option that overrides it, in `read` and as a flag."""

import inspect
import io
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from reading import has_ids, in_words

import epljax
from epljax import InputError
from epljax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::epljax.DataWarning")
KEEP, SUBSETS, HIGH = {"incomplete": "keep"}, {"incomplete": "subsets"}, {"best": "high"}
RANKS = "A,B,C\n3,1,2\n2,3,1\n"
TWO = "B > C > A; C > A > B"
MARKED = "1st,2nd,3rd,4th\nA,undervote,B,\nD,C,B,A\n"
SIDE = "item,code,ann,bob\nA,x,3,2\nB,y,1,3\nC,z,2,1\n"
TRIAL = "item_a,item_b,item_c,best,worst\nB,C,A,A,B\n"
LONG = "judge,item,rank\nx,A,1\nx,B,2\ny,A,2\nY,B,1\n"

# The file, the options that it needs anyway, the override, and the readings without and with it.
# A reading of None is a refusal.
CASES = {
    "JSON": ("[[a],b\nb,[[a]\n", {}, {"delimiter": ","}, None, "[[a] > b; b > [[a]"),
    "HTML": ("<table>,b\nb,<table>\n", {}, {"delimiter": ","}, None, "<table> > b; b > <table>"),
    "encoding": ("ą,b\n1,2\n".encode("cp1250"), {}, {"encoding": "cp1250"}, "¹ > b", "ą > b"),
    "decimal in scores": ("A;B\n1.200;2\n", HIGH, {"decimal": ","}, "B > A", "A > B"),
    "decimal asked for": ("A;B\n1,200;98\n", HIGH, {"decimal": ","}, None, "B > A"),
    "decimal in counts": ("A;B;count\n1;2;1.000\n", {}, {"decimal": ","}, None, "1000 x A > B"),
    "header": ("1,2,3\n3,1,2\n", {"layout": "ranks"}, {"header": True}, "1 > 2 > 3; 2 > 3 > 1",
               "2 > 3 > 1"),
    "title": ("D\nA,B,C\nC,B,A\n", KEEP, {"first_row": 1}, "A > B > C; C > B > A",
              "D > (3 unranked); A > B > C > D; C > B > A > D"),
    "row below the names": ("A,B,C\n1,2,3\n3,1,2\n2,3,1\n", {}, {"first_row": 3},
                            "A > B > C; " + TWO, TWO),
    "long preamble": ("1,2,3\n" * 50 + RANKS, {"header": True}, {"first_row": 52}, None, TWO),
    "ID among ranks": ("n°,A,B\n3,1,2\n3,2,1\n", {}, {"ids": "n°"}, "A > B > n°; B > A > n°",
                       "A > B; B > A"),
    "side": (SIDE, {"layout": "columns"}, {"ids": "code"}, TWO, "y > z > x; z > x > y"),
    "rankers' letter case": (LONG, KEEP, {"ids": "judge"}, "A > B; B > A", "A > B; B > A; B > A"),
    "ID or tie": ('[["A", ["B", "C"]], ["B", ["C", "A"]]]', SUBSETS, {"ids": False},
                  "B > C; C > A", "A > B = C; B > A = C"),
    "count": ("A,B,count\n1,2,5\n2,1,4\n", {}, {"counts": False}, "5 x A > B; 4 x B > A",
              "A > B; B > A"),
    "whole lines": ("A,x > B\nC,y > D\n", SUBSETS, {"delimiter": "none"}, "x > B; y > D",
                    "A,x > B; C,y > D"),
    "unknown names": ("x,y\nA,B\nB,A\n", SUBSETS | {"layout": "orderings"}, {"header": False},
                      "A > B; B > A", "x > y; A > B; B > A"),
    "by column": ("who,x,y\nA,1,2\nB,2,1\n", {}, {"layout": "columns"}, None, "A > B; B > A"),
    "by row": ("model,x,y\nA,1,5\nB,3,4\n", HIGH, {"ids": 1}, None, "y > x; y > x"),
    "first rank": ("A,B,C\n0,1,2\n2,0,1\n", {}, {"first_rank": 0}, None, "A > B > C; B > C > A"),
    "no count": ("id,A,B,k\n1,1,2,5\n2,2,1,4\n", {}, {"counts": "k"}, "A > B; B > A",
                 "5 x A > B; 4 x B > A"),
    "columns": ("A,B,C\n1,2,3\n2,1,3\n", {"counts": False}, {"columns": "1-2"},
                "A > B > C; B > A > C", "A > B; B > A"),
    "question": ("P [A],P [B],Q [A],Q [B]\n1,2,2,1\n", {}, {"question": "Q"}, None, "B > A"),
    "ranks": ("3 1 2\n", {}, {"layout": "ranks"}, "3 > 1 > 2", "2 > 3 > 1"),
    "orderings": (RANKS, {}, {"layout": "orderings"}, TWO, "3 > 1 > 2; 2 > 3 > 1"),
    "long form": ("p,q,r\nx,A,1\nx,B,2\ny,A,2\ny,B,1\n", {},
                  {"layout": "long", "columns": "1-3"}, None, "A > B; B > A"),
    "pairs": ("A,B\nC,A\nB,C\n", {}, {"layout": "pairs"}, None, "A > B; C > A; B > C"),
    "tick boxes": ("A,B,C\n1,2,\n1,,3\n,2,3\n", SUBSETS, {"layout": "ranks"}, None,
                   "A > B; A > C; B > C"),
    "direction of ranks": (RANKS, {}, HIGH, TWO, "A > C > B; B > A > C"),
    "direction of positions": ("1st,2nd\nA,B\n", {}, {"columns": "2-1"}, "A > B", "B > A"),
    "markers": (MARKED, KEEP, {"ballots": False}, "A > B > (2 unranked); D > C > B > A",
                "A > (1 unranked) > B > (1 unranked); D > C > B > A"),
    "overvote": ("1st,2nd,3rd\nA,overvote,C\nC,B,A\n", KEEP, {"ballots": False},
                 "A > (2 unranked); C > B > A", "A > B > C; C > B > A"),
    "repeats": ("Rank 1,Rank 2\nA,A\nB,A\n", {"incomplete": "keep,drop"}, {"ballots": False},
                "A > B; B > A", "B > A"),
    "ballots by column": ("ann,bob\nA,C\nA,B\nB,A\n", {"layout": "columns"}, {"ballots": True},
                          None, "A > B > C; C > B > A"),
    "picks": (TRIAL, {}, {"picks": "columns"}, "A > C > B", "B > A > C"),
    "gap or item": ("1st,2nd,3rd\nA,B,x\nB,A,x\n", {}, {"missing": "x"}, "A > B > x; B > A > x",
                    "A > B; B > A"),
    "marker or item": ("1st,2nd\nskipped,A\nB,A\n", SUBSETS, {"items": ["A", "B", "skipped"]},
                       "B > A", "skipped > A; B > A"),
    "99": ("A,B,C\n1,99,2\n3,1,2\n", SUBSETS, {"best": "low"}, "A > C; B > C > A",
           "A > C > B; B > C > A"),
    "letter case": ("1st,2nd\na,B\nB,A\n", SUBSETS, {"items": ["a", "A", "B"]}, "a > B; B > a",
                    "a > B; B > A"),
    "tie or name": ("A > A=B\nC > A\n", SUBSETS, {"items": ["A", "C", "A=B"]}, None,
                    "A > A=B; C > A"),
    "ties": ("A,B,C,D\n2,2,,\n", KEEP | {"layout": "ranks"}, {"ties": "max"},
             "(1 unranked) > A = B > (1 unranked)", "A = B > (2 unranked)"),
}  # fmt: skip


def outcome(source, **options):
    try:
        data = epljax.read(source, **options)
    except InputError:
        return None
    return "; ".join(
        f"{n} x " * int(n > 1) + x for x, n in zip(in_words(data), data.counts, strict=True)
    )


def as_flags(options):
    for name, value in options.items():
        yield f"--{'no-' * (value is False)}{name.replace('_', '-')}"
        if not isinstance(value, bool):
            yield ",".join(value) if isinstance(value, list) else str(value)


@pytest.mark.parametrize("detection", CASES)
def test_an_option_overrides_the_detection(tmp_path, detection):
    content, needed, override, before, after = CASES[detection]
    path = tmp_path / "data.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    options = needed | override
    assert (outcome(path, **needed), outcome(path, **options)) == (before, after)
    assert before != after
    result = CliRunner().invoke(main, ["inspect", str(path), "--json", *as_flags(options)])
    assert json.loads(result.stdout)["reading"] == epljax.read(path, **options).reading


def test_the_manual_and_the_command_have_every_option():
    names = set(inspect.signature(epljax.read).parameters) - {"source"}
    flags = CliRunner().invoke(main, ["inspect", "--help"]).stdout
    assert all(f"--{name.replace('_', '-')}" in flags for name in names)
    page = (Path(__file__).parents[2] / "docs" / "input.md").read_text(encoding="utf-8")
    table = page.partition("## Options")[2].partition("\n## ")[0]
    assert set(re.findall(r"(?m)^\| `(\w+)` \|", table)) == names


def test_the_ids_are_those_of_the_column_named(read):
    text = "id,email,A,B\n7,ann@,1,2\n9,bob@,2,1\n"
    assert has_ids(read(text), ["7", "9"])
    data = read(text, ids="email")
    assert has_ids(data, ["ann@", "bob@"]) and 'IDs: "email"' in data.reading
    assert not has_ids(read(text, ids=False), ["7", "9"])
    frame = pd.read_csv(io.StringIO(text), index_col="id")
    assert not has_ids(epljax.read(frame, ids=False), ["7", "9"])
    assert has_ids(epljax.read(frame, first_row=2, ids="id"), ["9"])
    long = "round,who,item,rank\n1,x,A,1\n1,x,B,2\n1,y,A,2\n1,y,B,1\n"
    assert has_ids(read(long, ids="who"), ["x", "y"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"ids": True}, "name or number of a column"), ({"ids": "Z"}, 'no single column "Z"'),
     ({"ids": 1, "counts": "A"}, "named twice"),
     ({"ids": 1, "columns": "1-3"}, "named twice"),
     ({"first_row": 0}, "a number from 1"), ({"first_row": 9}, "empty from line 9 on"),
     ({"first_row": 1, "header": True}, "no column names above line 1"),
     ({"decimal": ";"}, "decimal must be one of"), ({"picks": "rows"}, "picks must be one of"),
     ({"ballots": False, "layout": "ballots"}, "Leave ballots=False out"),
     ({"ballots": True, "best": "low"}, "either ballots or best")],
)  # fmt: skip
def test_a_bad_override_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(RANKS, **options)


def test_rows_between_the_names_and_the_first_row_are_skipped(read):
    data = read("id,A,B\n1,1,2\n2,2,1\n3,1,2\n", first_row=3)
    assert "Column names: line 1.\nSkipped above the data: line 2." in data.reading
    assert read("x,y,z\n1,2,3\n" + RANKS, first_row=4).items == ("A", "B", "C")


def test_a_number_with_the_other_decimal_mark_is_refused(read):
    with pytest.raises(InputError, match='"1,5" on line 2 is not a score'):
        read("A;B\n1,5;2.5\n", best="high", decimal=".")
    assert read("A;B;w\n1;2;1,200\n2;1;3\n", weights="w", decimal=",").weights.tolist() == [1.2, 3]
