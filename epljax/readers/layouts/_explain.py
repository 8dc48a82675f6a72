"""The one check on every guess: it must explain the table.

Whichever layout found the columns, the guess is refused if an outcome is left over, or if headings,
counts or whole cells would become items. The refusal shows the columns and the calls that state
their roles. A call that states them is not checked.
"""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.readers import _cells
from epljax.readers._options import ASK_SCORES, Options, call
from epljax.readers.finding import _headings
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._questions import Question
from epljax.readers.finding._sides import LOST, WON, Pairing, find_pairings
from epljax.readers.layouts._pairs import ask_outcomes, find_matrix

_NEARLY_ALL = 0.9
_MOST_PAIRINGS = 3
_MOST_RANKER_PARTS = 12
_BOOKKEEPING = re.compile(
    r"\b((over|under) ?vote\w*|duplicates?|skipped|exhausted|spoil(t|ed)|invalid)\b|"
    r"^(n|num|number of|max|last|has|is) .*(rank|choice|vote|mark)|\w rank$"
)


def check_guess(
    table: Table, sample: Columns, free: list[int], question: Question | None, options: Options
) -> None:
    """Refuse a guess that does not explain the table, or say how to read one that has none."""
    if options.layout and options.columns is not None:
        return
    problem = _outcome_left_over(table, sample, free, question, options)
    if not problem and options.columns is None:
        problem = _matrix_of_wins(table, sample, question, options)
        problem = problem or _choice_left_over(table, sample, free, question, options)
        if question is None:
            problem = problem or _ranker_in_several_columns(table, free)
        elif question.kind == "wide" and len(question.columns) > 1:
            problem = problem or _false_items(table, sample, list(question.columns), options)
    if problem:
        shown = [j for j in range(table.body.width) if sample.cells[j]]
        examples = [f"{table.title(j)} ({_examples(sample, j)})" for j in shown]
        raise InputError(*problem, f"\nThe columns are {in_words(examples, ', ', 12, None)}.")


def _examples(sample: Columns, column: int) -> str:
    return in_words(sample.distinct_cells(column)[:2], ", ", width=20)


def _as_guessed(table: Table, sample: Columns, question: Question, options: Options) -> Message:
    """The call that vouches for the guess."""
    columns = table.keys(question.columns)
    if question.kind != "wide":
        return call(layout=question.kind, columns=columns)
    layout = "ranks" if all(sample.numeric[j] for j in question.columns) else "orderings"
    return call(layout="scores" if options.best else options.layout or layout, columns=columns)


def _outcome_left_over(
    table: Table, sample: Columns, free: list[int], question: Question | None, options: Options
) -> Message:
    """Two sides and what could say who won, where the guess makes something else of them."""
    if table.upright or (question and (question.kind == "best-worst" or question.only)):
        return ()
    columns = set(question.columns if question else ())
    if question and question.kind == "pairs" and len(columns) == 3:
        return ()
    pairings = find_pairings(table, sample, free)
    if not pairings:
        return ()
    sides, named = set(pairings[0].sides), [each for each in pairings if each.named]
    if question and columns == sides:
        headings = [(table.names(j) or [""])[-1] for j in question.columns]
        # With only two items, any column of two values would seem to be an outcome.
        few = len(set().union(*(sample.labels[j] for j in sides))) < 3
        if _says_who_won(headings) or (few and not named):
            return ()
    elif question:
        involved = sides.union(*(each.outcome for each in named))
        numbers = question.kind == "wide" and all(sample.numeric[j] for j in columns)
        unsound = numbers and not options.best and sample.fitting_share(question.columns) < 0.5
        touches = sides <= columns if question.long else involved & columns
        if not named or not (touches or unsound):
            return ()
        if question.long and not _mirror(table, named[0]):
            return ()
        if not numbers and len(columns) > 2 and sample.same_set_share(question.columns) > 0.5:
            return ()
        if numbers and len(columns) > 2 and sample.ranking_share(question.columns) >= _NEARLY_ALL:
            return ()
    lines: Message = (
        f"The table seems to hold paired comparisons of {table.titles(sorted(sides), ' and ')}, "
        "and who won is never guessed. State the roles.",
    )
    for pairing in (named or pairings)[:_MOST_PAIRINGS]:
        lines += ("\n  ", *ask_pairing(table, sample, pairing))
    if question and columns == sides and not named:
        first = table.title(question.columns[0])
        always = call(layout="pairs", columns=table.keys(question.columns))
        lines += (f"\n  If {first} won in every row, pass ", *always, ".")
    return lines


