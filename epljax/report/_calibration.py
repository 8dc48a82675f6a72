"""A backtest's calibration, as a picture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from epljax.analysis._backtest import Backtest
from epljax.common._errors import InputError
from epljax.report._axes import AS_TYPED, GREY, axes, shortened
from epljax.report._charts import tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (5.2, 5.0)
_MARKERS = {"win": "o", "tie": "s"}


def calibration(
    backtests: Backtest | Mapping[str, Backtest], *, bins: int = 10, ax: "Axes | None" = None
) -> "Axes":
    """The table of `Backtest.calibration`, for one backtest or for several by name.

    Forecasts that can be taken at their word lie along the diagonal.
    """
    tables = backtests if isinstance(backtests, Mapping) else {"": backtests}
    if not tables or not all(isinstance(table, Backtest) for table in tables.values()):
        raise InputError("This plot is of a backtest. Make one with epljax.backtest.")
    ax, top, handles, labels = tidy(axes(ax, SIZE)), 0.0, [], []
    for name, table in tables.items():
        found = table.calibration(bins)
        for event in (x for x in _MARKERS if x in found.index.get_level_values("event")):
            own = found.xs(event)
            bars = own["observed"] - own["lower"], own["upper"] - own["observed"]
            style: dict = {"marker": _MARKERS[event], "ms": 4, "linewidth": 0.8}
            handles.append(ax.errorbar(own["predicted"], own["observed"], bars, **style))
            labels.append(f"{shortened(str(name))}: {event}" if name else f"A {event}")
            top = max(top, own["predicted"].max(), own["upper"].max())
    top = min(1.0, 1.05 * top) or 1.0
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    for text in ax.legend(handles, labels, loc="upper left", frameon=False).get_texts():
        text.set(**AS_TYPED, size=9)
    ax.set(xlim=(0, top), ylim=(0, top), title="Calibration, with 90% intervals")
    ax.set(xlabel="Forecast chance", ylabel="How often it happened")
    return ax
