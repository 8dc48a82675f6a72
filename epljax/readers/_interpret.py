"""From a table to a draft: by the roles stated, by those that the cells prove, or not at all.

1. Stated roles are the whole truth. `layouts` reads them.
2. Without roles, the cells must prove the reading. `proof` finds the blocks of columns that do.
3. A word may raise a question and settles none, but for the conventions in `_words`.
4. There is one refusal, in `_refusal`.
"""

from dataclasses import replace

from epljax._errors import Argument, InputError
from epljax._text import quote
from epljax.data.tables._draft import Draft
from epljax.readers import _words
from epljax.readers._options import Options
from epljax.readers._refusal import refusal
from epljax.readers._table import Table
from epljax.readers.layouts._beside import without_summaries
from epljax.readers.layouts._clean import from_clean, is_clean
from epljax.readers.layouts._pairs import find_matrix, from_matrix
from epljax.readers.layouts._roles import Roles, by_roles
from epljax.readers.layouts._wide import turned
from epljax.readers.proof import _names, _numbers
from epljax.readers.proof._columns import column_block, find_side, turn_if_proven
from epljax.readers.proof._evidence import Block, Evidence, Offer
from epljax.readers.proof._long import long_blocks, long_offers
from epljax.readers.proof._offers import choice_offers, pair_offers

_WIDE = (None, "orderings", "ballots", "ranks", "scores")


def interpret(table: Table, options: Options) -> Draft:
    if is_clean(table) and options == Options(incomplete=options.incomplete):
        return from_clean(table)
    if options.layout == "wins":
        return from_matrix(table, options)
    if options.layout != "columns":
        table = without_summaries(table, options)
    if options.columns and (options.layout or isinstance(options.columns[0], list)):
        return _by_stated_roles(table, replace(options, layout=options.layout or "long"))
    found = Evidence(table, options)
    blocks = [_layout_of(found)] if options.columns else _prove(found)
    block = _choose(table, blocks, options) if blocks else None
    if block is None or block.doubt:
        table.refuse_formulas(range(table.body.width))
        offers = [*(block.offers if block else ()), *_offers(found, block)]
        raise refusal(table, options, block and block.doubt, offers, interpret)
    roles = replace(
        options, layout=block.layout, columns=[j + 1 for j in block.columns], question=None
    )
    if block.layout == "columns":
        return _by_column(found, roles, proven=True)
    draft = by_roles(table, roles, proven=True, stated=options.layout is not None)
    if len(blocks) > 1 or (block.name and len(block.columns) > 1 and block.layout == "ranks"):
        draft.notes.append(f"Question: {_describe(table, block)}.")
    return draft


def _by_stated_roles(table: Table, options: Options) -> Draft:
    if options.layout == "columns":
        return _by_column(Evidence(table, options), options, proven=False)
    draft = by_roles(table, options)
    if options.layout == "pairs" and "beats" in draft.layout and table.body.width > 2:
        sides = table.find_all(options.columns)
        if _words.WINNER not in _words.plain(table.headings[sides[0]]):
            for offer in pair_offers(Evidence(table, options), sides)[:1]:
                draft.cautions.append(
                    f"The first side wins every row. That is wrong if {offer.condition}."
                )
    return draft


def _by_column(found: Evidence, options: Options, proven: bool) -> Draft:
    if options.counts or options.weights:
        raise InputError("A table with a ranking in each column has no counts or weights.")
    columns = found.table.find_all(options.columns)
    table, options = turned(found.table, find_side(found), columns, options)
    return by_roles(without_summaries(table, options) if proven else table, options)


def _prove(found: Evidence) -> list[Block]:
    """Every block of columns that may hold rankings. A column is in one at most."""
    table, layout, best = found.table, found.options.layout, found.options.best
    if layout == "columns":
        return [column_block(found)]
    blocks = [] if best else _names.pick_blocks(found)
    if not blocks and (layout in (None, "long") or best):
        blocks = long_blocks(found)
    if (
        layout == "pairs"
        and not blocks
        and len(free := [j for j in found.free if not found.is_key(j)]) == 2
    ):
        return [Block("pairs", free)]
    if blocks or layout not in _WIDE or find_matrix(table):
        return blocks

    def rest() -> list[int]:
        return [j for j in found.free if not any(j in block.columns for block in blocks)]

    is_orderings = layout in ("orderings", "ballots") or (
        table.spaced and not table.header and not layout
    )
    if not best:
        blocks += _names.position_blocks(found, rest()) if layout != "ranks" else []
        packed = _names.packed_blocks(found, rest())
        blocks += [block for block in packed if block.name != "?"]
        if is_orderings and not table.header and not blocks:
            blocks += _names.label_blocks(found, rest(), numbers=True)
        if not (is_orderings and blocks):
            blocks += _numbers.rank_blocks(found, rest())
        if not blocks and layout != "ranks":
            blocks += _names.label_blocks(found, rest(), numbers=is_orderings)
        blocks = blocks or packed
    is_pairs = found.sides and not table.holds_numbers(found.sides[0][0])
    if not blocks and (best or layout == "ranks") and not is_pairs and not long_offers(found):
        blocks = _numbers.score_blocks(found, found.free)
    return turn_if_proven(found, blocks)


