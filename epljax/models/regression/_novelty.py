"""What is new in the covariates of a prediction: slips, levels, and numbers out of range."""

import unicodedata
from collections.abc import Iterable

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._covariates import Column
from epljax.models.regression._design import ITEM, Design, cross_levels
from epljax.models.regression._expressions import Lookup, as_levels, label_of


def _spelling(name: str) -> str | float:
    """What is left of a name without its case, spaces and punctuation. A number is its value.

    >>> _spelling("Ap - 15") == _spelling("ap15"), _spelling("1.5") == _spelling("15")
    (True, False)
    """
    try:
        return float(name)
    except ValueError:
        text = unicodedata.normalize("NFKC", name).casefold()
        return "".join(x for x in text if unicodedata.category(x)[0] not in "PZC") or text


def near_match(name: str, known: Iterable[str]) -> str | None:
    """One of the known names that differs from this only in case, spaces or punctuation."""
    return min((each for each in known if _spelling(each) == _spelling(name)), default=None)


def _used_levels(column: Column) -> list[str]:
    codes, levels = as_levels(column)
    return np.asarray(levels)[np.unique(codes)].tolist()


def _read_columns(design: Design) -> list[str]:
    return [ITEM] * design.reads_items + design.columns


def refuse_slips(design: Design, lookup: Lookup) -> None:
    """A misspelt level would be taken for a new one, and lose all that the fit knows of it."""
    for name in _read_columns(design):
        new, fitted = lookup(name), design.entries.lookup(name)
        if new.levels is None and fitted.levels is None:
            continue
        # Levels that only other rows of the same source had are known to be real.
        known = set(np.asarray(as_levels(fitted).levels).tolist())
        spellings = {_spelling(level): level for level in sorted(known)}
        for level in _used_levels(new):
            if level not in known and (meant := spellings.get(_spelling(level))) is not None:
                raise InputError(
                    f"{quote(name)} has no level {quote(level)}. Did you mean {quote(meant)}? A "
                    "new level must differ from the fitted ones by more than case, spaces and "
                    "punctuation."
                )


def new_levels(design: Design, lookup: Lookup, size: int) -> dict[str, list[str]]:
    """The levels that no fitted ranking had, and the new combinations of known ones, by name."""
    found = {}
    for name in _read_columns(design):
        if (fitted := design.entries.lookup(name)).levels is not None:
            found[name] = set(_used_levels(lookup(name))) - set(_used_levels(fitted))
    for coded in design.terms:
        columns = [category.factor.evaluate_levels(lookup) for category in coded.categories]
        for category, column in zip(coded.categories, columns, strict=True):
            found[category.factor.name] = set(_used_levels(column)) - category.levels
        if len(columns) > 1:
            known = {level[: len(columns)] for level in coded.levels}
            found[":".join(category.factor.name for category in coded.categories)] = {
                ":".join(level)
                for level in set(cross_levels(columns, size)[0]) - known
                if all(x in own.levels for x, own in zip(level, coded.categories, strict=True))
            }
    return {name: sorted(levels) for name, levels in found.items() if levels}


def as_given(column: Column, place: int) -> float | str:
    """One value, as a number or else as text."""
    is_number = column.levels is None and column.values.dtype.kind != "M"
    return column.values[place].item() if is_number else label_of(column, place)


def outside_range(design: Design, lookup: Lookup) -> dict[str, dict[str, list]]:
    """For each covariate, its `values` that lie beyond the `range` of the fitted ones."""
    found = {}
    for name in design.columns:
        new, fitted = lookup(name), design.entries.lookup(name)
        is_date = [column.values.dtype.kind == "M" for column in (new, fitted)]
        if new.levels is not None or fitted.levels is not None or is_date[0] != is_date[1]:
            continue
        ends = np.array([fitted.values.min(), fitted.values.max()])
        beyond = np.unique(new.values[(new.values < ends[0]) | (new.values > ends[1])])
        if beyond.size:
            found[name] = {
                key: [as_given(Column(values), place) for place in range(len(values))]
                for key, values in (("values", beyond), ("range", ends))
            }
    return found
