"""Paired comparisons: which two columns could be the sides, and which could say who won."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from epljax.readers import _cells
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table

FIRST, SECOND, TIE = "first", "second", "tie"
DRAW = re.compile(r"(tie|tied|draw)\b.*", re.IGNORECASE)
SCORE_LINE = re.compile(r"(\d{1,9}) ?[-–:] ?(\d{1,9})")
WON, LOST = r"winner|won|winning|preferred|chosen", r"loser|lost|losing|rejected"

# Usual codes of an outcome. They only fill in the call that a refusal shows.
_CODES = (
    {"1": FIRST, "2": SECOND},
    {"1": FIRST, "0": SECOND},
    {"1": FIRST, "-1": SECOND, "0": TIE},
    {"1": FIRST, "0": SECOND, "0.5": TIE},
    {"1": FIRST, "2": SECOND, "0": TIE, "x": TIE, "3": TIE},
    {"h": FIRST, "a": SECOND, "d": TIE, "t": TIE},
    {"w": FIRST, "l": SECOND, "d": TIE, "t": TIE},
    {"win": FIRST, "won": FIRST, "loss": SECOND, "lost": SECOND, "lose": SECOND},
    {"1-0": FIRST, "0-1": SECOND, "1/2-1/2": TIE, "½-½": TIE},
    {"true": FIRST, "yes": FIRST, "false": SECOND, "no": SECOND},
    {"left": FIRST, "home": FIRST, "first": FIRST, "right": SECOND, "away": SECOND},
    {"better": FIRST, "worse": SECOND, "same": TIE, "equal": TIE},
)
_OPPOSITES = (
    "home away, home visitor, host visitor, host guest, left right, white black, red blue, a b, "
    "x y, i j, 1 2, 0 1, one two, first second, for against, h a"
)
_OUTCOME_WORD = re.compile(
    rf"\b({WON}|wins?|result|outcome|choice|preference|response|verdict|ftr)\b"
)
_SCORE_WORD = re.compile(r"\b(scores?|goals?|points?|pts|runs|sets|wins?|won|w|\w*[ha]g)\b")
_WINS_WORD = re.compile(r"\b(wins?|won|w|votes|count|n)\b")
_SIDE_WORD = re.compile(
    r"\b(item|player|team|model|option|object|stim|stimulus|i|id|home|left|white)\b"
)
_TIES_WORD = re.compile(r"\b(t|ties?|tied|draws?|drawn)\b")
_MARGIN_WORD = re.compile(r"\b(margin|diff|difference|spread|lead)\b")
_MOST_CODES = 11
_MOST_COLUMNS = 80
_NEARLY_ALL = 0.9


class Pairing(NamedTuple):
    """One way to read a table as paired comparisons.

    Attributes:
        sides: The columns of the two sides.
        kind: What says who won: "order" if the first side did, "pick" for a column that names
            the winner or its column, "outcomes" for one of codes, "margin" for the first side's
            lead, "scores", or "wins".
        outcome: The columns that say so.
        named: Whether the headings support this reading, and not only the cells.
    """

    sides: tuple[int, int]
    kind: str
    outcome: tuple[int, ...]
    named: bool


def find_pairings(table: Table, sample: Columns, free: Sequence[int]) -> list[Pairing]:
    """The readings of the likeliest two sides that have any, the best supported first."""
    filled = [j for j in free if sample.cells[j]][:_MOST_COLUMNS]
    words = {j: _tokens((table.names(j) or [""])[-1]) for j in filled}
    for sides in _find_sides(sample, words):
        if found := list(_pairings(table, sample, words, sides)):
            # One of two columns of wins looks like an outcome, but alone it would hide the ties.
            paired = {j for x in found if x.named and len(x.outcome) > 1 for j in x.outcome}
            found = [x for x in found if len(x.outcome) != 1 or x.outcome[0] not in paired]
            return sorted(found, key=lambda pairing: not pairing.named)
    return []


def usual_outcomes(cells: Sequence[str]) -> dict[str, str] | None:
    """What these cells most often mean, if they are a usual set of codes.

    >>> usual_outcomes(["H", "A", "Draw"])
    {'H': 'first', 'A': 'second', 'Draw': 'tie'}
    """
    for codes in _CODES:
        meanings = {x: TIE if DRAW.fullmatch(x) else codes.get(_cells.folded(x)) for x in cells}
        if cells and all(meanings.values()):
            return {cell: str(meaning) for cell, meaning in meanings.items()}
    return None


def column_words(headings: Sequence[str]) -> dict[str, int]:
    """The words by which a pick can point at each of some columns, as `pick_word` spells them."""
    columns = {str(j + 1): j for j in range(len(headings))}
    columns |= {chr(ord("a") + j): j for j in range(min(len(headings), 26))}
    tokens = [_tokens(name) for name in headings]
    for j, own in enumerate(tokens):
        # "home" points at "home_team" beside "away_team".
        rest = [word for word in own if not all(word in other for other in tokens)]
        if len(rest) == 1 and rest[0].isalpha():
            columns[rest[0]] = j
    return columns | {pick_word(name): j for j, name in enumerate(headings) if name}


def pick_word(cell: str) -> str:
    """A cell as a key of `column_words`. A number keeps its sign: −1 is not column 1."""
    if _cells.is_number(cell):
        return _cells.label(cell)
    return re.sub(r"^(option|item) (?=\w+$)", "", _headings.words(cell))


def _tokens(name: str) -> list[str]:
    """The words of a heading: "homeTeam2" has three."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100]).casefold())


