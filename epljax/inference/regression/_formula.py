"""From the text of a formula to its terms. No data are needed for that."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from formulae import expr
from formulae.parser import ParseError, Parser
from formulae.scanner import ScanError, Scanner

from epljax._errors import Argument, InputError
from epljax._text import quote, shorten
from epljax.inference.regression._expressions import Factor, column_name, text_of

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
        terms = [term for term in _expand(_parse(formula)) if term != Term()]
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


def _parse(formula: str) -> Any:
    if formula.count("`") % 2:
        raise InputError("The formula has a backquote that is never closed.")
    try:
        tokens = Scanner(formula.strip().removeprefix("~") or "1").scan(add_intercept=False)
        parser = Parser(tokens)
        tree = parser.parse()
        if not parser.at_end():
            raise ParseError(f"Unexpected {parser.peek().lexeme}")
    except (ScanError, ParseError, IndexError, ValueError) as error:
        reason = str(error).replace("Don't know how to parse ''", "It ends too soon")
        raise InputError(
            f"The formula {quote(formula)} cannot be read: {shorten(reason).rstrip('.')}. Join "
            "terms with +, and put a name with spaces or signs between backquotes."
        ) from None
    return tree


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


def _groupings(node: Any) -> list[tuple[Factor, ...]]:
    groupings = [term.factors for term in _products(_expand(node), [Term()])]
    if not groupings or not all(groupings):
        raise InputError("A varying effect or a walk is by a covariate, as in (1 | team).")
    return groupings


def _drops_intercept(node: Any) -> bool:
    """Whether a sum holds 0 or −1."""
    if isinstance(node, expr.Literal):
        return node.value == 0
    if isinstance(node, expr.Unary):
        return node.operator.lexeme == "-"
    if not isinstance(node, expr.Binary) or node.operator.lexeme not in "+-":
        return False
    is_removed = node.operator.lexeme == "-" and isinstance(node.right, expr.Literal)
    return is_removed or _drops_intercept(node.left) or _drops_intercept(node.right)


def _varying(left: Any, right: Any) -> list[Term]:
    slopes = _products([Term()] * (not _drops_intercept(left)) + _expand(left), [Term()])
    return [Term(slope.factors, groups) for groups in _groupings(right) for slope in slopes]


def _walks(arguments: list) -> list[Term]:
    if len(arguments) not in (1, 2):
        raise InputError("A walk takes a time and what walks, as in walk(season, team).")
    groupings = _groupings(arguments[1]) if len(arguments) == 2 else [()]
    return [Term(groups=groups, time=Factor.of(arguments[0])) for groups in groupings]


def _expand(node: Any) -> list[Term]:
    """The terms that a node stands for. The one with no factors is the intercept."""
    if isinstance(node, expr.Grouping):
        return _expand(node.expression)
    if isinstance(node, expr.Literal) and node.value in (0, 1):
        return [Term()] * int(node.value)
    if isinstance(node, expr.Unary) and text_of(node) == "-1":
        return []
    if isinstance(node, expr.Call) and column_name(node.callee) == "walk":
        return _walks(node.args)
    if isinstance(node, expr.Unary | expr.Literal):
        raise InputError(
            f"{quote(text_of(node))} is not a term. Put arithmetic inside I(...), and a name with "
            "spaces or signs between backquotes."
        )
    if not isinstance(node, expr.Binary):
        return [Term((Factor.of(node),))]
    operator = node.operator.lexeme
    if operator == "~":
        raise InputError("The rankings are the response, so give only what follows the ~.")
    if operator == "|":
        return _distinct(_varying(node.left, node.right))
    if operator not in ("+", "-", ":", "*"):
        raise InputError(
            f"Terms are joined by +, -, : and *. Put {operator} inside I(...), as in "
            f"I(age {operator} 2)."
        )
    left, right = _expand(node.left), _expand(node.right)
    if operator == "+":
        return _distinct(left + right)
    if operator == "-":
        if unknown := {x.key for x in right} - {x.key for x in [*left, Term()]}:
            name = next(term.name for term in right if term.key in unknown)
            raise InputError(
                f"The formula takes away {quote(name)}, which it does not hold. Put a difference "
                "inside I(...), and a name with a hyphen between backquotes."
            )
        return [term for term in left if term.key not in {each.key for each in right}]
    margins = [replace(term, is_implied=True) for term in left + right if term.factors]
    return _distinct(margins * (operator == "*") + _products(left, right))
