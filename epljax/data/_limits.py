"""The largest input that is accepted. Each limit lies far above real use."""

from epljax.common._errors import InputError

_MEGABYTE = 2**20

LIMITS = {
    "items": 1_000,  # in one ranking's field
    "different items": 10_000,
    "rankings": 10**9,
    "rows": 20_000_000,
    "columns": 5_000,
    "cells": 100_000_000,
    "bytes": 512 * _MEGABYTE,
    "unpacked bytes": 128 * _MEGABYTE,
    # A compressed file may unpack to this size, or to this many times its own.
    "free bytes": 16 * _MEGABYTE,
    "expansion": 200,
    # These formats make a Python object of each.
    "lists and objects": 3_000_000,
    "JSON values": 30_000_000,
    "R objects": 500_000,  # a string counts only the first time
    "R strings": 3_000_000,
    "R sequence values": 20_000_000,
    "characters in repeated long cells": 64 * _MEGABYTE,
}

_REMEDIES = {
    "items": "Check that the labels are items, not IDs or free text, or rank fewer items.",
    "different items": "Check that the labels are items, not IDs or free text.",
    "rankings": "Check the counts.",
    "columns": "Keep only the columns of the ranking.",
    "unpacked bytes": "Save the sheet as CSV.",
    "lists and objects": "Save the table as CSV or Parquet.",
    "JSON values": "Save the table as CSV or Parquet.",
    "R objects": "In R, call write.csv.",
    "R strings": "In R, turn its columns of text into factors, or call write.csv.",
    "R sequence values": "In R, save only the table, or call write.csv.",
    "characters in repeated long cells": "Leave out the columns of long text.",
}


def check_expansion(size: float, packed_size: int) -> None:
    """Refuse a small file that stands for far more data than real ones do."""
    check_limit("bytes", size, "The unpacked file")
    if size > max(LIMITS["free bytes"], LIMITS["expansion"] * packed_size):
        raise InputError(
            f"The file unpacks to at least {size:,.0f} bytes; the limit is {LIMITS['expansion']} "
            "times its own size. If that is meant, unpack it or save it as plain CSV."
        )


def check_limit(unit: str, size: float, subject: str = "The input") -> None:
    """Refuse `size` if it is past the limit for `unit`."""
    if size > LIMITS[unit]:
        remedy = _REMEDIES.get(unit, "List each distinct ranking once, with a count column.")
        raise InputError(
            f"{subject} has at least {size:,.0f} {unit}; the limit is {LIMITS[unit]:,}. {remedy}"
        )
