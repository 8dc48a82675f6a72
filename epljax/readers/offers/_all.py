"""Which offers a table gets, the likeliest first; and those for long form."""

from epljax.readers import _words
from epljax.readers.offers._offer import Offer, block_offers, offer
from epljax.readers.offers._pairs import choice_offers, pair_offers
from epljax.readers.proof._evidence import Block, Evidence
from epljax.readers.proof._long import Grouping, groupings, ranked_ways
from epljax.readers.proof._ranks import is_possible
from epljax.readers.proof._scores import score_columns, unlike


def all_offers(found: Evidence, block: Block | None) -> list[Offer]:
    """The ways of a doubtful block, and the layouts that cells cannot prove."""
    table, own = found.table, list(block_offers(found, block)) if block else []
    if block and (block.layout == "columns" or (own and table.holds_numbers(block.columns[0]))):
        return own
    numeric = score_columns(found)
    if found.may_be_a_matrix:
        wins = Offer("the cells count each row's wins over each column", {"layout": "wins"})
        return [wins, *_number_offers(found, numeric)]
    offers = _comparison_offers(found)
    if block and own:  # Two columns of names are more likely the sides.
        return offers + own * (len(block.columns) > 2 or not offers)
    # Beside another reading, it takes three columns of one kind to suggest scores.
    alike = sorted(set(numeric) - set(unlike(found, numeric)))
    is_free = all(x.roles["layout"] == "long" for x in offers) or (
        "scores" in offers[0].roles and set(found.sides[0]) <= set(alike)
    )
    if is_free and len(alike) > 1 + bool(offers or found.sides):
        offers += _number_offers(found, alike)
    for a, b in found.sides[:1] if not offers else ():
        offers = [
            offer(found, f"{table.title(x[0])} won", x, layout="pairs") for x in ((a, b), (b, a))
        ]
    every = [j for j in found.free if table.holds_numbers(j)]
    if not offers and len(numeric) == 1:
        return list(block_offers(found, Block("", numeric, ways=["columns"])))
    return offers or _number_offers(found, every)


def _comparison_offers(found: Evidence) -> list[Offer]:
    """Choices, pairs and long form. Numbers look like sides by chance, so those come last."""
    layout = found.options.layout
    if layout in (None, "choice") and (offers := list(choice_offers(found))):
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
    return list(block_offers(found, Block("", columns, ways=ways)))


def long_offers(found: Evidence, scores: bool = True) -> list[Offer]:
    """Columns that hold flags or ranks under some grouping; with `scores`, any numbers too."""
    table, best = found.table, found.options.best or "high"
    ways = [x for x in groupings(found) if x.is_together or not table.holds_numbers(x.item)]
    columns = [j for j in found.free if not found.is_key(j)][:30]
    numeric = [j for j in columns if table.holds_numbers(j)]

    def long(way: Grouping, values: list[int], what: str, **more: str) -> Offer:
        ranker = [table.key(j) for j in way.ranker]
        keys = [ranker if len(ranker) > 1 else ranker[0], *map(table.key, (way.item, *values))]
        each = f"each {table.titles(way.ranker, ' and ')} is a ranking of {table.title(way.item)}"
        return Offer(f"{each}, by {what}", {"layout": "long", "columns": keys, **more})

    for way in ways:
        flags = [j for j in columns if way.flags_one(j)]
        if len(flags) == 2:
            is_worst = [found.headings[j] in _words.MAY_RUN_BACKWARDS for j in flags]
            orders = [flags] * (not is_worst[0]) + [flags[::-1]] * (not is_worst[1])
            return [long(way, x, f"flags, with the best in {table.title(x[0])}") for x in orders]
        if flags:
            return [long(way, [j], "a flag for the one chosen", best="high") for j in flags]
    offers = [long(way, [j], "ranks") for j in numeric for way in ranked_ways(ways, j)[:1]]
    named = [
        x for x in ways if not table.holds_numbers(x.item) or found.headings[x.item] in _words.ITEM
    ]
    are_points = found.options.best or any(x in _words.MAY_BE_POINTS for x in found.headings)
    for way in named[:1] if scores and (are_points or not offers) else ():
        values = [j for j in numeric if not way.uses(j) and way.varies(j)]
        offers += [
            long(way, [j], f"scores of which the {best}est is best", best=best) for j in values
        ]
    return offers
