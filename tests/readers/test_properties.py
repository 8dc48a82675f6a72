"""Random rankings of every kind read back from each layout, and damage raises only InputError."""

import csv
import gzip
import io
import json
import os
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from reading import has_ids, to_csv

import epljax
from epljax import InputError
from epljax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::epljax.DataWarning")
NAMES = ["Pêche", "Date", "Sloe, wild", "Fig", "東京", "Plum 2", "Lime", "Yuzu"]
EXAMPLES = int(os.environ.get("EPLJAX_EXAMPLES", 12))
seeded = settings(
    max_examples=EXAMPLES, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)


REST, ABSENT = -1, -2
SEEDS = st.integers(0, 2**32)


def rankings(seed, kinds, names=None):
    """Rows of the kinds named, and one complete row, so that a list of labels shows every item."""
    rng = np.random.default_rng(seed)
    items = tuple(names or NAMES[: rng.integers(3, len(NAMES) + 1)])
    size, n = len(items), rng.integers(6, 26)
    patterns = np.tile(np.arange(size), (n, 1))
    for i in rng.permutation(n)[1:]:
        pattern = patterns[i]
        field = rng.integers(2, size + 1) if "subsets" in kinds else size
        if "ties" in kinds:
            pattern[:] = np.maximum.accumulate(pattern * (rng.random(size) < 0.7))
        if "top" in kinds:
            pattern[pattern >= rng.integers(1, field + 1)] = REST
        if "gaps" in kinds:
            pattern[np.isin(pattern, rng.choice(np.arange(1, size), size // 2))] = REST
        pattern[field:] = ABSENT
    orderings = rng.permuted(np.tile(np.arange(size), (n, 1)), axis=1)
    ranks = np.take_along_axis(patterns, orderings, axis=1)
    return epljax.read(io.StringIO(clean_table(items, ranks)))


def clean_table(items, ranks, ids=None, weights=None):
    """Any rankings, with ranks from 0, as the manual says that `inspect --out` writes them."""
    names = ["rank of " + json.dumps(x).replace(" ", "\\u0020") for x in items]
    words = [[{REST: "unranked", ABSENT: "absent"}.get(r, r + 1) for r in row] for row in ranks]
    counts = range(1, len(ranks) + 1) if ids else [1] * len(ranks)
    rows = zip(ids or range(len(ranks)), counts, weights or counts, words, strict=True)
    return to_csv([["id", "count", "survey weight", *names], *([*x[:3], *x[3]] for x in rows)])


def as_clean(data, **more):
    return clean_table(data.items, np.where(data.present, data.ranks, ABSENT), **more)


def places(data):
    """Each row as its groups of placed items, best first."""
    return [
        [[data.items[k] for k in np.flatnonzero(row == rank)] for rank in np.unique(row[row >= 0])]
        for row in data.ranks
    ]


def numbers(data):
    return [[int(r) + 1 if r >= 0 else None for r in row] for row in data.ranks]


def ranks(data, tie=lambda rank, row: rank):
    rows = [[tie(r, row) if r else None for r in row] for row in numbers(data)]
    return [["id", "age", *data.items], *([f"R{i}", 20 + i, *row] for i, row in enumerate(rows))]


def long(data, value=lambda rank: rank, name="rank"):
    rows = [
        [f"P{i}", item, rank and value(rank)]
        for i, row in enumerate(numbers(data))
        for item, rank, there in zip(data.items, row, data.present[i], strict=True)
        if there
    ]
    return [["judge", "item", name], *rows]


def by_number(data, group):
    return [str(data.items.index(item) + 1) for item in group]


def preflib(data):
    lines = [f"# ALTERNATIVE NAME {k}: {x}" for k, x in enumerate(data.items, start=1)]
    for row in places(data):
        lines.append("1: " + ",".join("{" + ",".join(by_number(data, g)) + "}" for g in row))
    return "\n".join(lines)


def blt(data):
    ballots = [" ".join("=".join(by_number(data, g)) for g in row) for row in places(data)]
    names = [f'"{name}"' for name in (*data.items, "Title")]
    return "\n".join([f"{data.n_items} 1", *(f"1 {x} 0" for x in ballots), "0", *names])


def abif(data):
    rows = (">".join("=".join(f"[{x}]" for x in g) for g in row) for row in places(data))
    return "\n".join(["{version: 1}", *(f"1: {row}" for row in rows)])


def positions(data, heading):
    rows = ([f"R{i}", *map("|".join, row)] for i, row in enumerate(places(data)))
    return to_csv([["id", *(heading.format(k + 1) for k in range(data.n_items))], *rows])


def frame(data):
    return pd.DataFrame(numbers(data), columns=data.items)


def xlsx(data):
    content = io.BytesIO()
    frame(data).to_excel(content)
    return content.getvalue()


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("data.csv"), text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


ALL, NO_GAPS = {"top", "ties", "gaps", "subsets"}, {"top", "ties", "subsets"}
# How to write, the kinds that it can hold, and the options that it needs.
WRITERS = {
    "ranks": (lambda d: to_csv(ranks(d)), ALL, {}),
    "dense": (
        lambda d: to_csv(ranks(d, lambda r, row: len({x for x in row if x and x <= r}))),
        NO_GAPS,
        {},
    ),
    "average": (lambda d: to_csv(ranks(d, lambda r, row: r + (row.count(r) - 1) / 2)), ALL, {}),
    "grid": (lambda d: frame(d).add_prefix("Rank these [").add_suffix("]").to_csv(), ALL, {}),
    "columns": (lambda d: frame(d).T.to_csv(), ALL, {"layout": "columns"}),
    "long": (lambda d: to_csv(long(d)), ALL, {}),
    "scores": (
        lambda d: (7.5 - 2.5 * frame(d)).add_prefix("Points: ").to_csv(),
        NO_GAPS,
        {"best": "high"},
    ),
    "long scores": (
        lambda d: to_csv(long(d, lambda r: f"1:{r:02}.5", "time")),
        NO_GAPS,
        {"best": "low"},
    ),
    "positions": (lambda d: positions(d, "Place {}"), NO_GAPS, {}),
    "choices": (lambda d: positions(d, "Mayor Choice {} of 8 (17)"), NO_GAPS, {}),
    "series": (lambda d: positions(d, "V{}"), {"top", "subsets"}, {}),
    "no header": (
        lambda d: to_csv([x for [x] in row] for row in places(d)),
        {"top", "subsets"},
        {},
    ),
    "arrows": (lambda d: "\n".join(" > ".join(map(" = ".join, x)) for x in places(d)), NO_GAPS, {}),
    "packed": (
        lambda d: to_csv(
            [
                ["id", "Rank these"],
                *([i, "".join(f"{x};" for [x] in row)] for i, row in enumerate(places(d))),
            ]
        ),
        {"top", "subsets"},
        {},
    ),
    "preflib": (preflib, NO_GAPS, {}),
    "blt": (blt, NO_GAPS, {}),
    "abif": (abif, NO_GAPS, {}),
    "json lists": (lambda d: json.dumps(places(d)), NO_GAPS, {}),
    "json records": (lambda d: frame(d).to_json(orient="records"), ALL, {}),
    "json rankers": (lambda d: frame(d).to_json(orient="index"), ALL, {}),
    "parquet": (lambda d: frame(d).to_parquet(), ALL, {}),
    "xlsx": (xlsx, ALL, {}),
    "gzip": (lambda d: gzip.compress(to_csv(ranks(d)).encode(), mtime=0), ALL, {}),
    "zip": (lambda d: zipped(to_csv(ranks(d))), ALL, {}),
    "clean": (as_clean, ALL, {}),
}
KINDS = [{"top"}, {"ties"}, {"gaps"}, {"top", "ties"}, {"subsets"}, {"subsets", "ties"}, set()]


def written(layout, data):
    content = WRITERS[layout][0](data)
    return content.encode() if isinstance(content, str) else content


def assert_same(found, data):
    assert sorted(found.items) == sorted(data.items)
    columns = [found.items.index(item) for item in data.items]
    np.testing.assert_array_equal(found.ranks[:, columns], data.ranks)
    np.testing.assert_array_equal(found.present[:, columns], data.present)


@pytest.mark.parametrize("layout", WRITERS)
@seeded
@given(st.data())
def test_every_kind_reads_back_from_every_layout(layout, source):
    _, holds, options = WRITERS[layout]
    kinds = source.draw(st.sampled_from([kinds for kinds in KINDS if kinds <= holds]))
    data = rankings(source.draw(SEEDS), kinds)
    options = options | {"incomplete": "subsets" if "subsets" in kinds else "keep"}
    if "gaps" in kinds and "layout" not in options and layout not in ("clean", "long"):
        options["layout"] = "ranks"  # Numbers with gaps prove nothing.
    content = written(layout, data)
    try:
        found = epljax.read(io.BytesIO(content), **options)
    except InputError as error:
        if "how ties are written" not in str(error):
            raise
        ties = "average" if layout == "average" else "min"
        found = epljax.read(io.BytesIO(content), **options, ties=ties)
    assert_same(found, data)


AWKWARD = st.sampled_from(
    ["1", "2nd", "count", "=1+1", "a;=b", "A > B", " a", "a", "A", "", '"', "NA"]
)


@settings(seeded, max_examples=4 * EXAMPLES)
@given(st.data())
def test_the_clean_table_reads_back_with_no_options(tmp_path_factory, source):
    names = st.lists(AWKWARD | st.text(max_size=5), min_size=3, max_size=6, unique=True)
    plain = rankings(*map(source.draw, (SEEDS, st.sets(st.sampled_from(sorted(ALL))), names)))
    n = len(plain.counts)
    weights = source.draw(st.lists(st.floats(1e-9, 1e3), min_size=n, max_size=n))
    ids = [f"{'=+-@'[i % 4]}{i}" for i in range(n)]
    path = tmp_path_factory.getbasetemp() / "clean.csv"
    words = ["inspect", "-", "--out", str(path), "--overwrite"]
    assert not CliRunner().invoke(main, words, as_clean(plain, ids=ids, weights=weights)).exit_code
    found = epljax.read(path)
    assert_same(found, plain)
    assert (found.items, found.weights.tolist()) == (plain.items, weights)
    assert (found.counts == 1 + np.arange(n)).all() and has_ids(found, ids)
    cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
    assert not any(part.lstrip().startswith(tuple("=+-@")) for x in cells for part in x.split(";"))


@seeded
@given(SEEDS)
def test_statistics_agree_with_a_naive_count(seed):
    data = rankings(seed, ALL)
    facts = json.loads(CliRunner().invoke(main, ["inspect", "-", "--json"], as_clean(data)).stdout)
    patterns = np.where(np.arange(data.n_items) < data.present.sum(axis=1)[:, None], REST, ABSENT)
    for pattern, row in zip(patterns, data.ranks, strict=True):
        for rank in row[row >= 0]:
            pattern[rank : rank + sum(row == rank)] = rank
    for k in range(data.n_items):
        middles = [
            np.flatnonzero(pattern == row[k]).mean() + 1
            for pattern, row, there in zip(patterns, data.ranks, data.present, strict=True)
            if there[k]
        ]
        assert facts["mean_rank"][k] == pytest.approx(np.mean(middles))
        assert (facts["present"][k], facts["placed"][k]) == (
            len(middles),
            sum(data.ranks[:, k] >= 0),
        )
    rows = [row[row != ABSENT].tolist() for row in patterns]
    gaps = [REST in row and max(row[row.index(REST) :]) >= 0 for row in rows]
    assert facts["kinds"] == {
        "complete": sum(row == list(range(data.n_items)) for row in rows),
        "top_k": sum(REST in row for row in rows) - sum(gaps),
        "tied": sum(any(row.count(x) > 1 for x in row if x != REST) for row in rows),
        "gaps": sum(gaps),
        "subset": sum(len(row) < data.n_items for row in rows),
    }


@pytest.mark.parametrize("layout", WRITERS)
@seeded
@given(SEEDS)
def test_damage_raises_only_input_errors(layout, seed):
    data = rankings(seed, {"top"})
    rng, content = np.random.default_rng(seed), bytearray(written(layout, data))
    for _ in range(rng.integers(1, 5)):
        start, size = rng.integers(len(content) + 1), rng.choice([0, 1, 1, 5, len(content) // 3])
        junk = [
            rng.bytes(size),
            b"",
            b"9" * 30,
            *(bytes([x]) * rng.integers(1, 3) for x in b'\n",=0[{-'),
        ]
        content[start : start + size] = junk[rng.integers(len(junk))]
    incomplete = [None, "keep", "subsets,drop", "top,drop"][rng.integers(4)]
    with suppress(InputError):
        found = epljax.read(io.BytesIO(content), incomplete=incomplete, **WRITERS[layout][2])
        assert found.n > 0
