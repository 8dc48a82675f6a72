"""Look for ranking questions in each layout that the options allow."""

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.readers._options import ASK_COLUMNS, ASK_SCORES, BY_COLUMN, Options, call
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._long import (
    ASK_LONG,
    find_long,
)
from epljax.readers.finding._questions import Question, find_questions, short_lists
from epljax.readers.finding._runs import find_runs, with_runs
from epljax.readers.layouts._picks import ASK_PICKS, find_picks

ASK_PAIRS = (
    "For pairs, pass ",
    *call(layout="pairs", columns=["FIRST", "SECOND", "WINNER"]),
    ", or name the two sides and give ",
    Argument("scores"),
    " or ",
    Argument("wins"),
    ".",
)


def search(
    table: Table, sample: Columns, free: list[int], chosen: tuple[int, ...] | None, options: Options
) -> list[Question]:
    """The questions among the `free` columns, or the one in those that the caller has `chosen`."""
    kind = options.layout if options.layout in ("long", *ASK_PICKS) else "wide"
    if chosen is not None:
        names_items = len(chosen) == 3 and sample.cells[chosen[1]] and not sample.numeric[chosen[1]]
        kind = "long" if options.best and names_items and kind == "wide" else kind
        if kind == "long" and len(chosen) != 3:
            raise InputError(f"Long form has 3 columns, not {len(chosen)}. ", *ASK_LONG)
        return [Question(chosen, kind)]
    if kind == "long":
        return find_long(table, sample, free, options)
    if kind != "wide":
        return find_picks(table, sample, free, kind)
    if table.body.unit == "column" or (table.upright and options.layout in ("ranks", "scores")):
        return [Question(tuple(free))]
    free = [j for j in free if not any(map(_headings.is_display_order, table.names(j)))]
    if options.best:
        return _scores(table, sample, free, options)
    named = {"ranker", "item", "rank"} <= set(table.label_roles(free).values())
    found = find_long(table, sample, free, options) if named else []
    found = found or (find_picks(table, sample, free, None) if options.layout is None else [])
    if found:
        return found
    found = find_questions(table, sample, free, options.keeps)
    if not found and (long := find_long(table, sample, free, options)):
        return long
    return with_runs(table, sample, free, found, options) if table.header else found


def _scores(table: Table, sample: Columns, free: list[int], options: Options) -> list[Question]:
    # In long form the rankers and the items are named down two columns, again and again.
    recurring = [
        j for j in free if sample.cells[j] and not (sample.numeric[j] or sample.all_differ(j))
    ]
    recurring += [j for j in [table.ids] if j is not None and not sample.all_differ(j)]
    is_long = len(recurring) > 1 or {"ranker", "item"} <= set(table.label_roles(free).values())
    if is_long and (found := find_long(table, sample, free, options)):
        return found
    if not table.header:
        return [Question(tuple(j for j in free if sample.numeric[j] or not sample.cells[j]))]
    return [Question(tuple(run)) for run in find_runs(table, sample, free, options)]


def last_resort(table: Table, sample: Columns, free: list[int], options: Options) -> list[Question]:
    """The likeliest columns of a table with no clean ranking, so that the error can be exact."""
    layout, body = options.layout, table.body
    if layout in ASK_PICKS:
        raise InputError("Found no such columns. Name them, as in ", ASK_PICKS[layout], ".")
    plain = [j for j in free if table.names(j) and not table.role(j)]
    found = []
    if layout != "long" and table.header:
        # Words among the numbers are more likely long form's items than other answers.
        words = any(sample.cells[j] and not sample.numeric[j] for j in plain)
        runs = find_runs(table, sample, free, options)
        found = [Question(tuple(x)) for x in runs if not words or sample.fitting_share(x) > 0.5]
        found = found or short_lists(table, sample, free)
    if not found and layout in ("ranks", "orderings", "ballots") and len(plain) > 1:
        found = [Question(tuple(plain))]
    if not found:
        first = in_words(list(map(quote, body.row(0))), ", ", 12)
        problem = f"Found no rankings. The first row of data, on {body.where(0)}, is {first}. "
        by_column = "If the rows are the items, pass ", BY_COLUMN, "."
        more = by_column if options.best else ASK_SCORES
        raise InputError(problem, *ASK_COLUMNS, " ", *ASK_LONG, " ", *ASK_PAIRS, " ", *more)
    return found