def _says_who_won(headings: list[str]) -> bool:
    ends = _headings.ends(headings, WON, LOST)
    ends |= _headings.ends(headings)
    ranked = _headings.are_positions(headings) or _headings.places(headings) is not None
    return ranked or (0, 1) in ends.values()


def _mirror(table: Table, pairing: Pairing) -> bool:
    """Whether the scores are named after the sides, unlike the points that one gives another."""
    words = [
        set(_headings.words((table.names(j) or [""])[-1]).split())
        for j in (*pairing.sides, *pairing.outcome)
    ]
    return len(words) == 4 and bool((words[0] - words[1]) & words[2])


def ask_pairing(table: Table, sample: Columns, pairing: Pairing) -> Message:
    """One sentence with the call that reads the table in this way."""
    sides, outcome = table.keys(pairing.sides), table.keys(pairing.outcome)
    titles = table.titles(pairing.outcome, " and ")
    if pairing.kind == "outcomes":
        columns = (*pairing.sides, *pairing.outcome)
        return ask_outcomes(table, columns, sample.distinct_cells(columns[2]))
    if pairing.kind == "order":
        meaning, roles = table.titles(pairing.sides, " beats "), call(layout="pairs", columns=sides)
    elif pairing.kind == "pick":
        meaning, roles = f"{titles} gives the winner", call(layout="pairs", columns=sides + outcome)
    elif pairing.kind == "wins":
        meaning = f"{titles} count their wins"
        meaning += " and ties" * (len(outcome) == 3)
        roles = call(layout="pairs", columns=sides, wins=outcome)
    elif pairing.kind == "margin":
        meaning = f"{titles} is the lead of {table.title(pairing.sides[0])}"
        roles = call(layout="pairs", columns=sides, scores=outcome, best="high")
    else:
        meaning = f"the higher score in {titles} wins"
        roles = call(layout="pairs", columns=sides, scores=outcome, best="high")
    return f"If {meaning}, pass ", *roles, "."


def doubt_the_winner(
    table: Table, sample: Columns, free: list[int], columns: Sequence[int]
) -> list[Message]:
    """The caller says that the first side always won. Warn if a column says otherwise."""
    if _says_who_won([(table.names(j) or [""])[-1] for j in columns]):
        return []
    return [
        (
            f"{table.title(columns[0])} is taken to win in every row. ",
            *ask_pairing(table, sample, x),
        )
        for x in find_pairings(table, sample, free)[:1]
        if x.named and x.outcome and set(x.sides) == set(columns)
    ]


def _matrix_of_wins(
    table: Table, sample: Columns, question: Question | None, options: Options
) -> Message:
    """The headings recur down the side, and the rows are not the items' rankings of each other."""
    found = None if options.layout or options.best else find_matrix(table)
    if not found or not all(sample.numeric[j] or not sample.cells[j] for j in found[2]):
        return ()
    if question and sample.prefix_share(found[2]) >= _NEARLY_ALL:
        return ()
    return (
        "The rows have the names of the columns, and do not hold ranks.",
        "\n  If each cell counts the wins of its row over its column, pass ",
        Argument("layout", "wins"),
        ".\n  If each row gives the columns scores or points, and high is good, pass ",
        *call(layout="scores", best="high"),
        ".",
    )


