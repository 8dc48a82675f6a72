"""Plots of a regression: its effects, the standing against a covariate, and its walks."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epljax._checks import whole_number
from epljax._errors import InputError
from epljax._text import in_words, quote
from epljax.analysis._arguments import field_indices
from epljax.analysis._positions import expected_positions
from epljax.analysis._summary import interval
from epljax.report._axes import GREY, MOST_NAMED, axes, name_inches, shortened
from epljax.report._charts import forest, tidy

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from epljax.inference.regression._posterior import RegressionPosterior

_LINES_SIZE = (7.4, 4.2)
_MOST_LINES, _MOST_BANDS = 12, 6
_POINTS, _DRAWS = 9, 500
_LEVELS_OF_A_TERM, _MOST_PLOTS_OF_A_KIND = 12, 3
_PLAIN: dict = {"parse_math": False, "usetex": False}
_MEANINGS = {"position": "mean position (below 0 is better)", "first": "the chance of first place"}


def _require_regression(fit: object) -> None:
    if not hasattr(fit, "coefficients"):
        raise InputError("This plot is of a regression. Make one with epljax.fit_regression.")


def _one_of(name: object, known: Sequence[str], what: str) -> str:
    if name not in known:
        listed = in_words([quote(each) for each in known], ", ") or "none"
        raise InputError(f"There is no {what} {quote(name)} to draw. The choices are: {listed}.")
    return str(name)


def _effect_rows(fit: "RegressionPosterior", term: str | None, top: int) -> "pd.DataFrame":
    """The largest effects of each term, best first, under their names in a plot."""
    import pandas as pd

    table, parts = fit.effects(), []
    terms = list(table.index.unique("term"))
    for name in terms if term is None else [_one_of(term, terms, "term")]:
        own: Any = table.xs(name)
        own = own.iloc[np.argsort(-abs(own["position"].to_numpy()))[:top]].sort_values("position")
        is_alone = term is not None
        names = [(x if is_alone else f"{name} {x}") if x else c for x, c in own["contrast"].items()]
        parts.append(own.set_axis(names).assign(term=name))
    return pd.concat(parts).head(MOST_NAMED)


def _effects_size(names: Sequence[str]) -> tuple[float, float]:
    return 4.8 + name_inches(names), 1.3 + 0.21 * len(names)


def effects(
    fit: "RegressionPosterior",
    term: str | None = None,
    *,
    on: str = "position",
    top: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The table of `fit.effects()`, `on` "position" or "first", with 90% intervals.

    Each term shows its `top` largest: by default 12, or up to 70 if one `term` is named.
    """
    _require_regression(fit)
    on = _one_of(on, list(_MEANINGS), "effect on")
    most = _LEVELS_OF_A_TERM if term is None else MOST_NAMED
    table = _effect_rows(fit, term, most if top is None else whole_number(top, "top", least=1))
    names, terms = list(table.index), table["term"].to_numpy()
    figures = table[[on, f"{on}_lower", f"{on}_upper"]].to_numpy().T
    ax = forest(names, figures, axes(ax, _effects_size(names)))
    ax.axvline(0, color=GREY, linewidth=0.8)
    for row in np.flatnonzero(terms[1:] != terms[:-1]):
        ax.axhline(row + 0.5, color="#bbbbbb", linewidth=0.6)
    ax.set_xlabel(f"Change in {_MEANINGS[on]}")
    ax.set_title("Effects" if term is None else f"Effects of {shortened(term)}", **_PLAIN)
    return ax


def _draw_lines(ax: "Axes", lines: dict[str, tuple[Any, np.ndarray]], xlabel: str) -> None:
    """Each name's x, and its mean with the two ends of its band. The best position is uppermost."""
    import matplotlib

    colours = [*matplotlib.color_sequences["tab10"], "black", "#00004d"]
    handles, opacity = [], 0.16 if len(lines) <= _MOST_BANDS else 0.07
    for place, (x, (mean, lower, upper)) in enumerate(lines.values()):
        colour = colours[place % len(colours)]
        handles += ax.plot(x, mean, color=colour, marker="o" * (len(x) == 1))
        ax.fill_between(x, lower, upper, color=colour, alpha=opacity, linewidth=0)
    order = np.argsort([values[0][-1] for _, values in lines.values()], kind="stable")
    names = [shortened(name) for name in lines]
    if any(names):
        entries = [handles[k] for k in order], [names[k] for k in order]
        legend = ax.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set(**_PLAIN, size=9)
    ax.set_xlabel(shortened(xlabel), **_PLAIN)
    ax.invert_yaxis()


