"""A picture of a mixture's groups side by side."""

from typing import TYPE_CHECKING

import numpy as np

from epljax.common._errors import InputError
from epljax.models._standing import in_sections, is_leaderboard
from epljax.report._axes import GREY, axes, in_fields, label, leaders, name_inches

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epljax.models.mixture._posterior import MixturePosterior

# Okabe and Ito's colours, and a marker for each so that colour is not the only clue.
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
_MARKERS = "osD^vPX<>*"
_LEGEND_COLUMNS = 3


def groups_size(mixture: "MixturePosterior", top: int) -> tuple[float, float]:
    """The size of figure for the `top` items."""
    names = leaders(in_sections(mixture, mixture.predictive.standing()).index, top)
    rows = len(names) * (0.14 + 0.07 * mixture.groups)
    legend = 0.25 * -(-mixture.groups // _LEGEND_COLUMNS)
    return 5.4 + name_inches(names), min(max(rows, 2.6), 14) + 0.9 + legend


def groups(
    mixture: "MixturePosterior", *, top: int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each item's mean position in each group, with the 90% interval of that mean.

    Where the summary leads with ratings, so does this. `top` shows only that many of the best.
    """
    if not hasattr(mixture, "share") or not hasattr(mixture, "group"):
        raise InputError("This plot is of a mixture. Make one with epljax.fit_mixture.")
    overall = mixture.predictive.standing()
    names, rated = leaders(in_sections(mixture, overall).index, top), is_leaderboard(mixture)
    ax = axes(ax, groups_size(mixture, len(names)))
    for index, share in enumerate(mixture.shares()["share"]):
        group = mixture.group(index)
        table = (group.ratings() if rated else group.predictive.standing()).loc[names]
        rows = np.arange(len(names)) + 0.7 * ((index + 0.5) / mixture.groups - 0.5)
        colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
        ax.hlines(rows, table["lower"], table["upper"], color=colour, linewidth=1.5)
        name = f"Group {index + 1} ({share:.0%})"
        ax.plot(
            table["rating" if rated else "mean_position"],
            rows,
            marker,
            ms=4.5,
            color=colour,
            label=name,
        )
    for row in range(0, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.08, linewidth=0)
    label(ax.yaxis, names)
    ax.spines[["top", "right"]].set_visible(False)
    fields = in_fields(overall.attrs)
    figure = "Rating (larger is better)" if rated else f"Mean position{fields} (1 is best)"
    ax.set_xlabel(f"{figure}, with its 90% interval")
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=_LEGEND_COLUMNS,
        frameon=False,
        title="Standing in each group",
        handletextpad=0.1,
        columnspacing=1,
    )
    return ax
