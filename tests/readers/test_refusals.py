"""Files that are ambiguous, incomplete or broken, and the options that settle them."""

import re

import pytest

from epljax import InputError

RANKS = "A,B,C\n3,1,2\n2,3,1\n1,2,3\n"
NAMES = "1st,2nd,3rd\nB,C,A\nC,A,B\nA,B,C\n"
PREFLIB = "# NUMBER ALTERNATIVES: 3\n" + "".join(
    f"# ALTERNATIVE NAME {k}: {name}\n" for k, name in enumerate("ABC", start=1)
)
THREE = ["B>C>A", "C>A>B", "A>B>C"]


@pytest.mark.parametrize(
    "header",
    ["", "V1,V2,V3\n", "Q1_1,Q1_2,Q1_3\n", "rank_1,rank_2,rank_3\n", "0,1,2\n", "X1,X2,X5\n",
     "Choice 1,Choice 2,Choice 3\n", "# one two three\n", "I,II,III\n",
     "Erste Wahl,Zweite Wahl,Dritte Wahl\n", "choice_one,choice_two,choice_three\n"],
)  # fmt: skip
def test_ranks_or_orderings_is_never_guessed(read, header):
    text = header + "2,3,1\n3,1,2\n2,3,1\n"
    with pytest.raises(InputError, match=r"(?s)layout=.orderings.*2 > 3 > 1.*layout=.ranks"):
        read(text)
    assert read(text, layout="orderings").orderings[0].tolist() == [1, 2, 0]
    assert read(text, layout="ranks").orderings[0].tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    "text",
    ['"V1" "V2" "V3"\n"1" 2 3 1\n"2" 3 1 2\n', "# A B C\n2 3 1\n3 1 2\n",
     "Green tea Coffee Juice\n2 3 1\n3 1 2\n", 'id,answer\n1,"2,3,1"\n2,"3,1,2"\n'],
)  # fmt: skip
def test_numbers_with_any_hint_of_columns_are_not_taken_as_orderings(read, text):
    with pytest.raises(InputError, match="orderings or ranks"):
        read(text, "data.txt")


@pytest.mark.parametrize("gap", ["", "NA", "-99", "n/a", "99"])
def test_a_gap_among_ranks(read, spell, gap):
    text = f"{RANKS}1,{gap},2\n{gap},{gap},1\n"
    with pytest.raises(
        InputError, match=r'(?s)2 of 5 rankings are incomplete, first on line 5.*"top,drop"'
    ):
        read(text)
    with pytest.raises(InputError, match=r"1 of 5 rankings is incomplete, first on line 6"):
        read(text, incomplete="top")
    with pytest.warns(UserWarning, match="Dropped 2 of 5"):
        assert spell(read(text, incomplete="drop")) == THREE
    with pytest.warns(UserWarning) as caught:
        data = read(text, incomplete=("top", "drop"))
    assert spell(data) == [*THREE, "A>C>B"]
    assert [
        str(w.message).removesuffix(".") in data.reading and w.filename.endswith("conftest.py")
        for w in caught
    ] == [True, True]


@pytest.mark.parametrize(
    "text",
    [NAMES + "A,C\n", NAMES + "A,C,NA\n", NAMES + "A,C,-99\n", "B>C>A\nC>A>B\nA>B>C\nA>C\n",
     PREFLIB + "1: 2,3,1\n1: 3,1,2\n1: 1,2,3\n1: 1,3\n"],
)  # fmt: skip
def test_a_single_left_out_item_can_go_last(read, spell, text):
    with pytest.raises(InputError, match=r'(?s)no rank for B.*incomplete="top"'):
        read(text)
    with pytest.warns(UserWarning, match="left-out item last in 1 of 4"):
        assert spell(read(text, incomplete="top")) == [*THREE, "A>C>B"]


@pytest.mark.parametrize("text", [NAMES + "A,,C\n", RANKS + "1,,3\n", NAMES + "NA,A,C\n"])
def test_a_gap_in_the_middle_is_not_moved_to_the_end(read, text):
    with pytest.raises(InputError, match="first on line 5"):
        read(text, incomplete="top")


