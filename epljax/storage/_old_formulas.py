"""The formulas that epljax 0.5 saved, which it read with another order of operations.

There a sign held more tightly than a power, and both powers and comparisons grouped to the left.
Brackets make such a formula say today what it meant when it was fitted.
"""

from dataclasses import replace

from epljax.fitting._record import Record
from epljax.models.regression._syntax import BINDING, COMPARISONS, GRAMMAR, TOKEN, Node, parse

_OLD_BINDING = {**BINDING, "**": (7, 7)}
_OLD_TOKENS = {"{": "I(", "}": ")", "TRUE": "`TRUE`", "FALSE": "`FALSE`"}


def _bracketed(node: Node) -> Node:
    parts = list(map(_bracketed, node.parts))
    if node.is_operator("**"):
        regroups = parts[0].kind == "sign" or parts[0].is_operator("**")
    else:
        regroups = node.is_operator(*COMPARISONS) and parts[0].is_operator(*COMPARISONS)
    if regroups:
        parts[0] = Node("brackets", "", (parts[0],))
    return node._replace(parts=tuple(parts))


def as_written_today(formula: str) -> str:
    """An old formula with its old meaning. Most are left as they are.

    >>> as_written_today("I(-x**2) + I(2**x**2)"), as_written_today("item+log(x)")
    ('I((-x) ** 2) + I((2 ** x) ** 2)', 'item+log(x)')
    """
    text = TOKEN.sub(lambda token: _OLD_TOKENS.get(token[0], token[0]), formula)
    tree = parse(text.strip().removeprefix("~"), _OLD_BINDING)
    return text if _bracketed(tree) == tree else str(_bracketed(tree))


def with_formula_of_today(record: Record) -> Record:
    """The record of a regression whose formula, and so its parameters' names, may be old."""
    custom = record.custom
    if custom is None or "formula" not in custom or "grammar" in custom:
        return record
    formula = as_written_today(custom["formula"])
    record = replace(record, custom=custom | {"formula": formula, "grammar": GRAMMAR})
    if formula == custom["formula"]:
        return record

    def renamed(name: str) -> str:
        role, _, term = name.partition(" ")  # "whitened I(-x ** 2)", or "log sd(1 | team)"
        return f"{role} {as_written_today(term)}"

    position = record.draws.position
    shapes = tuple((renamed(name), shape) for name, shape in position.shapes)
    draws = record.draws._replace(position=replace(position, shapes=shapes))
    # The sampler's state holds the old names too, so a longer run warms up again.
    return replace(record, draws=draws, resume=None)
