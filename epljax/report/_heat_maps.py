"""Heat maps of a fit's tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from epljax.analysis._draws import RowDraws
from epljax.analysis._support import APART
from epljax.common._checks import positive
from epljax.models._standing import in_sections, overall
from epljax.report._axes import (
    MOST_NAMED,
    ORANGE,
    axes,
    in_fields,
    label,
    leaders,
    name_inches,
    number,
    one_choice_order,
    side_inches,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from epljax.analysis._predictive import Predictive
    from epljax.models._posterior import BasePosterior
    from epljax.models.plain._posterior import Posterior

_MOST_ANNOTATED = 8
# Columns that are only numbered need no more inches than this, however many they are.
_WIDEST_NUMBERED = 5.5
_BANDS = 20
# A floor under the scale keeps a near-perfect fit from looking alarming.
_LEAST_GAP, _LEAST_RESIDUAL = 0.05, 4
_STANDARDISED, _NEVER_MET = "Predicted − observed, standardised", "#d9d9d9"


Limits = tuple[float, float | None]


def map_size(
    columns: int, names: Sequence[str] = (), *, pairs: bool = False
) -> tuple[float, float]:
    """The size of figure that a heat map needs. Without `names` it is square."""
    margin, width = name_inches(names or ["00"]), side_inches(columns)
    width = width if pairs else min(width, _WIDEST_NUMBERED)
    height = side_inches(len(names)) if names else width
    return width + margin + 1.7, height + 0.8 + (margin if pairs else 0)


def heat_map(
    ax: "Axes",
    table: np.ndarray,
    meaning: str,
    *,
    colours: str = "Blues",
    limits: Limits = (0, None),
) -> None:
    """Draw a table with its colour bar, and print the values if there is room."""
    image = ax.imshow(
        table, colours, vmin=limits[0], vmax=limits[1], aspect="auto", interpolation="none"
    )
    ax.grid(False)
    ax.tick_params(length=0)
    ax.figure.colorbar(image, ax=ax, label=meaning, fraction=0.05, pad=0.03, aspect=30)
    if max(table.shape) <= _MOST_ANNOTATED:
        for (row, column), value in np.ndenumerate(table):
            if abs(value) >= 0.005:
                brightness = np.dot(image.cmap(image.norm(value))[:3], (0.3, 0.59, 0.11))
                ink = "black" if brightness > 0.5 else "white"
                text = f"{value:.2f}".replace("-", "−")
                ax.text(column, row, text, ha="center", va="center", size=8, color=ink)


def stage_probabilities(
    fit: "Posterior", *, mark: ArrayLike | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The probability that each stage allocates each rank.

    `mark` is a zero-based choice order to mark, such as the one that generated the data.
    """
    size = fit.choice_order.shape[-1]
    marked = None if mark is None else one_choice_order(mark, "mark", size)
    ax = axes(ax, map_size(size))
    heat_map(ax, fit.stage_probabilities().to_numpy(), "Probability", limits=(0, 1))
    number(ax.xaxis, size)
    number(ax.yaxis, size)
    if marked is not None:
        from matplotlib.patches import Rectangle

        # An outline, where a cross would hide the cell's number.
        for stage, rank in enumerate(marked):
            ax.add_patch(Rectangle((rank - 0.5, stage - 0.5), 1, 1, fill=False, ec=ORANGE, lw=1.5))
    ax.set(xlabel="Rank allocated", ylabel="Stage", title="Choice order")
    return ax


def _best_first(fit: "BasePosterior") -> np.ndarray:
    """The items by their standing; or if worths are by row, by their mean place in the data."""
    if not isinstance(fit._pooled, RowDraws):
        order = cast("Predictive", fit.predictive)._positions.order
        section = fit._support.section.to_numpy()[order]
        return order[np.lexsort((section, section == APART))]
    fields = fit.data._fields
    size = fields.present.sum(axis=1, keepdims=True)
    place = (np.where(fields.ranks < 0, size - 1, fields.ranks) + 0.5) / np.maximum(size, 1)
    appearances = np.maximum(fields.total_by_item(fit.data.counts), 1)
    mean = fields.total_by_item((place - 0.5) * fit.data.counts[:, None]) / appearances
    return np.argsort(mean, kind="stable")


def _in_standing(fit: "Posterior", top: int | None = None) -> list[str]:
    return leaders(in_sections(fit, fit.predictive.standing()).index, top)


