"""The fields that `epljax predict` is asked about: from flags, from a file, or from fixtures."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, NamedTuple

from epljax.cli._source import cells_of
from epljax.common._errors import InputError
from epljax.common._text import in_words, printable, quote

if TYPE_CHECKING:
    from epljax.api._base_fit import BaseFit


class Field(NamedTuple):
    """Items that meet, with a value of each covariate for each. No items stand for all."""

    items: list[str]
    covariates: dict[str, list]
    label: str = ""  # what tells it from the others in its file
    place: str = ""  # where it is, for an error


def formula_columns(fit: Any) -> list[str]:
    """The covariates that a fit reads. Only a regression has any."""
    return fit._design.columns if hasattr(fit, "formula") else []


def _split(text: str, flag: str, fit: "BaseFit") -> tuple[str, str]:
    name, equals, value = map(str.strip, text.partition("="))
    if not equals or not value:
        raise InputError(f"{flag} takes NAME=VALUE, and {quote(text)} is not that.")
    if name not in (known := formula_columns(fit)):
        listed = in_words(list(map(quote, known)), ", ") or "none"
        raise InputError(f"{flag}: the fit has no covariate {quote(name)}. It has: {listed}.")
    return name, value


def _as_fitted(name: str, value: Any, fit: Any) -> Any:
    """Text for a covariate that was a number becomes one. The fit itself reads dates."""
    values, levels = fit._design.entries.lookup(name)
    if levels is not None or values.dtype.kind == "M" or not isinstance(value, str):
        return value
    try:
        return float({"true": "1", "false": "0"}.get(value.casefold(), value))
    except ValueError:
        raise InputError(f"{quote(name)} takes a number, and {quote(value)} is not one.") from None


def parse_setting(texts: Sequence[str], fit: "BaseFit") -> dict[str, Any]:
    """The values of --at."""
    pairs = (_split(text, "--at", fit) for text in texts)
    return {name: _as_fitted(name, value, fit) for name, value in pairs}


def field_of_flags(items: Sequence[str], each: Sequence[str], fit: "BaseFit") -> Field:
    """The items that were named, with the values of --each."""
    covariates = {}
    for name, text in (_split(text, "--each", fit) for text in each):
        if len(cells := cells_of(text)) != len(items):
            raise InputError(
                f"--each {quote(name)} has {len(cells)} values for {len(items)} items. Give one "
                "for each item that you name."
            )
        covariates[name] = cells
    return Field(list(items), covariates)


class _File:
    """A delimited file or a workbook, whose first row names its columns."""

    def __init__(self, path: str) -> None:
        from epljax.readers._covariate_files import read_named_columns

        self.name, (self.body, self.texts, self._values) = printable(path), read_named_columns(path)

    def column(self, name: str, flag: str) -> list[str]:
        if name not in self.texts:
            raise InputError(
                f"{self.name} has no column {quote(name)}. Name {flag}, from these: "
                f"{in_words(list(map(quote, self.texts)), ', ')}."
            )
        return self.texts[name]

    def values(self, name: str, fit: Any, of: str | None = None) -> list:
        """Those of a column, for the covariate that it is `of`. A level stays as it was typed."""
        is_text = fit._design.entries.lookup(of or name).levels is not None
        return self.texts[name] if is_text else self._values[name]

    def used(self, fit: "BaseFit") -> list[str]:
        """The fit's covariates that it has. One that is misspelt would be averaged over."""
        from epljax.models.regression._novelty import near_match

        known = formula_columns(fit)
        for lacking in (name for name in known if name not in self.texts):
            if near := near_match(lacking, set(self.texts) - set(known)):
                raise InputError(f"{self.name} has {quote(near)} for {quote(lacking)}. Rename it.")
        return [name for name in known if name in self.texts]


def _stated(fit: "BaseFit", option: str) -> Any:
    """How the fit's own file was read."""
    from epljax.datasets._tables import TABLES

    options: Any = dict(fit.data._origin.options)
    return (
        TABLES[options["dataset"]].options if options.get("dataset") in TABLES else options
    ).get(option)


def fields_in_file(path: str, columns: str | None, fit: "BaseFit") -> list[Field]:
    """A row for each item. `columns` names that of the items, after any that tells fields apart."""
    file, flag = _File(path), "the items' column with --columns"
    names = ["item" if "item" in file.texts else next(iter(file.texts))]
    if len(names := names if columns is None else cells_of(columns)) not in (1, 2):
        raise InputError("With --field, --columns names the items' column, or RACE,ITEM.")
    items, rows = file.column(names[-1], flag), dict[str, list[int]]()
    for row, label in enumerate(file.column(names[0], flag) if names[1:] else [""] * len(items)):
        rows.setdefault(label, []).append(row)
    values = {name: file.values(name, fit) for name in file.used(fit)}
    return [
        Field(
            [items[row] for row in own],
            {name: [column[row] for row in own] for name, column in values.items()},
            label,
            f"{file.name}, {quote(label)}" if label else file.name,
        )
        for label, own in rows.items()
    ]


def fixtures_in_file(path: str, columns: str | None, fit: "BaseFit") -> list[Field]:
    """A row for each pair. By default its sides have the columns that the fit's own file had."""
    file, names = _File(path), _stated(fit, "columns") if columns is None else cells_of(columns)
    if columns is None and not (names and all(name in file.texts for name in names[:2])):
        names = list(file.texts) if len(file.texts) == 2 else []
    if len(names) != 2 and (columns is not None or not names):
        raise InputError(
            f"Name the two sides' columns of {file.name}, as in --columns home,away. It has: "
            f"{in_words(list(map(quote, file.texts)), ', ')}."
        )
    sides = [file.column(name, "the two sides with --columns") for name in names[:2]]
    values = {name: [file.values(name, fit)] * 2 for name in file.used(fit)}
    for name, own in dict(_stated(fit, "sides") or {}).items():
        if name in formula_columns(fit) and all(each in file.texts for each in own):
            values[name] = [file.values(each, fit, name) for each in own]
    return [
        Field(
            list(pair),
            {name: [side[row] for side in both] for name, both in values.items()},
            place=f"{file.name}, {file.body.where(row)}",
        )
        for row, pair in enumerate(zip(*sides, strict=True))
    ]


def checked(field: Field, fit: "BaseFit", new: Sequence[str]) -> Field:
    """The field, if the fit knows its items or they are said to be `new`. Two items have sides."""
    from epljax.data._covariates import FIRST_SIDE

    for item in (item for item in field.items if item not in fit.items and item not in new):
        near = "".join(f" Did you mean {quote(x)}?" for x in get_close_matches(item, fit.items, 1))
        allow = " If it is new, name it with --new." * hasattr(fit, "formula")
        raise InputError(f"The fit has no item {quote(item)}.{near}{allow}")
    covariates = {x: [_as_fitted(x, y, fit) for y in own] for x, own in field.covariates.items()}
    if len(field.items) == 2 and FIRST_SIDE in formula_columns(fit):
        covariates.setdefault(FIRST_SIDE, [1, 0])
    return field._replace(covariates=covariates)
