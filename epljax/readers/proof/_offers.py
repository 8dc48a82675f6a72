"""Calls that may read pairs and choices. Who won is never guessed, so these are only offered."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from epljax.data.tables import _cells
from epljax.readers import _words
from epljax.readers._options import outcome_key
from epljax.readers._table import measure
from epljax.readers.layouts._pairs import SCORE_LINE
from epljax.readers.proof._evidence import FEW_ROWS, Evidence, Offer
from epljax.readers.proof._names import picks_among

# The usual codes for a win of the first side, a win of the second, and a tie.
_CODES = (
    ("1", "-1", "0"),
    ("1", "0", "0.5"),
    ("1", "2", "0"),
    ("1", "2", "x"),
    ("h", "a", "d"),
    ("w", "l", "d"),
    ("win", "loss", "draw"),
    ("1-0", "0-1", "1/2-1/2"),
    ("1-0", "0-1", "½-½"),
    ("true", "false", ""),
)


def pair_offers(found: Evidence, sides: Sequence[int]) -> list[Offer]:
    """Each way in which the other columns could say which of two sides won."""
    table, key = found.table, found.table.key
    others = [j for j in found.free if j not in sides and found.labels[j] and not found.is_key(j)][
        :30
    ]
    offers, used = [], set()
    for own in _two_counts(found, others):
        first, second = (
            np.nan_to_num(found.sample.columns([j]).map(measure, float)) for j in own[:2]
        )
        if not _both_win(found, first - second):
            continue
        used |= set(own)
        is_flags = max(first.max(), second.max()) == 1 and not (first * second).any()
        if is_flags or any(
            re.search(r"\b(wins?|won|w)\d?\b", _words.plain(found.headings[j])) for j in own
        ):
            condition = f"{table.titles(own)} count the wins" + " and the ties" * (len(own) > 2)
            offers.append(found.offer(condition, "pairs", sides, wins=list(map(key, own))))
        else:
            condition = f"the higher of {table.titles(own[:2], ' and ')} wins"
            offers.append(
                found.offer(condition, "pairs", sides, scores=list(map(key, own[:2])), best="high")
            )
    for j in (j for j in others if j not in used):
        title, cells = table.title(j), table.cells(j)
        codes = {outcome_key(cell): cell for cell in cells}
        usual = next((x for x in _CODES if set(codes) <= set(x) and len(codes) > 1), None)
        # A flag, such as that for a neutral ground, is like any outcome of 1 or 0.
        is_flag = usual and set(codes) <= {"0", "1", "true", "false"}
        leads = np.array([_lead(cell) for cell in cells])
        if usual and (not is_flag or not offers or found.headings[j] in _words.MAY_DECIDE):
            outcomes = {
                codes[x]: y
                for x, y in zip(usual, ("first", "second", "tie"), strict=True)
                if x in codes
            }
            offers.append(
                found.offer(
                    f"these are the codes in {title}", "pairs", [*sides, j], outcomes=outcomes
                )
            )
        elif not usual and picks_among(found, sides, [j]) and len(codes) > 1:
            offers.append(found.offer(f"{title} names the winner", "pairs", [*sides, j]))
        elif (
            not usual
            and not np.isnan(leads).any()
            and _both_win(found, leads)
            and (leads < 0).any()
        ):
            offers.append(
                found.offer(
                    f"{title} has the scores, or the first side's lead",
                    "pairs",
                    sides,
                    scores=[key(j)],
                    best="high",
                )
            )
    return offers


def _lead(cell: str) -> float:
    line = SCORE_LINE.fullmatch(cell)
    return _cells.number(line[1]) - _cells.number(line[2]) if line else _cells.number(cell)


def _both_win(found: Evidence, leads: np.ndarray) -> bool:
    """A season such as "2018-19" is no score, and a total is none against its own part."""
    return bool((leads > 0).any() and (leads < 0).any()) or (
        found.n_rows < FEW_ROWS and abs(leads).max() < 100
    )


def _two_counts(found: Evidence, columns: list[int]) -> Iterator[list[int]]:
    """Two columns of numbers that go together, and a third after them if it may count ties."""
    numeric = [
        j
        for j in columns
        if found.table.holds_numbers(j)
        or set(map(str.casefold, found.table.cells(j))) <= {"true", "false"}
    ]
    words = {j: re.findall(r"[^\W\d]+|\d+", _words.plain(found.headings[j])) for j in numeric}
    free = set(numeric)
    # Headings that differ in one word go together. Failing those, neighbours of one size do.
    alike = [
        (a, b)
        for a, b in combinations(numeric, 2)
        if len(words[a]) == len(words[b])
        and sum(x != y for x, y in zip(words[a], words[b], strict=True))
        <= min(1, len(words[a]) - 1)
        and words[a]
    ]
    near = [
        (a, b)
        for a, b in zip(numeric, numeric[1:], strict=False)
        if found.labels[a] & found.labels[b] or len(numeric) == 2
    ]
    for a, b in alike or near:
        if {a, b} <= free:
            free -= {a, b}
            is_ties = b + 1 in free and bool(
                re.search(r"\b(t|ties?|tied|draws?|drawn)\b", " ".join(words[b + 1]))
            )
            flags = found.ranks[:, a : b + 2]
            is_ties |= b + 1 in free and bool((flags.sum(axis=1) == 1).all())
            free -= {b + 1} if is_ties else set()
            yield [a, b, *[b + 1] * is_ties]


def choice_offers(found: Evidence) -> list[Offer]:
    """One choice a row: among the items that other columns show, or that their headings end in."""
    table, offers = found.table, []
    free = [j for j in found.free if found.labels[j] and not found.is_key(j)]
    for j in free[:30]:
        labels = sorted(set(table.cells(j)), key=_cells.natural_key)
        for own in found.linked([k for k in free if k != j and not table.holds_numbers(k)]):
            if (
                len(own) > 2
                and picks_among(found, own, [j])
                and (found.headings[j] in _words.MAY_DECIDE or not table.holds_numbers(j))
            ):
                offers.append(
                    found.offer(f"{table.title(j)} names the one chosen", "choice", [*own, j])
                )
        # Each attribute has a column for each alternative: "fare_A", "fare.bus" or "fare1".
        families: dict[str, dict[str, int]] = defaultdict(dict)
        for k in (k for k in free if k != j):
            if parts := re.fullmatch(r"(.+?)(?:[ _.]([^ _.]+)|(\d+))", found.headings[k]):
                families[parts[1]][parts[2] or parts[3]] = k
        stem = re.sub(r"\d+$", "", labels[0]) if labels and labels[0][-1].isdigit() else ""
        ends = {label.removeprefix(stem) for label in labels}
        sides = {name: own for name, own in families.items() if ends <= set(own) and len(ends) > 1}
        if (
            sides
            and not offers
            and (found.headings[j] in _words.MAY_DECIDE or not table.holds_numbers(j))
        ):
            order = list(next(iter(sides.values())))
            columns = {
                name: [table.key(own[x]) for x in order]
                for name, own in sides.items()
                if set(own) == set(order)
            }
            offers.append(
                found.offer(
                    f"{table.title(j)} names the one chosen",
                    "choice",
                    [j],
                    items=[stem + x for x in order],
                    sides=columns,
                )
            )
    return offers
