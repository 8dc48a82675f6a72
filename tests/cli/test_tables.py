"""CSV files: text stays text, numbers stay numbers, and nothing is replaced unasked.

Every command and study writes its tables by one function. No one table has text in all the places
and of all the types that it must guard, so these tests call it directly.
"""

import csv

import numpy as np
import pandas as pd
import pytest

from epljax import InputError
from epljax.storage._csv import write_csv


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        *((text, f"'{text}") for text in ("=1+1", "+1", "-x", "@SUM(A1)", " =1")),
        ("x;=1+1", "x;'=1+1"),
        ('x;"+1', "x;'\"+1"),
        ("x\n-1", "x\n'-1"),
        ("\t=1\r=2", "\\t=1\\r=2"),
        ("x\x1b]0;title\x07", "x\\x1b]0;title\\x07"),
        ("a-b; c=d", "a-b; c=d"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_formula_stays_text_wherever_it_stands(tmp_path, text, safe, dtype):
    frame = pd.DataFrame({text: pd.Series([text], dtype=dtype), "number": [-1.5]})
    frame.index = pd.Index([text], name=text)
    before = frame.copy()
    write_csv(frame, tmp_path / "t.csv")
    assert rows_of(tmp_path / "t.csv") == [[safe, safe, "number"], [safe, safe, "-1.5"]]
    pd.testing.assert_frame_equal(frame, before)


def test_every_level_of_labels_is_guarded(tmp_path):
    labels = pd.MultiIndex.from_tuples([("=a", -1)], names=["=n", "m"])
    write_csv(pd.DataFrame([[-2]], labels, labels), tmp_path / "t.csv")
    cells = {cell for row in rows_of(tmp_path / "t.csv") for cell in row}
    assert cells == {"", "'=a", "'=n", "m", "-1", "-2"}


def test_ordinary_tables_read_back_unchanged(tmp_path):
    frame = pd.DataFrame(
        {
            "name": ['Café, "日本"', "a\nb"],
            "x": [-1e-300, np.nan],
            "n": [-3, 4],
            "ok": [True, False],
        }
    )
    write_csv(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbfname,x,n,ok\r\n")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), frame)


def test_numbers_among_text_stay_numbers(tmp_path):
    write_csv(pd.DataFrame({"mixed": [-1, "-1"]}), tmp_path / "t.csv")
    assert rows_of(tmp_path / "t.csv") == [["mixed"], ["-1"], ["'-1"]]


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("precious")
    with pytest.raises(InputError, match="already exists"):
        write_csv(pd.DataFrame({"x": [1]}), path)
    assert path.read_text() == "precious"
    write_csv(pd.DataFrame({"x": [1]}), path, overwrite=True)
    assert rows_of(path) == [["x"], ["1"]]
    assert list(tmp_path.iterdir()) == [path]
