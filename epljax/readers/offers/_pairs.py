"""Offers for pairs and choices. Who won is never guessed."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from epljax.data.tables import _cells
from epljax.readers import _words
from epljax.readers._options import OUTCOMES, outcome_key
from epljax.readers._table import measure
from epljax.readers.layouts._pairs import lead_of
from epljax.readers.offers._offer import Offer, offer
from epljax.readers.proof._evidence import FEW_ROWS, Evidence
from epljax.readers.proof._picks import picks_among

# The usual codes for a win of the first side, a win of the second, and a tie.
_CODES = "1 0 0.5, 1 -1 0, 1 2 0, 1 2 x, h a d, w l d, win loss draw, 1-0 0-1 1/2-1/2, 1-0 0-1 ½-½"
_WINS, _TIES = _words.Words(within=r"(wins?|won|w)\d?"), _words.Words(within="t|tie[sd]?|draw[sn]?")
_MOST_COLUMNS = 30


def pair_offers(found: Evidence, sides: Sequence[int]) -> Iterator[Offer]:
    """Each way in which the other columns could say which of two sides won."""
    table, pairs = found.table, partial(offer, found, layout="pairs")
    others = [j for j in found.free if j not in sides and len(set(table.cells(j))) > 1]
    others = [j for j in others if _may_decide(found, j) or not found.is_ranker(j)][:_MOST_COLUMNS]
    used: set[int] = set()
    for own in _two_counts(found, others):
        first, second = np.nan_to_num(found.sample.columns(own[:2]).map(measure, float)).T
        if not (_both_win(first - second) or found.n_rows < FEW_ROWS):
            continue
        used |= set(own)
        keys = list(map(table.key, own))
        if set(first + second) <= {0, 1} or found.headings[own[0]] in _WINS:
            yield pairs(f"{table.titles(own)} count the wins", sides, wins=keys)
        else:
            higher = f"the higher of {table.titles(own[:2], ' and ')} wins"
            yield pairs(higher, sides, scores=keys[:2], best="high")
    for j in (j for j in others if j not in used):
        title, codes = table.title(j), {outcome_key(cell): cell for cell in _answers(found, j)}
        usual = next((x.split() for x in _CODES.split(", ") if set(codes) <= set(x.split())), [])
        # A flag, such as that for a neutral ground, is like any outcome of 1 or 0.
        is_flag = set(codes) == {"0", "1"} and not _may_decide(found, j)
        if usual and not (is_flag and used):
            outcomes = {codes[x]: y for x, y in zip(usual, OUTCOMES, strict=True) if x in codes}
            yield pairs(f"{title} has these codes", [*sides, j], outcomes=outcomes)
        elif not usual and picks_among(found, sides, [j]):
            yield pairs(f"{title} names the winner", [*sides, j])
        elif not usual and _both_win(np.array(list(map(lead_of, codes)))):
            condition = f"{title} has both scores, or the first side's lead"
            yield pairs(condition, sides, scores=[table.key(j)], best="high")


def _may_decide(found: Evidence, column: int) -> bool:
    return found.headings[column] in _words.MAY_DECIDE


def _answers(found: Evidence, column: int) -> list[str]:
    """Those in the sample, and then any of a few codes that the sample lacks."""
    cells = found.table.cells(column)
    rare = found.table.body.columns([column]).used_words() if len(set(cells)) < 3 else []
    return [*cells, *(word for word in rare if not _cells.is_no_answer(word))]


def _both_win(leads: np.ndarray) -> bool:
    """A season such as "2018-19" is no score, and a total is none against its own part."""
    return bool((leads > 0).any() and (leads < 0).any())


def _two_counts(found: Evidence, columns: list[int]) -> Iterator[list[int]]:
    """Two columns of numbers that go together, and a third after them if it may count ties."""
    numeric = list(filter(found.table.holds_numbers, columns))

    def differ_in_a_word(pair: tuple[int, int]) -> bool:
        one, other = (_words.tokens(found.headings[j]) for j in pair)
        return len(one) == len(other) and len(set(one) - set(other)) < min(2, len(one))

    def share_numbers(pair: tuple[int, int]) -> bool:
        return len(numeric) == 2 or bool(found.labels[pair[0]] & found.labels[pair[1]])

    free, alike = set(numeric), list(filter(differ_in_a_word, combinations(numeric, 2)))
    for a, b in alike or filter(share_numbers, pairwise(numeric)):
        if {a, b} <= free:
            own = [a, b, b + 1]
            has_ties = b + 1 in free and (
                found.headings[b + 1] in _TIES or (found.ranks[:, own].sum(axis=1) == 1).all()
            )
            free -= set(own := own if has_ties else own[:2])
            yield own


def choice_offers(found: Evidence) -> Iterator[Offer]:
    """One choice a row: among the items that other columns show, or that their headings end in."""
    table = found.table
    free = [j for j in found.free if table.cells(j) and not found.is_key(j)][:200]
    names = [j for j in free if not table.holds_numbers(j)]
    # Each attribute has a column for each alternative: "fare_A", "fare.bus" or "fare1".
    attributes: dict[str, dict[str, str | int]] = defaultdict(dict)
    for j in free:
        if parts := re.fullmatch(r"(.+?)(?:[ _.]([^ _.]+)|(\d+))", found.headings[j]):
            attributes[parts[1]][parts[2] or parts[3]] = table.key(j)
    for j in [j for j in free if j in names or _may_decide(found, j)][:_MOST_COLUMNS]:
        choice = partial(offer, found, f"{table.title(j)} names the one chosen", layout="choice")
        fields = found.linked([k for k in names if k != j])
        if shown := next((own for own in fields if picks_among(found, own, [j])), None):
            yield from [choice([*shown, j])] * (len(shown) > 2)
            continue
        labels = sorted(set(map(_cells.label, table.cells(j))))
        stem = labels[0].rstrip("0123456789") if labels[0][-1].isdigit() else ""
        ends = {label.removeprefix(stem) for label in labels}
        order = next((list(own) for own in attributes.values() if ends <= set(own)), [])
        if order and len(ends) > 1:
            whole = {name: own for name, own in attributes.items() if set(own) == set(order)}
            sides = {name: [own[end] for end in order] for name, own in whole.items()}
            yield choice([j], items=[stem + end for end in order], sides=sides)
