"""`epljax compare --groups`: how many groups of rankers the data support."""

import re
import warnings
from typing import TYPE_CHECKING

import click

import epljax
from epljax.cli._elpd import elpd_lines
from epljax.cli._json import data_document, print_json
from epljax.cli._messages import NOT_CONVERGED

if TYPE_CHECKING:
    import pandas as pd

    from epljax.data._rankings import Rankings


class Numbers(click.ParamType):
    """
    >>> Numbers().convert("1-3, 5", None, None)
    [1, 2, 3, 5]
    """

    name = "RANGE"

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> list[int]:
        numbers: list[int] = []
        for part in str(value).split(","):
            if ends := re.fullmatch(r"\s*([0-9]{1,4})\s*(?:-\s*([0-9]{1,4})\s*)?", part):
                numbers += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
            if not ends or int(ends[1]) > int(ends[2] or ends[1]):
                self.fail(f"{value!r} is not a range such as 1-5, or a list such as 1,2,4.")
        if len(set(numbers)) < 2:
            self.fail(f"{value!r} leaves nothing to compare. Give a range, such as 1-5.")
        return numbers


def _verdict(table: "pd.DataFrame") -> str:
    chosen, best = table.attrs["recommended"], table["elpd"].idxmax()
    text = f"Recommended: {chosen} group{'s' * (chosen > 1)}, "
    if chosen != best:
        text += f"the fewest whose predictions are not clearly worse than those of {best}."
    elif chosen == table.index[-1]:
        text += "the most that were tried. More may predict better still."
    else:
        text += "which predict best." if chosen > 1 else "which predicts best."
    if not table["converged"].all():
        return f"NOT CONVERGED: do not rely on the rows marked so.\n{text}"
    return text


def _lines(table: "pd.DataFrame") -> list[str]:
    marks = table[["recommended"]].assign(**{"some groups empty or alike": ~table["distinct"]})
    return elpd_lines(table, marks)


def compare_groups(data: "Rankings", groups: list[int], as_json: bool, options: dict) -> None:
    """Fit a mixture with each number of groups, and print how well each predicts the rankings."""
    with warnings.catch_warnings(record=True) as doubts:
        table = epljax.compare_groups(data, groups, **options)
    converged = bool(table["converged"].all())
    if as_json:
        rows = table.reset_index().to_dict("records")
        head = {"seed": options["seed"], "converged": converged, **table.attrs}
        print_json({**data_document(data), **head, "groups": rows})
    else:
        click.echo("\n".join([_verdict(table), "", *_lines(table)]))
    for doubt in doubts:
        warnings.showwarning(doubt.message, doubt.category, doubt.filename, doubt.lineno)
    if not converged:
        raise click.exceptions.Exit(NOT_CONVERGED)
