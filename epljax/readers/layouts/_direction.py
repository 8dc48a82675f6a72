"""Signs that a table runs the other way: from worst to best, or down the columns."""

import re
from collections.abc import Sequence

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._limits import LIMITS
from epljax.readers import _cells
from epljax.readers._options import AS_RANKS, ASK_COLUMNS, ASK_SCORES, BY_COLUMN, Options
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table

_BEST = r"best|most|top|highest"
_WORST = r"worst|least|lowest|bottom|last|losers?|eliminated"
# The legend of a scale: "1 = least", "5 (best)", "1 being the lowest".
_LEGEND = re.compile(
    r"(?<![\w.])(\d{1,4})(?:st|nd|rd|th)?(?: ?[=(] ?| (?:being|is|as|for|means) )(?:the |your )?"
    rf"(?:(?P<best>{_BEST})|{_WORST})\b"
)
_POINTS = r"points?|pts|scores?|ratings?|stars|borda"


def _has(words: str, name: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", name.casefold()))


def _upside_down(names: Sequence[str], cells: Sequence[str], n_items: int) -> str | None:
    """The first legend that calls 1 the worst or K the best, unless another calls 1 the best."""
    texts = [*names, *(re.sub(r"(?<=\w) ?[-–:] ?", "=", cell, count=1) for cell in cells)]
    legends = [match for text in texts for match in _LEGEND.finditer(text.casefold())]
    if any(match["best"] and int(match[1]) <= 1 for match in legends):
        return None
    return next((m.string for m in legends if int(m[1]) == (n_items if m["best"] else 1)), None)


def refuse_points(header: list[list[str]], cells: Sequence[str], n_items: int) -> None:
    """Points from 1 to K look exactly like ranks, so only the words around them can tell."""
    names = [name for row in header for name in row]
    sign = _upside_down(names, list(dict.fromkeys(cells)), n_items)
    if not any(_has(r"rank\w*|order", name) for name in names):
        sign = sign or next((r[0] for r in header if all(_has(_POINTS, name) for name in r)), None)
    if sign:
        raise InputError(
            f"{quote(sign)} suggests that the highest number is the best. ",
            *ASK_SCORES,
            " If they are ranks, with 1 the best, pass ",
            AS_RANKS,
            ".",
        )


def refuse_worst_first(names: Sequence[str], numbered: bool) -> None:
    """`names` head the positions as they would be read. `numbered` says that they are a series."""
    rests = _headings.split_question(names)[1]
    stated = [] if numbered else [_headings.position(rest) for rest in rests]
    known = [position for position in stated if position is not None]
    shuffled = known != sorted(known) or bool(stated and stated[0] not in (None, 0, 1))
    worst_first = _has(_WORST, rests[0]) and not _has(_BEST, rests[0])
    if shuffled or worst_first or _upside_down(names, (), len(names)):
        raise InputError(
            f"The columns {in_words(names, ', ')} do not seem to run from best to worst. ",
            *ASK_COLUMNS,
            " List the best first.",
        )


def doubt_the_side(
    table: Table, sample: Columns, columns: tuple[int, ...], options: Options
) -> list[Message]:
    """Scores look the same both ways, so warn unless the labels down the side are rankers'."""
    said = options.columns or options.counts or options.weights or options.ids is not None
    if said or table.upright or table.of_items or not 1 < len(table.body) <= LIMITS["items"]:
        return []
    roles = table.label_roles(range(table.body.width))
    distinct = [j for j in roles if sample.cells[j] and table.body.is_distinct(j)]
    if any(_names_rankers(table, sample, j, roles[j]) for j in distinct):
        return []
    sides = [j for j in distinct if not sample.numeric[j]]
    # Under a name, whole numbers may be the items' codes. Under none they number the rows.
    whole = [j for j in sorted({0, *columns}) if all(map(str.isdecimal, sample.cells[j]))]
    coded = 0 in distinct and (whole == [0] or sample.numbers_the_rows(0))
    if coded and table.names(0) and len(table.body) > 2:
        sides.append(0)
    if not sides:
        return []
    side = sides[0]
    return [
        (
            f"Does {table.title(side)} ({in_words(sample.cells[side], ', ', 3)}) name the rankers "
            f"or the items? It is taken as {'scores' if side in columns else 'the rankers'}. "
            "For rankers, pass ",
            Argument("ids", side + 1),
            "; for items, ",
            BY_COLUMN,
            *(("; for scores, ", Argument("ids", False)) * (side in columns)),
            ".",
        )
    ]


def _names_rankers(table: Table, sample: Columns, column: int, role: str | None) -> bool:
    """Whether the heading or the labels, such as "Race 2", are those of rankers or occasions."""
    cells = sample.cells[column]
    if role in ("ranker", "question") or all(map(_cells.is_date, cells)):
        return True
    if any(map(_headings.is_key, table.names(column))):  # Plain words under "id" may be items.
        return all(re.search(r"[\d@]", cell) for cell in cells)
    stems = {re.sub(r"[\W_]*\d+$", "", cell) for cell in cells}
    return all(_headings.role(x) in ("ranker", "question") for x in stems)
