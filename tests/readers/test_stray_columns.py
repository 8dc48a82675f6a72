"""Stray columns beside known rankings give the same rankings or a question, and never others.

Two cases are left out, since no reader could tell them from an item: scores like those beside
them, and in the paper's format a constant that continues the items' numbers.
"""

import io
import os
from collections import Counter

import numpy as np
import pytest
from reading import tally, to_csv

import epljax

pytestmark = pytest.mark.filterwarnings("ignore::epljax.DataWarning")
EXAMPLES = int(os.environ.get("EPLJAX_EXAMPLES", 25))
ITEMS = ["Heron", "Ibis", "Jay", "Kite", "Lark", "Myna", "Owl"]
# No heading hints at a role, so the cells alone have to tell.
HEADINGS = ["kolumna", "wartość", "Feld", "tieto", "coluna", "údaj"]


def ids(rng, n, size):
    styles = np.arange(n) + rng.choice([0, 1, 1001]), rng.choice(9000, n, replace=False) + 100
    numbers = styles[rng.integers(2)]
    return [f"R{x}" for x in numbers] if rng.random() < 0.3 else numbers


def flags(rng, n, size):
    words = [(0, 1), (1, 2), ("yes", "no"), ("TRUE", "FALSE")][rng.integers(4)]
    return [words[x] for x in rng.permutation(np.arange(n) % 2)]


STRAYS = {
    "IDs": ids,
    "counts": lambda rng, n, size: (
        1 + rng.permutation(np.arange(n) % rng.choice([3, size + 1, 40]))
    ),
    "constants": lambda rng, n, size: [[0, 1, size, size + 1, 2024, "north"][rng.integers(6)]] * n,
    "scores": lambda rng, n, size: (rng.random(n) * rng.choice([1, size, 100])).round(2),
    "flags": flags,
    "dates": lambda rng, n, size: [f"2024-{1 + x % 12:02}-{1 + x % 28:02}" for x in range(n)],
}


def ranks_of(kind, rng, n, size):
    """From 1, with 0 for an item that is left out."""
    ranks = 1 + rng.random((n, size)).argsort(axis=1)
    if kind == "top":
        ranks[1:] *= ranks[1:] <= rng.integers(1, size - 1, (n - 1, 1))
    if kind in ("min", "dense"):
        tie = np.where(rng.random((n, 1)) < 0.5, rng.integers(2, size + 1, (n, 1)), size + 1)
        ranks -= (ranks == tie) if kind == "min" else (ranks >= tie)
    return ranks


def in_order(row):
    return [ITEMS[k] for k in np.argsort(row) if row[k]]


def wide(header, cells):
    return lambda ranks: (header(ranks.shape[1]), [cells(row) for row in ranks])


def padded(row):
    return in_order(row) + [""] * int((row == 0).sum())


def blanked(row):
    return [x or "" for x in row]


def long(ranks, header=("judge", "item", "rank"), value=int):
    rows = [[f"J{i}", ITEMS[k], value(x)] for (i, k), x in np.ndenumerate(ranks) if x]
    return list(header), rows


def by_column(ranks):
    rows = [[item, *blanked(own)] for item, own in zip(ITEMS, ranks.T, strict=False)]
    return ["item", *(f"J{i + 1}" for i in range(len(ranks)))], rows


def two_sides(row):
    return [*(ITEMS[k] for k in np.flatnonzero(row)), in_order(row)[0]]


def three_shown(row):
    return [*(ITEMS[k] for k in np.flatnonzero(row)), in_order(row)[0], in_order(row)[-1]]