def _choice_left_over(
    table: Table, sample: Columns, free: list[int], question: Question | None, options: Options
) -> Message:
    """Long form with a row for each item on offer, and a 1 for the one that each ranker chose."""
    if options.best or table.upright or (question and question.kind != "wide"):
        return ()
    if question and sample.fitting_share(question.columns) >= 0.5:
        return ()
    body, few = table.body, free[:_MOST_RANKER_PARTS]
    for mark in (j for j in few if sample.labels[j] == {"0", "1"}):
        chosen = body.rows(body.columns([mark]).map(lambda x: _cells.number(x) == 1, bool)[:, 0])
        for ranker in (j for j in few if j != mark and chosen.is_distinct(j)):
            if not 1 < len(body.groups([ranker])[0]) == len(chosen) <= len(body) / 2:
                continue
            for item in (j for j in few if sample.cells[j] and not sample.numeric[j]):
                if len(body.groups([ranker, item])[0]) == len(body):
                    columns = table.keys([ranker, item, mark])
                    return (
                        f"{table.title(mark)} marks one {table.title(item)} for each "
                        f"{table.title(ranker)}. If that one was chosen over the rest, pass ",
                        *call(layout="long", columns=columns, best="high"),
                        ".",
                    )
    return ()


def _ranker_in_several_columns(table: Table, free: list[int]) -> Message:
    """Long form, in which no one column tells the rankings apart."""
    roles = table.label_roles(free)
    items, ranks = ([j for j in free if roles[j] == role] for role in ("item", "rank"))
    if len(items) != 1 or len(ranks) != 1:
        return ()
    return ask_ranker(table, (), items[0], ranks[0], [j for j in free if j not in items + ranks])


def ask_ranker(
    table: Table, ranker: Sequence[int], item: int, rank: int, others: Sequence[int]
) -> Message:
    """The call with the fewest further columns of the ranker under which no item is repeated."""
    body = table.body

    def n_groups(columns: Sequence[int]) -> int:
        return len(body.groups(columns)[0])

    coarse = [j for j in others[:_MOST_RANKER_PARTS] if 1 < n_groups([j]) <= len(body) / 2]
    for size in (1, 2):
        options = [(*ranker, *more) for more in combinations(coarse, size)]
        fitting = [x for x in options if n_groups([*x, item]) == len(body) >= 2 * n_groups(x)]
        if fitting:
            parts = min(fitting, key=n_groups)
            keys = table.keys(parts)
            columns = [keys if len(keys) > 1 else keys[0], *table.keys([item, rank])]
            return (
                f"Each item comes once for each {table.titles(parts, ' and ')}. If each of those "
                "is one ranking, pass ",
                *call(layout="long", columns=columns),
                ".",
            )
    return ()


def _false_items(table: Table, sample: Columns, columns: list[int], options: Options) -> Message:
    """In a wide table, headings, counts or whole cells that would pass for items."""
    if not all(sample.numeric[j] or not sample.cells[j] for j in columns):
        return () if options.layout else _whole_cells(table, sample, columns, options)
    if not table.header:
        return _counts_as_items(table, sample, columns, options)
    headings = [(table.names(j) or [""])[-1] for j in columns]
    if options.best or options.layout == "orderings" or _headings.are_positions(headings):
        return ()
    problem = _marks(table, sample, columns)
    if not options.layout and not table.upright:
        problem = problem or _bookkeeping(table, sample, columns, headings)
        problem = problem or _no_ranks(table, sample, columns, options)
    return problem


def _whole_cells(table: Table, sample: Columns, columns: list[int], options: Options) -> Message:
    """Columns of labels that have none in common are different things, and no positions."""
    varied = len(sample.rows) > 2 and all(sample.all_differ(j) for j in columns)
    prose = any(re.search(r"\w: ?\d.*\w: ?\d", cell) for j in columns for cell in sample.cells[j])
    headings = [(table.names(j) or [""])[-1] for j in columns]
    places = _says_who_won(headings) or _headings.series(headings)
    if not (prose or (varied and not sample.linked(columns) and not places)):
        return ()
    vouch = _as_guessed(table, sample, Question(tuple(columns)), options)
    return (
        f"No ranking was found: each whole cell of {table.titles(columns)} would be an item. Give "
        'each item a column of ranks, or write each ranking as "A > B > C".',
        *(() if prose else (" If the cells are items, best first, pass ", *vouch, ".")),
    )


