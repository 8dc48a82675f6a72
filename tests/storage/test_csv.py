"""Users' text stays text in a table that a spreadsheet or a terminal opens."""

import csv

import pandas as pd
import pytest

from epljax.storage._csv import write_csv


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(1)", "' @SUM(1)"),
        ("x;=1+1", "x;'=1+1"),
        ('x;"+1', "x;'\"+1"),
        ("x\n-1", "x\n'-1"),
        ("x\t=1\r=2", "x\\t=1\\r=2"),
        ("x\x1b]0;title\x07", "x\\x1b]0;title\\x07"),
        ("a-b; c=d", "a-b; c=d"),
    ],
)
def test_cells_headings_and_labels_are_guarded(tmp_path, text, written):
    frame = pd.DataFrame({text: [text], "number": [-2.5]}, pd.Index([text], name=text))
    write_csv(frame, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [[written, written, "number"], [written, written, "-2.5"]]
