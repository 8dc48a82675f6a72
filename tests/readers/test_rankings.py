import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import epljax
from epljax import DataWarning, InputError, Rankings

ORDERINGS = np.array([[1, 2, 0], [2, 0, 1], [1, 2, 0]])
RANKS = ORDERINGS.argsort(axis=1) + 1


def jax_array(table):
    import jax.numpy as jnp

    return jnp.asarray(table)


CONTAINERS = {
    "list": lambda table: table.tolist(),
    "generator": lambda table: (tuple(row) for row in table),
    "numpy": np.asarray,
    "float": lambda table: table.astype(np.float32),
    "text": lambda table: table.astype(str),
    "jax": jax_array,
    "jax rows": lambda table: list(jax_array(table)),
    "pandas": pd.DataFrame,
    "nullable": lambda table: pd.DataFrame(table, dtype="Int64"),
    "categorical": lambda table: pd.DataFrame(table).astype("category"),
    "polars": lambda table: pl.DataFrame(table, orient="row"),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("base", [0, 1])
def test_every_container(container, base):
    wrap = CONTAINERS[container]
    for data in (
        Rankings.from_orderings(wrap(ORDERINGS + base), counts=[4, 1, 2]),
        Rankings.from_ranks(wrap(RANKS - 1 + base), counts=np.array([4.0, 1, 2])),
    ):
        np.testing.assert_array_equal(data.orderings, ORDERINGS)
        assert (data.counts.tolist(), data.counts.dtype, data.n) == ([4, 1, 2], np.int64, 7)
    data = epljax.read(wrap(ORDERINGS + base), layout="orderings")
    np.testing.assert_array_equal(data.orderings, ORDERINGS)
    with pytest.raises(InputError, match="orderings or ranks"):
        epljax.read(wrap(ORDERINGS + base))


@pytest.mark.parametrize("wrap", [dict, pd.DataFrame, pl.DataFrame, pl.LazyFrame])
def test_named_columns(spell, wrap):
    columns = {"A": [3, 2, 1], "B": [1, 3, None], "C": [2, 1, 2], "count": [2, 1, 1]}
    with pytest.raises(InputError, match=r"first on row 3 \(no rank for B\)"):
        Rankings.from_ranks(wrap(columns), "count")
    with pytest.warns(UserWarning, match="left-out") as caught:
        built = Rankings.from_ranks(wrap(columns), "count", incomplete="top")
        found = epljax.read(wrap({"id": [7, 8, 9], **columns}), incomplete="top")
    assert {warning.filename for warning in caught} == {__file__}
    assert spell(built) == spell(found) == ["B>C>A", "B>C>A", "C>A>B", "A>C>B"]


def test_other_shapes_of_table(spell):
    assert spell(Rankings.from_ranks([{"A": 2, "B": 1}, {"B": 2, "A": 1}])) == ["B>A", "A>B"]
    assert spell(Rankings.from_orderings(["B > A", "A > B"])) == ["B>A", "A>B"]
    assert spell(Rankings.from_orderings(pd.Series([["B", "A"], ["A", "B"]]))) == ["B>A", "A>B"]
    assert spell(epljax.read(pl.DataFrame({"order": [["B", "A"], ["A", "B"]]}))) == ["B>A", "A>B"]
    long = pd.DataFrame({"judge": [1, 1], "item": ["A", "B"], "rank": [2, 1]})
    assert spell(epljax.read(long.set_index(["judge", "item"]))) == ["B>A"]


def test_items_name_or_order_the_labels():
    assert Rankings.from_orderings([[10, 9, 2]]).items == ("2", "9", "10")
    for rows in ([[2, 3, 1]], [[1, 2, 0]], [["y", "x", "z"]]):
        data = Rankings.from_orderings(rows, items=["z", "y", "x"])
        assert (data.items, data.orderings.tolist()) == (("z", "y", "x"), [[1, 2, 0]])
    with pytest.warns(UserWarning):
        data = Rankings.from_orderings([["b", "a"]], items=["a", "b", "c"], incomplete="top")
    assert data.orderings.tolist() == [[1, 0, 2]]


def test_none_is_a_gap_but_the_word_is_a_name():
    assert Rankings.from_orderings([["None", "a"], ["a", "None"]]).items == ("a", "None")
    with pytest.raises(InputError, match="incomplete, first on row 2"):
        Rankings.from_orderings([["a", "b"], [None, None]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Rankings([[0, 1], [1, 1]], None, ("a", "b")), "Row 2 is not a permutation"),
        (lambda: Rankings([[1, 2]], None, ("a", "b")), "zero-based"),
        (lambda: Rankings([[0, 1], [0]], None, ("a", "b")), "differ in length"),
        (lambda: Rankings([[0, 1]], None, ("a", "b", "c")), r"shape \(rows, 3\)"),
        (lambda: Rankings([[0, 1]], None, ("a", "a")), "Two items"),
        (lambda: Rankings([[0]], None, ("a",)), "at least 2"),
        (lambda: Rankings([[0, 1]], [1, 2], ("a", "b")), "one count a row"),
        (lambda: Rankings([[0, 1], [1, 0]], [1, 0.5], ("a", "b")), "count of row 2"),
        (lambda: Rankings([[0, 1]], [0], ("a", "b")), "Every count is 0"),
        (lambda: Rankings([[0, 1]], [10**30], ("a", "b")), "limit"),
        (lambda: Rankings.from_orderings([]), "empty"),
        (lambda: Rankings.from_orderings([1, 2, 3]), "not a sequence"),
        (lambda: Rankings.from_orderings([{1, 2}]), "not a sequence"),
        (lambda: Rankings.from_orderings("votes.csv"), "epljax.read"),
        (lambda: Rankings.from_orderings(np.ones((2, 2, 2))), "shape"),
        (lambda: Rankings.from_orderings([[1, 2], [2, 2]]), "2 appears twice on row 2"),
        (lambda: Rankings.from_orderings([[1, 3]], items=["a", "b"]), '"3" on row 1'),
        (lambda: Rankings.from_ranks([["a", "b"]]), "from_orderings"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_survives_pickling_and_edits_to_its_source():
    source = ORDERINGS.copy()
    data = Rankings(source, np.ones(3), ("a", "b", "c"), "As given.")
    source[:] = 0
    copy = pickle.loads(pickle.dumps(data))
    np.testing.assert_array_equal(copy.orderings, ORDERINGS)
    assert (copy.items, copy.reading) == (("a", "b", "c"), "As given.")


@pytest.mark.parametrize("container", [list, pd.DataFrame, lambda rows: np.array(rows, object)])
def test_a_list_within_a_row_is_a_tie(say, container):
    rows = container([["A", "B", ["C", "D"]], ["B", "A", ["C", "D"]]])
    assert say(Rankings.from_orderings(rows, incomplete="keep")) == [
        "A > B > C = D",
        "B > A > C = D",
    ]


def test_a_tie_may_come_after_many_rows_with_none():
    rows = [["A", "B", "C"]] * 5000 + [["B", ["C", "A"]]]
    data = Rankings.from_orderings(iter(rows), incomplete="keep")
    assert data.items == ("A", "B", "C") and data.ranks[5000].tolist() == [1, 0, 1]


def test_a_list_beside_other_cells_never_becomes_an_item():
    frame = pd.DataFrame({"1st": ["A", "B"], "2nd": ["B", "A"], "3rd": [["C", "D"]] * 2})
    with pytest.raises(InputError, match="would become one item"):
        epljax.read(frame, incomplete="keep")


def test_numbers_that_count_from_0_or_from_1_draw_a_warning():
    def winners(rows, **options):
        data = Rankings.from_orderings(
            np.array(rows), items=list("abcde"), incomplete="keep", **options
        )
        return [data.items[k] for k in (data.ranks == 0).argmax(axis=1)]

    with pytest.warns(DataWarning, match="first_item=0 or first_item=1"):
        assert winners([[1, 2, 3], [2, 1, 4]]) == ["a", "b"]
    with warnings.catch_warnings(action="error"):
        assert winners([[1, 2, 3], [2, 1, 4]], first_item=0) == ["b", "c"]
        assert winners([[1, 2, 3], [2, 1, 4]], first_item=1) == ["a", "b"]
        assert winners([[1, 2, 3], [5, 1, 4]]) == ["a", "e"]
        assert winners([[0, 2, 3], [4, 1, 0]]) == ["a", "e"]
