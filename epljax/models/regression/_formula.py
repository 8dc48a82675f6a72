"""From the text of a formula to its terms. No data are needed for that."""

from dataclasses import dataclass, replace
from typing import Literal

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.models.regression._expressions import Factor
from epljax.models.regression._syntax import Node, parse

_MOST_TERMS = 200
_EXAMPLE = '"price + (1 | item)"'


@dataclass(frozen=True)
class Term:
    """A product of factors, with a coefficient for each of its levels.

    Attributes:
        factors: Each is numbers or levels, as its values are.
        groups: What follows the bar of a varying effect, or a walk's time. These are always levels.
        time: That of a walk.
        is_implied: Whether the user did not write it out. It is then dropped if it cancels.
    """

    factors: tuple[Factor, ...] = ()
    groups: tuple[Factor, ...] = ()
    time: Factor | None = None
    is_implied: bool = False

    @property
    def kind(self) -> Literal["fixed", "varying", "walk"]:
        return "walk" if self.time else "varying" if self.groups else "fixed"

    @property
    def name(self) -> str:
        factors, groups = (":".join(x.name for x in each) for each in (self.factors, self.groups))
        if self.time:
            return f"walk({', '.join(filter(None, [self.time.name, groups]))})"
        return f"({f'0 + {factors}' if factors else 1} | {groups})" if groups else factors

    @property
    def sd_name(self) -> str:
        """That of its learnt standard deviation."""
        return f"sd({self.name})" if self.time else f"sd{self.name}"

    @property
    def columns(self) -> list[str]:
        """The covariates that it reads."""
        factors = [*self.factors, *self.groups, *filter(None, [self.time])]
        return list(dict.fromkeys(name for factor in factors for name in factor.columns))

    @property
    def key(self) -> tuple:
        """The same for a:b and b:a."""
        return frozenset(self.factors), frozenset(self.groups), self.time

    def is_start_of(self, walk: "Term") -> bool:
        """Whether this term gives each level of a walk a constant of its own."""
        own = (self.factors, ()) if self.kind == "fixed" else (self.groups, self.factors)
        return not self.time and not own[1] and set(own[0]) == set(walk.groups)


def parse_formula(formula: object) -> list[Term]:
    """The terms of a formula, each once, in the order written.

    A walk starts at 0, so one whose levels have no term of their own gets a varying effect too.

    >>> [term.name for term in parse_formula("log( grid ) + (age|item) + walk(year, team)")]
    ['log(grid)', '(1 | item)', '(0 + age | item)', 'walk(year, team)', '(1 | team)']
    """
    if not isinstance(formula, str) or not formula.strip():
        raise InputError(Argument("formula"), f" must be text, such as {_EXAMPLE}.")
    try:
        tree = parse(formula.strip().removeprefix("~") or "1")
        terms = [term for term in _expand(tree) if term != Term()]
    except RecursionError:
        raise InputError(Argument("formula"), " is too long, or nested too deeply.") from None
    for walk in [term for term in terms if term.time and term.groups]:
        if not any(term.is_start_of(walk) for term in terms):
            terms.append(Term(groups=walk.groups, is_implied=True))
    if not terms:
        raise InputError(
            "The formula has no terms, and an intercept cancels. Name a covariate or the items, "
            f"as in {_EXAMPLE}."
        )
    return terms


def _distinct(terms: list[Term]) -> list[Term]:
    kept: dict[tuple, Term] = {}
    for term in terms:
        if term.key not in kept or kept[term.key].is_implied:
            kept[term.key] = term
    if len(kept) > _MOST_TERMS:
        raise InputError(f"The formula has over {_MOST_TERMS} terms. Use fewer.")
    return list(kept.values())


def _products(left: list[Term], right: list[Term]) -> list[Term]:
    if found := next((term for term in (*left, *right) if term.kind != "fixed"), None):
        raise InputError(
            f"{quote(found.name)} is a term by itself, so join it to the others with +. A slope "
            "that varies is written (0 + age | item)."
        )
    return [Term(tuple(dict.fromkeys(a.factors + b.factors))) for a in left for b in right]