@pytest.mark.parametrize(
    "text",
    [RANKS + "1,2,2\n", RANKS + "1.5,1.5,3\n", "\nB>C>A\nC>A>B\nA>B>C\nA > B = C\n",
     "\nB>C>A\nC>A>B\nA>B>C\nA~B>C\n"],
)  # fmt: skip
def test_a_tie(read, spell, text):
    with pytest.raises(InputError, match="1 of 4 rankings is tied, first on line 5"):
        read(text, incomplete="top")
    with pytest.warns(UserWarning, match="Dropped 1 of 4"):
        assert spell(read(text, incomplete="drop")) == THREE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (",,\n,,\n", "no rankings"),
        ("Tea,Coffee,Juice\n", "whether the columns are positions"),
        (NAMES + "A,B,A\n", "A appears twice on line 5"),
        (NAMES + "A,B,Cee\n", '"Cee" on line 5 is not among'),
        (NAMES + "A,B,C,D\n", "more cells on line 5"),
        (RANKS + "1,2,7\n", '"7" on line 5 is the rank of "C"'),
        (RANKS + "1,2,x\n", '"x" on line 5 is not a rank'),
        (RANKS + "1,2,2.5\n", "not whole"),
        (RANKS + RANKS, '"A" on line 5 is not a rank'),
        ("A,B,C\n1,x,3\n3,1,2\n2,3,1\n1,2,3\n", '"x" on line 2'),
        ("A,A,B\n1,2,3\n3,1,2\n", 'Two items are named "A"'),
        ("A,B,C\n55,80,10\n70,20,95\n", 'layout="scores"'),
        ("A,B,C\n1,2,2\n1,1,3\n2,2,1\n", 'include "B"'),
        ("A,B,C,D\n1,2,3,4\n1,2,3,3\n1,2,3,3\n1,2,4,4\n", "tied|Cannot tell"),
        ("A,B,C\n0,1,2\n0,2,1\n0,1,2\n", "what 0 means"),
        ("A,B,C\nHigh,Low,Medium\nLow,High,Medium\nMedium,Low,High\n", "grades"),
        ("Worst,Middle,Best\nA,B,C\nB,C,A\nC,B,A\n", "'Best', 'Middle', 'Worst'"),
        ("A < B < C\nB < A < C\n", "best first"),
        ("id,liked\n1,A;B\n2,A;B;C\n3,B;C\n4,A;C\n", "do not show where"),
        ("judge,item,points\nx,A,2\nx,B,1\ny,A,1\ny,B,2\nz,A,2\nz,B,1\n", 'layout="long"'),
        ("judge,item,rank\nx,A,1\nx,B,2\ny,A,1\ny,B,2\ny,A,2\n", "A appears twice on line 6"),
        ("judge,item,rank\nx,A,1\nx,B,2\ny,A,1\n,B,2\n", '"judge" is blank on line 5'),
        ("judge,item,rank\nx,A,1\nx,B,2\ny,A,1\n", 'line 4, ranker "y"'),
        ('id,A,B,note\n1,1,2,ok\n2,2,1,"5 inch\n3,1,2,ok\n4,1,2,ok\n', "starts on line 3"),
        ('id,A,B,C,note\n1,1,2,3,"a\nb\nc"\n2,3,1,2,\n3,1,1,2,\n', "first on line 6"),
        ("id,A,B,C\n1,,,\n2,3,1,2\n3,2,3,1\n", "1 of 3 rankings is incomplete, first on line 2"),
        ("id,Q [A],Q [B],Q [C]\n1,1,2,\n2,2,1,\n", "no rank for C"),
        ("A,B,count\n1,2,1.000\n2,1,3\n", 'count "1.000" on line 2'),
        ("A,B,count\n1,2,4\n2,1,-3\n", 'count "-3" on line 3'),
        ("A,B,count\n1,2,4\n2,1,\n", 'count "" on line 3'),
        (PREFLIB + "2: 1,2,3\n5: 1,{2,3}\n", "5 of 7 rankings are tied, first on line 6"),
        (PREFLIB + "2: 1,2,4\n", '"4" on line 5 is not one of the 3'),
        ("# NUMBER VOTERS: 9\n" + PREFLIB + "2: 1,2,3\n", "cut short"),
        ("# DATA TYPE: cat\n" + PREFLIB + "2: 1,2,3\n", "not rankings"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01", "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls "),
        ("Чай,Кофе\n1,2\n2,1\n".encode("cp1251"), "encoding="),
    ],
)
def test_bad_files_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("last", "message"),
    [("1 2 9", '"9" on line 4'), ("1 2 2", "2 appears twice on line 4"), ("1 2 0", "line 4"),
     ("1 2", "line 4"), ("1 2 3 1", "1 appears twice on line 4"), ("1 2 x", '"x" on line 4')],
)  # fmt: skip
def test_a_bad_row_of_bare_integers(read, last, message):
    with pytest.raises(InputError, match=message):
        read(f"2 3 1\n3 1 2\n2 1 3\n{last}\n", "data.ssv")


@pytest.mark.parametrize(
    ("text", "column"),
    [("5,B,C,A\n2,C,A,B\n", 1), ("A,B,C,weight\n3,1,2,5\n2,3,1,2\n", "weight"),
     ("1st,2nd,3rd,Number of pupils\nB,C,A,5\nC,A,B,2\n", 4), ("5: B > C > A\n2: C > A > B\n", 1)],
)  # fmt: skip
def test_a_column_that_may_be_a_count_is_asked_about(read, text, column):
    with pytest.raises(InputError, match=r"counts=.*weights=.*counts=False"):
        read(text)
    assert read(text, counts=column).counts.tolist() == [5, 2]
    assert read(text, counts=False).counts.tolist() == [1, 1]


