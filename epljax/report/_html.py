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

from epljax.analysis._summary import TAIL
from epljax.common._files import PathLike, atomic_write
from epljax.common._text import printable
from epljax.fitting._data_limits import only_pairs
from epljax.models._posterior import BasePosterior
from epljax.models._standing import Ranked, overall
from epljax.models.mixture._posterior import MixturePosterior
from epljax.models.plain._posterior import Posterior
from epljax.models.regression._posterior import RegressionPosterior
from epljax.report import _charts, _group_charts, _heat_maps, _method, _regression_charts
from epljax.report._axes import CHART_SIZE, MOST_NAMED
from epljax.report._fit_words import chance, counted, percent
from epljax.report._regression_words import RegressionWords
from epljax.report._standing_words import StandingWords

_MOST_LISTED_ITEMS = 7
_MOST_LEADERS, _LEADERS_DRAWN = 10, 30
# Below this scale a picture's labels cannot be read, so on a narrow screen it scrolls instead.
_LEAST_PIXELS_AN_INCH = 58

Plot = tuple[Callable[..., object], tuple[float, float]]  # with its size in inches


class Picture(NamedTuple):
    url: str
    least_width: int


def write_report(words: StandingWords, path: PathLike, *, overwrite: bool = False) -> None:
    """Write an HTML page of the standing, choice order, model checks, convergence and method.

    The page holds its own pictures, runs no script and loads nothing. An existing file is
    replaced only with `overwrite`, and only once the new page is complete.
    """
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_text(_page(words), encoding="utf-8")


def notebook_html(words: StandingWords) -> str:
    return str(vars(_templates().get_template("_answers.html").module)["notebook"](words))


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


def _page(words: StandingWords) -> str:
    fit, facts, mode = words.fit, _method.facts(words.fit), None
    if isinstance(words, RegressionWords):
        facts |= words.facts
    elif words.has_standing and overall(fit)._ranks_all and not words.is_leaderboard:
        mode = overall(fit).mode()
    return (
        _templates()
        .get_template(words.page)
        .render(
            fit=fit,
            words=words,
            most_leaders=_MOST_LEADERS,
            mode=mode,
            mode_rows=_mode_rows(fit, mode.items) if mode else [],
            pictures=_pictures(words),
            pools_pairs=_heat_maps.pools_pairs(fit),
            facts=facts,
            program=_method.program(fit),
        )
    )


def _mode_rows(fit: Ranked, names: tuple[str, ...]) -> list[dict[str, object]]:
    table, rows = fit.predictive.rank_probabilities(), list[dict[str, object]]()
    for position, name in enumerate(names):
        own = table[name].to_numpy()
        low, high = np.searchsorted(np.cumsum(own), [TAIL, 1 - TAIL]) + 1
        span = f"{low}–{high}" if low < high else f"{low}"
        rows.append({"name": name, "here": own[position], "range": span})
    return rows


def _whole(value: float) -> str:
    return f"{value:,.0f}"


def _from_log(log_probability: float) -> str:
    """A probability that may be too small for a float."""
    value = Decimal(log_probability).exp()
    return chance(float(value)) if float(value) >= 0.01 else f"{value:.1e}"


def _standing_plots(words: StandingWords) -> dict[str, Plot]:
    """Names fit beside only so many items. Of more, the leaders get a picture of their own."""
    fit, names = words.fit, list(words.in_listed_order.index)
    plot: Callable[..., object] = _charts.standing
    if words.leads_with_ratings:
        plot = partial(_charts.ratings, reference=words.reference)
    plots = {"standing": (plot, _charts.named_size(names))}
    if words.is_leaderboard and not words.leads_with_ratings:
        plots = {}
    elif len(names) > MOST_NAMED:
        size = _charts.named_size(names[:_LEADERS_DRAWN])
        plots["leaders"] = partial(plot, top=_LEADERS_DRAWN), size
    if words.is_leaderboard:
        top = min(len(names), _LEADERS_DRAWN)
        size = _heat_maps.map_size(top, names[:top], pairs=True)
        plots["ahead"] = partial(_heat_maps.pairwise_probabilities, top=top), size
    else:
        size = _heat_maps.map_size(len(fit.predictive.rank_probabilities()), names)
        plots["positions"] = _heat_maps.rank_probabilities, size
    return plots


def _check_plots(fit: BasePosterior) -> dict[str, Plot]:
    """Those of the model checks and of the sampler."""
    paired = _heat_maps.map_size(len(fit.items), fit.items, pairs=True)
    plots: dict[str, Plot] = {
        "pairs": (partial(_heat_maps.discrepancies, pairwise=True), paired),
        "trace": (_charts.trace, CHART_SIZE),
    }
    # In pairs, an item's positions are its wins and losses, which its rating is fitted to.
    if not only_pairs(fit.data):
        size = _heat_maps.map_size(fit.data._n_stages, fit.items)
        plots["discrepancies"] = _heat_maps.discrepancies, size
    if len(fit.diagnostics.swap_rate):
        plots["ladder"] = _charts.swap_rates, CHART_SIZE
    return plots


def _pictures(words: StandingWords) -> dict[str, Picture]:
    fit = words.fit
    size, stages = len(fit.items), fit.data._n_stages
    plots = (_standing_plots(words) if words.has_standing else {}) | _check_plots(fit)
    if isinstance(fit, RegressionPosterior):
        plots |= _regression_charts.for_page(fit, has_standing=words.has_standing)
    elif isinstance(fit, MixturePosterior):
        top = _LEADERS_DRAWN if size > MOST_NAMED else size
        plots["groups"] = (
            partial(_group_charts.groups, top=top),
            _group_charts.groups_size(fit, top),
        )
    elif isinstance(fit, Posterior) and not words.leads_with_ratings:
        plots["worths"] = _charts.worths, _charts.named_size(fit.items)
    if not (isinstance(fit, MixturePosterior) or fit._order_is_fixed):
        plots["stages"] = _heat_maps.stage_probabilities, _heat_maps.map_size(stages)
    if (
        size <= _MOST_LISTED_ITEMS
        and fit.data.complete
        and isinstance(fit, Posterior | MixturePosterior)
    ):
        plots["distribution"] = _charts.predictive_distribution, CHART_SIZE
    return {name: _picture(fit, *plot) for name, plot in plots.items()}


def _picture(fit: BasePosterior, plot: Callable[..., object], size: tuple[float, float]) -> Picture:
    """A plot as a data URL. A bare Figure needs neither pyplot nor a display."""
    import matplotlib.style
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    # Text stays text, so the browser's fonts draw the scripts that matplotlib's font lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "epljax", "axes.titlesize": 11}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(size, layout="constrained")
        plot(fit, ax=figure.subplots())
        # Laid out here, since saving would draw the whole figure a second time to do so.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    url = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Picture(url, int(_LEAST_PIXELS_AN_INCH * size[0]))