def _groupings(node: Node) -> list[Term]:
    """What follows a bar, or what walks. There a/b is a, and b within a."""
    groupings = _expand(node, may_nest=True)
    if not groupings or not all(term.factors for term in _products(groupings, [Term()])):
        raise InputError("A varying effect or a walk is by a covariate, as in (1 | team).")
    return groupings


def _drops_intercept(node: Node) -> bool:
    """Whether a sum holds 0 or −1."""
    if not node.is_operator("+", "-"):
        return str(node) in ("0", "0.0", "-1")
    is_removed = node.text == "-" and node.parts[1].kind == "number"
    return is_removed or any(map(_drops_intercept, node.parts))


def _varying(left: Node, right: Node) -> list[Term]:
    slopes = _products([Term()] * (not _drops_intercept(left)) + _expand(left), [Term()])
    return [
        Term(slope.factors, by.factors, is_implied=by.is_implied)
        for by in _groupings(right)
        for slope in slopes
    ]


def _walks(arguments: tuple[Node, ...]) -> list[Term]:
    if len(arguments) not in (1, 2):
        raise InputError("A walk takes a time and what walks, as in walk(season, team).")
    time, groupings = Factor.of(arguments[0]), [Term()]
    if len(arguments) == 2:
        groupings = _groupings(arguments[1])
    return [Term(groups=by.factors, time=time, is_implied=by.is_implied) for by in groupings]


def _implied(terms: list[Term]) -> list[Term]:
    return [replace(term, is_implied=True) for term in terms if term.factors]


def _without(left: list[Term], right: list[Term]) -> list[Term]:
    if unknown := {x.key for x in right} - {x.key for x in [*left, Term()]}:
        name = next(term.name for term in right if term.key in unknown)
        raise InputError(
            f"The formula takes away {quote(name)}, which it does not hold. Put a difference "
            "inside I(...), and a name with a hyphen between backquotes."
        )
    return [term for term in left if term.key not in {each.key for each in right}]


def _crossed(node: Node) -> list[Term]:
    """(a + b + c)^2 is those terms, and their interactions in pairs."""
    base, power = node.parts
    terms = single = _expand(base)
    if len(single) < 2 or not power.text.isdecimal() or power.text == "0":
        raise InputError(
            "Outside a function, a power crosses terms, as in (a + b + c)^2. Put the power of a "
            f"number inside I(...), as in {quote(f'I({node})')}."
        )
    for _ in range(int(min(float(power.text), len(single))) - 1):
        terms = _distinct(terms + _products(terms, single))
    return _implied(terms)


def _expand(node: Node, *, may_nest: bool = False) -> list[Term]:
    """The terms that a node stands for. The one with no factors is the intercept."""
    if node.kind == "brackets":
        return _expand(node.parts[0], may_nest=may_nest)
    if node.kind == "call" and node.text == "walk":
        return _walks(node.parts)
    if node.kind in ("name", "call"):
        return [Term((Factor.of(node),))]
    if node.kind != "operator":
        if str(node) in ("0", "0.0", "-1", "1", "1.0"):
            return [] if _drops_intercept(node) else [Term()]
        raise InputError(
            f"{quote(node)} is not a term. Put arithmetic inside I(...), and a name with spaces "
            "or signs between backquotes."
        )
    if node.text == "~":
        raise InputError("The rankings are the response, so give only what follows the ~.")
    if node.text in ("|", "||"):  # The effects are independent, so the two bars are the same.
        return _distinct(_varying(*node.parts))
    if node.text == "**":
        return _crossed(node)
    if node.text not in ("+", "-", ":", "*", *("/" * may_nest)):
        nesting = " To nest b in a, write a + a:b, or (1 | a/b)." * (node.text == "/")
        raise InputError(
            f"Terms are joined by +, -, : and *. Put {node.text} inside I(...), as in "
            f"{quote(f'I({node})')}.{nesting}"
        )
    left, right = (_expand(part, may_nest=may_nest) for part in node.parts)
    if node.text == "+":
        return _distinct(left + right)
    if node.text == "-":
        return _without(left, right)
    if node.text == "/":
        outer = Term(tuple(dict.fromkeys(x for term in left for x in term.factors)))
        return _distinct(_implied(left) + _products([outer], right))
    return _distinct(_implied(left + right) * (node.text == "*") + _products(left, right))