ANY, WHOLE, TOP = ("whole", "top", "min", "dense"), ("whole",), ("whole", "top")
TRIAL = ["item_a", "item_b", "item_c", "best", "worst"]
# How to write ranks, the kinds that the layout can hold, and what its owner would say.
LAYOUTS = {
    "ranks": (wide(lambda k: ITEMS[:k], blanked), ANY, {}),
    "question": (wide(lambda k: [f"Rank these [{x}]" for x in ITEMS[:k]], blanked), ANY, {}),
    "told ranks": (wide(lambda k: ITEMS[:k], blanked), ANY, {"layout": "ranks"}),
    "positions": (wide(lambda k: [f"Rank {r + 1}" for r in range(k)], padded), TOP, {}),
    "series": (wide(lambda k: [f"V{r + 1}" for r in range(k)], padded), TOP, {}),
    "no header": (wide(lambda k: None, padded), TOP, {}),
    "one cell": (wide(lambda k: ["birds"], lambda row: [";".join(in_order(row))]), TOP, {}),
    "arrows": (wide(lambda k: ["birds"], lambda row: [" > ".join(in_order(row))]), TOP, {}),
    "bare": (wide(lambda k: None, lambda row: 1 + np.argsort(row)), WHOLE, {"delimiter": " "}),
    "scores": (wide(lambda k: ITEMS[:k], lambda row: 900 - 7 * row), WHOLE, {"best": "high"}),
    "long": (long, ANY, {}),
    "long, unnamed": (lambda ranks: long(ranks, ("kto", "co", "rank")), ANY, {}),
    "long scores": (lambda x: long(x, ("race", "runner", "time"), float), WHOLE, {"best": "low"}),
    "columns": (by_column, ("whole", "top", "min"), {}),
    "pairs": (wide(lambda k: ["winner", "loser"], in_order), (2,), {}),
    "sides": (wide(lambda k: ["home", "away", "winner"], two_sides), (2,), {}),
    "best and worst": (wide(lambda k: TRIAL, three_shown), (3,), {}),
}


def example(layout, stray, seed):
    """A table with one to three stray columns, the options that it needs, and its right tally."""
    write, kinds, options = LAYOUTS[layout]
    rng = np.random.default_rng([seed, list(LAYOUTS).index(layout), list(STRAYS).index(stray)])
    n, size, kind = rng.choice([12, 20, 60]), rng.integers(4, 8), kinds[seed % len(kinds)]
    ranks = ranks_of(kind, rng, n, size)
    ranks *= ranks <= (kind if isinstance(kind, int) else size)
    header, rows = write(ranks)
    rows = [list(row) for row in rows]
    for name, own in zip(HEADINGS, [stray, *rng.choice(list(STRAYS), seed % 3)], strict=False):
        j = rng.choice([0, len(rows[0]), rng.integers(len(rows[0]) + 1)][: 3 if header else 2])
        header = header and [*header[:j], name, *header[j:]]
        for row, cell in zip(
            rows, STRAYS[own](rng, len(rows), size if layout != "bare" else 50), strict=True
        ):
            row.insert(j, cell)
    if layout == "bare":
        rows = [[str(x or 70) for x in row] for row in rows]
    names = [str(k + 1) for k in range(size)] if layout == "bare" else ITEMS
    right = Counter()
    for row in ranks:
        places = np.unique(row[row > 0]).tolist() + [0] * (kind == "top" and 0 in row)
        right[
            " > ".join(" = ".join(names[k] for k in np.flatnonzero(row == x)) for x in places)
        ] += 1
    options = options | ({} if kind in ("whole", 2, 3) else {"incomplete": "keep"})
    return to_csv([header] * bool(header) + rows, options.get("delimiter", ",")), options, right


def outcome(text, options):
    try:
        return tally(epljax.read(io.StringIO(text), **options))
    except epljax.InputError:
        return None


@pytest.mark.parametrize("layout", LAYOUTS)
def test_stray_columns_never_give_other_rankings(layout):
    n_read = 0
    for stray in STRAYS:
        for seed in range(EXAMPLES):
            text, options, right = example(layout, stray, seed)
            # Answers to the usual questions must not lead to other rankings either.
            for answers in {}, {"counts": False, "incomplete": "keep", "summaries": False}:
                found = outcome(text, answers | options)
                assert found in (None, right), (stray, seed, answers | options, text[:400])
            n_read += found is not None
    assert n_read > len(STRAYS) * EXAMPLES / 10, "A reader that always asked would pass the rest."
