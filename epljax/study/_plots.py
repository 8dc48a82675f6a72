"""Pictures of a study: recovery against n, and the ranks of calibration."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from epljax._errors import InputError
from epljax.study._calibration import RANKS, binned
from epljax.study._cells import kind_in_words

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES, _MARKERS = ("-", "--", ":", "-."), "os^Dv"
# A prior's name is the user's text, in which a dollar sign starts no mathematics.
_AS_TYPED: dict = {"parse_math": False, "usetex": False}
_BAND = 0.99
RECOVERY_SIZE = (9.0, 6.0)


def rank_size(cells: int) -> tuple[float, float]:
    return 9.0, min(1.0 + 1.8 * cells, 200.0)


def _wrapped(name: str, width: int) -> str:
    """Long names often differ only at the end, so a very long one loses its middle."""
    lines = textwrap.wrap(name, width)
    return "\n".join(lines if len(lines) <= 3 else [lines[0], f"{lines[1]} ...", lines[-1]])


def _figure(figure: "Figure | None", size: tuple[float, float]) -> "Figure":
    from matplotlib.figure import FigureBase

    if figure is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=size, layout="constrained")
    if not isinstance(figure, FigureBase):
        raise InputError(f"figure must be a matplotlib Figure; got {type(figure).__name__}.")
    return figure


def recovery(summary: "pd.DataFrame", level: float, figure: "Figure | None") -> "Figure":
    figure = _figure(figure, RECOVERY_SIZE)
    titles = {
        "probability": "Probability of the true choice order",
        "is_mode": "Share of fits in which it is the mode",
        "squared_error": "Squared error of the log worths",
        "coverage": f"Coverage of {100 * level:g}% intervals for the worths",
    }
    axes = dict(zip(titles, figure.subplots(2, 2, sharex=True).flat, strict=True))
    summary = summary.assign(kind=[", ".join(kind_in_words(x)) for x in summary.to_dict("records")])
    levels = {name: list(summary[name].unique()) for name in ("K", "kind", "prior")}
    lines, ns = summary.groupby(list(levels), sort=False), list(summary["n"].unique())
    # The first thing that varies gets the colours, and the others the dashes and the markers.
    varied = [name for name in levels if len(levels[name]) > 1] or ["prior"]
    for score, ax in axes.items():
        for place, (_, line) in enumerate(lines):
            first = line.iloc[0]
            place_in = [levels[name].index(first[name]) for name in varied]
            colour, dash, marker = place_in[0], place_in[:2][-1], place_in[-1]
            name = ", ".join(filter(None, [f"K = {first['K']}", first["prior"], first["kind"]]))
            ax.errorbar(
                # Lines are set slightly apart, so that their error bars do not hide each other.
                line["n"] * 1.1 ** ((place + 0.5) / len(lines) - 0.5),
                line[score],
                2 * line[f"{score}_se"].fillna(0),
                color=_COLOURS[colour % len(_COLOURS)],
                linestyle=_DASHES[dash % len(_DASHES)],
                marker=_MARKERS[marker % len(_MARKERS)],
                markersize=4,
                label=_wrapped(name, 24),
            )
        ax.set(xscale="log", xlim=(ns[0] / 1.3, ns[-1] * 1.3))
        ax.set_title(titles[score], size=10)
        shown = ns[:: -(-len(ns) // 8)]
        ax.set_xticks(shown, [f"{n:,}" for n in shown])
        ax.set_xticks([], minor=True)
        ax.spines[["top", "right"]].set_visible(False)
    for score in ("probability", "is_mode"):
        axes[score].set_ylim(-0.03, 1.03)
    axes["squared_error"].set_ylim(bottom=0)
    axes["coverage"].axhline(level, color="0.6", linewidth=1, zorder=0)
    bottom, top = axes["coverage"].get_ylim()
    axes["coverage"].set_ylim(max(bottom, -0.03), min(top, 1 + 0.03 * (1 - bottom)))
    figure.supxlabel("Number of rankings, n (bars: two standard errors)", size=10)
    handles = axes["probability"].get_legend_handles_labels()
    legend = figure.legend(*handles, loc="outside right upper", frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set(**_AS_TYPED)
    return figure


def ranks(cells: list[tuple[dict, np.ndarray]], figure: "Figure | None") -> "Figure":
    from scipy.stats import binom

    figure = _figure(figure, rank_size(len(cells)))
    grid = figure.subplots(len(cells), 3, sharex=True, sharey="row", squeeze=False)
    for row, (labels, counts) in zip(grid, cells, strict=True):
        counts, size = binned(counts), labels["K"]
        replicates, bins = counts[0].sum(), counts.shape[1]
        groups = counts[2 : 2 + size], counts[:1], np.vstack([counts[1], counts[2 + size :]])
        for ax, group in zip(row, groups, strict=True):
            ax.axhspan(*binom.interval(_BAND, replicates, 1 / bins), color="0.88", linewidth=0)
            for own in group:
                edges, alpha = np.linspace(0, RANKS, bins + 1), max(0.3, len(group) ** -0.4)
                ax.stairs(own, edges, baseline=None, color=_COLOURS[0], alpha=alpha)
            ax.set(xlim=(0, RANKS), ylim=(0, max(1, 1.1 * counts.max(), 1.8 * replicates / bins)))
            ax.spines[["top", "right"]].set_visible(False)
        kind = ", ".join([labels["prior"], *kind_in_words(labels)])
        name = f"K = {size}, n = {labels['n']:,}\n{_wrapped(kind, 20)}"
        row[0].set_ylabel(name, **_AS_TYPED)
    titles = "Each worth", "Log-likelihood", "Choice order, and each rank's stage"
    for ax, title in zip(grid[0], titles, strict=True):
        ax.set_title(title, size=10)
    figure.supxlabel(
        f"Replicates by rank of the truth among {RANKS - 1} draws "
        f"(grey: where {_BAND:.0%} of the bins should lie)",
        size=10,
    )
    return figure
