"""`epljax inspect`: how a file is read, and what is in it."""

import json
import unicodedata
from typing import Any

import click

from epljax._text import in_words, shorten
from epljax.cli._source import load_rankings, reading_options

# Past this, a column for every position would not fit a terminal.
_MOST_POSITIONS = 10


@click.command()
@click.argument("source", metavar="FILE")
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
def inspect(source: str, as_json: bool, **options: Any) -> None:
    """Show how FILE is read, and describe it without fitting.

    FILE is a path, - for standard input, or one of the paper's data sets, such as song or f1.
    """
    from epljax.data._statistics import describe

    data = load_rankings(source, quiet=True, **options)
    facts = describe(data)
    if as_json:
        click.echo(json.dumps({"reading": data.reading, **facts}, indent=2))
        return
    lines = [
        data.reading,
        "",
        "Items by mean rank, with how often each took each position",
        *_item_table(facts),
        "",
        f"Agreement (Kendall's W, from 0 to 1): {facts['kendall_w']:.3f}",
        f"Distinct rankings: {facts['n_distinct']:,}. The most frequent:",
    ]
    width = len(f"{facts['most_frequent'][0]['count']:,}")
    lines += [
        f"  {entry['count']:>{width},}  {in_words(entry['ordering'])}"
        for entry in facts["most_frequent"]
    ]
    click.echo("\n".join(lines))


def _item_table(facts: dict[str, Any]) -> list[str]:
    n_items = facts["n_items"]
    positions = range(n_items) if n_items <= _MOST_POSITIONS else (0, 1, 2, n_items - 1)
    rows = [["item", "mean", "sd", *(f"#{r + 1}" for r in positions)]]
    for k in sorted(range(n_items), key=facts["mean_rank"].__getitem__):
        times = [f"{facts['position_by_item_counts'][r][k]:,}" for r in positions]
        numbers = [f"{facts[key][k]:.2f}" for key in ("mean_rank", "rank_sd")]
        rows.append([shorten(facts["items"][k]), *numbers, *times])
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
