"""One data set in every layout, at several sizes, saved in several ways."""

import codecs
import csv
import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
from reading import to_csv

import epljax

ITEMS = ["Pêche", "NA", "Date", "007", "Sloe, wild", "None", *(f"Plum {c}" for c in "uvwxyz")]


def ordinal(k):
    return f"{k}{ {1: 'st', 2: 'nd', 3: 'rd'}.get(k, 'th') }"


def tables(items, orderings):
    """Rows of cells for each layout."""
    names = [[items[k] for k in row] for row in orderings]
    ranks = (np.argsort(orderings, axis=1) + 1).tolist()
    places = range(1, len(items) + 1)
    when = [f"2025-04-{i % 28 + 1:02} 09:{i % 60:02}:00" for i in range(len(names))]
    each = list(enumerate(zip(names, ranks, when, strict=True), start=1))
    long = [
        [f"P{i}", item, r] for i, (_, row, _) in each for item, r in zip(items, row, strict=True)
    ]
    alphabetical = sorted(places, key=lambda k: str(k)[::-1], reverse=True)
    return {
        "positions": [[ordinal(k) for k in places], *names],
        "positions and ID": [
            ["id", *(f"Rank {k}" for k in places)],
            *([i, *x] for i, (x, _, _) in each),
        ],
        "positions out of order": [
            [f"place_{k}" for k in alphabetical],
            *([row[k - 1] for k in alphabetical] for row in names),
        ],
        "counts last": [[*map(ordinal, places), "Freq"], *([*row, 1] for row in names)],
        "ranks": [items, *ranks],
        "ranks among others": [
            ["judge", "age", *items, "comment"],
            *([i, 20 + i % 50, *r, "Fine, thanks\nbye" * (i % 2)] for i, (_, r, _) in each),
        ],
        "pandas index": [["", *items], *([i - 1, *r] for i, (_, r, _) in each)],
        "rank prefix": [["id", *(f"rank_{x}" for x in items)], *([i, *r] for i, (_, r, _) in each)],
        "google grid": [
            ["Timestamp", *(f"Rank these (1 = best) [{x}]" for x in items)],
            *([t, *(f"{ordinal(k)} choice" for k in r)] for _, (_, r, t) in each),
        ],
        "google positions": [
            ["Timestamp", *(f"Your ranking [{ordinal(k)} choice]" for k in places)],
            *([t, *x] for _, (x, _, t) in each),
        ],
        "microsoft": [
            ["ID", "Start time", "Email", "Name", "Rank these"],
            *([i, t, "anonymous", "", ";".join(x) + ";"] for i, (x, _, t) in each),
        ],
        "qualtrics": [
            ["StartDate", "Status", "Progress", "Finished", "ResponseId", "UserLanguage"]
            + [f"Q2_{k}" for k in places]
            + ["Q2_9_TEXT"],
            ["Start Date", "Response Type", "Progress", "Finished", "Response ID", "User Language"]
            + [f"Rank them - best first - {x}" for x in items]
            + ["Rank them - best first - Other - Text"],
            [f'{{"ImportId":"QID{k}"}}' for k in range(len(items) + 7)],
            *([t, 0, 100, 1, f"R_{i}x", "EN", *r, ""] for i, (_, r, t) in each),
        ],
        "surveymonkey": [
            ["Respondent ID", "Collector ID", "Start Date", "Rank these"]
            + [""] * (len(items) - 1)
            + ["Your age"],
            ["", "", "", *items, "Open-Ended Response"],
            *([114000000 + i, 4021, t, *r, 30 + i] for i, (_, r, t) in each),
        ],
        "limesurvey": [
            ["id", "submitdate", "lastpage", "startlanguage", *(f"G1Q2[{k}]" for k in places)],
            *([i, t, 1, "en", *x] for i, (x, _, t) in each),
        ],
        "limesurvey text": [
            ["Response ID", "Last page", *(f"Rank these. [Rank {k}]" for k in places)],
            *([i, 1, *x] for i, (x, _, _) in each),
        ],
        "arrows in a column": [["id", "ranking"], *([i, " > ".join(x)] for i, (x, _, _) in each)],
        "python lists": [["id", "ranking"], *([i, str(x)] for i, (x, _, _) in each)],
        "long": [["judge", "item", "rank"], *long],
        "long by item": [
            ["", "Position", "Driver", "Race"],
            *([i, r, x, p] for i, (p, x, r) in enumerate(sorted(long, key=lambda row: row[1]))),
        ],
    }


def case(n, n_items, seed=0, unanimous=False):
    rng = np.random.default_rng(seed)
    orderings = np.array([rng.permutation(n_items) for _ in range(n)])
    if unanimous:
        orderings[:] = orderings[0]
    items = ITEMS[:n_items]
    return tables(items, orderings), [">".join(items[k] for k in row) for row in orderings]


LAYOUTS = list(case(2, 3)[0])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("n", "n_items", "unanimous"),
    [(1, 4, False), (2, 5, False), (4, 4, False), (6, 6, True), (7, 3, False), (300, 12, False)],
)
def test_every_layout_at_every_size(read, spell, layout, n, n_items, unanimous):
    for seed in range(3 if n < 10 else 1):
        layouts, expected = case(n, n_items, seed, unanimous)
        assert spell(read(to_csv(layouts[layout]))) == expected


def padded(rows):
    return [[f" {cell}\xa0" for cell in row] for row in rows]


def decimal(rows, mark):
    return [[f"{c}{mark}0" if isinstance(c, int) else c for c in row] for row in rows]


SAVES = {
    "bom": lambda rows: to_csv(rows).encode("utf-8-sig"),
    "utf-16 tabs": lambda rows: to_csv(rows, "\t").encode("utf-16"),
    "utf-32": lambda rows: codecs.BOM_UTF32_LE + to_csv(rows).encode("utf-32-le"),
    "european": lambda rows: to_csv(decimal(rows, ","), ";").replace("\n", "\r\n").encode("cp1252"),
    "floats": lambda rows: to_csv(decimal(rows, ".")),
    "old mac": lambda rows: to_csv(rows).replace("\n", "\r"),
    "decomposed": lambda rows: unicodedata.normalize("NFD", to_csv(rows)),
    "quoted": lambda rows: to_csv(rows, quoting=csv.QUOTE_ALL),
    "padded": lambda rows: to_csv(padded(rows)),
    "blank rows": lambda rows: to_csv([x for row in rows for x in ([""] * len(row), row, [])]),
    "title": lambda rows: "Tasting, spring 2025\n\n" + to_csv(rows),
    "preamble": lambda rows: "Tasting\nExported,2025-05-01\nResponses,9\n\n" + to_csv(rows),
    "comments": lambda rows: "# made by hand, twice\n" + to_csv(rows) + "# end\n",
    "sep line": lambda rows: "sep=|\n" + to_csv(rows, "|"),
    "margins": lambda rows: to_csv([["", *row, ""] for row in rows]),
    "ctrl-z": lambda rows: to_csv(rows) + "\x1a",
}


@pytest.mark.parametrize("save", SAVES)
def test_a_file_saved_another_way_reads_the_same(read, spell, save):
    layouts, expected = case(9, 6)
    for layout, rows in layouts.items():
        assert spell(read(SAVES[save](rows))) == expected, layout


def test_workbooks_and_frames_read_the_same(read, spell):
    layouts, expected = case(9, 6)
    for layout, rows in layouts.items():
        book = io.BytesIO()
        pd.DataFrame(rows).to_excel(book, header=False, index=False, startrow=1, startcol=1)
        assert spell(read(book.getvalue(), "data.xlsx")) == expected, layout
        frame = pd.read_csv(io.StringIO(to_csv(rows)), dtype=str, keep_default_na=False)
        assert spell(epljax.read(frame)) == expected, layout


SMALL = {
    "no header": "B,C,A\nC,A,B\n",
    "no header, IDs": "ann,B,C,A\nbob,C,A,B\n",
    "no header, row numbers": "1,B,C,A\n2,C,A,B\n",
    "spaces": "B C  A\n C A\tB\n",
    "arrows": "B > C > A\nC>A>B\n",
    "arrows with a title": "My list, final\nB -> C -> A\nC -> A -> B\n",
    "arrows with IDs": "ann: B > C > A\nbob: C > A > B\n",
    "arrows, quoted": '"ranking"\n"B > C > A"\n"C > A > B"\n',
    "letter case": "1ST,2nd,3Rd\nB,C,A\nc,a,b\n",
    "podium": "Bronze,Gold,Silver\nA,B,C\nB,C,A\n",
    "sentences": "Your first pick?,Your second pick?,Your third pick?\nB,C,A\nC,A,B\n",
    "numbered names": "1,2,3\nB,C,A\nC,A,B\n",
    "pandas names": ",0,1,2\n0,B,C,A\n1,C,A,B\n",
    "ranks in words": "A,B,C\nThird,first,2nd\n2 (ok),3 - least liked,#1\n",
    "a person's names": "First,Last,A,B,C\nAnn,Lee,3,1,2\nBob,Kay,2,3,1\n",
    "tick boxes beside": "id,Q,,,Pets,,,\n,A,B,C,Cat,Dog,Fish,Rat\n"
    "11,3,1,2,Cat,Dog,Fish,\n12,2,3,1,Cat,Dog,Fish,Rat\n",
    "write.csv": '"","A","B","C"\n"1",3,1,2\n"2",2,3,1\n',
    "write.table": '"A" "B" "C"\n"1" 3 1 2\n"2" 2 3 1\n',
    "write.table, tabs": "A\tB\tC\nann\t3\t1\t2\nbob\t2\t3\t1\n",
    "write.table, names": '"V1" "V2" "V3"\n"1" "B" "C" "A"\n"2" "C" "A" "B"\n',
    "aligned": "     A  B  C\n0    3  1  2\n1    2  3  1\n",
    "space after quote": '"A" , "B" , "C"\n3 , 1 , 2\n2 , 3 , 1\n',
    "trailing commas": "A,B,C\n3,1,2,\n2,3,1,\n",
    "items down the side": "item,ann,bob\nA,3,2\nB,1,3\nC,2,1\n",
    "positions down the side": "Position,Monza,Spa\n1,B,C\n2,C,A\n3,A,B\n",
    "long, other names": "who,what,rank\nx,A,3\nx,B,1\nx,C,2\ny,A,2\ny,B,3\ny,C,1\n",
    "long, letter case": "judge,item,rank\nx,A,3\nX,B,1\nx,C,2\ny,a,2\ny,B,3\ny,C,1\n",
    "preflib": "# NUMBER ALTERNATIVES: 3\n# ALTERNATIVE NAME 1: A\n# ALTERNATIVE NAME 2: B\n"
    "# ALTERNATIVE NAME 3: C\n1: 2,3,{1}\n\n1: 3, 1, 2\n",
    "legacy preflib": "3\n1,A \n2,B \n3,C \n2,2,2\n1,2,3,1\n1,3,1,2\n",
}


