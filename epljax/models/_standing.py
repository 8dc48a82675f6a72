"""The standing with all that is known of each item, as the text, JSON, CSV and the page give it."""

from typing import TYPE_CHECKING

import numpy as np

from epljax.analysis._arguments import item_index
from epljax.analysis._support import APART
from epljax.models.custom._posterior import CustomPosterior
from epljax.models.mixture._posterior import MixturePosterior
from epljax.models.plain._posterior import Posterior
from epljax.models.regression._posterior import RegressionPosterior

if TYPE_CHECKING:
    import pandas as pd

    from epljax.analysis._predictive import Predictive

# A posterior whose items have one standing. A regression's averages over the observed covariates.
Ranked = Posterior | MixturePosterior | RegressionPosterior | CustomPosterior


def overall(fit: Ranked) -> "Predictive":
    """The predictions for a new ranking of which nothing is known."""
    return fit.predictive._overall


def has_ratings(fit: Ranked) -> bool:
    """A mixture has none as a whole, though each of its groups may."""
    return not isinstance(fit, MixturePosterior) and fit._has_ratings


def is_leaderboard(fit: Ranked) -> bool:
    """Whether positions are those of a ranking of all the items, when the data hold no such thing.

    A mean position of 34 among 150 teams, which only ever meet in pairs, tells a reader little.
    Ratings and ranks lead instead.
    """
    return fit.data._n_stages < len(overall(fit)._names) and overall(fit)._ranks_all


def full_standing(fit: Ranked, reference: str | None = None) -> "pd.DataFrame":
    """`predictive.standing()`, with any ratings, and with each item `versus` a `reference`."""
    import pandas as pd

    table = fit.predictive.standing()
    attrs = table.attrs
    if has_ratings(fit):
        names = {"rating": "rating", "lower": "rating_lower", "upper": "rating_upper"}
        table = table.join(fit.ratings(reference)[list(names)].rename(columns=names))
    if reference is not None:
        own = fit.items[item_index(reference, fit.items)]
        rows = [overall(fit).versus(item, own) for item in table.index if item != own]
        versus = pd.DataFrame(rows).set_index("item").drop(columns="other")
        versus.columns = ["ahead", "ahead_lower", "ahead_upper", "stands_higher", "tie"]
        versus = versus if fit._has_ties else versus.drop(columns="tie")
        table = table.assign(reference=own).join(versus)
    table.attrs = attrs
    return table


def in_sections(fit: Ranked, table: "pd.DataFrame") -> "pd.DataFrame":
    """A table by item, with its `section` for a column. Those set apart go to the end."""
    section = fit._support.section[table.index].to_numpy()
    return table.assign(section=section).iloc[np.lexsort((section, section == APART))]


def as_listed(fit: Ranked, standing: "pd.DataFrame") -> "pd.DataFrame":
    """The standing in sections, with each item's rank and chance of being best within its own.

    An item that the data say little of has a wide posterior, and so a large chance of being the
    best of all, which it takes from those that the data do place.
    """
    listed, predictive = in_sections(fit, standing), overall(fit)
    place = {name: k for k, name in enumerate(predictive._names)}
    index = np.array([place[name] for name in listed.index])
    sections = np.split(index, np.flatnonzero(np.diff(listed["section"])) + 1)
    if len(sections) == 1:
        return listed
    places = list(map(predictive._positions.places, sections))
    return listed.assign(**{x: np.concatenate([each[x] for each in places]) for x in places[0]})
