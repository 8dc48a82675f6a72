"""The standing with all that is known of each item, as the text, JSON, CSV and the page give it."""

from typing import TYPE_CHECKING

from epljax.analysis._arguments import item_index
from epljax.inference._posterior import Posterior
from epljax.inference.mixture._posterior import MixturePosterior

if TYPE_CHECKING:
    import pandas as pd

# A posterior whose items have one standing, since their worths are the same in every row.
Ranked = Posterior | MixturePosterior


def has_ratings(fit: Ranked) -> bool:
    """A mixture has none as a whole, though each of its groups may."""
    return isinstance(fit, Posterior) and fit._has_ratings


def is_leaderboard(fit: Ranked) -> bool:
    """Whether positions are those of a ranking of all the items, when the data hold no such thing.

    A mean position of 34 among 150 teams, which only ever meet in pairs, tells a reader little.
    Ratings and ranks lead instead.
    """
    return fit.data._n_stages < len(fit.items) and fit.predictive._ranks_all


def full_standing(fit: Ranked, reference: str | None = None) -> "pd.DataFrame":
    """`predictive.standing()`, with any ratings, and with each item `versus` a `reference`."""
    import pandas as pd

    table = fit.predictive.standing()
    attrs = table.attrs
    if has_ratings(fit):
        names = {"rating": "rating", "lower": "rating_lower", "upper": "rating_upper"}
        table = table.join(fit.ratings(reference)[list(names)].rename(columns=names))
    if reference is not None:
        own = item_index(reference, fit.items)
        rows = [fit.predictive.versus(k, own) for k in range(len(fit.items)) if k != own]
        versus = pd.DataFrame(rows).set_index("item").drop(columns="other")
        versus.columns = ["ahead", "ahead_lower", "ahead_upper", "stands_higher"]
        table = table.assign(reference=fit.items[own]).join(versus)
    table.attrs = attrs
    return table
