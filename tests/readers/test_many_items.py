"""Rankings of a few among many items are kept by their fields, and never as rows by items."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epljax
from epljax import InputError, Rankings
from epljax.cli import main

K = 10_000
NAMES = np.array([f"p{k}" for k in range(K)])


@pytest.mark.parametrize(("n_items", "largest"), [(4, 4), (5, 2), (6, 5), (40, 3), (40, 12)])
def test_small_fields_give_the_tables_by_item(n_items, largest):
    rng = np.random.default_rng(n_items + largest)
    sizes = rng.integers(2, largest + 1, (300, 1))
    places = rng.permuted(np.tile(np.arange(n_items), (300, 1)), axis=1)
    ranks = np.where(places < sizes, places - (places == 3), -1)
    rows = [[list(np.flatnonzero(row == r) + 1) for r in np.unique(row[row >= 0])] for row in ranks]
    data = Rankings.from_orderings(rows, incomplete="subsets", items=NAMES[:n_items], first_item=1)
    assert (data.ranks == ranks).all() and (data.present == (ranks >= 0)).all()
    assert (data[sizes[:, 0] == 2].ranks == ranks[sizes[:, 0] == 2]).all()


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
        part = data[K - 1 :]
        entries = part.with_covariates(items={"seed": range(K)}).covariates
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(first) * K / 4  # A byte for each row and item would be four times that.
    assert data.items == tuple(NAMES) and data.n == 2 * K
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
    words, text = ["inspect", "-", "--incomplete", "subsets"], table.to_csv(index=False)
    facts = json.loads(CliRunner().invoke(main, [*words, "--json"], text).stdout)
    assert facts["position_by_item_counts"] == [[2] * K] * 2 and facts["n_distinct"] == K
    result = CliRunner().invoke(main, [*words, "--out", str(tmp_path / "clean.csv")], text)
    assert "too many to read back" in result.stderr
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
