"""Plots of a fit's choice orders, worths, predictive distribution and sampler."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from epljax.analysis._orders import order_text, worth_meaning
from epljax.analysis._summary import TAIL
from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.models._standing import in_sections
from epljax.models.mixture._posterior import MixturePosterior
from epljax.report._axes import (
    BLUE,
    CHART_SIZE,
    GREY,
    MOST_NAMED,
    ORANGE,
    axes,
    footnote,
    in_fields,
    label,
    leaders,
    name_inches,
    shortened,
    shortened_order,
    side_inches,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from epljax.models._standing import Ranked
    from epljax.models.plain._posterior import Posterior

_BAND_POINTS = 2_000
_TRACE_POINTS = 8_000


def require_single_order(fit: object) -> None:
    """Send the user of a mixture to its groups."""
    if isinstance(fit, MixturePosterior):
        fit._of_a_group()


def tidy(ax: "Axes", **labels: object) -> "Axes":
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**labels)
    return ax


def choice_orders(fit: "Posterior", n: int = 10, *, ax: "Axes | None" = None) -> "Axes":
    """The `n` most probable choice orders, with bars of two Monte Carlo standard errors."""
    require_single_order(fit)
    top = fit._top_orders(whole_number(n, "n", least=1))
    names = [order_text(order, fit._alike) for order in top.orders]
    if len(fit.items) > 25:
        names = [shortened_order(name) for name in names]
    ax = axes(ax, (4.2 + 0.065 * max(map(len, names)), 1.2 + 0.25 * len(names)))
    rows = np.arange(len(names))
    ax.barh(rows, top.probability, xerr=2 * top.mcse, color=BLUE, ecolor=GREY)
    ax.set_yticks(rows, names, size=9)
    ax.locator_params("x", nbins=4)
    return tidy(
        ax,
        xlim=(0, None),
        ylim=(len(names) - 0.4, -0.6),
        xlabel="Posterior probability",
        title="Most probable choice orders" if top.stands_out else "No choice order stands out",
    )


def named_size(names: Sequence[str]) -> tuple[float, float]:
    """The size of figure for one line an item."""
    width = CHART_SIZE[0] if len(names) > MOST_NAMED else 4.6 + name_inches(names)
    return width, side_inches(len(names)) + 0.9


def forest(
    names: list[str],
    figures: Float[np.ndarray, "3 item"],
    ax: "Axes | None",
    *,
    flagged: Bool[np.ndarray, " item"] | None = None,
    order: str = "the standing",
) -> "Axes":
    """A line for each item, from its centre and the two ends of its interval."""
    ax, rows, many = axes(ax, named_size(names)), range(len(names)), len(names) > MOST_NAMED
    centre, lower, upper = figures
    if many:
        ax.plot(centre, rows, ".", ms=2, color="black", zorder=3)
    else:
        ax.plot(centre, rows, "o", ms=4.5, mfc="white", mec=BLUE, zorder=3)
    colours = BLUE if flagged is None else np.where(flagged, ORANGE, BLUE).tolist()
    ax.hlines(rows, lower, upper, color=colours, linewidth=0.7 if many else 1.5)
    label(ax.yaxis, names, order=order)
    ax.grid(axis="y", color="#eeeeee")
    ax.set_axisbelow(True)
    margin = max(0.5, len(names) / 100)
    return tidy(ax, ylim=(len(names) - 1 + margin, -margin))


def _standing_forest(
    fit: "Ranked", table: "pd.DataFrame", top: int | None, ax: "Axes | None", **labels: str
) -> "Axes":
    """The leading rows of a table whose columns are a centre, `lower` and `upper`."""
    section = in_sections(fit, table)["section"]
    names = leaders(section.index, top)
    flagged = fit._support.table["rests_on_prior"][names].to_numpy()
    ax = forest(names, table.loc[names].to_numpy().T, ax, flagged=flagged)
    for row in np.flatnonzero(np.diff(section[names])):
        ax.axhline(row + 0.5, color=GREY, linewidth=0.6)
    if len(names) < len(table):
        labels["title"] += f": the best {len(names)} of {len(table)}"
    ax.set_title(labels["title"])
    note = "\nOrange: rests on the prior" * bool(flagged.any())
    ax.set_xlabel(labels["xlabel"] + note + footnote(table.attrs), parse_math=False, usetex=False)
    return ax


def standing(fit: "Ranked", *, top: int | None = None, ax: "Axes | None" = None) -> "Axes":
    """Each item's mean position in a new ranking, with the 90% interval of that mean.

    `top` shows only that many of the best. More than 70 items are numbered, and not named.
    """
    table = fit.predictive.standing()[["mean_position", "lower", "upper"]]
    title = f"Standing{in_fields(table.attrs)}"
    xlabel = "Mean position (1 is best), with its 90% interval"
    return _standing_forest(fit, table, top, ax, xlabel=xlabel, title=title)


def ratings(
    fit: "Posterior",
    reference: str | int | None = None,
    scale: str = "log",
    *,
    top: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The table of `Fit.ratings`: each item's rating, with its 90% interval.

    `top` shows only that many of the best. More than 70 items are numbered, and not named.
    """
    require_single_order(fit)
    table = fit.ratings(reference, scale)
    origin = "the average" if reference is None else shortened(table.attrs["reference"])
    xlabel = f"{'Elo points' if scale == 'elo' else 'Log odds'} against {origin}, 90% interval"
    table = table[["rating", "lower", "upper"]]
    ax = _standing_forest(fit, table, top, ax, xlabel=xlabel, title="Ratings")
    if reference is not None:
        ax.axvline(0, color=GREY, linewidth=0.8)
    return ax


