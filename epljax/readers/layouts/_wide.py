"""One ranking a row: decide between ranks and orderings, and never guess."""

import re

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.data._limits import check_limit
from epljax.readers import _cells, _packed
from epljax.readers._draft import Draft
from epljax.readers._grid import Grid
from epljax.readers._options import AS_ORDERINGS, AS_RANKS, ASK_COLUMNS, BY_COLUMN, Options
from epljax.readers._ties import CONVENTIONS, to_ranks
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.layouts._direction import refuse_points, refuse_worst_first
from epljax.readers.layouts._orderings import from_label_grid
from epljax.readers.layouts._ranks import from_rank_grid

_PROBE_ROWS = 1000
_SCALE = re.compile(
    r"(very |most |least |not )?(high(est)?|medium|middle|low(est)?|best|worst|last|most|least|"
    r"important|preferred|favou?rite|good|bad|neutral|(dis)?agree|yes|no|true|false)"
)


def from_wide(table: Table, sample: Columns, columns: tuple[int, ...], options: Options) -> Draft:
    if len(columns) == 1:
        return _from_packed(table, sample, columns[0], options)
    check_limit("items", len(columns))
    header = [[row[j] for j in columns] for row in reversed(table.header)]
    grid = table.body.columns(columns)
    cells = [cell for j in columns for cell in sample.cells[j][:50]]
    layout = "ranks" if options.best else options.layout
    told = layout in ("ranks", "orderings")
    if layout == "ballots" and not any(map(_headings.are_items, header)):
        layout = "orderings"  # Numbered candidates, under "Choice 1" or no heading.
    elif not told:
        layout = _layout(table, header, cells, grid)
    if layout == "ranks":
        if not told:
            refuse_points(header, cells, len(columns))
            refuse_tick_boxes(sample, columns)
        draft = from_rank_grid(grid, item_names(header), options)
        if options.best and not table.upright:
            advice = "If the rows are the items, pass ", BY_COLUMN, "."
            draft.notes.append(("Each row ranks the columns. ", *advice))
        return draft
    order = next(filter(None, map(_headings.series, header)), None)
    names = [header[0][j] for j in order or range(grid.width)] if header else []
    places = _headings.places(names) if names and (options.columns is None or not order) else None
    if header and options.columns is None:
        refuse_worst_first(names, bool(order))
        grid = grid.columns(order) if order else grid
    headings = [name for row in table.header for name in row]
    ballots = options.layout is None and any(map(_headings.hints_at_ballot, headings))
    choices = any(_headings.hints_at_ballot(x) or "rank" in x.casefold() for x in names)
    draft = from_label_grid(grid, options, places, ballots, choices)
    draft.layout += ", with one column for each position"
    if header and sorted(header[0]) == sorted(draft.items) and not order:
        draft.cautions.append(
            "The column names are the items themselves, and were not read as a ranking."
        )
    return draft


def refuse_tick_boxes(sample: Columns, columns: tuple[int, ...]) -> None:
    """A survey writes a ticked box as 1, or as the box's own number, which looks like its rank."""
    marks = [sample.labels[j] - {"0"} for j in columns]
    own = all(mark <= {str(k)} for k, mark in enumerate(marks, start=1))
    ones = all(mark <= {"1"} for mark in marks)
    # Rankers who agree also give each column one number, but they skip none.
    if (own or ones) and len(sample.rows) > 2 and sample.ranking_share(columns) < 1:
        raise InputError(
            f"Each column only ever holds {'its own number' if own else '1'}, so these are tick "
            "boxes, not ranks. If they are ranks, pass ",
            AS_RANKS,
            ".",
        )


def item_names(header: list[list[str]]) -> list[str] | None:
    """The most telling of the header's rows, which come lowest first."""
    if not header:
        return None
    named = [names for names in header if _headings.are_items(names)]
    named += [names for names in header if all(names) and len(set(names)) == len(names)]
    if not named and not all(header[0]):
        raise InputError(
            f"A column of ranks has no name, among {in_words(list(map(quote, header[0])), ', ')}. "
            "Put an item's name above each."
        )
    return _headings.split_question((named or header)[0])[1]


