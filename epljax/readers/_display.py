"""Rankings as a notebook shows them."""

from html import escape

from epljax._text import printable
from epljax.data._rankings import RankingArrays
from epljax.data._statistics import kinds_in_words

_ROWS_SHOWN = 5


def as_html(data: RankingArrays) -> str:
    headings = ["Row", "Ranking, best first", "Count", "Weight"]
    columns = 4 if (data.weights != 1).any() else 3 if (data.counts != 1).any() else 2

    def line(tag: str, cells: list[str]) -> str:
        own = (f'<{tag} style="text-align: left">{escape(x)}</{tag}>' for x in cells[:columns])
        return f"<tr>{''.join(own)}</tr>"

    rows = [
        line("td", [f"{i + 1}", data._in_words(i), f"{data.counts[i]:,}", f"{data.weights[i]:g}"])
        for i in range(min(len(data.counts), _ROWS_SHOWN))
    ]
    title = f"{data.n:,} ranking{'s' * (data.n != 1)} of {data.n_items} items"
    reading = "<br>".join(escape(printable(text)) for text in data.reading.split("\n"))
    more = len(data.counts) - len(rows)
    return (
        f"<div><p><strong>{title}</strong>: {kinds_in_words(data)}.</p><p>{reading}</p>"
        f"<table>{line('th', headings)}{''.join(rows)}</table>"
        f"{f'<p>Rows not shown: {more:,}.</p>' * (more > 0)}</div>"
    )
