"""A fit as text, for someone new to the model."""

import textwrap
from collections.abc import Sequence

import numpy as np

from epljax.analysis._summary import TAIL, intervals
from epljax.common._text import printable
from epljax.report._fit_words import Note, counted
from epljax.report._order_words import OrderWords
from epljax.report._standing_words import StandingWords
from epljax.report._tables import Row, Table, table_of
from epljax.report._words import Words

_WIDTH = 88
# Up to this many worths are listed whole. Of more, the largest are.
_MOST_WORTHS, _LARGEST_WORTHS = 12, 5
_MOST_APART = 6


def wrapped(text: str, indent: str = "") -> list[str]:
    lines = textwrap.wrap(printable(text), _WIDTH - len(indent), break_on_hyphens=False)
    return [indent + line for line in lines]


def note_lines(note: Note) -> list[str]:
    return wrapped("WARNING: " * note.warning + note.text)


def table_lines(table: Table, of: str = "item") -> list[str]:
    """Figures in columns, then the marks and the name, which may be of any width."""
    rows = [Row(of, table.headings), *table.rows]
    widths = [max(len(row.cells[column]) for row in rows) for column in range(len(table.headings))]
    marks = max(len(row.marks) for row in rows)
    return [
        "  ".join(["", *map(str.rjust, row.cells, widths), ""])
        + f"{row.marks:>{marks}} " * bool(marks)
        + printable(row.name)
        for row in rows
    ]


def leader_lines(words: StandingWords, note: str, table: Table) -> list[str]:
    """A table of the standing under its note, cut to a length that a summary has room for."""
    footnotes = [words.rest_sentence, *table.leaders.legend]
    return [
        *wrapped(f"Standing, best first. {note}"),
        *table_lines(table.leaders),
        *(line for text in footnotes for line in wrapped(text, indent="  ")),
        *_apart_lines(words),
    ]


def _apart_lines(words: StandingWords) -> list[str]:
    table = words.apart_table
    if not table.rows:
        return []
    lines = ["", *wrapped(words.apart_note), *table_lines(table)[: 1 + _MOST_APART]]
    more = len(table.rows) - _MOST_APART
    return lines + [f"  … and {more:,} more."] * (more > 0)


def versus_lines(words: StandingWords) -> list[str]:
    if words.reference is None:
        return []
    table = words.versus_table
    more = len(table.rows) - len(table.leaders.rows)
    lines = wrapped(f"{words.versus_sentence} {words.versus_note}") + table_lines(table.leaders)
    footnotes = [f"… and {more:,} more."] * bool(more) + table.leaders.legend
    return lines + [line for text in footnotes for line in wrapped(text, indent="  ")]


def standing_sections(words: StandingWords) -> list[list[str]]:
    standing = leader_lines(words, words.standing_note, words.standing_table)
    return [wrapped(words.best_sentence), standing, versus_lines(words)]


def _chain(names: Sequence[str]) -> list[str]:
    """An ordering, on lines that break only between names."""
    lines = [f"  {printable(names[0])}"]
    for name in map(printable, names[1:]):
        if len(lines[-1]) + len(name) + 3 > _WIDTH:
            lines.append(" ")
        lines[-1] += f" > {name}"
    return lines


def _mode_lines(words: Words) -> list[str]:
    predictive = words.fit.predictive
    if not predictive._ranks_all or words.is_leaderboard:
        return []
    if not predictive._quickly_listed:
        where = words.advice("fit.predictive.mode() makes", "--json and --report make")
        return [f"The most probable ordering takes a search, which {where}."]
    mode = predictive.mode()
    title = f"The most probable ordering for a new ranking (probability {mode.probability:.3g}):"
    return [title, *_chain(mode.items)]


def order_lines(words: OrderWords) -> list[str]:
    if words.fit._order_is_fixed:
        return []
    lines = wrapped(f"{words.order_sentence} {words.sets_sentence}")
    if not words.stands_out:
        lines += wrapped("The ranks (1 is best) that the stages mostly fill, and how often:")
        width = max(len(stages) for stages, _, _ in words.stages)
        return lines + [
            f"  stage {stages:>{width}}: rank {ranks} ({share:.0%})"
            for stages, ranks, share in words.stages
        ]
    lines += wrapped(
        "The choice order lists the ranks (1 is best) in the order that rankers fill them. "
        "The most probable, with Monte Carlo errors:"
    )
    return lines + [
        f"  {p:.4f} ± {error:.4f}   {words.order_text(order)}"
        for order, p, error in zip(*words.top, strict=True)
    ]


def _worth_lines(words: Words) -> list[str]:
    fit = words.fit
    given = fit._given(sample=False)
    if not given.enough and not fit._order_is_fixed:
        return wrapped(words.no_worths_sentence)
    table = intervals(np.exp(given.reals), 1 - 2 * TAIL)
    largest = np.argsort(-table["median"], kind="stable")
    order = "" if fit._has_ratings else f", given the choice order {words.order_text(given.order)}"
    columns = {
        "worth": [f"{table['mean'][k]:#.3g}" for k in largest],
        "90% interval": [f"{table['lower'][k]:#.3g} to {table['upper'][k]:#.3g}" for k in largest],
    }
    # An item's rank in the modal ordering is known only if all were in one field.
    if len(given.order) == len(fit.items):
        ranks = (words.order_text(rank) for rank in given.order[:, None])
        columns["modal rank"] = [rank.replace("1 of ", "") for rank in ranks]
    shown = table_of([fit.items[k] for k in largest], columns, [""] * len(largest))
    lines = wrapped(f"Worths{order}. {words.worth_sentence(given)}")
    if len(largest) <= _MOST_WORTHS:
        return lines + table_lines(shown)
    where = words.advice("fit.worth_summary() lists", "--csv and --json list")
    rest = f"  … and {len(largest) - _LARGEST_WORTHS:,} more. {where} them all."
    return [*lines, *table_lines(shown._replace(rows=shown.rows[:_LARGEST_WORTHS])), rest]


def opening(words: StandingWords, *, predict: bool) -> list[list[str]]:
    """The sections that say what was fitted, and how far to trust it."""
    chains, draws = words.fit.log_likelihood.shape
    size = f"{counted(chains, 'chain')} of {draws:,} draws"
    notes = [*words.cautions(predict=predict), *([words.check_note] if predict else [])]
    return [[f"{words.title}: {size}.", repr(words.fit.diagnostics)], *map(note_lines, notes)]


def answers(words: Words, *, predict: bool) -> list[list[str]]:
    if not predict:
        return [order_lines(words), _worth_lines(words)]
    return [
        *standing_sections(words),
        _mode_lines(words),
        order_lines(words),
        # Ratings are the log worths, so the worths would say the same again.
        [] if words.leads_with_ratings else _worth_lines(words),
    ]


def joined(sections: list[list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def describe(words: Words, *, predict: bool = True) -> str:
    """The summary of a single fit. Without `predict`, nothing is slow."""
    return joined([*opening(words, predict=predict), *answers(words, predict=predict)])