def test_one_zero_a_row_is_the_best_rank_or_a_left_out_item(read, spell):
    text = "A,B,C\n2,0,1\n1,2,0\n"
    with pytest.raises(InputError, match=r"(?s)first_rank=0.*first_rank=1.*scores"):
        read(text)
    with pytest.warns(UserWarning, match='0 is taken as the best.*"top"'):
        assert spell(read(text, layout="ranks")) == ["B>C>A", "C>A>B"]
    with pytest.warns(UserWarning, match="left-out item last in 2 of 2"):
        assert spell(read(text, layout="ranks", incomplete="top")) == ["C>A>B", "A>B>C"]


def test_several_questions_are_listed_and_chosen(read, spell):
    text = (
        "id,Taste [A],Taste [B],Taste [C],Price [A],Price [B],Price [C],Happy?,Extras,Looks\n"
        "1,3,1,2,1,2,3,4,x;y,A;C;B;\n2,2,3,1,2,1,3,4,x,B;A;C;\n3,1,2,3,3,2,1,5,y;z,C;B;A;\n"
    )
    listing = '1. "Taste" (columns 2-4)\n  2. "Price" (columns 5-7)\n  3. "Looks" (column 10)'
    with pytest.raises(InputError, match=re.escape(listing)):
        read(text)
    assert spell(read(text, question="taste")) == spell(read(text, columns="2-4")) == THREE
    assert spell(read(text, question=2)) == ["A>B>C", "B>A>C", "C>B>A"]
    assert spell(read(text, question="Loo")) == ["A>C>B", "B>A>C", "C>B>A"]
    with pytest.raises(InputError, match="matches none"):
        read(text, question="Smell")


@pytest.mark.parametrize(
    "text",
    [
        "Q1_1,Q1_2,Q2_1,Q2_2\nOne - A,One - B,Two - A,Two - B\n1,2,2,1\n",
        "id,Q1,,Q2,\n,A,B,A,B\n7,1,2,2,1\n",
        "Q1[1],Q1[2],Q2[1],Q2[2]\nA,B,B,A\nB,A,B,A\n",
    ],
)
def test_questions_are_told_apart_in_any_layout(read, spell, text):
    with pytest.raises(InputError, match="2 ranking questions"):
        read(text)
    assert spell(read(text, question="Q1"))[0] == "A>B"
    assert spell(read(text, question="Q2"))[0] == "B>A"


def test_options_override_what_is_found(read, spell):
    assert read("Чай,Кофе\n1,2\n".encode("cp1251"), encoding="cp1251").items == ("Чай", "Кофе")
    assert spell(read(RANKS.replace(",", "/"), delimiter="/")) == THREE
    assert spell(read("x,y,z\nA,C,B\n", columns=["z", "y", "x"])) == ["B>C>A"]
    assert spell(read("2 3 1\n", "data.ssv", items=["A", "B", "C"])) == ["B>C>A"]
    assert read(RANKS, items=["C", "A", "B"]).orderings[0].tolist() == [2, 0, 1]
    assert spell(read("A,1,x\nB,2,x\nA,2,y\nB,1,y\n", layout="long", columns=[3, 1, 2])) == [
        "A>B",
        "B>A",
    ]


def test_a_first_row_that_may_number_the_columns_is_pointed_out(read):
    text = "0,1,2\n2,0,1\n1,2,0\n"
    with pytest.warns(UserWarning, match="header=True"):
        assert read(text, layout="orderings").n == 3
    assert read(text, layout="orderings", header=True).n == 2
    assert read(text, layout="orderings", header=False).n == 3


@pytest.mark.parametrize(
    "options",
    [{"layout": "rank"}, {"incomplete": "yes"}, {"counts": [1, 2, 3]}, {"counts": "n"},
     {"columns": ["A", "A"]}, {"columns": 3}, {"encoding": "klingon"}, {"sheet": 1},
     {"delimiter": "::"}, {"items": ["A", "B"]}, {"items": ["B", "A", "X"]}, {"items": "ABC"}],
)  # fmt: skip
def test_bad_options_are_named(read, options):
    with pytest.raises(InputError, match=next(iter(options)).removesuffix("s") + "|column"):
        read(RANKS, **options)


def test_escape_codes_never_reach_a_message(read):
    text = "\x1b[31mA,B,C\n3,1,2\n2,3,1\n"
    data = read(text)
    assert data.items[0] == "\x1b[31mA"
    assert r"\x1b[31mA" in repr(data) and "\x1b" not in repr(data)
    with pytest.raises(InputError, match=r"\\x1b"):
        read(text + "1,1,2\n")
