"""Pictures of a study: the means of its scores, and the ranks of calibration."""

import math
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epljax.common._errors import InputError
from epljax.study._calibration import RankCounts, binned
from epljax.study._cells import Labels, in_words
from epljax.study._names import RANKS
from epljax.study._summary import Totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Gives the figure to draw on, from the size in inches that a new one should have.
Canvas = Callable[[tuple[float, float]], "Figure"]

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES, _MARKERS = ("-", "--", ":", "-."), "os^Dv"
# A name is the user's text, in which a dollar sign starts no mathematics.
_AS_TYPED: dict = {"parse_math": False, "usetex": False}
_BAND = 0.99
# The key of a row's means, which no axis of the grid can have.
_MEANS = None
_MOST_PANELS, _PANELS_ABREAST, _MOST_TICKS = 12, 3, 8


def canvas(figure: object) -> Canvas:
    """The user's figure, or a new one from pyplot."""
    from matplotlib.figure import FigureBase

    if figure is None:
        import matplotlib.pyplot as plt

        return partial(plt.figure, None, layout="constrained")
    if not isinstance(figure, FigureBase):
        raise InputError(f"figure must be a matplotlib Figure; got {type(figure).__name__}.")
    given: Any = figure
    return lambda size: given


def _wrapped(name: str, width: int) -> str:
    """Long names often differ only at the end, so a very long one loses its middle."""
    lines = textwrap.wrap(name, width)
    return "\n".join(lines if len(lines) <= 3 else [lines[0], f"{lines[1]} ...", lines[-1]])


class _Means:
    """The lines of a summary, to be drawn against one axis of the grid."""

    def __init__(self, totals: Sequence[Totals], x: str) -> None:
        self.x, self.axes = x, list(totals[0].labels)
        if x not in self.axes:
            raise InputError(f"x must be one of {', '.join(self.axes)}; got {x!r}.")
        self.rows: list[dict] = [
            {name: "none" if level is None else level for name, level in line.labels.items()}
            | {_MEANS: line.means}
            for line in totals
        ]
        self.levels = {
            name: list(dict.fromkeys(row[name] for row in self.rows)) for name in self.axes
        }
        self.varied = [name for name in self.axes if name != x and len(self.levels[name]) > 1]

    def split(self, rows: list, names: Sequence[str]) -> list[tuple[Labels, list]]:
        """The rows by their labels under some names."""
        parts: dict[tuple, list] = {}
        for row in rows:
            parts.setdefault(tuple(row[name] for name in names), []).append(row)
        return [(dict(zip(names, key, strict=True)), part) for key, part in parts.items()]

    def draw(self, ax: "Axes", rows: list, score: str, names: Sequence[str]) -> None:
        """A line for each combination of levels of `names`, with bars of the 95% intervals."""
        ticks, lines = self.levels[self.x], self.split(rows, names)
        for place, (labels, line) in enumerate(lines):
            # The first thing that varies gets the colours, and the others the dashes and markers.
            style = [self.levels[x].index(labels[x]) for x in names if x in self.varied] or [0]
            colour, dash, marker = style[0], style[:2][-1], style[-1]
            # Lines are set slightly apart, so that their error bars do not hide each other.
            shift = (place + 0.5) / len(lines) - 0.5
            if self.x == "n":
                position = [row["n"] * 1.1**shift for row in line]
            else:
                position = [ticks.index(row[self.x]) + 0.15 * shift for row in line]
            mean, _, *ends = np.array([row[_MEANS][score] for row in line]).T
            ax.errorbar(
                position,
                np.where(np.isfinite(mean), mean, np.nan),
                np.nan_to_num(abs(np.nan_to_num(mean, posinf=0, neginf=0) - ends), posinf=0),
                color=_COLOURS[colour % len(_COLOURS)],
                linestyle=_DASHES[dash % len(_DASHES)],
                marker=_MARKERS[marker % len(_MARKERS)],
                markersize=4,
                label=_wrapped(in_words(labels), 24),
            )
        if self.x == "n":
            ax.set(xscale="log", xlim=(ticks[0] / 1.3, ticks[-1] * 1.3))
            shown = ticks[:: math.ceil(len(ticks) / _MOST_TICKS)]
            ax.set_xticks(shown, [f"{n:,}" for n in shown])
            ax.set_xticks([], minor=True)
        else:
            ax.set_xlim(-0.5, len(ticks) - 0.5)
            ax.set_xticks(range(len(ticks)), [_wrapped(str(x), 12) for x in ticks], **_AS_TYPED)
        ax.spines[["top", "right"]].set_visible(False)

    def annotate(self, figure: "Figure", ax: "Axes") -> None:
        """Name the horizontal axis, and the lines of `ax`."""
        name = "Number of rankings, n" if self.x == "n" else self.x
        figure.supxlabel(f"{name} (bars: 95% intervals)", size=10, **_AS_TYPED)
        # The handles are given outright, since matplotlib would hide a name that starts with _.
        named: list = [x for x in ax.containers if not str(x.get_label()).startswith("_cont")]
        if names := [str(line.get_label()) for line in named if line.get_label()]:
            legend = figure.legend(
                named, names, loc="outside right upper", frameon=False, fontsize=9
            )
            for text in legend.get_texts():
                text.set(**_AS_TYPED)