def _layout_of(found: Evidence) -> Block:
    """The layout of the columns that the caller has named."""
    table, options = found.table, found.options
    columns = Roles.of(table, options).columns
    found.free = columns
    for block in (*_names.pick_blocks(found), *long_blocks(found)):
        if sorted(block.columns) == sorted(columns):
            return block
    if len(columns) == 1:
        return _names.packed_layout(found, columns[0])
    if options.best and table.holds_numbers(columns[0]) and table.holds_numbers(columns[1]):
        return Block("scores", columns)
    positions = [
        x for x in _names.position_blocks(found, columns) if len(x.columns) == len(columns)
    ]
    if table.holds_numbers(columns[0]) and not positions and not options.best:
        if table.spaced and not table.header:
            return Block("orderings", columns)
        if _numbers.is_possible(found.ranks[:, columns]).mean() > 0.5:
            return _numbers.name_layout(found, columns)
    elif _names.are_grades(found, columns):
        return _names.grades(found, columns)
    elif positions and table.holds_numbers(columns[0]):
        return positions[0]._replace(columns=columns)
    elif positions or (len(columns) > 2 and not any(map(table.holds_numbers, columns))):
        return Block("orderings", columns)
    offers = _numbers.readings(
        found,
        columns,
        *(("ranks", "scores") if table.holds_numbers(columns[0]) else ("orderings",)),
    )
    return Block("ranks", columns, doubt="Cannot tell what these columns hold.", offers=offers)


def _choose(table: Table, blocks: list[Block], options: Options) -> Block:
    """The only block, or the question that the caller has chosen by its number or name."""
    wanted, chosen = str(options.question).casefold(), blocks
    if options.question is not None:
        names = [[x.name, *(name for j in x.columns for name in table.names(j))] for x in blocks]
        for matches in (
            [str(i + 1) == wanted for i in range(len(blocks))],
            [own[0].casefold() == wanted for own in names],
            [any(wanted in name.casefold() for name in own) for own in names],
        ):
            if chosen := [block for block, fits in zip(blocks, matches, strict=True) if fits]:
                break
    if len(chosen) == 1:
        return chosen[0]
    problem = f"There are {len(blocks)} ranking questions."
    if options.question is not None:
        problem = (
            f"{quote(options.question)} matches {len(chosen) or 'none'} of the ranking questions."
        )
    listed = "".join(f"\n  {i}. {_describe(table, x)}" for i, x in enumerate(blocks[:30], start=1))
    raise InputError(
        problem, " Choose one by its number or name, as in ", Argument("question", 1), ".", listed
    )


def _describe(table: Table, block: Block) -> str:
    columns = sorted(block.columns)
    is_run = len(columns) > 1 and columns[-1] - columns[0] == len(columns) - 1
    place = f"columns {columns[0] + 1}-{columns[-1] + 1}" if is_run else table.titles(columns)
    return f"{quote(block.name)} ({place})" if block.name and len(columns) > 1 else place


def _offers(found: Evidence, block: Block | None) -> list[Offer]:
    """Calls for the layouts that cells cannot prove. A doubtful block of numbers has its own."""
    table, layout = found.table, found.options.layout
    if (
        block
        and (block.layout != "orderings" or table.holds_numbers(block.columns[0]))
        and len(block.columns) != 2
    ):
        return []
    if find_matrix(table):
        numeric = _numbers.score_columns(found, found.free)
        return [
            Offer("each row's item beat each column's so often", {"layout": "wins"}),
            *_numbers.readings(found, numeric, "ranks", "scores"),
        ]
    offers = choice_offers(found) if layout in (None, "choice") else []
    if not offers and layout != "long":
        offers = next(filter(None, (pair_offers(found, sides) for sides in found.sides[:6])), [])
    if layout != "pairs" and (not offers or layout is None):
        offers += [x for x in long_offers(found) if not offers or "best" not in x.roles]
    numeric = _numbers.score_columns(found, found.free)
    alike = [j for j in numeric if j not in _numbers.unlike(found, numeric)] if numeric else []
    if (
        len(alike) > 1 + bool(offers)
        and layout in _WIDE
        and not any(x.roles["layout"] != "long" for x in offers)
    ):
        offers += _numbers.readings(found, alike, "scores", "ranks")
    for sides in found.sides[:1] if not offers or (len(found.free) < 4 and len(alike) == 2) else ():
        offers += [
            found.offer(f"{table.title(x[0])} always won", "pairs", x) for x in (sides, sides[::-1])
        ]
    return offers
