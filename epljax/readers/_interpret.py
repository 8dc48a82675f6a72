"""From a table to a draft: by the roles stated, by those that the cells prove, or not at all.

1. Stated roles are the whole truth. `layouts` reads them.
2. Without roles, the cells must prove the reading. `proof` finds the blocks of columns that do.
3. A word may raise a question and settles none, but for the conventions in `_words`.
4. There is one refusal, in `_refusal`. It tries the calls that `offers` suggests.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.data.tables._draft import Draft
from epljax.readers import _words
from epljax.readers._options import Options
from epljax.readers._refusal import refusal
from epljax.readers._table import Table
from epljax.readers.layouts._beside import without_summaries
from epljax.readers.layouts._clean import from_clean, is_clean
from epljax.readers.layouts._pairs import from_matrix
from epljax.readers.layouts._roles import by_roles
from epljax.readers.layouts._wide import turned
from epljax.readers.offers._all import all_offers, long_offers
from epljax.readers.offers._pairs import pair_offers
from epljax.readers.proof._blocks import find_blocks, layout_of
from epljax.readers.proof._columns import find_side
from epljax.readers.proof._evidence import Block, Evidence
from epljax.readers.proof._picks import picks_among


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
    blocks = [layout_of(found)] if options.columns else find_blocks(found)
    block = _choose(table, blocks, options) if blocks else None
    if block is None or block.doubt:
        table.refuse_formulas(range(table.body.width))
        offers = all_offers(Evidence(table, replace(options, columns=None)), block)
        raise refusal(table, options, block.doubt if block else "", offers, interpret)
    roles = replace(options, layout=block.layout, columns=[j + 1 for j in block.columns])
    if block.layout == "columns":
        table, roles = turned(table, find_side(found), block.columns, roles)
        return by_roles(without_summaries(table, roles), roles)
    draft = by_roles(table, roles, proven=True, stated=options.layout is not None)
    if len(blocks) > 1 or (block.name and block.layout == "ranks"):
        draft.notes.append(f"Question: {_describe(table, block)}.")
    return draft


def _by_stated_roles(table: Table, options: Options) -> Draft:
    """Roles that plainly lack a part get the refusal, which offers it."""
    if options.layout == "columns":
        side = find_side(Evidence(table, options))
        return by_roles(*turned(table, side, table.find_all(options.columns), options))
    if options.layout == "pairs" and not (options.scores or options.wins or options.outcomes):
        return _by_sides(table, options)
    draft = by_roles(table, options)
    if options.layout == "long" and np.mean(np.array(draft.repeated) >= 0) > 0.25:
        offers = long_offers(Evidence(table, replace(options, columns=None)))
        if offers := [offer for offer in offers if isinstance(offer.roles["columns"][0], list)]:
            doubt = "Many rankers have an item twice, so a further column may tell rankings apart."
            raise refusal(table, options, doubt, offers, by_roles)
    return draft


def _by_sides(table: Table, options: Options) -> Draft:
    """A third column may hold codes, and not the winner. Without one, another may say who won."""
    found, columns = Evidence(table, options), table.find_all(options.columns)
    if len(columns) == 3 and not picks_among(found, columns[:2], columns[2:]):
        found.free = columns
        if offers := list(pair_offers(found, columns[:2])):
            doubt = f"Cannot tell what the codes in {table.title(columns[2])} mean."
            raise refusal(table, options, doubt, offers, by_roles)
    draft = by_roles(table, options)
    if len(columns) == 2 and _words.WINNER not in _words.plain(table.headings[columns[0]]):
        for condition, _ in islice(pair_offers(found, columns), 1):
            draft.cautions.append(f"The first side wins every row, which is wrong if {condition}.")
    return draft


def _choose(table: Table, blocks: list[Block], options: Options) -> Block:
    """The only block, or the question that the caller has chosen by its number or name."""
    wanted, chosen = str(options.question).casefold(), blocks
    problem = f"There are {len(blocks)} ranking questions."
    if options.question is not None:
        names = [" ".join(name for j in x.columns for name in table.names(j)) for x in blocks]
        chosen = (
            [x for i, x in enumerate(blocks, start=1) if str(i) == wanted]
            or [x for x in blocks if x.name.casefold() == wanted]
            or [x for x, own in zip(blocks, names, strict=True) if wanted in own.casefold()]
        )
        problem = f"{quote(options.question)} matches {len(chosen) or 'none'} of the questions."
    if len(chosen) == 1:
        return chosen[0]
    listed = "".join(f"\n  {i}. {_describe(table, x)}" for i, x in enumerate(blocks[:30], start=1))
    raise InputError(
        problem,
        " Choose one by its number or name, with ",
        Argument("question", "NAME"),
        ".",
        listed,
    )


def _describe(table: Table, block: Block) -> str:
    first, last = min(block.columns) + 1, max(block.columns) + 1
    place = f"column {first}" if first == last else f"columns {first}-{last}"
    return f"{quote(block.name)} ({place})" if block.name else table.titles(block.columns)