def _counts_as_items(
    table: Table, sample: Columns, columns: list[int], options: Options
) -> Message:
    """With no header, numbers in front of orderings that use a few other numbers."""
    first, *rest = columns
    labels = set().union(*(sample.labels[j] for j in rest)) - {"0"}
    if options.counts is not None or options.best or len(rest) < 2 or len(labels) > len(rest):
        return ()
    largest = max(map(_cells.number, labels), default=0)
    strays = [
        cell for cell in sample.cells[first] if _cells.number(cell) > max(largest, len(columns))
    ]
    if len(set(strays)) < 2 or len(strays) < len(sample.rows) / 4:
        return ()
    return (
        f"Column {first + 1} holds numbers that the others never do ({in_words(strays[:3], ', ')})."
        " If it counts how often each ranking was given, pass ",
        Argument("counts", first + 1),
        ". If it names the rankers, pass ",
        Argument("ids", first + 1),
        ". Otherwise name the ranking's columns with ",
        Argument("columns"),
        ".",
    )


def _marks(table: Table, sample: Columns, columns: list[int]) -> Message:
    """A ballot scanner writes a column of 0 and 1 for each candidate at each rank."""
    marks = [j for j, labels in enumerate(sample.labels) if labels and labels <= {"0", "1"}]
    headings = [(table.names(j) or [""])[-1] for j in marks]
    names = [re.sub(r"\d+(st|nd|rd|th)?", "#", heading) for heading in headings]
    if len(set(marks) & set(columns)) <= len(columns) / 2:
        return ()
    if not 1 < len(set(names)) <= len(names) / 2:
        return ()
    return (
        f"The columns hold marks of 0 and 1, one for each candidate at each rank, such as "
        f"{quote(headings[0])}. Export the ballots with one column for each rank or for each "
        "candidate.",
    )


def _bookkeeping(table: Table, sample: Columns, columns: list[int], headings: list[str]) -> Message:
    """Among incomplete ranks, a column about the ballot fits as well as a candidate does."""
    rests = _headings.split_question(headings)[1]
    odd = [
        j for j, x in zip(columns, rests, strict=True) if _BOOKKEEPING.search(_headings.words(x))
    ]
    rest = [j for j in columns if j not in odd]
    if (
        not odd
        or len(rest) < max(2, len(odd))
        or (sample.ranks[:, odd] > 0).all() & (sample.ranking_share(columns) == 1)
    ):
        return ()
    return (
        f"{table.titles(odd)} would be ranked, but may be book-keeping. To leave it out, pass ",
        Argument("columns", table.keys(rest)),
        ". If it is an item, add it to that list.",
    )


def _no_ranks(table: Table, sample: Columns, columns: list[int], options: Options) -> Message:
    """Where only their order counts, any numbers would do. Places seldom tie, and are whole."""
    if "subsets" not in options.incomplete or sample.fitting_share(columns) >= 0.5:
        return ()
    ordered = np.sort(sample.values[:, columns], axis=1)
    tied = (np.diff(ordered, axis=1) == 0).any(axis=1).mean() > 0.5
    fractions = (ordered * 2 % 1 > 0).any(axis=1).mean() > 0.5
    named = sum(table.role(j) is not None for j in columns) >= len(columns) / 2
    # Each column of a table of facts keeps to its own range, as no item's places do.
    ranges = sorted((min(x), max(x)) for x in map(_known, sample.values[:, columns].T) if len(x))
    apart = len(sample.rows) > 4 and any(a[1] * 10 < b[0] for a, b in combinations(ranges, 2))
    if not (tied or fractions or named or (apart and ranges[-1][0] > 100)):
        return ()
    return (
        f"The numbers under {table.titles(columns)} are not ranks or places of those headings. ",
        *ASK_SCORES,
        " For pairs or long form, state the roles with ",
        Argument("layout"),
        " and ",
        Argument("columns"),
        ".",
    )


def _known(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]
