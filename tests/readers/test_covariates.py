"""Rows of rankings, and the covariates that go with them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epljax
from epljax import InputError, Rankings
from epljax.data._covariates import Covariates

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
    assert some._origin.ids.tolist() == ["z", "x"]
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


def test_an_unknown_covariate_or_a_missing_value_is_named(races):
    with pytest.raises(InputError, match=r'no covariate "prize".*"price"'):
        races._covariate("prize")
    for values in ([1, None, 3], ["p", None, "q"]):
        with pytest.raises(InputError, match=r'"x" has no finite value for "a" in ranking 2'):
            races.with_covariates(rankings={"x": values})._covariate("x")


def test_covariates_survive_storage_and_pickling(races):
    description, arrays = races._covariates.stored()
    assert all(array.dtype.kind in "if" for array in arrays)
    restored = Covariates.restored(json.loads(json.dumps(description)), arrays)
    assert restored.as_frame(races._fields, races.items).equals(races.covariates)
    assert pickle.loads(pickle.dumps(races)).covariates.equals(races.covariates)


def test_a_pickle_of_an_earlier_release_opens():
    data = pickle.loads((Path(__file__).parent / "files" / "rankings_0.4.pickle").read_bytes())
    assert type(data) is Rankings and data[:1].n == 2 and data.covariates.shape == (6, 0)