def recovery(totals: Sequence[Totals], level: float, canvas: Canvas) -> "Figure":
    """The four scores of recovery against n."""
    titles = {
        "probability": "Probability of the true choice order",
        "is_mode": "Share of fits in which it is the mode",
        "squared_error": "Squared error of the log worths",
        "coverage": f"Coverage of {100 * level:g}% intervals for the worths",
    }
    figure, means = canvas((9.0, 6.0)), _Means(totals, "n")
    axes = dict(zip(titles, figure.subplots(2, 2, sharex=True).flat, strict=True))
    for score, ax in axes.items():
        means.draw(ax, means.rows, score, [name for name in means.axes if name != "n"])
        ax.set_title(titles[score], size=10)
    for score in ("probability", "is_mode"):
        axes[score].set_ylim(-0.03, 1.03)
    axes["squared_error"].set_ylim(bottom=0)
    axes["coverage"].axhline(level, color="0.6", linewidth=1, zorder=0)
    means.annotate(figure, axes["probability"])
    return figure


def scores(totals: Sequence[Totals], names: Sequence[str], x: str, canvas: Canvas) -> "Figure":
    """Any scores against any axis. Methods are lines, and the other axes make panels."""
    means = _Means(totals, x)
    # The lines are of the methods, or else of the last axis that varies.
    of_lines, of_panels = means.varied[-1:], means.varied[:-1]
    while len(panels := means.split(means.rows, of_panels)) > _MOST_PANELS:
        of_lines.append(of_panels.pop())
    # Two axes make a table of panels, with the later one across.
    across = len(means.levels[of_panels[-1]]) if len(of_panels) > 1 else len(panels)
    across = across if across <= _PANELS_ABREAST + 1 else _PANELS_ABREAST
    down = math.ceil(len(panels) / across)

    figure = canvas((3.6 + 2.7 * across, 0.9 + 2.3 * down * len(names)))
    grid = figure.subplots(down * len(names), across, squeeze=False)
    for score, block in zip(names, np.split(grid, len(names)), strict=True):
        for (labels, rows), ax in zip(panels, block.flat, strict=False):
            means.draw(ax, rows, score, of_lines)
            ax.set_title(_wrapped(in_words(labels), 32), size=10, **_AS_TYPED)
        for ax in block.flat[1 : len(panels)]:
            ax.sharey(block[0, 0])
        for ax in block.flat[len(panels) :]:
            ax.set_visible(False)
        for ax in block[:, 0]:
            ax.set_ylabel(_wrapped(score, 28), **_AS_TYPED)
        block[0, 0].autoscale(axis="y")
    means.annotate(figure, grid[0, 0])
    return figure


_RANK_PANELS = "Each worth", "Log-likelihood", "Choice order, and each rank's stage", "The others"


def _rank_panel(quantity: str) -> int:
    kind, _, number = quantity.rpartition("_")
    panels = {"worth": 0, "log_likelihood": 1, "choice_order": 2, "stage": 2}
    return panels.get(kind if number.isdecimal() else quantity, 3)


def ranks(lines: list[tuple[Labels, RankCounts]], canvas: Canvas) -> "Figure":
    """A row of histograms for each cell and method, with a panel for each kind of quantity."""
    from scipy.stats import binom

    panels = sorted({_rank_panel(name) for _, counts in lines for name in counts}) or [0, 1, 2]
    figure = canvas((max(6.0, 3.0 * len(panels)), min(1.0 + 1.8 * len(lines), 200.0)))
    grid = figure.subplots(len(lines), len(panels), sharex=True, sharey="row", squeeze=False)
    for row, (labels, quantities) in zip(grid, lines, strict=True):
        counts = binned(np.array(list(quantities.values()) or [np.zeros(RANKS, int)]))
        replicates, bins = counts.sum(axis=1).max(), counts.shape[1]
        for ax, panel in zip(row, panels, strict=True):
            ax.axhspan(*binom.interval(_BAND, replicates, 1 / bins), color="0.88", linewidth=0)
            group = [
                own for x, own in zip(quantities, counts, strict=False) if _rank_panel(x) == panel
            ]
            for own in group:
                edges, alpha = np.linspace(0, RANKS, bins + 1), max(0.3, len(group) ** -0.4)
                ax.stairs(own, edges, baseline=None, color=_COLOURS[0], alpha=alpha)
            ax.set(xlim=(0, RANKS), ylim=(0, max(1, 1.1 * counts.max(), 1.8 * replicates / bins)))
            ax.spines[["top", "right"]].set_visible(False)
        sizes = {key: labels[key] for key in ("K", "n")}
        rest = {key: value for key, value in labels.items() if key not in sizes}
        row[0].set_ylabel(f"{in_words(sizes)}\n{_wrapped(in_words(rest), 20)}", **_AS_TYPED)
    for ax, panel in zip(grid[0], panels, strict=True):
        ax.set_title(_RANK_PANELS[panel], size=10)
    figure.supxlabel(
        f"Replicates by rank of the truth among {RANKS - 1} draws "
        f"(grey: where {_BAND:.0%} of the bins should lie)",
        size=10,
    )
    return figure
