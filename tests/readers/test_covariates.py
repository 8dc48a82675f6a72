"""Rows of rankings, and the covariates that go with them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reading import has_ids

import epljax
from epljax import InputError, Rankings

PRICES = np.arange(9.0).reshape(3, 3)


@pytest.fixture
def races():
    table = {"id": ["x", "y", "z"], "order": ["a > b > c", "c > a", "b > c"], "n": [1, 2, 3]}
    data = epljax.read(
        pd.DataFrame(table | {"w": [0.5, 1, 2]}), incomplete="subsets", counts="n", weights="w"
    )
    return data.with_covariates(
        items=pd.DataFrame({"team": ["u", "v", "u", "w"]}, index=["c", "b", "a", "other"]),
        rankings={"wet": [True, False, True], "day": pd.date_range("2020-01-01", periods=3)},
        entries={"price": pd.DataFrame(PRICES, columns=["a", "b", "c"])[["c", "a", "b"]]},
    )


def test_covariates_have_a_row_for_each_item_of_each_field(races):
    table = races.covariates
    assert [f"{row}{item}" for row, item in table.index] == [
        "0a",
        "0b",
        "0c",
        "1a",
        "1c",
        "2b",
        "2c",
    ]
    assert "".join(table["team"]) == "uvuuuvu"
    assert table["price"].tolist() == [0, 1, 2, 3, 5, 7, 8]
    assert table["day"].dt.day.tolist() == [1, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("rows", [[2, 0], np.array([-1, 0]), slice(None, None, -2)])
def test_rows_keep_all_that_goes_with_them(races, rows):
    some = races[rows]
    assert some.items == races.items and (some.ranks == races.ranks[[2, 0]]).all()
    assert (some.counts.tolist(), some.weights.tolist()) == ([3, 1], [2, 0.5])
    assert has_ids(some, ["z", "x"])
    assert some.covariates["price"].tolist() == [7, 8, 0, 1, 2]
    assert some.covariates["day"].dt.day.tolist() == [3, 3, 1, 1, 1]


def test_a_mask_may_leave_complete_rankings(races):
    assert races[pd.Series([True, False, False])].orderings.tolist() == [[0, 1, 2]]


@pytest.mark.parametrize(
    "rows, words",
    [
        ([True], "1 values"),
        ([3], "no row 3"),
        (slice(0), "No row"),
        ("a", "slice"),
        ((0, 1), "slice"),
    ],
)
def test_bad_rows_are_refused(races, rows, words):
    with pytest.raises(InputError, match=words):
        races[rows]


def test_rankings_are_joined_by_id_and_entries_by_their_index(races):
    ages = pd.DataFrame({"age": [3, 1, 2]}, index=["z", "x", "y"])
    double = 2 * races.covariates["price"].iloc[::-1]
    table = races.with_covariates(rankings=ages, entries={"price": double}).covariates
    assert table["age"].tolist() == [1, 1, 1, 2, 2, 3, 3]
    assert table["price"].tolist() == [0, 2, 4, 6, 10, 14, 16]
    assert "age" not in races.covariates


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"items": pd.DataFrame({"x": [1, 2]}, index=["a", "b"])}, 'lacks "c"'),
        ({"items": pd.DataFrame({"x": [1, 2, 3]})}, 'lacks "a"'),
        ({"items": {"x": [1, 2]}}, "2 rows, but needs 3"),
        ({"rankings": {"x": [1, 2]}}, "2 rows, but needs 3"),
        ({"rankings": pd.DataFrame({"x": [1, 2, 3]}, index=["x", "y", "q"])}, 'ID "z"'),
        ({"entries": {"x": np.ones((3, 2))}}, '"x" has shape'),
        ({"items": {"x": [1, 2, 3]}, "rankings": {"x": [1, 2, 3]}}, 'named "x"'),
    ],
)
def test_a_misaligned_table_is_refused(races, tables, words):
    with pytest.raises(InputError, match=words):
        races.with_covariates(**tables)


def test_rows_that_could_be_lined_up_in_two_ways_are_refused(races):
    shuffled = pd.Series([True, False, False], index=[2, 0, 1], name="x")
    with pytest.raises(InputError, match=r"mask has an index.*sort_index"):
        races[shuffled]
    with pytest.raises(InputError, match="rankings has an index"):
        races.with_covariates(rankings=shuffled.to_frame())
    assert races[shuffled.sort_index()].n == 3 and races[shuffled.reset_index(drop=True)].n == 1
    with pytest.raises(InputError, match="mask of 0 and 1"):
        races[[0, 1, 2] * 4][[0, 1] * 6]


def test_a_mask_made_from_the_frame_that_was_read_fits_it():
    frame = pd.DataFrame({"order": ["a > b", "b > a", "a > b"], "age": [50, 40, 30]})
    frame = frame.sort_values("age")
    assert epljax.read(frame, counts=False)[frame["age"] < 35].covariates["age"].max() == 30


def test_other_columns_are_kept_at_the_level_at_which_they_vary(read):
    text = "race,driver,finish,wet,born,grid\n1,b,1,TRUE,1990,2\n1,a,2,TRUE,1985,1\n"
    text += "2,c,2,FALSE,2001,3\n2,a,1,FALSE,1985,NA\n"
    data = read(text, layout="long", columns=["race", "driver", "finish"], incomplete="subsets")
    assert list(data.covariates) == ["born", "wet", "grid"]  # Of items, rankings, then entries.
    assert data.covariates.fillna(0).to_dict("list") == {
        "born": [1985, 1990, 1985, 2001],
        "wet": [True, True, False, False],
        "grid": [1, 2, 0, 3],
    }


def with_column(read, cells, **options):
    text = "".join(f"1;2;{cell}\n" for cell in cells)
    data = read(
        f"Ash;Elm;x\n{text}", layout="ranks", columns="1-2", counts=False, ids=False, **options
    )
    return data.covariates["x"].iloc[::2].tolist(), data.reading


@pytest.mark.parametrize(
    "cells",
    [
        ("2021-04-03", "2021-05-13 13:30"),
        ("2021-04-03T00:00:00Z", "2021-05-13T13:30:00Z"),
        ("2021/4/3", "2021/05/13 13:30:00"),
        ("03/04/2021", "13/05/2021 13:30"),
        ("4/3/2021 12:00 AM", "5/13/2021 1:30 PM"),
        ("3.4.2021", "13.5.2021 13:30"),
        ("3-Apr-2021", "13 May 2021 13:30"),
        ("April 3, 2021", "May 13, 2021, 1:30 pm"),
    ],
)
def test_dates_as_people_write_them(read, cells):
    values, _ = with_column(read, cells)
    assert values == [pd.Timestamp(2021, 4, 3), pd.Timestamp(2021, 5, 13, 13, 30)]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["03/04/2021", "05/06/2021"], "the day or the month"),
        (["1,200", "950"], "decimal mark or thousands"),
        (["1.200", "950"], "decimal mark or thousands"),
        (["Red", "RED"], "which may be one"),
    ],
)
def test_a_covariate_in_doubt_stays_text_and_the_reading_says_so(read, cells, words):
    values, reading = with_column(read, cells)
    assert values == cells and words in reading


def test_a_decimal_mark_that_is_stated_or_plain_gives_numbers(read):
    assert with_column(read, ["1.200", "950"], decimal=",")[0] == [1200, 950]
    assert with_column(read, ["1.200", "9.500"])[0] == [1.2, 9.5]
    assert with_column(read, ["1.125", "950"])[0] == [1.125, 950]


def test_an_unknown_covariate_or_a_missing_value_is_named(races):
    with pytest.raises(InputError, match=r'no covariate "prize".*"price"'):
        epljax.fit_regression(races, "prize")
    for values in ([1, None, 3], ["p", None, "q"]):
        with pytest.raises(InputError, match=r'"x" has no finite value for "a" in ranking 2'):
            epljax.fit_regression(races.with_covariates(rankings={"x": values}), "item:x")


def test_covariates_survive_pickling(races):
    assert pickle.loads(pickle.dumps(races)).covariates.equals(races.covariates)


def test_parts_of_a_data_set_join_up_again(races):
    whole = Rankings.concatenate([races[:1], races[1:]])
    assert whole.covariates.equals(races.covariates) and has_ids(whole, ["x", "y", "z"])
    for name in "ranks", "present", "counts", "weights":
        assert (getattr(whole, name) == getattr(races, name)).all()


def test_joined_sets_match_their_items_and_levels_by_name(read, say):
    roles = {"columns": ["h", "a"], "scores": ["x", "y"], "best": "high"}
    old = read("h,a,x,y,cup,day\nOak,Elm,1,1,north,2020-01-01\n", **roles)
    new = read("h,a,x,y,cup,gate\nOak,Ash,0,2,east,300\nAsh,Elm,1,0,north,20\n", **roles)
    old, new = (
        old.with_covariates(items={"age": [1, 2]}),
        new.with_covariates(items={"age": [3, 1, 5]}),
    )
    both = Rankings.concatenate([old, new])
    assert both.items == ("Elm", "Oak", "Ash")
    assert say(both) == ["Elm = Oak", "Ash > Oak", "Ash > Elm"]
    table = both.covariates
    assert table.index[table["first_side"] == 1].tolist() == [(0, "Oak"), (1, "Oak"), (2, "Ash")]
    assert table["age"].tolist() == [1, 2, 5, 3, 1, 3]  # Oak's differs between the sets.
    by_row = table.groupby("row").first()
    assert by_row["cup"].tolist() == ["north", "east", "north"]
    assert by_row["day"].isna().tolist() == (~by_row["gate"].isna()).tolist() == [False, True, True]


def test_complete_sets_stay_complete_whatever_the_order_of_their_items():
    parts = [Rankings.from_orderings(["b > c > a"], items=list(x)) for x in ("abc", "cab")]
    assert Rankings.concatenate(iter(parts)).orderings.tolist() == [[1, 2, 0]] * 2


def test_what_cannot_be_joined_is_refused(races):
    for parts in races, [], [races, "more"]:
        with pytest.raises(InputError, match="list of Rankings"):
            Rankings.concatenate(parts)
    with pytest.raises(InputError, match='"wet" holds numbers in one part and text'):
        Rankings.concatenate([races, races.with_covariates(rankings={"wet": list("yny")})])
