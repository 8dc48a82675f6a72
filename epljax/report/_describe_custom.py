"""The fit of a model that the user wrote, as text."""

from epljax.report._custom_words import CustomWords
from epljax.report._describe import (
    joined,
    opening,
    order_lines,
    standing_sections,
    table_lines,
    wrapped,
)

_MOST_PARAMETERS = 20


def _parameter_lines(words: CustomWords) -> list[str]:
    given = words.fit._given(sample=False)
    if not given.enough and not words.fit._order_is_fixed:
        return wrapped(
            "The parameters have a meaning only given a choice order, and none was drawn often "
            "enough to show them. fit.parameter_summary() samples them given the most probable one."
        )
    table = words.parameter_table(given)
    shown = table._replace(rows=table.rows[:_MOST_PARAMETERS])
    lines = wrapped(words.parameters_note(given)) + table_lines(shown, "parameter")
    if more := len(table.rows) - len(shown.rows):
        lines.append(f"  … and {more:,} more. fit.parameter_summary() lists them all.")
    return lines


def describe_custom(words: CustomWords, *, predict: bool = True) -> str:
    """The summary. A fit that was loaded without its functions has no checks and no standing."""
    predictions = []
    if words.fit._known_plan is None and words.reference is None:
        predict = False
        predictions.append(
            wrapped(
                "The model checks and the standing need its functions: "
                "epljax.load(path, log_worth=..., log_prior=...)."
            )
        )
    elif predict and (words.has_standing or words.reference is not None):
        predictions = standing_sections(words)
    sections = [*predictions, order_lines(words), _parameter_lines(words)]
    return joined([*opening(words, predict=predict), *sections])