def worths(
    fit: "Posterior", choice_order: ArrayLike | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The median and the 50% and 90% intervals of each log worth, given a choice order.

    The zero-based `choice_order` is by default the most probable one. The draws are those of
    `Fit.worth_summary`.
    """
    require_single_order(fit)
    given = fit._given(choice_order)
    quantiles = np.quantile(given.reals, [TAIL, 0.25, 0.5, 0.75, 1 - TAIL], axis=0)
    by_median = np.argsort(-quantiles[2], kind="stable")
    lowest, low, median, high, highest = quantiles[:, by_median]
    order = shortened_order(order_text(given.order, fit._alike))
    meaning = worth_meaning(given.order, fit._alike)
    names = [fit.items[k] for k in by_median]
    ax = forest(names, np.array([median, lowest, highest]), ax, order="order of worth")
    ax.hlines(range(len(names)), low, high, color=BLUE, lw=1 if len(names) > MOST_NAMED else 4)
    title = f"Worths given the choice order ({len(given.reals):,} draws)\n{order}"
    return tidy(
        ax,
        xlabel=f"Log worth: median, 50% and 90% intervals\nLarger means {meaning}",
        title="Worths" if fit._has_ratings else title,
    )


def _observed_shares(fit: "Posterior", probability: np.ndarray, ax: "Axes") -> None:
    """Each ordering's share of the complete rankings, and the range that chance allows it."""
    from scipy.stats import binom

    rows, places = fit.predictive._observed.complete_rows()
    counts, weights = fit.data.counts[rows], fit.data.weights[rows]
    if not (total := counts @ weights):
        return
    order = np.argsort(-fit.predictive._distribution, kind="stable")
    share = np.bincount(places, counts * weights, len(order))[order] / total
    seen, name = np.flatnonzero(share), "Observed share"
    name += "" if fit.data.complete else f" of the {counts.sum():,} complete rankings"
    ax.plot(seen + 1, share[seen], "x", color=ORANGE, label=name, rasterized=len(seen) > 1_000)
    # Unequal weights leave the precision of fewer rankings.
    n = round(total**2 / (counts @ weights**2))
    shown = np.unique(np.geomspace(1, len(order), _BAND_POINTS).round().astype(int))
    low, high = binom.ppf([[TAIL], [1 - TAIL]], n, np.minimum(probability[shown - 1], 1)) / n
    name = "90% range of a share"
    ax.fill_between(shown, low, high, step="mid", color=BLUE, alpha=0.15, lw=0, label=name)


def predictive_distribution(fit: "Posterior", *, ax: "Axes | None" = None) -> "Axes":
    """The probability of all K! orderings, beside each one's observed share. Up to 9 items."""
    table = fit.predictive.distribution()
    ax = axes(ax, CHART_SIZE)
    ax.plot(table.index, table["probability"], color=BLUE, label="Predicted")
    _observed_shares(fit, table["probability"].to_numpy(), ax)
    # Observed orderings crowd the head of a long list.
    if len(table) > 120:
        ax.set_xscale("log")
    else:
        ax.locator_params("x", integer=True)
    ax.legend(frameon=False, loc="lower left")
    return tidy(
        ax,
        yscale="log",
        xlabel="Orderings, from most to least probable",
        ylabel="Share of rankings",
        title="Predictive distribution",
    )


def trace(fit: "Posterior", item: str | int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Each chain's log-likelihood, or the log worth of an item given by name or zero-based index.

    Long chains are thinned for drawing. Chains that have mixed look like one band.
    """
    if item is None:
        values, meaning = fit.log_likelihood, "Log-likelihood"
    else:
        if isinstance(item, str) and item not in fit.items:
            raise InputError(f"{item!r} is not an item. Use a name in fit.items.")
        named = fit.items.index(item) if isinstance(item, str) else item
        index = whole_number(named, "item", least=0, most=len(fit.items) - 1)
        if fit.log_worth.ndim > 3:
            raise InputError("Each group has its own worths. Trace mixture.group(0), and so on.")
        values, meaning = fit.log_worth[..., index], f"Log worth of\n{shortened(fit.items[index])}"
    shown = np.arange(0, values.shape[1], -(-values.size // _TRACE_POINTS))
    ax = axes(ax, CHART_SIZE)
    ax.plot(shown + 1, values[:, shown].T, linewidth=0.5, alpha=0.6, rasterized=True)
    ax.set_ylabel(meaning, parse_math=False, usetex=False)
    return tidy(ax, xlabel="Draw", title=f"Trace of {len(values)} chains")


def swap_rates(fit: "Posterior", *, ax: "Axes | None" = None) -> "Axes":
    """How often each pair of neighbouring temperatures swapped. A rate near 0 is a bottleneck."""
    beta = np.asarray(fit.diagnostics.inverse_temperatures)
    rate = np.asarray(fit.diagnostics.swap_rate)
    ax = axes(ax, CHART_SIZE)
    if rate.size == 0:
        message = "One temperature was used, so there were no swaps."
        ax.text(0.5, 0.5, message, ha="center", va="center", color=GREY, transform=ax.transAxes)
        return tidy(ax, xticks=[], yticks=[], title="Temperature ladder")
    ax.bar(np.arange(len(rate)) + 0.5, rate, width=0.9, color=BLUE)
    shown = range(0, len(beta), -(-len(beta) // 10))
    ax.set_xticks(shown, [f"{beta[k]:.2g}" for k in shown], size=9)
    return tidy(
        ax,
        ylim=(0, 1),
        xlabel="Inverse temperature, on either side of each pair",
        ylabel="Swap rate",
        title="Temperature ladder",
    )
