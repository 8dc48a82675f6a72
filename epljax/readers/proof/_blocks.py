"""The order in which the kinds of proof are tried."""

from epljax.readers.proof import _names
from epljax.readers.proof._columns import column_block, turn_if_proven
from epljax.readers.proof._evidence import Block, Evidence
from epljax.readers.proof._long import long_blocks, may_be_long
from epljax.readers.proof._picks import best_worst_blocks, pair_blocks
from epljax.readers.proof._ranks import is_possible, rank_blocks, rank_layout
from epljax.readers.proof._scores import score_blocks


def find_blocks(found: Evidence) -> list[Block]:
    """Every block of columns that may hold rankings, from left to right."""
    layout, best = found.options.layout, found.options.best
    if layout == "columns":
        return [column_block(found)]
    if blocks := _by_convention(found):
        return blocks
    if layout in ("long", "pairs", "best-worst", "choice") or found.may_be_a_matrix:
        return []
    blocks = [] if best else _one_ranking_a_row(found)
    if not blocks and (best or layout in ("ranks", "ballots")) and not found.may_be_pairs:
        blocks = [] if may_be_long(found) else score_blocks(found)
    return turn_if_proven(found, sorted(blocks, key=lambda block: min(block.columns)))


def _by_convention(found: Evidence) -> list[Block]:
    layout, best = found.options.layout, found.options.best
    blocks = best_worst_blocks(found) if layout in (None, "best-worst") and not best else []
    blocks = blocks or (pair_blocks(found) if layout in (None, "pairs") and not best else [])
    return blocks or (long_blocks(found) if layout in (None, "long", "scores") else [])


def _one_ranking_a_row(found: Evidence) -> list[Block]:
    table, layout = found.table, found.options.layout

    def rest() -> list[int]:
        return [j for j in found.free if not any(j in block.columns for block in blocks)]

    # In the paper's files, bare numbers with white space between them are orderings.
    is_bare = not table.header and (
        layout in ("orderings", "ballots") or (table.spaced and not layout)
    )
    blocks = _names.position_blocks(found, found.free) if layout != "ranks" else []
    blocks += _names.packed_blocks(found, rest())
    if is_bare and not blocks:
        blocks += _names.label_blocks(found, rest(), numbers=True)
    blocks += rank_blocks(found, rest())
    blocks = blocks or _names.packed_blocks(found, found.free, unanimous=True)
    if not blocks and layout != "ranks":
        return _names.label_blocks(found, found.free, numbers=is_bare or layout == "orderings")
    return blocks


def layout_of(found: Evidence) -> Block:
    """The layout of columns that the caller has named, in the caller's order."""
    table, best = found.table, found.options.best
    columns = found.free = table.find_all(found.options.columns)
    for block in _by_convention(found):
        if sorted(block.columns) == sorted(columns):
            return block
    if len(columns) == 1:
        return _names.packed_layout(found, columns[0])
    unclear = Block("ranks", columns).unless(
        "Cannot tell what these columns hold.", "ranks", "scores"
    )
    if best:
        return Block("scores", columns) if all(map(table.holds_numbers, columns[:2])) else unclear
    is_marked = any(len(x.columns) == len(columns) for x in _names.position_blocks(found, columns))
    if sum(map(table.holds_numbers, columns)) > len(columns) / 2 and not is_marked:
        if table.spaced and not table.header:
            return Block("orderings", columns)
        return (
            rank_layout(found, columns)
            if is_possible(found.ranks[:, columns]).mean() > 0.5
            else unclear
        )
    if not is_marked and (
        len(columns) == 2 < table.body.width or not found.are_few(found.repeats(columns))
    ):
        return unclear._replace(ways=["orderings"])
    return _names.judge(found, columns, marked=is_marked)
