"""Ratings: the log worths of the standard or the reverse model, turned so that larger is better."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from epljax.analysis._arguments import item_index
from epljax.analysis._draws import Draws
from epljax.analysis._positions import strengths
from epljax.analysis._summary import interval
from epljax.common._errors import Argument, InputError

if TYPE_CHECKING:
    import pandas as pd

# On Elo's scale, 400 points are odds of 10 to 1.
_SCALES = {"log": 1.0, "elo": 400 / np.log(10)}


def ratings(
    draws: Draws,
    items: tuple[str, ...],
    reference: str | int | None,
    scale: str,
    well_known: Bool[np.ndarray, " K"],
) -> "pd.DataFrame":
    """The table of `Fit.ratings`, from draws whose choice order runs from one end.

    Without a `reference`, the mean of the `well_known` items is 0 in each draw. The others are
    left out of it, since their uncertainty would widen every interval. A regression's ratings
    are means over its contexts.
    """
    import pandas as pd

    if not isinstance(scale, str) or scale not in _SCALES:
        raise InputError(Argument("scale"), f' must be "log" or "elo"; got {scale!r}.')
    draws = draws.affordable()
    values = _SCALES[scale] * draws.mean_of_states(strengths(draws))
    if reference is None:
        anchors = well_known if well_known.sum() > 1 else np.ones_like(well_known)
    else:
        anchors = np.arange(len(items)) == item_index(reference, items)
    values -= values[:, anchors].mean(axis=1, keepdims=True)
    lower, upper = interval(values)
    columns = {"rating": values.mean(axis=0), "sd": values.std(axis=0)}
    table = pd.DataFrame(columns | {"lower": lower, "upper": upper}, pd.Index(items, name="item"))
    if reference is not None:
        table["probability"] = np.where(anchors, np.nan, (values > 0).mean(axis=0))
    table = table.sort_values("rating", ascending=False, kind="stable")
    name = None if reference is None else items[anchors.argmax()]
    table.attrs = {"reference": name, "scale": scale}
    return table
