"""`epljax compare --by elpd`: models or saved fits, judged by their predictions."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def _verdict(table: "pd.DataFrame") -> str:
    if not table["converged"].all():
        return "NOT CONVERGED: do not rely on this comparison."
    best, second = table["elpd"].nlargest(2).index
    if table["clearly_worse"][second]:
        return f"The {best} model predicts best."
    return f"The {best} model predicts best, but the {second} one is not clearly worse."


def elpd_lines(table: "pd.DataFrame", marks: "pd.DataFrame", held_out: bool = False) -> list[str]:
    """A table of `compare` or `compare_groups`. A row is followed by the `marks` that it has."""
    names = [str(table.index.name), *map(str, table.index)]
    width = max(map(len, names))
    marks = marks.assign(
        **{
            "not converged": ~table["converged"],
            "unreliable": table["converged"] & ~table["reliable"],
        }
    )
    lines = [f"  {names[0]:>{width}}  {'elpd':>20}  {'difference from best':>20}"]
    for name, row in table.iterrows():
        elpd = f"{row['elpd']:,.1f} ± {row['standard_error']:,.1f}"
        gap = f"{row['difference']:,.1f} ± {row['difference_error']:,.1f}"
        remarks = ", ".join(marks.columns[marks.loc[name]])
        lines.append(f"  {name:>{width}}  {elpd:>20}  {gap:>20}  {remarks}".rstrip())
    what = "held-out rankings" if held_out else "rankings, each predicted from all the others"
    return [
        *lines,
        "",
        f"elpd is the log-probability of the {what}, with",
        "its standard error. Higher is better. Clearly worse is by two errors and by at least 4.",
    ]


def elpd_text(table: "pd.DataFrame", held_out: bool) -> str:
    """The verdict of `compare(..., by="elpd")`, and its table."""
    marks = table[["clearly_worse"]].set_axis(["clearly worse"], axis=1)
    return "\n".join([_verdict(table), "", *elpd_lines(table, marks, held_out)])