def _item_map(
    table: "pd.DataFrame",
    ax: "Axes | None",
    meaning: str,
    colours: str,
    limits: Limits,
    names: list[str],
) -> "Axes":
    """A table by position or by pair, with these items in this order."""
    pairs = table.index.name != "position"
    ax = axes(ax, map_size(len(names) if pairs else len(table), names, pairs=pairs))
    values = table.loc[names, names] if pairs else table[names].T
    heat_map(ax, values.to_numpy(), meaning, colours=colours, limits=limits)
    label(ax.yaxis, names)
    if pairs:
        label(ax.xaxis, names, upright=True)
    else:
        number(ax.xaxis, len(table))
        ax.set_xlabel("Position")
    return ax


def rank_probabilities(
    fit: "Posterior", *, limit: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The predictive probability of each item at each position, best mean position on top.

    `limit` ends the colour scale. Give two plots the same one to compare models.
    """
    end = None if limit is None else positive(limit, "limit").max()
    table = fit.predictive.rank_probabilities()
    ax = _item_map(table, ax, "Probability", "Blues", (0, end), _in_standing(fit))
    ax.set_title("Predicted positions" + in_fields(table.attrs, "\n"))
    return ax


def pairwise_probabilities(
    fit: "Posterior", *, top: int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The predictive probability that the row's item is ranked ahead of the column's.

    `top` shows only that many of the best.
    """
    predictive, names = overall(fit), _in_standing(fit, top)
    size = len(predictive._names)
    # From one end, the other items play no part in a pair's chance.
    if top is not None and predictive._ranks_all and predictive._draws.from_one_end:
        predictive = predictive.among(names)
    table = predictive.pairwise_probabilities()
    ax = _item_map(table, ax, "Probability", "RdBu", (0, 1), names)
    part = f": the best {top} of {size:,}" if top is not None and top < size else ""
    ax.set_title(f"Row ahead of column{part}" + in_fields(table.attrs, "\n"))
    return ax


def pools_pairs(fit: "BasePosterior") -> bool:
    """Whether the items are too many, and their meetings too few, to draw each pair."""
    return len(fit.items) > MOST_NAMED and fit.predictive._observed.has_subsets


def _between_bands(fit: "Posterior", limit: float | None, ax: "Axes | None") -> "Axes":
    size, place = len(fit.items), _best_first(fit).argsort()
    table = fit.predictive._observed.residuals_between(place * _BANDS // size)
    end = max(np.nanmax(abs(table)), _LEAST_RESIDUAL) if limit is None else limit
    ax = axes(ax, map_size(size, fit.items, pairs=True))
    heat_map(ax, table, _STANDARDISED, colours="RdBu", limits=(-end, end))
    bands = np.arange(0, _BANDS, 4)
    for axis in ax.xaxis, ax.yaxis:
        axis.set_ticks(bands - 0.5, [f"{1 - (-band * size // _BANDS):,}" for band in bands])
        axis.set_label_text(f"Place in the standing, in {_BANDS} bands")
    ax.set(facecolor=_NEVER_MET, title="Discrepancy: row ahead of column")
    return ax


def discrepancies(
    fit: "Posterior",
    *,
    pairwise: bool = False,
    limit: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Where the model misses the data: predicted minus observed shares, by position or by pair.

    With subsets, some shares are of a few rankings and others of many. Each cell then shows its
    term of the model check, 2√n (√predicted − √observed), which is seldom beyond ±3 by chance.
    The pairs of more than 70 items are then pooled, in 20 bands of the standing.

    `limit` ends the colour scale. Give two plots the same one to compare models.
    """
    predictive, limit = fit.predictive, None if limit is None else positive(limit, "limit").max()
    if pairwise and pools_pairs(fit):
        return _between_bands(fit, limit, ax)
    gaps = predictive.pairwise_discrepancies if pairwise else predictive.discrepancies
    table, meaning, floor = gaps(signed=True), "Predicted − observed", _LEAST_GAP
    if (observed := predictive._observed).has_subsets:
        position, ahead = observed.residuals()
        table = table.where(table.isna(), observed.pairs.square(ahead) if pairwise else position)
        meaning, floor = _STANDARDISED, _LEAST_RESIDUAL
    end = max(table.abs().max().max(), floor) if limit is None else limit
    ax = _item_map(
        table, ax, meaning, "RdBu", (-end, end), [fit.items[k] for k in _best_first(fit)]
    )
    if observed.has_subsets:
        ax.set_facecolor(_NEVER_MET)
    ax.set_title("Discrepancy: row ahead of column" if pairwise else "Discrepancy by position")
    return ax
