"""An offer, and those for a block of columns that is in doubt."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from epljax.readers.proof._evidence import Block, Evidence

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


class Offer(NamedTuple):
    """A call that may read the table, and what would have to be true of it."""

    condition: str
    roles: dict[str, Any]


def offer(found: Evidence, condition: str, columns: Sequence[int], **roles: Any) -> Offer:
    keys = found.table.keys(columns)
    return Offer(condition, {"layout": roles.pop("layout"), "columns": keys, **roles})


def block_offers(found: Evidence, block: Block) -> Iterator[Offer]:
    """Each of the block's ways, without its odd columns and with them."""
    table, best = found.table, found.options.best
    for way in block.ways:
        condition, roles = WAYS["scores" if best and way == "ranks" else way]
        roles = roles | ({"best": best} if best else {})
        columns = block.columns[:: -1 if way == "backwards" else 1]
        condition = condition.format(best=best or "high")
        if not block.odd:
            yield offer(found, condition, columns, **roles)
            continue
        odd, key = table.titles(block.odd, " and "), table.key(block.odd[0])
        rest = [j for j in columns if j not in block.odd]
        yield offer(found, f"{condition}, without {odd}", rest, **roles)
        if way == "columns" and block.odd[0] == found.free[0]:
            yield offer(found, f"{odd} names the items", rest, **roles, ids=key)
        elif way != "columns" and len(block.odd) == 1 and len(found.labels[block.odd[0]]) > 2:
            yield offer(found, f"{condition}, and {odd} counts the rows", rest, **roles, counts=key)
        yield offer(found, f"{condition}, with {odd}", columns, **roles)
