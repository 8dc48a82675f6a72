"""Pictures of a fit, with matplotlib.

Each function draws on `ax`, or on a new pyplot figure of a suitable size, and returns the axes.
Positions, stages and ranks are numbered from 1.
"""

from epljax.report._calibration import calibration
from epljax.report._charts import (
    choice_orders,
    predictive_distribution,
    ratings,
    standing,
    swap_rates,
    trace,
    worths,
)
from epljax.report._group_charts import groups
from epljax.report._heat_maps import (
    discrepancies,
    pairwise_probabilities,
    rank_probabilities,
    stage_probabilities,
)
from epljax.report._regression_charts import effects, standing_against, walks

__all__ = [
    "calibration",
    "choice_orders",
    "discrepancies",
    "effects",
    "groups",
    "pairwise_probabilities",
    "predictive_distribution",
    "rank_probabilities",
    "ratings",
    "stage_probabilities",
    "standing",
    "standing_against",
    "swap_rates",
    "trace",
    "walks",
    "worths",
]
