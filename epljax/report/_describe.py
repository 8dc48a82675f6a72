"""A fit as text, for someone new to the model."""

import textwrap
from collections.abc import Sequence

import numpy as np

from epljax._text import printable
from epljax.analysis._summary import intervals
from epljax.inference._posterior import Posterior
from epljax.report._fit_words import Note, counted
from epljax.report._words import Words

_WIDTH = 88


def wrapped(text: str, indent: str = "") -> list[str]:
    lines = textwrap.wrap(printable(text), _WIDTH - len(indent), break_on_hyphens=False)
    return [indent + line for line in lines]


def _note_lines(note: Note) -> list[str]:
    return wrapped("WARNING: " * note.warning + note.text)


def _standing_lines(words: Words) -> list[str]:
    rows = words.standing_rows
    width = max(len(str(row["upper"])) for row in rows)
    lines = wrapped(f"Standing, best first. {words.standing_note}")
    lines.append(f"  {'mean':>6}  {'90% interval':^{2 * width + 6}}  chance of first    item")
    for row in rows:
        interval = f"{row['lower']:>{width}} to {row['upper']:>{width}}"
        figures = f"{row['mean']:>6}  {interval:^{max(2 * width + 6, 12)}}  {row['first']:>15}"
        lines.append(f"  {figures}  {'~' if row['close'] else ' '} {printable(row['name'])}")
    if any(row["close"] for row in rows):
        lines.append("  ~ Too close to the next item to say which of the two stands higher.")
    return lines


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
    if not predictive._ranks_all:
        return []
    if not predictive._quickly_listed:
        where = words.advice("fit.predictive.mode() makes", "--json and --report make")
        return [f"The most probable ordering takes a search, which {where}."]
    mode = predictive.mode()
    title = f"The most probable ordering for a new ranking (probability {mode.probability:.3g}):"
    return [title, *_chain(mode.items)]


def _order_lines(words: Words) -> list[str]:
    lines = wrapped(f"{words.order_sentence} {words.sets_sentence}")
    if words.fit._order_is_fixed:
        return lines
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
    given = fit._given(words.top.orders[0], sample=False)
    if not given.enough and not fit._order_is_fixed:
        return wrapped(words.no_worths_sentence)
    table = intervals(np.exp(given.log_worth), 0.95)
    order = (
        "" if fit._order_is_fixed else f", given the choice order {words.order_text(given.order)}"
    )
    lines = wrapped(f"Worths{order}. {words.worth_sentence(given)}")
    # An item's rank in the modal ordering is known only if all were in one field.
    ranks = [words.order_text(rank) for rank in given.order[:, None]]
    ranks = [rank.replace("1 of ", "") for rank in ranks] * (len(ranks) == len(fit.items))
    lines.append(f"  {'worth':>9}  {'95% interval':^22}  {'modal rank  ' * bool(ranks)}item")
    for stage, item in enumerate(np.argsort(-table["median"], kind="stable")):
        mean, lower, upper = (table[column][item] for column in ("mean", "lower", "upper"))
        figures = f"{mean:>#9.3g}  {lower:>#9.3g} to {upper:<#9.3g}"
        rank = f"{ranks[stage]:>10}  " if ranks else ""
        lines.append(f"  {figures}  {rank}{printable(fit.items[item])}")
    return lines


def opening(words: Words, *, predict: bool) -> list[list[str]]:
    """The sections that say what was fitted, and how far to trust it."""
    chains, draws = words.fit.log_likelihood.shape
    size = f"{counted(chains, 'chain')} of {draws:,} draws"
    notes = [*words.cautions(predict=predict), *([words.check_note] if predict else [])]
    return [[f"{words.title}: {size}.", repr(words.fit.diagnostics)], *map(_note_lines, notes)]


def answers(words: Words, *, predict: bool) -> list[list[str]]:
    sections = [_standing_lines(words), _mode_lines(words)] if predict else []
    return [*sections, _order_lines(words), _worth_lines(words)]


def joined(sections: list[list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def describe(fit: Posterior, *, command: bool = False, predict: bool = True) -> str:
    """`command` words advice as flags. Without `predict`, nothing is slow."""
    words = Words(fit, command)
    return joined([*opening(words, predict=predict), *answers(words, predict=predict)])
