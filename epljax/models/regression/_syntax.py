"""From the text of a formula to a tree, with R's order of operations.

In arithmetic that is Python's order too: `-x**2` is −(x²), and `2**x**2` is 2^(x²). The text is
only ever read here, so neither a formula nor a column's name can run code.
"""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple, NoReturn

from epljax.common._errors import InputError
from epljax.common._text import quote

# Saved beside a formula. Raise it if the same text ever comes to mean something else.
GRAMMAR = 2
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
TRUTHS = {"True": 1.0, "TRUE": 1.0, "False": 0.0, "FALSE": 0.0}

# How tightly each operator holds what stands on its left, and on its right. A sign holds less
# tightly than a power, and a power groups to the right.
Binding = Mapping[str, tuple[int, int]]
BINDING: Binding = {
    "~": (1, 1),
    **dict.fromkeys(("|", "||"), (2, 2)),
    **dict.fromkeys(COMPARISONS, (3, 3)),
    **dict.fromkeys(("+", "-"), (4, 4)),
    **dict.fromkeys(("*", "/"), (5, 5)),
    ":": (6, 6),
    "**": (8, 7),
}
_SIGN = 7

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<name>{_NAME} | `[^`]*`)
    | (?P<text>"[^"]*" | '[^']*')
    | (?P<symbol>\*\* | \|\| | [=!<>]= | // | %\w*% | \S)""",
    re.VERBOSE,
)
_JOIN = "Join terms with +, and put a name with spaces or signs between backquotes."
_REMEDIES = {
    "=": "To compare, write ==. A function's arguments take no names.",
    "&": "For two conditions at once, multiply them, as in I((age > 30) * (age < 60)).",
    "!": "For the opposite of a condition, compare it with 0, as in I(home == 0).",
    **dict.fromkeys(("%", "%%", "//", "%in%"), "Work it out first, and join it as a covariate."),
}


class Node(NamedTuple):
    """Part of a formula. `text` is a name, a value, an operator, or the function that is called."""

    kind: Literal["name", "number", "text", "brackets", "call", "sign", "operator"]
    text: str
    parts: tuple["Node", ...] = ()

    def __str__(self) -> str:
        """With standard spacing."""
        parts = list(map(str, self.parts))
        if self.kind == "operator":
            return (self.text if self.text == ":" else f" {self.text} ").join(parts)
        if self.kind == "sign":
            return self.text + parts[0]
        if self.kind == "text":
            return f"'{self.text}'" if '"' in self.text else f'"{self.text}"'
        return f"{self.text}({', '.join(parts)})" if parts else self.text

    def is_operator(self, *operators: str) -> bool:
        return self.kind == "operator" and self.text in operators

    @property
    def column(self) -> str | None:
        """The covariate that it names, if it is only a name."""
        return self.text.strip("`") if self.kind == "name" else None


def parse(formula: str, binding: Binding = BINDING) -> Node:
    """The tree of a formula, or of any part of one.

    >>> tree = parse("-x^2")
    >>> tree.kind, str(tree.parts[0])
    ('sign', 'x ** 2')
    """
    parser = _Parser(formula, binding)
    tree = parser.expression()
    parser.expect("")
    return tree


def _leaf(kind: str, text: str) -> Node:
    """A name or a value, in its standard spelling."""
    if kind == "text":
        return Node("text", text[1:-1])
    if kind == "number":
        return Node("number", (text.lstrip("0") or "0") if text.isdecimal() else str(float(text)))
    if text in TRUTHS:
        return Node("number", text)
    bare = text.strip("`")
    return Node("name", bare if bare.isidentifier() and bare not in TRUTHS else text)


class _Parser:
    """Precedence climbing over the tokens, which end with an empty one."""

    def __init__(self, formula: str, binding: Binding) -> None:
        self._formula, self._binding = formula, binding
        tokens = [(str(found.lastgroup), found.group()) for found in TOKEN.finditer(formula)]
        self._left = [("symbol", ""), *reversed(tokens)]

    @property
    def _next(self) -> str:
        return self._left[-1][1]

    def _accept(self, symbol: str) -> bool:
        if found := self._next == symbol:
            self._left.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            self._refuse("A bracket is never closed" if not self._next else None)

    def _refuse(self, cause: str | None) -> NoReturn:
        remedy = _REMEDIES.get(self._next, _JOIN)
        if self._next in ("`", '"', "'"):
            cause, remedy = f"A {self._next} is never closed", "Close it."
        cause = cause or f"It has {quote(self._next)} where that has no meaning"
        raise InputError(f"The formula {quote(self._formula)} cannot be read. {cause}. {remedy}")

    def expression(self, held: int = 0) -> Node:
        """Read on while the next operator holds more tightly than the one before."""
        left = self._operand()
        while True:
            operator = "**" if self._next == "^" else self._next
            on_left, on_right = self._binding.get(operator, (0, 0))
            if on_left <= held:
                return left
            self._left.pop()
            left = Node("operator", operator, (left, self.expression(on_right)))

    def _operand(self) -> Node:
        kind, text = self._left[-1]
        if kind == "symbol" and text not in ("+", "-", "("):
            self._refuse(None if text else "It ends too soon")
        self._left.pop()
        if text in ("+", "-"):
            return Node("sign", text, (self.expression(_SIGN),))
        if text == "(":
            inner = self.expression()
            self.expect(")")
            return Node("brackets", "", (inner,))
        if kind != "name" or not self._accept("("):
            return _leaf(kind, text)
        arguments = [self.expression()]
        while self._accept(","):
            arguments.append(self.expression())
        self.expect(")")
        return Node("call", _leaf(kind, text).text, tuple(arguments))
