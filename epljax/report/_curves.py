"""Several estimates against one covariate: on one pair of axes, or each in a panel of its own."""

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from epljax.report._axes import AS_TYPED, GREY, axes, footnote, shortened
from epljax.report._charts import tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (7.4, 4.2)
# More bands than this hide each other, and more labels than the second touch unless turned.
_MOST_BANDS, _MOST_LEVEL_LABELS = 4, 6
_ABREAST, _PANEL_TITLE = 4, 22
# Beyond the palette, the colours come round again with other dashes and markers.
_MORE_COLOURS, _DASHES, _MARKERS = ("black", "#00004d"), ("-", "--", ":", "-."), "os^D"


class Curve(NamedTuple):
    name: str
    x: np.ndarray
    figures: Float[np.ndarray, "3 point"]  # the mean, and the two ends of its interval
    colour: int  # its place in the palette


class Curves(NamedTuple):
    """Better figures are drawn higher. With `levels`, x counts those from 0."""

    each: list[Curve]
    title: str
    xlabel: str
    ylabel: str
    levels: list[str] | None = None
    note: str = ""
    is_effect: bool = False  # so that 0 is marked
    lower_is_better: bool = True


def _draw(ax: "Axes", curve: Curve, *, is_line: bool, band: bool, shift: float = 0) -> Any:
    """Levels have no order, so no line joins them. `shift` sets their points aside."""
    import matplotlib

    colours = [*matplotlib.color_sequences["tab10"], *_MORE_COLOURS]
    turn, place = divmod(curve.colour, len(colours))
    colour, turn, (mean, lower, upper) = colours[place], turn % len(_DASHES), curve.figures
    if is_line and len(mean) > 1:
        if band:
            ax.fill_between(curve.x, lower, upper, color=colour, alpha=0.18, linewidth=0)
        return ax.plot(curve.x, mean, color=colour, linestyle=_DASHES[turn])[0]
    x = curve.x + shift if shift else curve.x
    ax.vlines(x, lower, upper, color=colour, linewidth=1.2)
    return ax.plot(x, mean, color=colour, marker=_MARKERS[turn], ms=4, linestyle="none")[0]


def _finish(ax: "Axes", curves: Curves, ticks: int, *, turned: bool) -> None:
    from matplotlib.ticker import MaxNLocator

    x = np.concatenate([curve.x for curve in curves.each])
    if curves.levels is not None:
        names, style = list(map(shortened, curves.levels)), {"rotation": 90 * turned, **AS_TYPED}
        ax.set_xticks(range(len(names)), names, **style)
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif x.dtype.kind == "M":
        ax.tick_params("x", labelrotation=90 * turned)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=bool((1.0 * x % 1 == 0).all())))
        ax.ticklabel_format(axis="x", useOffset=False)
    if curves.is_effect:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    tidy(ax).yaxis.set_inverted(curves.lower_is_better)


def draw_together(curves: Curves, ax: "Axes | None") -> "Axes":
    """On one pair of axes, with a legend."""
    ax, count, is_line = axes(ax, _SIZE), len(curves.each), curves.levels is None
    shifts = 0.7 * ((np.arange(count) + 0.5) / count - 0.5) * (not is_line)
    handles = [
        _draw(ax, curve, is_line=is_line, band=count <= _MOST_BANDS, shift=shift)
        for curve, shift in zip(curves.each, shifts, strict=True)
    ]
    sign = is_line * (1 if curves.lower_is_better else -1)
    order = np.argsort([sign * x.figures[0, -1] for x in curves.each], kind="stable")
    if any(names := [shortened(curves.each[k].name) for k in order]):
        entries = [handles[k] for k in order], names
        legend = ax.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set(**AS_TYPED, size=9)
    _finish(ax, curves, 8, turned=len(curves.levels or ()) > _MOST_LEVEL_LABELS)
    ax.set_xlabel(shortened(curves.xlabel) + footnote({"note": curves.note}), **AS_TYPED)
    ax.set_title(shortened(curves.title), **AS_TYPED)
    ax.set_ylabel(curves.ylabel)
    return ax


def panels_size(curves: Curves) -> tuple[float, float]:
    """The size of figure that `draw_apart` needs."""
    count = len(curves.each)
    labels = 0.07 * max(len(shortened(level)) for level in curves.levels or [""])
    return max(1.0 + 1.8 * min(count, _ABREAST), 5.0), 1.5 + labels + 1.5 * -(-count // _ABREAST)


def draw_apart(curves: Curves, ax: "Axes") -> None:
    """Fill the figure of `ax` with a panel for each, in which the others are grey."""
    figure: Any = ax.figure
    ax.remove()
    count, is_line = len(curves.each), curves.levels is None
    across = min(count, _ABREAST)
    grid = figure.subplots(-(-count // across), across, sharex=True, sharey=True, squeeze=False)
    for place, (curve, panel) in enumerate(zip(curves.each, grid.flat, strict=False)):
        for other in curves.each:
            panel.plot(other.x, other.figures[0], "-" if is_line else "_", color="0.85", lw=0.8)
        _draw(panel, curve, is_line=is_line, band=True)
        _finish(panel, curves, 3, turned=True)
        panel.set_title(textwrap.fill(shortened(curve.name), _PANEL_TITLE), size=9, **AS_TYPED)
        panel.tick_params(labelsize=8, labelbottom=place >= count - across)
    for panel in grid.flat[count:]:
        panel.remove()
    figure.suptitle(shortened(curves.title), size=11, **AS_TYPED)
    figure.supxlabel(
        shortened(curves.xlabel) + footnote({"note": curves.note}), size=10, **AS_TYPED
    )
    figure.supylabel(curves.ylabel, size=10)
