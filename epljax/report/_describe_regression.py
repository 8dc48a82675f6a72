"""A regression as text."""

from epljax.report._describe import (
    joined,
    note_lines,
    order_lines,
    standing_sections,
    table_lines,
    wrapped,
)
from epljax.report._fit_words import counted
from epljax.report._regression_words import RegressionWords


def _effect_sections(words: RegressionWords) -> list[list[str]]:
    sections = [wrapped(f"Effects. {words.effects_note} Better is the probability that it helps.")]
    for each in words.effects:
        lines = wrapped(each.heading) + table_lines(each.brief, "level" * each.has_levels)
        rest = wrapped(words.levels_left_out(each.left_out), "  ") if each.left_out else []
        sections.append([line.rstrip() for line in lines] + rest)
    return sections


def _coefficient_lines(words: RegressionWords) -> list[str]:
    if not words.has_coefficients:
        return wrapped(words.coefficients_note)
    table = words.brief_coefficients
    lines = wrapped(words.coefficients_note) + (table_lines(table, "term") if table.rows else [])
    if more := len(words.coefficients) - len(table.rows):
        where = words.advice("fit.coefficients() lists", "--csv, --json and --report list")
        lines.append(f"  … and {more:,} of terms with many levels. {where} them all.")
    return lines


def describe_regression(words: RegressionWords, *, predict: bool = True) -> str:
    """The summary: how far to trust the fit, the standing, effects, choice order and coefficients.

    Without `predict`, nothing is slow.
    """
    chains, draws = words.fit.log_likelihood.shape
    title = f"{words.title}: {counted(chains, 'chain')} of {draws:,} draws."
    opening = [title, *wrapped(f"Terms: {words.terms}"), repr(words.fit.diagnostics)]
    notes = [*words.cautions(predict=predict), *([words.check_note] if predict else [])]
    effects = _effect_sections(words) if predict else []
    standing = standing_sections(words) if predict and words.has_standing else []
    answers = [*standing, *effects, order_lines(words), _coefficient_lines(words)]
    return joined([opening, *map(note_lines, notes), *answers])
