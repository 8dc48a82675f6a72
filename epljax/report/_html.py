"""A fit as HTML: one self-contained page, or a notebook's output."""

import base64
import io
import warnings
from collections.abc import Callable
from decimal import Decimal
from functools import cache, partial
from typing import NamedTuple

import jinja2
import numpy as np

from epljax._files import PathLike, atomic_write
from epljax._text import printable
from epljax.inference._given import ENOUGH_DRAWS
from epljax.inference._posterior import Posterior
from epljax.inference.mixture._posterior import MixturePosterior
from epljax.report import _charts, _group_charts, _heat_maps, _method
from epljax.report._axes import CHART_SIZE
from epljax.report._fit_words import chance, counted, percent
from epljax.report._group_words import words_of

_MOST_LISTED_ITEMS = 7
_MOST_LEADERS = 10
# Below this scale a picture's labels cannot be read, so on a narrow screen it scrolls instead.
_LEAST_PIXELS_AN_INCH = 58


class Picture(NamedTuple):
    url: str
    least_width: int


def write_report(fit: Posterior, path: PathLike, *, overwrite: bool = False) -> None:
    """Write an HTML page of the standing, choice order, model checks, convergence and method.

    The page holds its own pictures, runs no script and loads nothing. An existing file is
    replaced only with `overwrite`, and only once the new page is complete.
    """
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_text(_page(fit), encoding="utf-8")


def notebook_html(fit: Posterior) -> str:
    return str(vars(_templates().get_template("_answers.html").module)["notebook"](words_of(fit)))


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epljax.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        printable=printable, chance=chance, percent=percent, whole=_whole, from_log=_from_log
    )
    environment.globals.update(counted=counted)
    return environment


def _page(fit: Posterior) -> str:
    words = words_of(fit)
    mode = fit.predictive.mode() if fit.predictive._ranks_all else None
    return (
        _templates()
        .get_template(words.page)
        .render(
            fit=fit,
            words=words,
            most_leaders=_MOST_LEADERS,
            enough_draws=ENOUGH_DRAWS,
            mode=mode,
            mode_rows=_mode_rows(fit, mode.items if mode else ()),
            pictures=_pictures(fit),
            facts=_method.facts(fit),
            program=_method.program(fit),
        )
    )


def _mode_rows(fit: Posterior, names: tuple[str, ...]) -> list[dict[str, object]]:
    table, rows = fit.predictive.rank_probabilities(), list[dict[str, object]]()
    for position, name in enumerate(names):
        own = table[name].to_numpy()
        low, high = np.searchsorted(np.cumsum(own), [0.1, 0.9]) + 1
        span = f"{low}–{high}" if low < high else f"{low}"
        rows.append({"name": name, "here": own[position], "range": span})
    return rows


def _whole(value: float) -> str:
    return f"{value:,.0f}"


def _from_log(log_probability: float) -> str:
    """A probability that may be too small for a float."""
    value = Decimal(log_probability).exp()
    return chance(float(value)) if float(value) >= 0.01 else f"{value:.1e}"


def _pictures(fit: Posterior) -> dict[str, Picture]:
    size, stages = len(fit.items), fit.data._n_stages
    positions = len(fit.predictive.rank_probabilities())
    paired = _heat_maps.map_size(size, fit.items, pairs=True)
    plots: dict[str, tuple[Callable[..., object], tuple[float, float]]] = {
        "positions": (_heat_maps.rank_probabilities, _heat_maps.map_size(positions, fit.items)),
        "discrepancies": (_heat_maps.discrepancies, _heat_maps.map_size(stages, fit.items)),
        "pairs": (partial(_heat_maps.discrepancies, pairwise=True), paired),
        "trace": (_charts.trace, CHART_SIZE),
    }
    if isinstance(fit, MixturePosterior):
        plots["groups"] = _group_charts.groups, _group_charts.groups_size(fit)
    else:
        plots["worths"] = _charts.worths, _charts.named_size(fit)
    if "worths" in plots and not fit._order_is_fixed:
        plots["stages"] = _heat_maps.stage_probabilities, _heat_maps.map_size(stages)
    if size <= _MOST_LISTED_ITEMS and fit.data.complete:
        plots["distribution"] = _charts.predictive_distribution, CHART_SIZE
    if len(fit.diagnostics.swap_rate):
        plots["ladder"] = _charts.swap_rates, CHART_SIZE
    return {name: _picture(fit, *plot) for name, plot in plots.items()}


def _picture(fit: Posterior, plot: Callable[..., object], size: tuple[float, float]) -> Picture:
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
    url = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Picture(url, int(_LEAST_PIXELS_AN_INCH * size[0]))
