"""Calls that may read a table. None is used, or even shown, until it has been tried."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from epljax.data.tables import _cells
from epljax.readers import _words
from epljax.readers._options import OUTCOMES, outcome_key
from epljax.readers._table import measure
from epljax.readers.layouts._pairs import lead_of
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence
from epljax.readers.proof._long import Grouping, groupings, ranked_ways
from epljax.readers.proof._picks import picks_among
from epljax.readers.proof._ranks import is_possible
from epljax.readers.proof._scores import score_columns, unlike

# Each way to read a block of columns: what would have to be true, and its roles.
WAYS: dict[str, tuple[str, dict[str, Any]]] = {
    "orderings": ("the cells are items, best first", {"layout": "orderings"}),
    "backwards": ("the worst comes first", {"layout": "orderings"}),
    "ballots": ("the rows are ballots", {"layout": "ballots"}),
    "ranks": ("the numbers are each item's rank, with 1 the best", {"layout": "ranks"}),
    "from 0": ("0 is the best rank", {"layout": "ranks", "first_rank": 0}),
    "0 unranked": ("1 is the best rank, and 0 is none", {"layout": "ranks", "first_rank": 1}),
    "scores": ("the numbers are scores, and {best} is best", {"layout": "scores", "best": "high"}),
    "columns": ("each column is a ranking", {"layout": "columns"}),
}
# The usual codes for a win of the first side, a win of the second, and a tie.
_CODES = "1 0 0.5, 1 -1 0, 1 2 0, 1 2 x, h a d, w l d, win loss draw, 1-0 0-1 1/2-1/2, 1-0 0-1 ½-½"
_WINS, _TIES = _words.Words(within=r"(wins?|won|w)\d?"), _words.Words(within="t|tie[sd]?|draw[sn]?")


class Offer(NamedTuple):
    """A call that may read the table, and what would have to be true of it."""

    condition: str
    roles: dict[str, Any]


def all_offers(found: Evidence, block: Block | None) -> list[Offer]:
    """The ways of a doubtful block, and the layouts that cells cannot prove."""
    table, own = found.table, list(_block_offers(found, block)) if block else []
    if block and (block.layout == "columns" or (own and table.holds_numbers(block.columns[0]))):
        return own
    numeric = score_columns(found)
    if found.may_be_a_matrix:
        wins = Offer("the cells count each row's wins over each column", {"layout": "wins"})
        return [wins, *_number_offers(found, numeric)]
    offers = _comparison_offers(found)
    if block and own:  # Two columns of names are more likely the sides.
        return offers + own * (len(block.columns) - len(block.odd) > 2 or not offers)
    # Beside another reading, it takes three columns of one kind to suggest scores.
    alike = sorted(set(numeric) - set(unlike(found, numeric)))
    is_free = all(x.roles["layout"] == "long" for x in offers) or (
        "scores" in offers[0].roles and set(found.sides[0]) <= set(alike)
    )
    if is_free and len(alike) > 1 + bool(offers or found.sides):
        offers += _number_offers(found, alike)
    for a, b in found.sides[:1] if not offers else ():
        offers = [_offer(found, f"{table.title(x[0])} won", "pairs", x) for x in ((a, b), (b, a))]
    every = [j for j in found.free if table.holds_numbers(j)]
    if not offers and len(numeric) == 1:
        return list(_block_offers(found, Block("", numeric, ways=["columns"])))
    return offers or _number_offers(found, every)


def _comparison_offers(found: Evidence) -> list[Offer]:
    """Choices, pairs and long form. Numbers look like sides by chance, so those come last."""
    layout = found.options.layout
    if layout in (None, "choice") and (offers := list(_choice_offers(found))):
        return offers
    long = long_offers(found, scores=False) if layout != "pairs" else []
    sides = found.sides[:6] if layout != "long" and (found.may_be_pairs or not long) else []
    pairs = next(filter(None, (list(pair_offers(found, own)) for own in sides)), [])
    return pairs + long if pairs or layout == "pairs" else long_offers(found)


def _number_offers(found: Evidence, columns: list[int]) -> list[Offer]:
    if len(columns) < 2:
        return []
    values = found.ranks[:, columns]
    may_be_ranks = (values > 1).any() and is_possible(values).mean() > 0.5
    ways = ["ranks", "scores"] if may_be_ranks else ["scores"]
    return list(_block_offers(found, Block("", columns, ways=ways)))


def _offer(
    found: Evidence, condition: str, layout: str, columns: Sequence[int], **more: Any
) -> Offer:
    return Offer(condition, {"layout": layout, "columns": found.table.keys(columns), **more})


def _block_offers(found: Evidence, block: Block) -> Iterator[Offer]:
    table, best = found.table, found.options.best
    for way in block.ways:
        condition, roles = WAYS["scores" if best and way == "ranks" else way]
        roles = roles | ({"best": best} if best else {})
        columns = block.columns[:: -1 if way == "backwards" else 1]
        if not block.odd:
            yield _offer(found, condition.format(best=best or "high"), columns=columns, **roles)
            continue
        odd, rest = table.titles(block.odd, " and "), [j for j in columns if j not in block.odd]
        yield _offer(found, f"they do not include {odd}", columns=rest, **roles)
        if len(block.odd) == 1 and way != "columns" and len(found.labels[block.odd[0]]) > 2:
            counts = table.key(block.odd[0])
            yield _offer(found, f"{odd} counts the rows", columns=rest, counts=counts, **roles)
        if way == "columns" and block.odd[0] == found.free[0]:
            yield _offer(
                found, f"{odd} names the items", columns=rest, ids=table.key(block.odd[0]), **roles
            )
        yield _offer(found, f"they include {odd}", columns=columns, **roles)


def pair_offers(found: Evidence, sides: Sequence[int]) -> Iterator[Offer]:
    """Each way in which the other columns could say which of two sides won."""
    table, key = found.table, found.table.key
    others = [j for j in found.free if j not in sides and len(set(table.cells(j))) > 1]
    others = [
        j for j in others if found.headings[j] in _words.MAY_DECIDE or not found.is_ranker(j)
    ][:30]
    used: set[int] = set()
    for own in _two_counts(found, others):
        first, second = np.nan_to_num(found.sample.columns(own[:2]).map(measure, float)).T
        if _both_win(found, first - second):
            used |= set(own)
            is_flags = set(first + second) <= {0, 1}
            if is_flags or found.headings[own[0]] in _WINS:
                wins = list(map(key, own))
                yield _offer(
                    found, f"{table.titles(own)} count the wins", "pairs", sides, wins=wins
                )
            else:
                condition, scores = (
                    f"the higher of {table.titles(own[:2])} wins",
                    list(map(key, own[:2])),
                )
                yield _offer(found, condition, "pairs", sides, scores=scores, best="high")
    for j in (j for j in others if j not in used):
        title, codes = table.title(j), {outcome_key(cell): cell for cell in _answers(found, j)}
        usual = next((x.split() for x in _CODES.split(", ") if set(codes) <= set(x.split())), [])
        # A flag, such as that for a neutral ground, is like any outcome of 1 or 0.
        is_flag = set(codes) == {"0", "1"} and found.headings[j] not in _words.MAY_DECIDE
        if usual and not (is_flag and used):
            outcomes = {codes[x]: y for x, y in zip(usual, OUTCOMES, strict=True) if x in codes}
            yield _offer(found, f"{title} has these codes", "pairs", [*sides, j], outcomes=outcomes)
        elif not usual and picks_among(found, sides, [j]):
            yield _offer(found, f"{title} names the winner", "pairs", [*sides, j])
        elif not usual and _both_win(found, np.array(list(map(lead_of, codes))), signed=True):
            condition = f"{title} has both scores, or the first side's lead"
            yield _offer(found, condition, "pairs", sides, scores=[key(j)], best="high")


def _answers(found: Evidence, column: int) -> list[str]:
    """Those in the sample, and then any of a few codes that the sample lacks."""
    cells = found.table.cells(column)
    rare = found.table.body.columns([column]).used_words() if len(set(cells)) < 3 else []
    return [*cells, *(word for word in rare if not _cells.is_no_answer(word))]


def _both_win(found: Evidence, leads: np.ndarray, signed: bool = False) -> bool:
    """A season such as "2018-19" is no score, and a total is none against its own part."""
    return bool((leads > 0).any() and (leads < 0).any()) or (found.n_rows < FEW_ROWS and not signed)


def _two_counts(found: Evidence, columns: list[int]) -> Iterator[list[int]]:
    """Two columns of numbers that go together, and a third after them if it may count ties."""
    numeric = [j for j in columns if found.table.holds_numbers(j)]
    words = {j: _words.tokens(found.headings[j]) for j in numeric}
    # Headings that differ in one word of several go together. Failing those, neighbours do.
    alike = [
        (a, b)
        for a, b in combinations(numeric, 2)
        if len(words[a]) == len(words[b]) > len(set(words[a]) - set(words[b])) < 2
    ]
    near = [
        (a, b)
        for a, b in pairwise(numeric)
        if found.labels[a] & found.labels[b] or len(numeric) == 2
    ]
    free = set(numeric)
    for a, b in alike or near:
        if {a, b} <= free:
            flags_ties = (found.ranks[:, [a, b, min(b + 1, numeric[-1])]].sum(axis=1) == 1).all()
            own = (
                [a, b, b + 1]
                if b + 1 in free and (flags_ties or found.headings[b + 1] in _TIES)
                else [a, b]
            )
            free -= set(own)
            yield own


def _choice_offers(found: Evidence) -> Iterator[Offer]:
    """One choice a row: among the items that other columns show, or that their headings end in."""
    table = found.table
    free = [j for j in found.free if table.cells(j) and not found.is_key(j)][:200]
    # Each attribute has a column for each alternative: "fare_A", "fare.bus" or "fare1".
    attributes: dict[str, dict[str, int]] = defaultdict(dict)
    for j in free:
        if parts := re.fullmatch(r"(.+?)(?:[ _.]([^ _.]+)|(\d+))", found.headings[j]):
            attributes[parts[1]][parts[2] or parts[3]] = j
    for j in [
        j for j in free if found.headings[j] in _words.MAY_DECIDE or not table.holds_numbers(j)
    ][:30]:
        condition = f"{table.title(j)} names the one chosen"
        fields = found.linked([k for k in free if k != j and not table.holds_numbers(k)])
        if shown := [own for own in fields if picks_among(found, own, [j])]:
            yield from [_offer(found, condition, "choice", [*shown[0], j])] * (len(shown[0]) > 2)
            continue
        labels = set(map(_cells.label, table.cells(j)))
        stem = re.sub(r"\d+$", "", min(labels)) if min(labels)[-1].isdigit() else ""
        ends = {label.removeprefix(stem) for label in labels}
        if len(ends) > 1 and (
            order := next((list(x) for x in attributes.values() if ends <= set(x)), [])
        ):
            sides = {
                name: [table.key(own[x]) for x in order]
                for name, own in attributes.items()
                if set(own) == set(order)
            }
            yield _offer(
                found, condition, "choice", [j], items=[stem + x for x in order], sides=sides
            )


def long_offers(found: Evidence, scores: bool = True) -> list[Offer]:
    """Columns that hold flags or ranks under some grouping; with `scores`, any numbers too."""
    table, best = found.table, found.options.best or "high"
    ways = [x for x in groupings(found) if x.is_together or not table.holds_numbers(x.item)]
    columns = [j for j in found.free if not found.is_key(j)][:30]
    numeric = [j for j in columns if table.holds_numbers(j)]

    def offer(way: Grouping, values: list[int], what: str, **more: str) -> Offer:
        ranker = [table.key(j) for j in way.ranker]
        keys = [ranker if len(ranker) > 1 else ranker[0], *map(table.key, (way.item, *values))]
        each = f"each {table.titles(way.ranker, ' and ')} is a ranking of {table.title(way.item)}"
        return Offer(f"{each}, by {what}", {"layout": "long", "columns": keys, **more})

    for way in ways:
        flags = [j for j in columns if way.flags_one(j)]
        flags.sort(key=lambda j: found.headings[j] in _words.MAY_RUN_BACKWARDS)
        if len(flags) == 2:
            return [offer(way, flags, "flags for the best and then the worst")]
        if flags:
            return [offer(way, [j], "a flag for the one chosen", best="high") for j in flags]
    offers = [offer(way, [j], "ranks") for j in numeric for way in ranked_ways(ways, j)[:1]]
    named = [
        x for x in ways if not table.holds_numbers(x.item) or found.headings[x.item] in _words.ITEM
    ]
    are_points = found.options.best or any(x in _words.MAY_BE_POINTS for x in found.headings)
    for way in named[:1] if scores and (are_points or not offers) else ():
        values = [j for j in numeric if not way.uses(j) and way.varies(j)]
        offers += [
            offer(way, [j], f"scores of which the {best}est is best", best=best) for j in values
        ]
    return offers
