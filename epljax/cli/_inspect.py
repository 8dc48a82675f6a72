"""`epljax inspect`: how a file is read, and what is in it."""

import json
import math
import unicodedata
from typing import TYPE_CHECKING

import click

from epljax.cli._source import load_rankings, reading_options
from epljax.common._text import in_words, printable, shorten

if TYPE_CHECKING:
    from epljax.data._statistics import Facts

# Past this, a column for every position would not fit a terminal.
_MOST_POSITIONS = 10


@click.command()
@click.argument("source", metavar="FILE")
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
@click.option("--out", metavar="FILE", help="Write what was read as a clean CSV table.")
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
def inspect(
    source: str, as_json: bool, out: str | None, overwrite: bool, **options: object
) -> None:
    """Show how FILE is read, and describe it without fitting.

    FILE is a path, - for standard input, or a public data set, such as song, f1 or dublin_west.
    """
    from epljax.data._kinds import KINDS
    from epljax.data._statistics import describe
    from epljax.readers._write import write_table

    data = load_rankings(source, True, **options)
    facts = describe(data)
    if out is not None:
        write_table(data, out, overwrite=overwrite)
        click.echo(f"Wrote {printable(out)}.", err=True)
    if as_json:
        click.echo(json.dumps({"reading": data.reading, **facts}, indent=2))
        return
    lines = [data.reading, ""]
    if not data.complete:
        lines += ["Rankings of each kind (one can be of several)"]
        lines += _aligned([[KINDS[kind], f"{n:,}"] for kind, n in facts["kinds"].items()])
        lines += [""]
    weighted = "weighted " * bool((data.weights != 1).any())
    lines += [f"Items by {weighted}mean rank, with how often each took each position"]
    if not data.complete:
        lines += ["A tied or unranked item counts as the mean of the ranks that it may hold."]
    lines += [*_item_table(facts), ""]
    if facts["kendall_w"] is not None:
        lines += [f"Agreement (Kendall's W, from 0 to 1): {facts['kendall_w']:.3f}"]
    lines += [f"Distinct rankings: {facts['n_distinct']:,}. The most frequent:"]
    width = len(f"{facts['most_frequent'][0]['count']:,}")
    for entry in facts["most_frequent"]:
        text = in_words(entry["ordering"]) if entry["ordering"] else entry["text"]
        lines.append(f"  {entry['count']:>{width},}  {text}")
    click.echo("\n".join(lines))


def _item_table(facts: "Facts") -> list[str]:
    by_position, means = facts["position_by_item_counts"], facts["mean_rank"]
    last = max(r for r, times in enumerate(by_position) if any(times))
    positions = range(last + 1) if last < _MOST_POSITIONS else (0, 1, 2, last)
    columns = {f"#{r + 1}": by_position[r] for r in positions}
    if not facts["complete"]:
        columns = {"present": facts["present"], "placed": facts["placed"], **columns}
    rows = [["item", "mean", "sd", *columns]]
    for k in sorted(range(facts["n_items"]), key=lambda k: means[k] or math.inf):
        numbers = ["-" if x is None else f"{x:.2f}" for x in (means[k], facts["rank_sd"][k])]
        rows.append(
            [shorten(facts["items"][k]), *numbers, *(f"{c[k]:,}" for c in columns.values())]
        )
    return _aligned(rows)


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(_display_width, column)) for column in zip(*rows, strict=True)]
    return [
        f"  {name}{' ' * (widths[0] - _display_width(name))}"
        + "".join(cell.rjust(width + 2) for cell, width in zip(cells, widths[1:], strict=True))
        for name, *cells in rows
    ]


def _display_width(text: str) -> int:
    """Chinese and Japanese characters take two columns, and combining marks none."""
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )
