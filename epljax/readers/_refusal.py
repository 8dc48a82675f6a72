"""The one refusal: the columns, the calls that were tried and read them, and the roles."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, shorten
from epljax.data._origin import Origin
from epljax.data._rankings import Rankings
from epljax.data.tables._draft import Draft
from epljax.data.tables._finish import finish
from epljax.data.tables._meaning import call
from epljax.readers._options import Options
from epljax.readers._table import NoRankings, Table
from epljax.readers.offers._offer import Offer

_MOST_OFFERS, _MOST_COLUMNS = 6, 25
_ROLES: Message = (
    *("\nState the roles with ", Argument("layout"), " and ", Argument("columns"), ":"),
    "\n  orderings   the positions, best first; or one column with a whole ranking in each cell",
    "\n  ranks       the items, whose cells are ranks",
    *(
        "\n  scores      the items, whose cells are scores, points or times, with ",
        Argument("best"),
    ),
    "\n  long        the ranker, the item, and its rank or score; or flags for the best and worst",
    "\n  columns     the columns that each hold a ranking",
    "\n  pairs       the winner and the loser; or two sides and the winner; or two sides, with ",
    *(Argument("scores"), ", ", Argument("wins"), " or ", Argument("outcomes")),
    "\n  best-worst  the items shown, the best and the worst",
    "\n  choice      any items shown, and the one chosen",
)


def refusal(
    table: Table,
    options: Options,
    doubt: str,
    offers: list[Offer],
    read: Callable[[Table, Options], Draft],
) -> InputError:
    """`read` tries each offer. Without a `doubt`, nothing in the table looked like rankings."""
    shown = [j for j in range(table.body.width) if table.is_filled(j) or table.headings[j]]
    parts: Message = (doubt or "The cells do not show where the rankings are.", " The columns are:")
    for j in shown[:_MOST_COLUMNS]:
        cells = in_words([shorten(x, 24) for x in table.cells(j)[:4]], ", ")
        parts += (f"\n  {j + 1:>2} {table.title(j) * bool(table.headings[j])}: {cells}",)
    parts += (f"\n  and {len(shown) - _MOST_COLUMNS:,} more",) * (len(shown) > _MOST_COLUMNS)
    offers = list({repr(offer.roles): offer for offer in reversed(offers)}.values())[::-1]
    tried = [(x, first) for x in offers[:_MOST_OFFERS] if (first := _try(table, options, x, read))]
    for offer, first in tried:
        parts += (f"\nIf {offer.condition}, pass\n  ", *call(**offer.roles), f"\n  {first}")
    return (InputError if doubt or tried else NoRankings)(*parts, *_ROLES)


def _try(
    table: Table, options: Options, offer: Offer, read: Callable[[Table, Options], Draft]
) -> str | None:
    """The first ranking, if the call reads most rows. Counts and gaps may be left to be asked."""
    answers: dict = {"counts": options.counts or False, "summaries": options.summaries is not False}
    has_fields = options.best or "best" in offer.roles or offer.roles["layout"] in ("long", "pairs")
    for incomplete in options.incomplete, "subsets,drop" if has_fields else "keep,drop":
        with suppress(InputError):
            answers |= {"incomplete": incomplete, **offer.roles}
            own = replace(options, **answers)
            draft = read(table, own)
            n_rows, data = len(draft.values), finish(Rankings, draft, own, "", Origin())
            if len(data.counts) > n_rows / 2:
                return data.reading.rpartition("\n")[2]
    return None