def _layout(table: Table, header: list[list[str]], cells: list[str], grid: Grid) -> str:
    if any(
        _headings.are_positions(names) or _headings.places(names) is not None for names in header
    ):
        return "orderings"
    ranks = [cell for cell in cells if not np.isnan(_cells.rank(cell))]
    if not ranks or len(ranks) < sum(not _cells.is_no_rank(cell) for cell in cells) / 2:
        scale = {cell for cell in cells if _SCALE.fullmatch(cell.casefold())} | set(ranks)
        if header and not any(map(_headings.series, header)) and len(scale) > 1:
            raise InputError(
                f"The cells ({in_words(sorted(scale), ', ', 5)}) look like grades given to the "
                "columns, not like items. Replace them by ranks, with 1 the best, or if they are "
                "items, pass ",
                AS_ORDERINGS,
                ".",
            )
        if not header and len(grid) == 1:
            raise InputError(
                f"There is one row, {in_words(grid.row(0), ', ')}, which may be a header with no "
                "rankings below it. If it is a ranking, pass ",
                AS_ORDERINGS,
                ".",
            )
        return "orderings"
    # Above the orderings of an .ssv file, a line of K words may just as well be a title.
    if any(map(_headings.are_items, header)) and not table.bare:
        return "ranks"
    # "2nd" can only be a rank, but "Choice 2" could be an item's name.
    if sum(bool(re.match(r"\d+[a-z]{2}\b", cell, re.I)) for cell in ranks) > len(ranks) / 2:
        return "ranks"
    if (table.bare and not header) or min(map(_cells.rank, ranks)) > grid.width:
        return "orderings"
    raise ambiguous(grid, header[0] if header and all(header[0]) else None)


def ambiguous(grid: Grid, names: list[str] | None) -> InputError:
    """The error that shows one row both ways: a complete row if there is one."""
    start = grid.rows(slice(_PROBE_ROWS))
    values = start.map(lambda cell: np.nan if _cells.is_no_rank(cell) else _cells.rank(cell), float)
    zeros = (values == 0).sum(axis=1)
    from_0 = zeros.max() == 1 and zeros.mean() > 0.5 and not (values >= grid.width).any()
    values = values + 1 if from_0 else np.where(values == 0, np.nan, values)
    ordered, placed = np.sort(values, axis=1), ~np.isnan(values)
    as_items = ~(ordered[:, 1:] == ordered[:, :-1]).any(axis=1) & ~(values % 1 > 0).any(axis=1)
    tried = [to_ranks(values, way) for way in CONVENTIONS]
    ranks, as_ranks = max(tried, key=lambda found: found[1].sum())
    merit = (
        4 * (as_items & as_ranks & placed.any(axis=1))
        + 2 * placed.all(axis=1)
        + (placed.sum(axis=1) > 1)
    )
    first = int(merit.argmax())
    telling = (merit == merit[first]) & (np.argsort(values, axis=1) != values - 1).any(axis=1)
    lines = ["Cannot tell whether the numbers are orderings or ranks."]
    # The two readings of a row can coincide, and then a second row shows the difference.
    for row in dict.fromkeys([first, int(telling.argmax()) if telling.any() else first]):
        cells = [_cells.label(cell) for cell in start.row(row)]
        ordering = in_words([cell for cell, own in zip(cells, placed[row], strict=True) if own])
        groups = [np.flatnonzero(ranks[row] == rank) for rank in np.unique(ranks[row]) if rank >= 0]
        ranking = in_words(
            [" = ".join(names[k] if names else str(k + 1) for k in g) for g in groups]
        )
        lines += [
            f"{start.where(row).capitalize()} is {in_words([cell or '-' for cell in cells], ' ')}.",
            "  As orderings, each number is an item, best first: "
            + (ordering if as_items[row] else "impossible, unless an item is repeated"),
            "  As ranks, each number is the rank of its column:  "
            + (ranking if as_ranks[row] else "impossible, unless the field was larger"),
        ]
    return InputError("\n".join(lines), "\nPass ", AS_ORDERINGS, " or ", AS_RANKS, ".")


def _from_packed(table: Table, sample: Columns, column: int, options: Options) -> Draft:
    separator = _packed.separator_of(sample.cells[column], options.item_words)
    if separator is None:
        raise InputError(
            f'The cells of {table.title(column)} are not whole rankings such as "A > B > C". ',
            *ASK_COLUMNS,
        )
    grid, places = _packed.unpack(table.body.columns([column]), separator, options.item_words)
    arrows = separator.strip() in _packed.ARROWS
    if options.layout == "ranks" or options.best:
        if arrows:
            raise InputError(
                'Cells such as "A > B > C" are orderings. Leave ', Argument("layout"), " out."
            )
        return from_rank_grid(grid, None, options)
    if not arrows and options.layout is None:
        cells = [cell for row in grid.sample(20) for cell in row if not _cells.is_missing(cell)]
        if all(map(_cells.is_number, cells)) and min(map(_cells.number, cells), default=2) <= 1:
            raise ambiguous(grid, None)
    draft = from_label_grid(grid, options, places)
    draft.layout += f", each in one cell with {quote(separator.strip() or ' ')} between the items"
    return draft
