"""The conventions `winner,loser`; two sides and a `winner`; items shown, `best` and `worst`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

from epljax.readers import _words
from epljax.readers.layouts._shown import UNKNOWN, resolve_picks
from epljax.readers.proof._evidence import FEW_ROWS, Block, Evidence
from epljax.readers.proof._names import is_another_place


def picks_among(
    found: Evidence, shown: Sequence[int], picks: Sequence[int], way: str | None = None
) -> bool:
    """Whether nearly every pick is one of its row's items, and no item is shown twice."""
    items, cells = found.sample.columns(shown), found.sample.columns(picks)
    headings = [found.headings[j] for j in shown]
    picked, _ = resolve_picks(items, cells, headings, way or found.options.picks)
    unknown = (picked == UNKNOWN).any(axis=1)
    is_known = (picked >= 0).any(axis=1).sum() > 2 * unknown.sum() and found.are_few(unknown)
    return is_known and found.are_few(found.repeats(shown))


def best_worst_blocks(found: Evidence) -> list[Block]:
    """The items shown are a series such as "variety_a", "variety_b", or share their labels."""
    headings = [x if j in found.free else "" for j, x in enumerate(found.headings)]
    pairs, series = _words.ends(headings, _words.BEST, _words.WORST), defaultdict(list)
    if not pairs:
        return []
    free = [j for j in found.free if not any(j in pair for pair in pairs.values())]
    for j in free:
        series[re.sub(r"(^| )[a-z]$|\d+$", "#", _words.plain(headings[j]))].append(j)
    fields = [own for own in (*series.values(), *found.linked(free)) if 2 < len(own) < 100]
    blocks = []
    for name, pair in pairs.items():
        if shown := next((own for own in fields if picks_among(found, own, pair)), None):
            blocks.append(Block("best-worst", (*shown, *pair), name))
    return blocks


def pair_blocks(found: Evidence) -> list[Block]:
    headings = [_words.plain(x) if j in found.free else "" for j, x in enumerate(found.headings)]
    if _words.WINNER in headings:
        winner = headings.index(_words.WINNER)
        names = [j for j in found.free if not found.table.holds_numbers(j)][:20]
        for pair in (*found.sides, *combinations(names, 2)):
            # Unless two columns plainly are sides, "A" or "1" could pick among any two.
            are_sides = pair in found.sides or found.n_rows < FEW_ROWS
            way = None if are_sides and not _is_a_third_item(found, pair, winner) else "items"
            if winner not in pair and picks_among(found, pair, [winner], way):
                return [Block("pairs", (*pair, winner))]
    # A table of matches says much about each winner: a name, an ID, an age.
    pairs = _words.ends(headings, _words.WINNER, _words.LOSER)
    for pair in (pairs[x] for x in ("", "name", "player", "team", "item", "id") if x in pairs):
        if not any(is_another_place(found, pair, j) for j in range(min(pair) + 1, max(pair))):
            return [Block("pairs", pair)]
    alone = [j for j in found.free if not found.is_key(j)]
    return [Block("pairs", alone)] if found.options.layout == "pairs" and len(alone) == 2 else []


def _is_a_third_item(found: Evidence, pair: Sequence[int], column: int) -> bool:
    """Whether a column holds the pair's labels, but never its own row's, as in an ordering."""
    is_shared = any(found.labels[column] & found.labels[j] for j in pair)
    return is_shared and not found.repeats([*pair, column]).any()
