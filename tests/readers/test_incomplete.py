"""Top-k lists, ties, gaps, subsets and weights, and where each ranking came from."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from reading import has_ids

import epljax
from epljax import DataWarning, InputError, Rankings

NAN = np.nan
PREFLIB = "# NUMBER ALTERNATIVES: 4\n" + "".join(
    f"# ALTERNATIVE NAME {k}: {name}\n" for k, name in enumerate("ABCD", start=1)
)
SHORT = {
    "ranks": "A,B,C,D\n2,,1,\n4,3,2,1\n,1,,2\n",
    "zeros": "A,B,C,D\n2,0,1,0\n4,3,2,1\n0,1,0,2\n",
    "positions": "1st,2nd,3rd,4th\nC,A,,\nD,C,B,A\nB,D,NA,NA\n",
    "arrows": "C > A\nD > C > B > A\nB > D\n",
    "packed": "id,answer\n1,C;A;\n2,D;C;B;A;\n3,B;D;\n",
    "long": "judge,item,rank\nx,A,2\nx,C,1\ny,A,4\ny,B,3\ny,C,2\ny,D,1\nz,B,1\nz,D,2\n",
    "preflib": PREFLIB + "1: 3,1\n1: 4,3,2,1\n1: 2,4\n",
}


@pytest.mark.parametrize("layout", SHORT)
def test_a_left_out_item_is_unranked_or_absent(read, layout):
    ranks = np.array([[1, -1, 0, -1], [3, 2, 1, 0], [-1, 0, -1, 1]])
    read = partial(read, first_rank=1) if layout == "zeros" else read
    kept, subsets = (read(SHORT[layout], incomplete=word) for word in ("keep", "subsets"))
    assert kept.ranks.tolist() == subsets.ranks.tolist() == ranks.tolist()
    assert kept.present.all() and (subsets.present == (ranks >= 0)).all()
    assert "1 complete, 2 top-k" in kept.reading and "2 of a subset" in subsets.reading
    with pytest.raises(InputError, match=r"\.ranks and \.present"):
        _ = kept.orderings
    with pytest.raises(InputError) as caught:
        read(SHORT[layout])
    for words in ('"keep"', "C > A > (2 unranked)", "C > A, without B, D", "can bias the fit"):
        assert words in str(caught.value)


def test_complete_rankings_are_complete_under_every_option(read):
    for word in ("keep", "subsets"):
        assert read("A,B,C\n3,1,2\n", incomplete=word).orderings.tolist() == [[1, 2, 0]]
    assert read("A,B,C\n3,1,2\n1,,3\n", incomplete="keep").orderings[1].tolist() == [0, 1, 2]


def test_best_and_worst_leave_a_gap():
    by_rank = Rankings.from_ranks([[None, 4, 1, NAN]], incomplete="keep")
    by_place = Rankings.from_orderings([["c", None, None, "b"]], incomplete="keep", items=[*"abcd"])
    assert by_rank.ranks.tolist() == by_place.ranks.tolist() == [[-1, 3, 0, -1]]
    assert Rankings.from_ranks([[None, 40, 7, 7]], incomplete="subsets").ranks.tolist() == [
        [-1, 2, 0, 0]
    ]


@pytest.mark.parametrize(
    "rows",
    [[[1, 2, 2, 4, 5], [1, 1, 3, NAN, NAN]], [[1, 2, 2, 3, 4], [1, 1, 2, NAN, NAN]],
     [[1, 2.5, 2.5, 4, 5], [1.5, 1.5, 3, NAN, NAN]]],
)  # fmt: skip
def test_each_way_of_writing_ties(rows):
    for word in ("keep", "subsets"):
        data = Rankings.from_ranks(rows, incomplete=word)
        assert data.ranks.tolist() == [[0, 1, 1, 3, 4], [0, 0, 2, -1, -1]]


def test_ties_are_asked_about_when_conventions_disagree():
    rows = [[2, 2, 2, NAN, NAN]]
    with pytest.raises(InputError, match=r'(?s)ties="min".*unranked\) > 1 = 2 = 3.*"average"'):
        Rankings.from_ranks(rows, incomplete="keep")
    assert Rankings.from_ranks(rows, incomplete="keep", ties="min").ranks[0, 0] == 1
    assert Rankings.from_ranks([*rows, [1.5, 1.5, 3, 4, 5]], incomplete="keep").ranks[0, 0] == 0
    mixed = [[1, 2, 2, 4], [1, 1, 3, 4], [1, 2, 2, 3]]
    with pytest.raises(InputError, match=r"row 3 the ranks are 1 2 2 3.*whole file"):
        Rankings.from_ranks(mixed, incomplete="keep")
    with pytest.warns(DataWarning, match="Dropped 1 of 3"):
        assert Rankings.from_ranks(mixed, incomplete="keep,drop").n == 2
    with pytest.raises(InputError, match='ties="max"'):
        Rankings.from_ranks([[1, 3, 3, 4]], incomplete="keep")
    assert Rankings.from_ranks([[1, 3, 3, 4]], incomplete="keep", ties="max").ranks[0, 1] == 1


@pytest.mark.parametrize(
    "ranks",
    [[[0, 1, 2, 3], [3, 1, 0, 2]], [[0, -1, 1, -1], [-1, 0, -1, -1]], [[0, 0, 2, 2], [2, 0, 0, 3]],
     [[0, -1, -1, 3]], [[-1, -1, 0, 0]]],
)  # fmt: skip
def test_ranks_from_0_are_never_taken_for_unranked(ranks):
    for word in ("keep", "subsets"):
        with pytest.raises(InputError, match="first_rank=0"):
            Rankings.from_ranks(ranks, incomplete=word)
    assert Rankings.from_ranks(ranks, incomplete="keep", first_rank=0).ranks.tolist() == ranks
    shifted = np.array(ranks) + 1
    assert Rankings.from_ranks(shifted, incomplete="keep", first_rank=1).ranks.tolist() == ranks


def test_item_0_is_told_from_padding():
    pairs = Rankings.from_orderings([[1, 2], [3, 4], [2, 3], [4, 1], [0, 2]], incomplete="subsets")
    assert pairs.items == tuple("01234")
    padded = Rankings.from_orderings([[3, 0, 0], [2, 4, 0], [1, 2, 3]], incomplete="keep")
    assert padded.items == tuple("1234") and '"0" is taken as a gap' in padded.reading


def test_a_starter_without_a_place_is_in_the_field(read):
    wide = "A,B,C,D,E\n2,DNF,1,Ret,\nDNS,1,2,3,4\n"
    long = (
        "race,driver,position\n1,A,2\n1,B,\n1,C,1\n1,D,DSQ\n2,A,DNS\n2,B,1\n2,C,2\n2,D,3\n2,E,4\n"
    )
    for text in (wide, long):
        data = read(text, incomplete="subsets")
        assert data.ranks.tolist() == [[1, -1, 0, -1, -1], [-1, 0, 1, 2, 3]]
        assert data.present.tolist() == [[True] * 4 + [False], [False] + [True] * 4]


def test_a_file_that_states_its_ties_needs_no_option(read):
    text = PREFLIB + "2: 3,{1,2,4}\n1: {1, 2},4,3\n"
    for data in (read(text, "a.toc"), read("# DATA TYPE: toc\n" + text)):
        assert data.ranks.tolist() == [[1, 1, 0, 1], [0, 0, 3, 2]]
    with pytest.raises(InputError, match='"subsets"'):
        read(text + "1: 1,2\n", "a.toi")
    with pytest.raises(InputError, match="braces on line 8"):
        read(text + "1: {1,2,3,4\n", "a.toc")
    assert read("A > B = C > D\nD=A>B\n", incomplete="keep").ranks.tolist() == [
        [0, 1, 1, 3],
        [0, 2, 3, 0],
    ]


def test_rows_that_say_nothing_are_left_out(read):
    text = "id,A,B,C\nx,1,2,3\ny,,,\nz,,1,\nw,3,2,1\n"
    with pytest.warns(DataWarning, match="Left out 1 of 4 .* line 3"):
        assert has_ids(read(text, incomplete="keep"), ["x", "z", "w"])
    with pytest.warns(DataWarning, match="Left out 2 of 4"):
        assert has_ids(read(text, incomplete="subsets"), ["x", "w"])
    with pytest.raises(InputError, match="no item against another"):
        Rankings.from_ranks([[1, NAN], [NAN, 1]], incomplete="subsets")


def test_top_says_what_it_assumes(read):
    with pytest.warns(DataWarning, match='on offer.*"subsets"'):
        data = read("A,B,C\n3,1,2\n1,,2\n", incomplete="top")
    assert 'incomplete="subsets" (--incomplete subsets)' in data.reading


def test_a_misspelling_among_short_lists_draws_a_warning(read):
    text = "Coffee > Juice\nWater > Coffee\n" * 3
    with pytest.warns(DataWarning, match='"Cofee" is taken as an item, but may be "Coffee"'):
        read(text + "Cofee > Water\n", incomplete="keep")


def test_weights(read):
    wide = "A,B,wt,count\n1,2,0.5,3\n2,1,1.25,1\n"
    long = "judge,item,rank,wt\nx,A,1,0.5\nx,B,2,0.5\ny,A,2,1.25\ny,B,1,1.25\n"
    frame = pd.DataFrame({"A": [1, 2], "wt": [0.5, 1.25], "B": [2, 1]})
    for data in (
        read(wide, weights="wt"),
        read(wide.replace(",", ";").replace(".", ","), weights=3),
        read(long, weights="wt"),
        Rankings.from_ranks(frame, weights="wt"),
        Rankings.from_orderings(["A > B", "B > A"], weights=[0.5, 1.25]),
    ):
        assert (data.weights.tolist(), data.items) == ([0.5, 1.25], ("A", "B"))
        assert "pseudo-posterior" in data.reading
    assert read(wide, weights="wt").n == 4
    for text, message in [
        (wide.replace("0.5", "-1"), 'weight "-1" on line 2'),
        (wide.replace("0.5", ""), 'weight "" on line 2'),
        (wide.replace("0.5", "0").replace("1.25", "0"), "every ranking is 0"),
        (long.replace("B,2,0.5", "B,2,0.6"), "differ within a ranker"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text, weights="wt")


def test_ids_in_every_layout(read):
    frame = pd.DataFrame({"A": [3, 2], "B": [1, 3], "C": [2, 1]}, index=[17, 4])
    for data in (
        read("judge,item,rank\n17,A,1\n4,A,2\n4,B,1\n17,B,2\n"),
        read("item,17,4\nA,3,2\nB,1,3\nC,2,1\n"),
        read(frame.to_csv()),
        epljax.read(frame),
        Rankings.from_ranks(frame),
    ):
        assert has_ids(data, ["17", "4"])
    assert not has_ids(epljax.read(frame.reset_index(drop=True)), ["17", "4"])


@pytest.mark.parametrize(
    ("name", "incomplete", "n", "n_items", "field"),
    [("dublin_west.soi", "keep", 29_988, 9, 9), ("education_qualities.toi", "keep", 15, 20, 20),
     ("skaters.toc", None, 9, 30, 30), ("nascar.soi", "subsets", 36, 87, 43),
     ("sushi.soc", None, 5_000, 10, 10)],
)  # fmt: skip
def test_public_data(real_dir, name, incomplete, n, n_items, field):
    data = epljax.read(real_dir / name, incomplete=incomplete)
    assert (data.n, data.n_items, data.present.sum(axis=1).max()) == (n, n_items, field)