def standing_against(
    fit: "RegressionPosterior",
    covariate: str,
    *,
    field: object = None,
    items: Iterable[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each item's mean position as a ranker's covariate changes, with its 90% interval.

    A number runs over the central 95% of its values. `field` is the `table` of `fit.predict`.
    `items` chooses the lines; by default they are the best 12.
    """
    _require_regression(fit)
    values, levels = fit._design.entries.lookup(_one_of(covariate, _of_rankers(fit), "covariate"))
    x = distinct = np.unique(values)
    if levels is not None:
        x = levels[distinct]
    elif not _is_grouping(fit, covariate):
        x = np.unique(np.quantile(values, np.linspace(0.025, 0.975, _POINTS), method="nearest"))
        x = x if len(x) > 1 else distinct[[0, -1]]
    if len(x) > MOST_NAMED:
        raise InputError(f"{quote(covariate)} has {len(x):,} levels, too many to draw.")
    settings = [{covariate: value} for value in (x if levels is None else x.tolist())]
    names, draws = fit._field_draws(field, settings, _DRAWS)
    positions = np.stack([expected_positions(each) for each in draws], axis=2)
    figures = np.array([positions.mean(axis=0), *interval(positions)])
    shown = np.argsort(figures[0].mean(axis=1))[:_MOST_LINES]
    shown = shown if items is None else field_indices(items, names, least=1)
    places = x if levels is None else np.arange(len(x))
    ax = axes(ax, _LINES_SIZE)
    _draw_lines(ax, {names[k]: (places, figures[:, k]) for k in shown}, covariate)
    if levels is not None:
        turned: dict = {"rotation": 90} if len(x) > _MOST_BANDS else {}
        ax.set_xticks(places, list(map(shortened, x.tolist())), **_PLAIN, **turned)
    size = draws[0].n_stages
    title = "Standing" if size == len(names) else f"Standing in random fields of {size}"
    return tidy(ax, ylabel="Mean position (1 is best)", title=title)


def _of_rankers(fit: "RegressionPosterior") -> list[str]:
    """The formula's covariates that are the same for all the items of a ranking."""
    entries = fit._design.entries
    return [x for x in fit._design.columns if not entries.varies_in_rankings(entries.lookup(x)[0])]


def _is_grouping(fit: "RegressionPosterior", covariate: str) -> bool:
    """Whether some term takes the covariate's values for levels."""
    categories = (category for coded in fit._design.terms for category in coded.categories)
    return any(covariate in category.factor.columns for category in categories)


def walks(
    fit: "RegressionPosterior",
    term: str | None = None,
    *,
    levels: Iterable[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The table of `fit.walks()` for one walk, by default the first, with 90% intervals.

    `levels` chooses the lines; by default they are the 12 that appear most often.
    """
    from matplotlib.ticker import MaxNLocator

    _require_regression(fit)
    table = fit.walks()
    term = fit._walk_names[0] if term is None else _one_of(term, fit._walk_names, "walk")
    coded = next(coded for coded in fit._design.terms if coded.name == term)
    assert coded.times is not None
    assert coded.term.time is not None
    own = table.xs(term)
    walker = own.index.get_level_values("level")
    known = list(walker[coded.index].value_counts().index)
    if levels is None:
        levels = known[:_MOST_LINES]
    figures, lines = own[["position", "position_lower", "position_upper"]].to_numpy().T, {}
    for level in [levels] if isinstance(levels, str) else levels:
        is_own = walker == _one_of(level, known, "level")
        lines[level] = coded.times[is_own], figures[:, is_own]
    ax = axes(ax, _LINES_SIZE)
    ax.axhline(0, color=GREY, linewidth=0.8)
    _draw_lines(ax, lines, coded.term.time.name)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=bool((coded.times % 1 == 0).all())))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_title(shortened(term), **_PLAIN)
    return tidy(ax, ylabel="Effect on mean position (up is better)")


def for_page(fit: "RegressionPosterior") -> dict[str, tuple[Callable, tuple[float, float]]]:
    """The plots of a regression's report, with their sizes."""
    names = list(_effect_rows(fit, None, _LEVELS_OF_A_TERM).index)
    plots: dict = {"effects": (effects, _effects_size(names))}
    design = fit._design
    times = {x for coded in design.terms if coded.term.time for x in coded.term.time.columns}
    covariates = [
        name
        for name in _of_rankers(fit)
        if name not in times
        and len(fit.items) <= MOST_NAMED
        and (not _is_grouping(fit, name) or len(set(design.entries.lookup(name)[0])) <= _MOST_LINES)
    ]
    for place, name in enumerate(covariates[:_MOST_PLOTS_OF_A_KIND]):
        plots[f"against {place}"] = partial(standing_against, covariate=name), _LINES_SIZE
    for place, name in enumerate(fit._walk_names[:_MOST_PLOTS_OF_A_KIND]):
        plots[f"walk {place}"] = partial(walks, term=name), _LINES_SIZE
    return plots
