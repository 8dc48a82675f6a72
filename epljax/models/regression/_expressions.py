"""The value at each entry of an expression in a formula, such as `log(grid)`.

It is worked out from a fixed list of functions and operators, and is what Python would give.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from epljax.common._errors import InputError, Part
from epljax.common._text import quote, shorten
from epljax.data._covariates import Column
from epljax.models.regression._syntax import COMPARISONS, TRUTHS, Node

# Gives a covariate's value for each entry, or refuses its name.
Lookup = Callable[[str], Column]

_FUNCTIONS: dict[str, Callable] = {
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "abs": np.abs,
    "I": np.positive,
}
_AS_LEVELS = ("factor", "C")
_YEAR = "year"
_SIGNS: dict[str, Callable] = {"+": np.positive, "-": np.negative}
_OPERATORS: dict[str, Callable] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_SECONDS_A_YEAR, _EPOCH = 365.2425 * 86_400, 1970


@dataclass(frozen=True)
class Factor:
    """One expression of a term. Two are equal if they read the same."""

    name: str
    node: Node = field(compare=False)

    @classmethod
    def of(cls, node: Node) -> "Factor":
        """Whatever an expression may not hold is refused here."""
        _check(node)
        return cls(str(node), node)

    @property
    def columns(self) -> list[str]:
        """The covariates that it reads."""
        return list(dict.fromkeys(_columns_in(self.node)))

    def evaluate(self, lookup: Lookup) -> Column:
        """Its value at each entry: levels, or finite numbers. A date is a number of years."""
        with np.errstate(all="ignore"):
            column = _evaluate(self.node, lookup)
        if not column.values.ndim:
            raise InputError(f"{quote(self.name)} is a constant. A term needs a covariate.")
        if column.levels is not None:
            return column
        values = as_numbers(column.values)
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            given = ", ".join(f"{x} is {label_of(lookup(x), int(bad[0]))}" for x in self.columns)
            raise InputError(
                f"{quote(self.name)} is not finite for {len(bad):,} of the {len(values):,} "
                f"entries, as where {quote(given)}. Use a function that suits these values."
            )
        return Column(values)

    def evaluate_levels(self, lookup: Lookup) -> Column:
        """The same, with each distinct number or date taken for a level."""
        is_column = self.node.column is not None
        return as_levels(_evaluate(self.node, lookup) if is_column else self.evaluate(lookup))


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Floats, in which a date is a year with its fraction."""
    if values.dtype.kind == "M":
        return _EPOCH + values.astype("datetime64[s]").astype(np.int64) / _SECONDS_A_YEAR
    return values.astype(float)


def as_date(value: object, what: Part) -> np.datetime64:
    """A date, or text such as 2021-04-13. A bare year is its first day."""
    try:
        if not np.isnat(date := np.datetime64(str(value).strip(), "s")):
            return date
    except ValueError:
        pass
    raise InputError(what, f" takes a date such as 2021-04-13, and {quote(value)} is not one.")


def as_levels(column: Column) -> Column:
    """Numbers and dates as named levels, in rising order."""
    if column.levels is not None:
        return column
    distinct, codes = np.unique(column.values, return_inverse=True)
    names = [label_of(Column(distinct), place) for place in range(len(distinct))]
    return Column(codes, np.array(names, object))


def label_of(column: Column, place: int) -> str:
    """One value as text. Whole numbers read the same, whether they are held as floats or not."""
    value = column.values[place]
    if column.levels is not None:
        return str(column.levels[value])
    if column.values.dtype.kind == "M":
        return str(value).removesuffix("T00:00:00")
    return str(value).removesuffix(".0")


def _check(node: Node) -> None:
    if node.kind == "operator" and node.text not in _OPERATORS:
        raise InputError(
            f"In {quote(node)}, {node.text} has no meaning. Within a function the operators are "
            f"{' '.join(_OPERATORS)} and ^. For either of two conditions, write I((a) + (b) > 0)."
        )
    if node.kind == "call":
        if node.text == "walk":
            raise InputError("A walk is a term by itself. Join it to the others with +.")
        if node.text not in (known := [*_FUNCTIONS, _YEAR, *_AS_LEVELS]):
            raise InputError(
                f"A formula cannot call {quote(node.text)}. The functions are {', '.join(known)} "
                "and walk. Work out anything else first, and join it with with_covariates."
            )
        if (count := len(node.parts)) != 1:
            raise InputError(f"In a formula, {node.text} takes one argument; got {count}.")
    for part in node.parts:
        _check(part)


def _columns_in(node: Node) -> list[str]:
    if node.column is not None:
        return [node.column]
    return [name for part in node.parts for name in _columns_in(part)]


def _numbers(column: Column, node: Node) -> np.ndarray:
    if column.levels is not None:
        raise InputError(f"{quote(node)} is text, and the formula needs its numbers.")
    return as_numbers(column.values)


def _years(column: Column, node: Node) -> np.ndarray:
    """The calendar year of each date."""
    if column.levels is not None:
        for text in column.levels[np.unique(column.values)].tolist():
            as_date(text, f"{_YEAR}({shorten(node)})")
    if column.levels is not None or column.values.dtype.kind != "M":
        raise InputError(f"{quote(node)} does not hold dates, so the formula cannot take its year.")
    return _EPOCH + column.values.astype("datetime64[Y]").astype(np.int64)


def _operate(operator: str, sides: list[Column], nodes: tuple[Node, ...]) -> np.ndarray:
    if operator in ("==", "!=") and all(side.levels is not None for side in sides):
        texts = [np.asarray(side.levels, object)[side.values] for side in sides]
        return np.asarray(_OPERATORS[operator](*texts), bool)
    if operator in COMPARISONS and any(side.values.dtype.kind == "M" for side in sides):
        sides = [
            Column(np.array(as_date(node.text, "A comparison with dates")))
            if node.kind == "text"
            else side
            for side, node in zip(sides, nodes, strict=True)
        ]
    return np.asarray(_OPERATORS[operator](*map(_numbers, sides, nodes)))


def _compare(node: Node, lookup: Lookup) -> tuple[np.ndarray, Column]:
    """Whether a chain such as 1 < x < 3 holds at each of its links, and its last value."""
    (left, right), so_far = node.parts, np.array(True)
    if left.is_operator(*COMPARISONS):
        (so_far, before), left = _compare(left, lookup), left.parts[1]
    else:
        before = _evaluate(left, lookup)
    last = _evaluate(right, lookup)
    return np.asarray(so_far & _operate(node.text, [before, last], (left, right))), last


def _evaluate(node: Node, lookup: Lookup) -> Column:
    if node.column is not None:
        return lookup(node.column)
    if node.kind == "text":
        return Column(np.array(0), np.array([node.text], object))
    if node.kind == "number":
        return Column(np.array(float(TRUTHS.get(node.text, node.text))))
    if node.kind == "call" and node.text in _AS_LEVELS:
        return Factor.of(node.parts[0]).evaluate_levels(lookup)
    if node.is_operator(*COMPARISONS):
        return Column(_compare(node, lookup)[0])
    parts = [_evaluate(part, lookup) for part in node.parts]
    if node.kind == "brackets":
        return parts[0]
    if node.kind == "call" and node.text == _YEAR:
        return Column(_years(parts[0], node.parts[0]))
    if node.kind == "operator":
        return Column(_operate(node.text, parts, node.parts))
    function = (_SIGNS if node.kind == "sign" else _FUNCTIONS)[node.text]
    return Column(np.asarray(function(_numbers(parts[0], node.parts[0]))))
