"""Workbooks, streams, large files and limits."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

import epljax
from epljax import InputError

TABLE = [["id", "A", "B", "C"], [1, 3, 1, 2], [2, 2, 3, 1]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def edited(content, change):
    """The workbook with its first sheet's XML changed."""
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return result.getvalue()


def test_the_sheet_with_rankings_is_found(read, spell):
    notes = [["Collected in May"], ["Author", "the panel"], ["Version", 2]]
    summary = [["item", "mean"], ["A", 2.5], ["B", 2], ["C", 1.5]]
    data = read(workbook(Notes=notes, Empty=[], Data=TABLE, Means=summary), "data.xlsx")
    assert spell(data) == ["B>C>A", "C>A>B"]
    assert 'Sheets ignored: "Notes", "Means"' in data.reading


def test_several_sheets_of_rankings_are_listed(read):
    content = workbook(May=TABLE, June=TABLE[:2])
    with pytest.raises(InputError, match=r'"May", "June".*sheet='):
        read(content, "data.xlsx")
    assert read(content, "data.xlsx", sheet="june").n == read(content, "data.xlsx", sheet=2).n == 1
    with pytest.raises(InputError, match='and not "July"'):
        read(content, "data.xlsx", sheet="July")


def test_the_size_that_a_sheet_claims_is_ignored(read):
    for claim in (b"A1:A1", b"A1:XFD1048576"):
        content = edited(workbook(Data=TABLE), lambda xml, c=claim: xml.replace(b"A1:D3", c))
        assert read(content, "data.xlsx").n == 2


def test_broken_and_oversized_workbooks(read):
    good = workbook(Data=TABLE)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("content.xml", "<table/>")
    far = edited(good, lambda xml: xml.replace(b'<row r="3"', b'<row r="3000000000"'))
    for content, message in [
        (good[: len(good) // 2], "damaged"),
        (edited(good, lambda xml: xml[:-40]), "damaged"),
        (edited(good, lambda xml: xml + b" " * 20_000_000), "times its own size"),
        (far, "more rows than Excel allows"),
        (archive.getvalue(), "OpenDocument"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, "data.xlsx")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("# NUMBER ALTERNATIVES: 1000000000\n1: 1,2\n", "items"),
        ("1000000000\n1,A\n2,B\n", "items"),
        ("# NUMBER ALTERNATIVES: 2\n" + "9" * 5000 + ": 1,2\n", "rankings"),
        ("A,B,count\n1,2,900000000\n2,1,900000000\n", "rankings"),
        (" ".join(map(str, range(1, 1002))), "items"),
        (" ".join(map(str, range(1, 6000))), "columns"),
        ("\n" * 20_000_001, "rows"),
    ],
    ids=range(7),
)
def test_sizes_past_a_limit(read, text, unit):
    with pytest.raises(InputError, match=f"{unit}; the limit is"):
        read(text, "data.txt")


def test_the_most_items_allowed_can_be_read(read):
    rng = np.random.default_rng(0)
    orderings = np.array([rng.permutation(1000) for _ in range(3)])
    header = "id," + ",".join(f"Sample {k}" for k in range(1000))
    rows = [f"{i}," + ",".join(map(str, row.argsort() + 1)) for i, row in enumerate(orderings)]
    np.testing.assert_array_equal(
        read("\n".join([header, *rows]), layout="ranks").orderings, orderings
    )


def test_paths_that_cannot_be_read(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, "A,B\n1,2\n", "nul\0"):
        with pytest.raises(InputError, match="Cannot read the file"):
            epljax.read(source)


def test_a_small_file_needs_nothing_heavy(tmp_path):
    (tmp_path / "data.ssv").write_text("2 1 3\n3 1 2\n")
    code = (
        "import sys, epljax; epljax.read(sys.argv[1]); "
        "print(*{'jax', 'pandas', 'pyarrow', 'openpyxl', 'pooch'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, tmp_path / "data.ssv"])
    assert output.strip() == b""


def test_a_huge_file_and_an_endless_line_are_refused(read, tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**29 + 1)  # It takes no room on the disk.
    with pytest.raises(InputError, match="bytes; the limit is 536,870,912"):
        epljax.read(path)
    with pytest.raises(InputError, match="A line is over"):
        read("0," * 2**22)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_large_file_reads_the_same_with_and_without_quotation_marks(read, encoding):
    rows = [f"R{i:040}, {'1,2,3' if i % 3 else '3,1,2'}" for i in range(50_000)]
    rows[200], rows[500] = "", "R500,1,1,2"
    text = "\r\n".join(["id,Aé,B,C", *rows, ""])
    with pytest.warns(UserWarning, match="Dropped 1 of 49,999 .* line 502"):
        plain, quoted = (
            read(x.encode(encoding), incomplete="drop") for x in (text, text.replace("B", '"B"'))
        )
    assert plain.reading == quoted.reading and plain.items == ("Aé", "B", "C")
    np.testing.assert_array_equal(plain.orderings, quoted.orderings)
