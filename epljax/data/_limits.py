"""The largest input that is accepted. Each limit lies far above real use."""

from epljax._errors import InputError

_MEGABYTE = 2**20

LIMITS = {
    "items": 1_000,
    "rankings": 10**9,
    "rows": 20_000_000,
    "columns": 5_000,
    "cells": 100_000_000,
    "bytes": 512 * _MEGABYTE,
    "unpacked bytes": 128 * _MEGABYTE,
}

_REMEDIES = {
    "items": "Check that the labels are items, not IDs or free text, or rank fewer items.",
    "rankings": "Check the counts.",
    "columns": "Keep only the columns of the ranking.",
    "unpacked bytes": "Save the sheet as CSV.",
}


def check_limit(unit: str, size: float, subject: str = "The input") -> None:
    """Refuse `size` if it is past the limit for `unit`."""
    if size > LIMITS[unit]:
        remedy = _REMEDIES.get(unit, "List each distinct ranking once, with a count column.")
        raise InputError(
            f"{subject} has at least {size:,.0f} {unit}; the limit is {LIMITS[unit]:,}. {remedy}"
        )
