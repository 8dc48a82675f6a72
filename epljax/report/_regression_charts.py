"""Plots of a regression: its effects, the standing against a covariate, and its walks."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from epljax.analysis._arguments import field_indices
from epljax.analysis._positions import expected_positions
from epljax.analysis._summary import interval
from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.common._text import in_words, quote
from epljax.models._standing import in_sections
from epljax.models.regression._design import ITEM
from epljax.models.regression._expressions import label_of
from epljax.report._axes import AS_TYPED, GREY, MOST_NAMED, axes, in_fields, name_inches, shortened
from epljax.report._charts import forest
from epljax.report._curves import Curve, Curves, draw_apart, draw_together, panels_size

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from epljax.models.regression._posterior import RegressionPosterior

_MOST_LINES = 12
_POINTS, _DRAWS = 9, 400
_LEVELS_OF_A_TERM, _MOST_PLOTS_OF_A_KIND = 12, 3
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
    ax.set_title("Effects" if term is None else f"Effects of {shortened(term)}", **AS_TYPED)
    return ax


def _colours(fit: "RegressionPosterior", names: Sequence[str], *, of_items: bool) -> list[int]:
    """Each name's place in the palette. An item's is its place in the standing, in every plot."""
    known: Iterable[str] = []
    with suppress(InputError):  # Some formulas have no overall standing.
        known = in_sections(fit, fit.predictive.standing()).index if of_items else []
    place = {name: k for k, name in enumerate(dict.fromkeys([*known, *names]))}
    return [place[name] for name in names]


def _against(
    fit: "RegressionPosterior", covariate: str, field: object, items: Iterable[str] | None
) -> Curves:
    design = fit._design
    column = design.entries.lookup(_one_of(covariate, design.ranker_columns, "covariate"))
    x = distinct = np.unique(column.values)
    if is_level := column.levels is not None or _is_grouping(fit, covariate):
        x = distinct if column.levels is None else column.levels[distinct]
    else:
        shares = np.linspace(0.025, 0.975, _POINTS)
        x = np.unique(np.quantile(column.values, shares, method="nearest"))
        x = x if len(x) > 1 else distinct[[0, -1]]
    if len(x) > MOST_NAMED:
        raise InputError(f"{quote(covariate)} has {len(x):,} levels, too many to draw.")
    settings = [{covariate: value} for value in (x if column.levels is None else x.tolist())]
    names, draws, conditions = fit._field_draws(field, settings, _DRAWS)
    positions = np.stack([expected_positions(each) for each in draws], axis=2)
    figures = np.array([positions.mean(axis=0), *interval(positions)])
    colours = _colours(fit, names, of_items=True)
    shown = np.argsort(colours if field is None else figures[0].mean(axis=1))[:_MOST_LINES]
    shown = shown if items is None else field_indices(items, names, least=1)
    places = np.arange(len(x)) if is_level else x
    labels = [label_of(column._replace(values=distinct), k) for k in range(len(x))]
    averaged = in_words(conditions["averaged"], ", ")
    return Curves(
        [Curve(names[k], places, figures[:, k], colours[k]) for k in shown],
        title=f"Standing{in_fields(conditions)}",
        xlabel=covariate,
        ylabel="Mean position (1 is best)",
        levels=labels if is_level else None,
        note=averaged and f"Averaged over the observed rankings: {averaged}.",
    )


def standing_against(
    fit: "RegressionPosterior",
    covariate: str,
    *,
    field: object = None,
    items: Iterable[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each item's mean position as a ranker's covariate changes. The others are averaged.

    A number runs over the central 95% of its values, and a level has a point of its own. `field`
    is the `table` of `fit.predict`. `items` chooses whom to draw; by default they are the best 12.
    Lines get their 90% intervals if there are at most four.
    """
    _require_regression(fit)
    return draw_together(_against(fit, covariate, field, items), ax)


def _is_grouping(fit: "RegressionPosterior", covariate: str) -> bool:
    """Whether some term takes the covariate's values for levels."""
    categories = (category for coded in fit._design.terms for category in coded.categories)
    return any(covariate in category.factor.columns for category in categories)


def _walks(fit: "RegressionPosterior", term: str | None, levels: Iterable[str] | None) -> Curves:
    table = fit.walks()
    term = fit._walk_names[0] if term is None else _one_of(term, fit._walk_names, "walk")
    coded = next(coded for coded in fit._design.terms if coded.name == term)
    assert coded.times is not None
    assert coded.term.time is not None
    own = table.xs(term)
    walker = own.index.get_level_values("level")
    known = list(walker[coded.index].value_counts().index)
    of_items = [group.name for group in coded.term.groups] == [ITEM]
    colours = dict(zip(known, _colours(fit, known, of_items=of_items), strict=True))
    as_ratings = "rating" in own and fit.data._n_stages == 2
    if levels is None:
        # Among hundreds of teams, a reader looks for the leaders.
        leaders = as_ratings and of_items and len(known) > MOST_NAMED
        levels = (sorted(known, key=colours.__getitem__) if leaders else known)[:_MOST_LINES]
    on = "rating" if as_ratings else "position"
    figures, curves = own[[on, f"{on}_lower", f"{on}_upper"]].to_numpy().T, []
    for level in [levels] if isinstance(levels, str) else levels:
        is_own = walker == _one_of(level, known, "level")
        curves.append(Curve(level, coded.times[is_own], figures[:, is_own], colours[level]))
    ylabel = (
        "Rating, against the average" if as_ratings else "Effect on mean position (up is better)"
    )
    style: dict = {"is_effect": not as_ratings, "lower_is_better": not as_ratings}
    return Curves(curves, term, coded.term.time.name, ylabel, **style)


def walks(
    fit: "RegressionPosterior",
    term: str | None = None,
    *,
    levels: Iterable[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The table of `fit.walks()` for one walk, by default the first. Pairs show their ratings.

    `levels` chooses the lines. By default they are the 12 that appear most often, or the 12 best of
    many rated items. They get their 90% intervals if there are at most four.
    """
    _require_regression(fit)
    return draw_together(_walks(fit, term, levels), ax)


def for_page(
    fit: "RegressionPosterior", *, has_standing: bool
) -> dict[str, tuple[Callable, tuple[float, float]]]:
    """The plots of a regression's report, with their sizes."""

    def in_panels(curves: Curves) -> tuple[Callable, tuple[float, float]]:
        return lambda _, ax: draw_apart(curves, ax), panels_size(curves)

    names = list(_effect_rows(fit, None, _LEVELS_OF_A_TERM).index)
    plots: dict = {"effects": (effects, _effects_size(names))}
    design = fit._design
    times = {x for coded in design.terms if coded.term.time for x in coded.term.time.columns}
    covariates = [
        name
        for name in design.ranker_columns
        if has_standing
        and name not in times
        and len(fit.items) <= MOST_NAMED
        and (not _is_grouping(fit, name) or len(set(design.entries.lookup(name)[0])) <= _MOST_LINES)
    ]
    for place, name in enumerate(covariates[:_MOST_PLOTS_OF_A_KIND]):
        plots[f"against {place}"] = in_panels(_against(fit, name, None, None))
    for place, name in enumerate(fit._walk_names[:_MOST_PLOTS_OF_A_KIND]):
        plots[f"walk {place}"] = in_panels(_walks(fit, name, None))
    return plots
