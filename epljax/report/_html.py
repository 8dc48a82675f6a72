"""One self-contained page about a fit."""

import base64
import io
import warnings
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np

from epljax._files import PathLike, atomic_write
from epljax._text import printable
from epljax._version import __version__
from epljax.report import _charts, _heat_maps
from epljax.report._axes import CHART_SIZE

if TYPE_CHECKING:
    from epljax.inference._posterior import Posterior

# Posterior predictive p-values are conservative, so three checks need no stricter level.
_POOR_FIT = 0.05
_SETTLED = 0.8
_MOST_LISTED_ITEMS = 7


def write_report(fit: "Posterior", path: PathLike, *, overwrite: bool = False) -> None:
    """Write an HTML page of the consensus, choice order, model checks and convergence.

    The page holds its own pictures, runs no script and loads nothing. An existing file is
    replaced only with `overwrite`, and only once the new page is complete.
    """
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_text(_page(fit), encoding="utf-8")


def _page(fit: "Posterior") -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(printable=printable, chance=_chance, whole=_whole)
    template = files("epljax.report").joinpath("_page.html").read_text(encoding="utf-8")
    mode = fit.predictive.mode()
    orders = fit.top_choice_orders(5)
    checks = fit.predictive.p_values(500)
    return environment.from_string(template).render(
        fit=fit,
        version=__version__,
        mode=mode,
        mode_probability=_from_log(mode.log_probability),
        consensus=_consensus(fit),
        orders=orders.to_dict("records"),
        settled=np.argwhere(fit.stage_probabilities().to_numpy() >= _SETTLED) + 1,
        fixed=fit._order_is_fixed,
        checks=checks.reset_index().to_dict("records"),
        failed=list(checks.index[checks["p_value"] < _POOR_FIT]),
        gap=_largest_gap(fit),
        pictures=_pictures(fit),
    )


def _consensus(fit: "Posterior") -> list[dict[str, Any]]:
    table = fit.predictive.rank_probabilities()
    rows = []
    for position, name in enumerate(fit.predictive.mode().items):
        chance = table[name].to_numpy()
        low, high = np.searchsorted(np.cumsum(chance), [0.1, 0.9]) + 1
        mean = chance @ table.index.to_numpy()
        rows.append(
            {
                "name": name,
                "here": chance[position],
                "first": chance[0],
                "mean": mean,
                "range": f"{low}–{high}" if low < high else f"{low}",
            }
        )
    return rows


def _largest_gap(fit: "Posterior") -> dict[str, Any]:
    gaps = fit.predictive.discrepancies(signed=True).to_numpy()
    position, item = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
    predicted = fit.predictive.rank_probabilities().to_numpy()[position, item]
    return {
        "name": fit.items[item],
        "position": position + 1,
        "predicted": predicted,
        "observed": max(predicted - gaps[position, item], 0),
    }


def _chance(value: float) -> str:
    """A probability that is never rounded to certainty."""
    return "< 0.001" if value < 0.0005 else "> 0.999" if value >= 0.9995 else f"{value:.3f}"


def _whole(value: float) -> str:
    return f"{value:,.0f}"


def _from_log(log_probability: float) -> str:
    """A probability that may be too small for a float."""
    value = Decimal(log_probability).exp()
    return _chance(float(value)) if float(value) >= 0.01 else f"{value:.1e}"


def _pictures(fit: "Posterior") -> dict[str, str]:
    size = len(fit.items)
    named = _heat_maps.map_size(size, fit.items)
    paired = _heat_maps.map_size(size, fit.items, pairs=True)
    plots: dict[str, tuple[Callable[..., Any], tuple[float, float]]] = {
        "positions": (_heat_maps.rank_probabilities, named),
        "stages": (_heat_maps.stage_probabilities, _heat_maps.map_size(size)),
        "worths": (_charts.worths, _charts.worth_size(fit)),
        "discrepancies": (_heat_maps.discrepancies, named),
        "pairs": (partial(_heat_maps.discrepancies, pairwise=True), paired),
        "trace": (_charts.trace, CHART_SIZE),
    }
    if size <= _MOST_LISTED_ITEMS:
        plots["distribution"] = _charts.predictive_distribution, CHART_SIZE
    if len(fit.diagnostics.swap_rate):
        plots["ladder"] = _charts.swap_rates, CHART_SIZE
    return {name: _picture(fit, *plot) for name, plot in plots.items()}


def _picture(fit: "Posterior", plot: Callable[..., Any], size: tuple[float, float]) -> str:
    """A plot as a data URL. A bare Figure needs neither pyplot nor a display."""
    import matplotlib.style
    from matplotlib.figure import Figure

    # Text stays text, so the browser's fonts draw the scripts that matplotlib's font lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "epljax", "axes.titlesize": 11}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(size, layout="constrained")
        plot(fit, ax=figure.subplots())
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
