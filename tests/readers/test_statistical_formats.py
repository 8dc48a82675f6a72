"""Files of R, Stata and SPSS, compressed files, and small files that stand for huge tables."""

import bz2
import gzip
import io
import lzma
import struct

import pandas as pd
import pyarrow
import pytest
import rdata
from pyarrow import parquet

import epljax
from epljax import InputError

RANKS = pd.DataFrame({"Ash": [2, 1, 3], "Elm": [3, 2, 1], "Oak": [1, 3, 2]})
RIGHT = ["Oak>Ash>Elm", "Ash>Elm>Oak", "Elm>Oak>Ash"]
NAMES = pd.DataFrame([row.split(">") for row in RIGHT], columns=["first", "second", "third"])


@pytest.mark.parametrize("compression", [None, "gzip", "bzip2", "xz"])
@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_r_files_in_any_compression(tmp_path, spell, compression, form):
    how = {"compression": compression, "file_format": form}
    rdata.write_rds(tmp_path / "one.rds", RANKS, **how)
    assert spell(epljax.read(tmp_path / "one.rds")) == RIGHT
    words = NAMES.astype(object).assign(first=NAMES["first"].astype(object).astype("category"))
    rdata.write_rda(path := tmp_path / "two.RData", {"ranks": RANKS[:1], "words": words}, **how)
    with pytest.raises(InputError, match=r'holds "ranks", "words"\. Choose one with sheet'):
        epljax.read(path)
    assert spell(epljax.read(path, sheet="words")) == RIGHT
    assert spell(epljax.read(path, sheet=1)) == RIGHT[:1]


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_bzip2_and_xz(read, spell, pack):
    content = pack(RANKS.to_csv(index=False).encode())
    assert spell(read(content)) == RIGHT
    with pytest.raises(InputError, match="damaged"):
        read(content[:-9])


@pytest.mark.parametrize("version", [114, 118])
def test_stata_with_labels_of_variables_and_of_values(tmp_path, spell, version):
    path, how = tmp_path / "data.dta", {"write_index": False, "version": version}
    labels = dict(zip(["q1", "q2", "q3"], RANKS, strict=True))
    RANKS.set_axis(list(labels), axis=1).to_stata(path, variable_labels=labels, **how)
    assert spell(epljax.read(path)) == RIGHT
    NAMES.astype("category").to_stata(path, **how)
    assert spell(epljax.read(path)) == RIGHT
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="Stata file is damaged"):
        epljax.read(path)


@pytest.mark.parametrize("compress", [False, True])
def test_spss_keeps_numbers_where_only_the_ends_have_labels(tmp_path, spell, compress):
    pyreadstat, path = pytest.importorskip("pyreadstat"), str(tmp_path / "data.sav")
    ends = {name: {1: "best", 3: "worst"} for name in RANKS}
    pyreadstat.write_sav(RANKS, path, variable_value_labels=ends, compress=compress)
    assert spell(epljax.read(path)) == RIGHT
    codes = NAMES.map(list(RANKS).index)
    names = {position: dict(enumerate(RANKS)) for position in codes}
    pyreadstat.write_sav(codes, path, variable_value_labels=names)
    assert spell(epljax.read(path)) == RIGHT


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def as_parquet(column):
    file = io.BytesIO()
    parquet.write_table(pyarrow.table({"a": column}), file, compression="zstd", store_schema=False)
    return file.getvalue()


def repeated(value, times):
    return pyarrow.DictionaryArray.from_arrays(pyarrow.repeat(0, times), [value])


R_START = b"X\n" + integers(2, 0x40000, 0x20300)
R_LIST, R_TEXTS, R_STRING, R_NULL = 19, 16, 9, 254
OVERSIZED = {
    "gzip": (lambda: gzip.compress(b"[" * 2**25), "200 times its own size"),
    "xz": (lambda: lzma.compress(b"0" * 2**25, preset=0), "200 times its own size"),
    "lists": (lambda: b"[" + b"[]," * 3_000_000 + b"[]]", "lists and objects; the limit"),
    "long text": (lambda: as_parquet(repeated("x" * 10**5, 10**5)), "repeated long cells"),
    "many rows": (lambda: as_parquet(repeated("x", 10**7)), "200 times its own size"),
    "claimed": (lambda: R_START + integers(R_LIST, 2**31 - 1, R_NULL), "R data file is damaged"),
    "nested": (lambda: R_START + integers(R_LIST, 1) * 10**5, "R data file is damaged"),
    "objects": (lambda: b"A\n3\n262144\n" + b"254\n" * 600_000, "R objects; the"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_a_small_file_that_stands_for_too_much_is_refused(read, name):
    make, words = OVERSIZED[name]
    with pytest.raises(InputError, match=words):
        read(make())


def r_texts(*texts, attributes=b""):
    strings = b"".join(integers(0x40009, len(x)) + x.encode() for x in texts)
    return integers(R_TEXTS | 512 * bool(attributes), len(texts)) + strings + attributes


def r_attributes(**values):
    tags = (integers(0x402, 1, 0x40009, len(x)) + x.encode() + own for x, own in values.items())
    return b"".join(tags) + integers(R_NULL)


def test_the_matrices_and_lists_of_r(read, say):
    dim = integers(13, 2, 2, 3)
    names = integers(R_LIST, 2, R_NULL) + r_texts(*"abc")
    about = r_attributes(dim=dim, dimnames=names, **{"class": r_texts("rankings")})
    assert say(read(R_START + integers(13 | 768, 6, 1, 0, 2, 1, 0, 2) + about)) == [
        "a > b",
        "b > c",
    ]
    matrix = r_texts(*"bccaab", attributes=r_attributes(dim=dim))
    for table in matrix, integers(R_LIST, 2) + r_texts(*"bca") + r_texts(*"cab"):
        assert say(read(R_START + table)) == ["b > c > a", "c > a > b"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "part", "size", "unit"),
    [(R_LIST, [R_NULL], 500_001, "objects"), (R_TEXTS, [R_STRING, 0], 3_000_001, "strings")],
)
def test_too_many_r_objects_are_refused(read, kind, part, size, unit):
    with pytest.raises(InputError, match=f"R {unit}; the limit"):
        read(R_START + integers(kind, size) + integers(*part) * size)
