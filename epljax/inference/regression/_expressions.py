"""The expressions in a formula, such as `log(grid)`: their text, and their value at each entry.

`formulae` parses them, and they are worked out here, from a fixed list of functions and operators.
Nothing is handed to Python's `eval`, so neither a formula nor a column's name can run code.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from formulae import expr

from epljax._errors import InputError
from epljax._text import quote
from epljax.data._covariates import Column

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
    node: Any = field(compare=False)

    @classmethod
    def of(cls, node: Any) -> "Factor":
        return cls(text_of(node), node)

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
        is_column = column_name(self.node) is not None
        return as_levels(_evaluate(self.node, lookup) if is_column else self.evaluate(lookup))


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Floats, in which a date is a year with its fraction."""
    if values.dtype.kind == "M":
        return _EPOCH + values.astype("datetime64[s]").astype(np.int64) / _SECONDS_A_YEAR
    return values.astype(float)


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


def column_name(node: Any) -> str | None:
    """The covariate that a node names, if it is only a name."""
    if isinstance(node, expr.Variable) and node.level is None:
        return node.name.lexeme
    return node.expression.lexeme[1:-1] if isinstance(node, expr.QuotedName) else None


def text_of(node: Any) -> str:
    """An expression with standard spacing. Whatever a formula may not hold is refused here."""
    if (name := column_name(node)) is not None:
        return name if isinstance(node, expr.Variable) or name.isidentifier() else f"`{name}`"
    if isinstance(node, expr.Literal) and node.value is not None:
        return f'"{node.value}"' if isinstance(node.value, str) else str(node.value)
    if isinstance(node, expr.Grouping):
        return f"({text_of(node.expression)})"
    if isinstance(node, expr.Unary):
        return node.operator.lexeme + text_of(node.right)
    if isinstance(node, expr.Binary) and node.operator.lexeme in _OPERATORS:
        return f"{text_of(node.left)} {node.operator.lexeme} {text_of(node.right)}"
    known = f"The functions are {', '.join([*_FUNCTIONS, *_AS_LEVELS])}"
    if not isinstance(node, expr.Call):
        raise InputError(
            f"The formula holds an expression that is not allowed. {known}, and within them the "
            f"operators are {' '.join(_OPERATORS)}."
        )
    if (function := text_of(node.callee)) == "walk":
        raise InputError("A walk is a term by itself. Join it to the others with +.")
    if function not in (*_FUNCTIONS, *_AS_LEVELS):
        raise InputError(
            f"A formula cannot call {quote(function)}. {known} and walk. Work out anything else "
            "first, and join it with with_covariates."
        )
    if len(node.args) != 1:
        raise InputError(f"In a formula, {function} takes one argument; got {len(node.args)}.")
    return f"{function}({text_of(node.args[0])})"


def _columns_in(node: Any) -> list[str]:
    if (name := column_name(node)) is not None:
        return [name]
    parts = [getattr(node, part, None) for part in ("expression", "left", "right")]
    inner = [*filter(None, parts), *getattr(node, "args", [])]
    return [name for each in inner for name in _columns_in(each)]


def _evaluate(node: Any, lookup: Lookup) -> Column:
    def numbers(node: Any) -> np.ndarray:
        if (column := _evaluate(node, lookup)).levels is not None:
            raise InputError(f"{quote(text_of(node))} is text, and the formula needs its numbers.")
        return as_numbers(column.values)

    if (name := column_name(node)) is not None:
        return lookup(name)
    if isinstance(node, expr.Literal):
        if isinstance(node.value, str):
            return Column(np.array(0), np.array([node.value], object))
        return Column(np.array(float(str(node.value + 0))))
    if isinstance(node, expr.Grouping):
        return _evaluate(node.expression, lookup)
    if isinstance(node, expr.Unary):
        return Column(np.asarray(numbers(node.right) * (-1 if node.operator.lexeme == "-" else 1)))
    if isinstance(node, expr.Call):
        if (function := text_of(node.callee)) in _AS_LEVELS:
            return Factor.of(node.args[0]).evaluate_levels(lookup)
        return Column(np.asarray(_FUNCTIONS[function](numbers(node.args[0]))))
    operator = _OPERATORS[node.operator.lexeme]
    if operator in (np.equal, np.not_equal):
        sides = [_evaluate(side, lookup) for side in (node.left, node.right)]
        if all(side.levels is not None for side in sides):
            texts = [np.asarray(side.levels, object)[side.values] for side in sides]
            return Column(np.asarray(operator(*texts), bool))
    return Column(np.asarray(operator(numbers(node.left), numbers(node.right))))
