"""Ballot files, JSON, Parquet, archives, workbooks' corners, and formats that are refused."""

import gzip
import io
import json
import pickle
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from reading import has_ids

import epljax
from epljax import DataWarning, InputError, Rankings

TWO = ["B>C>A", "C>A>B"]
FRAME = pd.DataFrame({"A": [3, 2], "B": [1, 3], "C": [2, 1]}, index=["ann", "bob"])
BLT = """5 2  # five candidates for two seats
-2
3 1 3 4 0
(b7) 4 2 5 - 1 0
2 4 1=3 0
1 2=4=3 1 1 0
0
"Ash"
"Box" # withdrawn
"Crab ""wild"" apple"
"Elm" "Green Party"
Fir tree
"Title"
"""
ABIF = """# comment
{"title": "Trees"}
=A:[Ash # 1]
=B:"Box"
[Crab apple]: C
=D:Dogwood

3: A > B = C  # comment
2: [Crab apple]/5, A/1, B/5
1: [蘇]/4 > A/2 : {"ward": 3}
"""


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def workbook(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def members(content):
    archive = zipfile.ZipFile(io.BytesIO(content))
    return {name: archive.read(name) for name in archive.namelist()}


SAVES = {
    "plain": str.encode,
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "padded": lambda text: ("\n" + text.replace("\n", " \t\n\n")).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: zipped(**{"in/DATA.TXT": text, "__MACOSX/._x": "", "README.md": ""}),
}


@pytest.mark.parametrize("save", SAVES)
def test_blt(read, save):
    data = read(SAVES[save](BLT), "votes.dat")
    assert data.items == ("Ash", 'Crab "wild" apple', "Elm Green Party", "Fir tree")
    assert data.ranks.tolist() == [[0, 1, 2, 3], [1, -1, -1, 0], [1, 1, 0, 3], [2, 0, 0, 3]]
    assert data.counts.tolist() == [3, 4, 2, 1] and data.present.all()
    for rule in (
        "items: Box",
        "skipped place: 4",
        "is a tie: 3",
        "withdrawn candidate: 5",
        "up: 1",
    ):
        assert rule in data.reading


def test_other_ways_to_write_blt(read, spell):
    for text in (
        '3 1 1 2 3 1 0 1 3 1 2 0 0 "A" "B" "C" "Title"',
        "3 1\n1 2 3 1\n1 3 1 2\n0\nA\nB\nC\n",
        '3\t1\n1\t2\t3\t0\n1\t3\t1\t0\n0\n“A” “B” “C”\n"T"\n',
    ):
        assert spell(read(text, "VOTES.BLT")) == TWO
    data = read('2 1\n0.5 1 2 0\n2 2 0\n0\n"A"\n"A"\n')
    assert (data.weights.tolist(), data.items) == ([0.5, 2], ("A (1)", "A (2)"))
    with pytest.warns(DataWarning, match="Left out 2 of 3"):
        assert read('2 1\n2 0\n1 1 0\n0\n"A"\n"B"\n').n == 1


@pytest.mark.parametrize("save", SAVES)
def test_abif(read, save):
    data = read(SAVES[save](ABIF), "votes.txt")
    assert data.items == ("Ash # 1", "Box", "Crab apple", "Dogwood", "蘇")
    assert data.ranks.tolist() == [[0, 1, 1, -1, -1], [2, 0, 0, -1, -1], [1, -1, -1, -1, 0]]
    assert data.counts.tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [("a.blt", BLT.replace("3 4 0", "3 9 0"), '"9" on line 3'),
     ("a.blt", BLT.replace("1=3 0", "1=3"), "line 5 does not end with 0"),
     ("a.blt", BLT[:60], "cut short|does not end"), ("a.blt", BLT[:-55], "does not name that many"),
     ("a.blt", BLT.replace("-2", "-7"), "withdrawn"), ("a.blt", "9999 1\n0\n", "limit"),
     ("a.blt", BLT.replace("2 4 1=3", "0 4 1 3"), "weight 0"),
     ("a.abif", "2: A, B\n", "commas on line 1"), ("a.abif", "2: A >\n", "line 1 cannot be read"),
     ("a.abif", "1: A > B\nB > A\n", "Line 2.*not ABIF"), ("a.abif", "=A:[Ash]\n", "no ballots"),
     ("a.json", '[["A", "B"], ["B"', "JSON is damaged"), ("a.json", "7", "no table"),
     ("a.json", '{"x": {"A": 1, "B": 2}, "x": {"A": 2, "B": 1}}', 'key "x" twice'),
     ("a.json", '{"Sessions": [{"Cards": [{"Contests": [{"Marks": []}]}]}]}', "too deeply"),
     ("a.json", "[" * 100_000, "damaged")],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_broken_files_name_the_place(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(text, name)


def test_ballot_files_take_only_incomplete(read, spell):
    with pytest.raises(InputError, match="BLT file states its own"):
        read(BLT, counts=False)
    assert spell(read("1: B>C>A\n1: C>A>B\n", "a.abif")) == TWO
    assert not read(ABIF, incomplete="subsets").present.all()
    with pytest.warns(DataWarning, match="Dropped 2 of 3"):
        assert read("1: B>C>A\n2: C\n", "a.abif", incomplete="drop").n == 1


RECORDS = FRAME.reset_index(names="judge")
LONG = RECORDS.melt("judge", var_name="item", value_name="rank")


@pytest.mark.parametrize(
    "text",
    [RECORDS.to_json(orient="records"), RECORDS.to_json(orient="records", lines=True),
     FRAME.to_json(orient="index", indent=2), FRAME.to_json(orient="split"),
     FRAME.to_json(orient="table"), LONG.to_json(orient="records"),
     json.dumps(FRAME.to_dict("list")), '[["B", "C", "A"], ["C", "A", "B"]]',
     '{"title": "x", "votes": [["B", "C", "A"], ["C", "A", "B"]]}',
     '[{"id": 1, "order": ["B", "C", "A"]}, {"id": 2, "order": ["C", "A", "B"]}]',
     json.dumps([{"id": k, "ranks": v} for k, v in FRAME.to_dict("index").items()])],
)  # fmt: skip
def test_json(read, spell, text):
    for save in ("plain", "utf-16", "gzip"):
        assert spell(read(SAVES[save](text), "data.txt")) == TWO


def test_a_list_within_a_ranking_is_a_tie(read, say):
    rows = [["A", ["B", "C"], "D"], ["D", "A"], [["A", "D"], ["B"]]]
    expected = ["A > B = C > D", "D > A > (2 unranked)", "A = D > B > C"]
    assert say(read(json.dumps(rows), incomplete="keep")) == expected
    assert say(Rankings.from_orderings(rows, incomplete="keep")) == expected


def test_a_mapping_of_rankers_says_which_way_it_was_read(spell):
    for data in (epljax.read(FRAME.to_dict("index")), Rankings.from_ranks(FRAME.to_dict("index"))):
        assert spell(data) == TWO and has_ids(data, ["ann", "bob"])
        assert "outer keys are taken as the rankers" in data.reading
    assert spell(epljax.read(FRAME.to_dict(), layout="columns")) == TWO
    with pytest.raises(InputError, match='layout="columns"'):
        epljax.read(FRAME.to_dict())
    sparse = {"x": {"Date": 1, "Count": 2}, "y": {"Count": 1, "7": 2}}
    assert epljax.read(sparse, incomplete="subsets").items == ("Date", "Count", "7")


def test_a_data_array_keeps_its_names(spell):
    array = xr.DataArray(FRAME, dims=("judge", "item"))
    for table in (array, array.T):
        for data in (epljax.read(table), Rankings.from_ranks(table)):
            assert spell(data) == TWO and has_ids(data, ["ann", "bob"])


def test_parquet(read, spell):
    lists = pd.DataFrame({"order": [list("BCA"), list("CAB")]})
    for frame in (FRAME, RECORDS, LONG, lists):
        assert spell(read(frame.to_parquet(), "data.bin")) == TWO
    assert spell(read("PAR1,PAR2\nB,A\nA,B\n")) == ["B>A", "A>B"]
    with pytest.raises(InputError, match="columns; the limit is 5,000"):
        read(pd.DataFrame(np.ones((1, 5001), np.int8)).rename(columns=str).to_parquet())


def test_archives(read, spell):
    both = zipped(**{"may.csv": FRAME.to_csv(), "x/june.ssv": "1 2\n"})
    with pytest.raises(InputError, match=r'"may.csv", "x/june.ssv".*sheet='):
        read(both)
    assert (spell(read(both, sheet="may.csv")), read(both, sheet=2).n) == (TWO, 1)
    assert spell(read(gzip.compress(b"1: B>C>A\n1: C>A>B"), "votes.ABIF.gz")) == TWO
    assert spell(read(zipped(**{"a.xlsx": workbook([[*"ABC"], [3, 1, 2], [2, 3, 1]])}))) == TWO
    nested = b"1 2\n"
    for _ in range(5):
        nested = gzip.compress(nested)
    with pytest.raises(InputError, match="times over"):
        read(nested)
    with pytest.raises(InputError, match="200 times its own size"):
        read(zipped(a="1 2\n" * 5_000_000))


def test_strict_open_xml(read, spell):
    parts = members(workbook([[*"ABC"], [3, 1, 2], [2, 3, 1]]))
    for kind in (b"spreadsheetml", b"officeDocument", b"drawingml"):
        usual, strict = b"schemas.openxmlformats.org/%s/2006", b"purl.oclc.org/ooxml/%s"
        parts = {name: xml.replace(usual % kind, strict % kind) for name, xml in parts.items()}
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace(
        b"<workbook ", b'<workbook conformance="strict" '
    )
    assert spell(read(zipped(**parts))) == TWO


def test_formulas_without_values(read, spell):
    for rows in ([[*"ABC"], [3, 1, 2], [2, "=A2", 1]], [[*"ABC"], [3, 1, "=2"], [2, 3, "=1"]]):
        with pytest.raises(InputError, match=r"formulas on row [23] have no stored values"):
            read(workbook(rows), incomplete="keep")
    with pytest.warns(DataWarning, match="outside the ranking"):
        assert spell(read(workbook([[*"ABC", "Check"], [3, 1, 2, "=6"], [2, 3, 1, "=6"]]))) == TWO
    parts = members(workbook([[*"ABC"], [3, 1, 2], [2, "=A2", 1], ['=""']]))
    sheet = parts["xl/worksheets/sheet1.xml"].replace(b'"A4"', b'"A4" t="str"')
    parts["xl/worksheets/sheet1.xml"] = sheet.replace(b"A2</f><v />", b"A2</f><v>3</v>")
    assert spell(read(zipped(**parts))) == TWO


def saved(write):
    content = io.BytesIO()
    write(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("make", "name"),
    [(lambda: b"VoteKit RankProfile\nCandidates\n", "VoteKit"),
     (lambda: gzip.compress(tarfile.TarInfo("a").tobuf()), "tar archive"),
     (lambda: saved(RECORDS.to_feather), "Feather"),
     (lambda: saved(lambda f: np.save(f, [1])), "NumPy"),
     (lambda: saved(lambda f: np.savez(f, [1])), "NumPy"), (lambda: pickle.dumps([1]), "pickle"),
     (FRAME.to_html, "HTML"), (lambda: '<?xml version="1.0"?><a/>', "XML")],
)  # fmt: skip
def test_other_formats_are_refused_by_name(read, make, name):
    with pytest.raises(InputError, match=f"The file is .*{name}"):
        read(make())
