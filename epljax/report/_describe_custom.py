"""The fit of a model that the user wrote, as text."""

from typing import TYPE_CHECKING

from epljax.analysis._orders import order_text
from epljax.models._posterior import SingleOrderPosterior
from epljax.report._describe import joined, note_lines, table_lines, wrapped
from epljax.report._fit_words import FitWords, counted
from epljax.report._tables import Row, Table

if TYPE_CHECKING:
    import pandas as pd

_MOST_ORDERS, _MOST_PARAMETERS = 5, 20
# Given an order with fewer draws than this, the parameters are not shown.
_ENOUGH_DRAWS = 200


def _order_lines(fit: SingleOrderPosterior) -> list[str]:
    if fit._order_is_fixed:
        return []
    title = (
        "The choice order lists the ranks (1 is best) in the order that rankers fill them. "
        "The most probable, with Monte Carlo errors:"
    )
    return wrapped(title) + [
        f"  {probability:.4f} ± {error:.4f}   {order_text(order, fit._alike)}"
        for order, probability, error in zip(*fit._top_orders(_MOST_ORDERS), strict=True)
    ]


def _parameter_lines(fit: SingleOrderPosterior, table: "pd.DataFrame") -> list[str]:
    title = "Parameters."
    if not fit._order_is_fixed:
        order = order_text(fit._top_orders(1).orders[0], fit._alike)
        title = f"Parameters, given the choice order {order}."
        if (draws := table.attrs["draws"]) < _ENOUGH_DRAWS:
            return wrapped(
                "The parameters have a meaning only given a choice order, and the most probable "
                f"one has {counted(draws, 'draw')}, too few to show them. Use fit.extend(), or fit "
                "again with Prior(choice_order=...)."
            )
    rows = [
        Row(str(name), [f"{row.mean:#.3g}", f"{row.lower:#.3g} to {row.upper:#.3g}"])
        for name, row in zip(table.index, table.head(_MOST_PARAMETERS).itertuples(), strict=False)
    ]
    lines = wrapped(f"{title} A larger log worth means picked earlier.")
    lines += table_lines(Table(["mean", "90% interval"], rows), "parameter")
    if (more := len(table) - len(rows)) > 0:
        lines.append(f"  … and {more:,} more. fit.parameter_summary() lists them all.")
    return lines


def describe_custom(
    fit: SingleOrderPosterior, table: "pd.DataFrame", words: FitWords | None
) -> str:
    """The summary, from the `table` of parameters. Without `words` it has no model checks."""
    chains, draws = fit.log_likelihood.shape
    title = (
        f"A model of your own ({fit.model}) for {counted(fit.data.n, 'ranking')} of "
        f"{fit.data.n_items:,} items: {counted(chains, 'chain')} of {draws:,} draws."
    )
    checks = "The model checks need its functions: epljax.load(path, log_worth=..., log_prior=...)."
    if words is not None:
        checks = "WARNING: " * words.check_note.warning + words.check_note.text
    opening = [*wrapped(title), repr(fit.diagnostics)]
    notes = [*map(note_lines, FitWords(fit).cautions()), wrapped(checks)]
    return joined([opening, *notes, _order_lines(fit), _parameter_lines(fit, table)])