@pytest.mark.parametrize("name", SMALL)
def test_small_files(read, spell, name):
    assert spell(read(SMALL[name], "data.txt")) == ["B>C>A", "C>A>B"]


@pytest.mark.parametrize(
    "text",
    [
        "2 3 1\n3 1 2\n",
        "2\t3\t1\n3\t1\t2",
        " 2  3\t1 \r\n\r\n3 1 2\r\n",
        "# two rankings of three items\n2 3 1\n3 1 2\n",
        "2.000000000000000000e+00 3.000000e+00 1.0e+00\n3.0 1.0 2.0\n",
        "1st,2nd,3rd\n2,3,1\n3,1,2\n",
        "id,Rank 1,Rank 2,Rank 3\n1,2,3,1\n2,3,1,2\n",
        "2 > 3 > 1\n3 > 1 > 2\n",
    ],
)
def test_numbered_items(read, spell, text):
    assert spell(read(text, "data.txt")) == ["2>3>1", "3>1>2"]


def test_a_latin_square_keeps_its_first_column(read, spell):
    assert spell(read("1 2 3\n2 3 1\n3 1 2\n", "data.ssv")) == ["1>2>3", "2>3>1", "3>1>2"]


def test_names_that_differ_only_in_case_stay_apart_if_both_are_ranked(read, spell):
    assert spell(read("1st,2nd,3rd\na,A,b\nb,a,A\n")) == ["a>A>b", "b>a>A"]


def test_integer_labels_sort_as_numbers(read):
    assert read("10 9 100\n9 100 10\n", "data.ssv").items == ("9", "10", "100")
    assert read("1 0 2\n2 1 0\n", "data.ssv").orderings.tolist() == [[1, 0, 2], [2, 1, 0]]


@pytest.mark.parametrize(
    "items",
    [
        ["<b>A&B</b>", "$5 $10", "=1+1"],
        [">50", "<20", "20-50"],
        ["007", "7", "1.5"],
        ["101", "205", "330"],
        ["NA", "None", "null"],
        ["DK", "NC", "Ret"],
        ["AC", "DC", "AC/DC"],
        ["Team", "Horse", "Skip"],
        ["Total", "Time", "N"],
        ["First Bank", "Second Cup", "Third Wave"],
        ["Smith, J", "Jones, K", "Lee, M"],
        ["東京", "大阪", "京都"],
    ],
)
def test_awkward_names_stay_what_they_are(read, spell, items):
    orderings = np.array([[1, 2, 0], [2, 0, 1], [1, 0, 2], [1, 2, 0]])
    expected = [">".join(items[k] for k in row) for row in orderings]
    layouts = tables(items, orderings)
    for layout in ("positions", "ranks", "google grid", "microsoft", "long"):
        assert spell(read(to_csv(layouts[layout]))) == expected, layout
    assert (
        spell(read("".join(" > ".join(items[k] for k in x) + "\n" for x in orderings))) == expected
    )


def test_the_reading_accounts_for_the_file(read):
    data = read("Spring panel\nid,Tea,Coffee,Juice,count,note\n7,2,3,1,10000000,ok\n9,1,2,3,2,\n")
    assert data.counts.tolist() == [10_000_000, 2]
    for fact in (
        "as ranks",
        "n = 10,000,002 rankings of K = 3",
        "Skipped above the data: line 1",
        'Counts: "count"',
        'IDs: "id"',
        'Columns ignored: "note"',
        "First ranking (line 3): Juice > Tea > Coffee",
    ):
        assert fact in data.reading
    assert data.reading in repr(data)