def _contrast(one: list[str], other: list[str]) -> tuple[str, str]:
    """What is left of two headings without the words that they share."""
    return " ".join(x for x in one if x not in other), " ".join(x for x in other if x not in one)


def _are_twins(one: list[str], other: list[str]) -> bool:
    """Whether two headings name the same thing for two sides, as "home" and "away" do."""
    contrast = _contrast(one, other)
    opposed = " ".join(contrast) in _OPPOSITES.split(", ")
    return opposed or (all(contrast) and bool(set(one) & set(other)))


def _find_sides(sample: Columns, words: dict[int, list[str]]) -> list[tuple[int, int]]:
    """Pairs of columns that draw on one set of labels, and differ in each row."""

    def overlap(a: int, b: int) -> bool:
        one, other = sample.labels[a], sample.labels[b]
        return len(one & other) >= max(1, min(len(one), len(other)) / 4)

    found = []
    for a, b in combinations(words, 2):
        twins, numeric = _are_twins(words[a], words[b]), sample.numeric[a]
        if numeric != sample.numeric[b] or not (overlap(a, b) or twins or b == a + 1):
            continue
        if numeric and not (twins and _SIDE_WORD.search(" ".join(words[a]))):
            continue
        if sample.distinct_share([a, b]) < _NEARLY_ALL:
            continue
        # A third place beside them makes a longer ranking.
        near = [j for j in range(a - 1, b + 2) if j in words and j not in (a, b)]
        if numeric:
            shared = set(words[a]) & set(words[b])
            near = [j for j in near if _are_twins(words[j], words[a]) and shared <= set(words[j])]
        if any(
            (overlap(j, a) or overlap(j, b)) and sample.distinct_share([a, b, j]) > 0.5
            for j in near
        ):
            continue
        found.append((not (twins or overlap(a, b)), numeric, not twins, b - a, (a, b)))
    return [sides for *_, sides in sorted(found)]


def _pairings(
    table: Table, sample: Columns, words: dict[int, list[str]], sides: tuple[int, int]
) -> Iterator[Pairing]:
    a, b = sides
    headings = [(table.names(j) or [""])[-1] for j in sides]
    # Without a label or a word in common, only a column that names one of them shows two sides.
    related = _are_twins(words[a], words[b]) or bool(sample.labels[a] & sample.labels[b])
    ends = _headings.ends(headings, f"{WON}|top|better", f"{LOST}|bottom|worse").values()
    if related and (ordered := [pair for pair in ends if len(pair) == 2]):
        yield Pairing((sides[ordered[0][0]], sides[ordered[0][1]]), "order", (), True)
        return
    others = [j for j in words if j not in sides and not (j == 0 and sample.numbers_the_rows(j))]
    pointers = column_words(headings)
    for j in others:
        named = bool(_OUTCOME_WORD.search(" ".join(words[j])))
        cells = sample.distinct_cells(j)
        rows = [row for row in sample.rows if row[j] and not DRAW.fullmatch(row[j])]
        naming = sum(row[j] in (row[a], row[b]) for row in rows)
        decided = [cell for cell in cells if not DRAW.fullmatch(cell)]
        pointing = related and all(pick_word(cell) in pointers for cell in decided)
        if naming > 2 / 3 * len(rows) and (named or (related and naming == len(rows))):
            yield Pairing(sides, "pick", (j,), named)
        elif pointing and (named or len(cells) > 1):
            spelt_out = any(len(cell) > 2 for cell in decided)
            yield Pairing(sides, "pick", (j,), named or spelt_out)
        elif related and (named or len(cells) > 1) and usual_outcomes(cells):
            yield Pairing(sides, "outcomes", (j,), named)
        elif related and all(map(SCORE_LINE.fullmatch, cells)):
            yield Pairing(sides, "scores", (j,), True)
        elif related and sample.numeric[j] and _has_both_signs(cells):
            yield Pairing(
                sides, "margin", (j,), named or bool(_MARGIN_WORD.search(" ".join(words[j])))
            )
        elif related and named and len(cells) <= _MOST_CODES:
            yield Pairing(sides, "outcomes", (j,), named)
    numbers = [j for j in others if sample.numeric[j] and table.role(j) in (None, "count")]
    contrast = _contrast(words[a], words[b])
    for c, d in combinations(numbers if related else (), 2):
        own, text = _contrast(words[c], words[d]), " ".join(words[c])
        mirrored = all(own) and own in (contrast, contrast[::-1])
        scored = bool(_SCORE_WORD.search(text) and _SCORE_WORD.search(" ".join(words[d])))
        beside = d == c + 1 or (abs(c - a) == 1 and d - b == c - a)
        if mirrored or (beside and (scored or len(numbers) == 2)):
            outcome: tuple[int, ...] = (d, c) if mirrored and own != contrast else (c, d)
            kind = "wins" if _WINS_WORD.search(text) else "scores"
            if kind == "wins":
                outcome += tuple(j for j in numbers if _TIES_WORD.search(" ".join(words[j])))[:1]
            # With no headings, numbers beside two columns of names are the best evidence there is.
            bare = not table.header and not sample.numeric[a]
            yield Pairing(sides, kind, outcome, bare or scored)


def _has_both_signs(cells: Sequence[str]) -> bool:
    numbers = list(map(_cells.number, cells))
    return any(x < 0 for x in numbers) and any(x > 0 for x in numbers)
