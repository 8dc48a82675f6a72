"""Rankings of a few among many items are kept by their fields, and never as rows by items."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import epljax
from epljax import InputError, Rankings
from epljax.data._statistics import describe
from epljax.maths._groups import ABSENT, REST, cut
from epljax.readers._write import write_table

K = 10_000
NAMES = np.array([f"p{k}" for k in range(K)])


@pytest.mark.parametrize(("n_items", "largest"), [(4, 4), (5, 2), (6, 5), (40, 3), (40, 12)])
def test_fields_hold_what_the_tables_by_item_do(n_items, largest):
    rng, rank = np.random.default_rng(n_items + largest), np.arange(n_items)
    sizes = rng.integers(2, largest + 1, (300, 1))
    pattern = np.maximum.accumulate((rng.random((300, n_items)) < 0.7) * rank, axis=1)
    pattern = np.where(rank >= sizes, ABSENT, np.where((sizes > 3) & (rank > 1), REST, pattern))
    ranks, present = cut(rng.permuted(np.tile(rank, (300, 1)), axis=1), pattern)
    data = Rankings._from_arrays(ranks, present, tuple(NAMES[:n_items]))
    assert (data.ranks == ranks).all() and (data.present == present).all()
    assert data._fields.items.shape == (300, largest)
    assert (np.diff(np.sort(data._fields.items)) > 0).all()
    assert np.array_equal(data._fields.entries(), np.nonzero(present))
    assert (data._fields.total_by_item(sizes[:, 0]) == sizes[:, 0] @ present).all()
    codes, of_row = np.unique(np.where(present, ranks + 2, 0), axis=0, return_inverse=True)
    distinct = data._distinct()
    assert (distinct.of_row == of_row).all() and (distinct.present == (codes > 0)).all()
    pairs = data[sizes[:, 0] == 2]
    assert pairs._n_stages == 2 and (pairs.ranks == ranks[sizes[:, 0] == 2]).all()


def in_layout(layout, first, second):
    if layout == "long":
        games = np.tile(np.arange(len(first)), 2)
        places = np.repeat([1, 2], len(first))
        columns = {"game": games, "player": [*first, *second], "rank": places, "age": 3 * places}
        return pd.DataFrame(columns), {"incomplete": "subsets"}
    if layout == "orderings":
        return pd.DataFrame({"1st": first, "2nd": second}), {"incomplete": "subsets"}
    table = pd.DataFrame({"home": second, "away": first, "for": 0, "against": 2})
    roles = {"columns": ["home", "away"], "scores": ["for", "against"], "best": "high"}
    return table, {"layout": "pairs", **roles}


@pytest.mark.parametrize("layout", ["pairs", "long", "orderings"])
def test_the_most_items_cost_by_their_entries(layout):
    first = np.arange(2 * K) % K
    second = (first + 1 + np.arange(2 * K) // K) % K
    table, options = in_layout(layout, NAMES[first], NAMES[second])
    tracemalloc.start()
    try:
        data = epljax.read(table, **options)
        facts, part = describe(data), data[K - 1 :]
        entries = part.with_covariates(items={"seed": range(K)}).covariates
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(first) * K / 4  # A byte for each row and item would be four times that.
    assert data.items == tuple(NAMES) and part._in_words(0) == "p9999 > p0"
    assert facts["position_by_item_counts"] == [[2] * K] * 2 and facts["n_distinct"] == 2 * K
    assert entries["seed"].loc[0].to_dict() == {"p0": 0, "p9999": 9999}
    assert layout != "long" or entries["age"].loc[0].to_dict() == {"p0": 6, "p9999": 3}
    assert part[:1].ranks[0, [0, 1, -1]].tolist() == [1, -1, 0]


def test_what_would_need_every_item_in_every_row_is_refused(tmp_path):
    table = pd.DataFrame({"1st": np.tile(NAMES, 2), "2nd": np.roll(np.tile(NAMES, 2), 1)})
    for incomplete in (None, "keep"):
        with pytest.raises(InputError, match=r'at most 2 of 10,000 items.*incomplete="subsets"'):
            epljax.read(table, incomplete=incomplete)
    data = epljax.read(table, incomplete="subsets")
    with pytest.raises(InputError, match=r"20,000 rankings by 10,000 items.*data\[:10000\]"):
        data.ranks  # noqa: B018
    with pytest.raises(InputError, match="too many to read back"):
        write_table(data, tmp_path / "clean.csv")
    with pytest.raises(InputError, match="10,001 different items; the limit is 10,000"):
        Rankings.from_orderings([*table.to_numpy().tolist(), ["p0", "q"]], incomplete="subsets")
    with pytest.raises(InputError, match="1,001 items; the limit is 1,000"):
        Rankings.from_orderings([NAMES[:1001].tolist(), ["p0", "q"]], incomplete="subsets")


def test_a_preflib_header_may_name_the_most_items(read, say):
    names = "".join(f"# ALTERNATIVE NAME {k + 1}: p{k}\n" for k in range(K))
    data = read(
        f"# NUMBER ALTERNATIVES: {K}\n{names}2: {K},1\n1: 3,{{1,2}}\n", incomplete="subsets"
    )
    assert data.n_items == K and say(data) == ["p9999 > p0", "p2 > p0 = p1"]
