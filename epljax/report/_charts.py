"""Plots of a fit's choice orders, worths, predictive distribution and sampler."""

from typing import TYPE_CHECKING, Any

import numpy as np

from epljax._checks import whole_number
from epljax._errors import InputError
from epljax.report._axes import (
    BLUE,
    CHART_SIZE,
    GREY,
    ORANGE,
    axes,
    label,
    name_inches,
    one_choice_order,
    shortened,
    side_inches,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from epljax.inference._posterior import Posterior

# Fewer draws than this say nothing about the ends of a 95% interval.
_LEAST_GIVEN_ORDER = 100
_TRACE_POINTS = 8_000


def _tidy(ax: "Axes", **labels: Any) -> "Axes":
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**labels)
    return ax


def choice_orders(fit: "Posterior", n: int = 10, *, ax: "Axes | None" = None) -> "Axes":
    """The `n` most probable choice orders, with bars of two Monte Carlo standard errors."""
    table = fit.top_choice_orders(whole_number(n, "n", least=1))
    names = [" ".join(map(str, order)) for order in table["choice_order"]]
    if len(fit.items) > 25:
        names = [shortened(name) for name in names]
    ax = axes(ax, (4.2 + 0.065 * len(names[0]), 1.2 + 0.25 * len(names)))
    rows = np.arange(len(names))
    ax.barh(rows, table["probability"], xerr=2 * table["mcse"].fillna(0), color=BLUE, ecolor=GREY)
    ax.set_yticks(rows, names, size=9)
    ax.locator_params("x", nbins=4)
    return _tidy(
        ax,
        xlim=(0, None),
        ylim=(len(names) - 0.4, -0.6),
        xlabel="Posterior probability",
        title="Most probable choice orders",
    )


def worth_size(fit: "Posterior") -> tuple[float, float]:
    """The size of figure that `worths` needs."""
    return 4.8 + name_inches(fit.items), side_inches(len(fit.items)) + 0.8


def worths(fit: "Posterior", choice_order: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """The median and the 50% and 95% intervals of each log worth, given a choice order.

    The zero-based `choice_order` is by default the most probable one. If even that has under 100
    draws, all draws are used, and the title says so.
    """
    if choice_order is None:
        order = np.array(fit.top_choice_orders(1)["choice_order"].iloc[0]) - 1
    else:
        order = one_choice_order(choice_order, "choice_order", len(fit.items))
    given = (fit.choice_order == order).all(axis=-1)
    words = shortened(" ".join(map(str, order + 1)))
    title = f"Worths given the choice order\n{words} ({given.sum():,} draws)"
    if choice_order is None and given.sum() < _LEAST_GIVEN_ORDER and not given.all():
        given[:] = True
        title = "Worths over all choice orders\n(no single order has enough draws)"
    if not given.any():
        raise InputError(
            f"No draw has the choice order {words} (one-based). Choose one from "
            "fit.top_choice_orders(), or fit again with Prior(choice_order=...)."
        )
    quantiles = np.quantile(fit.log_worth[given], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    by_median = np.argsort(-quantiles[2], kind="stable")
    lowest, low, median, high, highest = quantiles[:, by_median]
    rows = np.arange(len(median))

    ax = axes(ax, worth_size(fit))
    ax.hlines(rows, lowest, highest, color=BLUE, linewidth=1)
    ax.hlines(rows, low, high, color=BLUE, linewidth=4)
    ax.plot(median, rows, "o", markersize=5, markerfacecolor="white", markeredgecolor=BLUE)
    label(ax.yaxis, [fit.items[k] for k in by_median])
    ax.grid(axis="y", color="#eeeeee")
    ax.set_axisbelow(True)
    xlabel = "Log worth: median, 50% and 95% intervals"
    return _tidy(ax, ylim=(len(rows) - 0.5, -0.5), xlabel=xlabel, title=title)


def predictive_distribution(fit: "Posterior", *, ax: "Axes | None" = None) -> "Axes":
    """The probability of all K! orderings, with the observed ones marked. Up to 9 items."""
    table = fit.predictive.distribution()
    seen = table[table["observed"] > 0]
    ax = axes(ax, CHART_SIZE)
    ax.plot(table.index, table["probability"], color=BLUE, label="All orderings")
    ax.plot(
        seen.index,
        seen["probability"],
        "x",
        color=ORANGE,
        label="Observed",
        rasterized=len(seen) > 1_000,
    )
    # Observed orderings crowd the head of a long list.
    if len(table) > 120:
        ax.set_xscale("log")
    else:
        ax.locator_params("x", integer=True)
    ax.legend(frameon=False, loc="lower left")
    return _tidy(
        ax,
        yscale="log",
        xlabel="Orderings, from most to least probable",
        ylabel="Probability",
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
        values, meaning = fit.log_worth[..., index], f"Log worth of\n{shortened(fit.items[index])}"
    shown = np.arange(0, values.shape[1], -(-values.size // _TRACE_POINTS))
    ax = axes(ax, CHART_SIZE)
    ax.plot(shown + 1, values[:, shown].T, linewidth=0.5, alpha=0.6, rasterized=True)
    ax.set_ylabel(meaning, parse_math=False, usetex=False)
    return _tidy(ax, xlabel="Draw", title=f"Trace of {len(values)} chains")


def swap_rates(fit: "Posterior", *, ax: "Axes | None" = None) -> "Axes":
    """How often each pair of neighbouring temperatures swapped. A rate near 0 is a bottleneck."""
    beta = np.asarray(fit.diagnostics.inverse_temperatures)
    rate = np.asarray(fit.diagnostics.swap_rate)
    ax = axes(ax, CHART_SIZE)
    if rate.size == 0:
        message = "One temperature was used, so there were no swaps."
        ax.text(0.5, 0.5, message, ha="center", va="center", color=GREY, transform=ax.transAxes)
        return _tidy(ax, xticks=[], yticks=[], title="Temperature ladder")
    ax.bar(np.arange(len(rate)) + 0.5, rate, width=0.9, color=BLUE)
    shown = range(0, len(beta), -(-len(beta) // 10))
    ax.set_xticks(shown, [f"{beta[k]:.2g}" for k in shown], size=9)
    return _tidy(
        ax,
        ylim=(0, 1),
        xlabel="Inverse temperature, on either side of each pair",
        ylabel="Swap rate",
        title="Temperature ladder",
    )
