"""Bayesian analysis of rankings with the Extended Plackett-Luce model.

The names in `__all__` are the public API. Each loads on first use, so importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from epljax._version import __version__
from epljax.common._errors import ConvergenceWarning, DataWarning, InputError

if TYPE_CHECKING:
    from epljax import datasets, mcmc, plots, study
    from epljax.analysis._aggregate import AggregateRanking
    from epljax.analysis._backtest import Backtest
    from epljax.analysis._elpd import Elpd
    from epljax.analysis._observed import Discrepancy
    from epljax.analysis._predictive import Predictive
    from epljax.analysis._row_predictive import RowPredictive
    from epljax.analysis._versus import Versus
    from epljax.api._backtest import backtest
    from epljax.api._base_fit import BaseFit, Checks
    from epljax.api._collected import Fits
    from epljax.api._compare import compare, log_evidence
    from epljax.api._compare_groups import compare_groups
    from epljax.api._distribution import (
        ExtendedPlackettLuce,
        log_prob,
        modal_ordering,
        mode_preserving_worth,
        sample,
    )
    from epljax.api._fit import fit
    from epljax.api._load import load
    from epljax.api._many import fit_many
    from epljax.api._map import map_worth, rank_choice_orders
    from epljax.api._mixture import Group, Mixture, fit_mixture
    from epljax.api._model_fit import ModelFit, fit_model
    from epljax.api._regression import Regression, fit_regression
    from epljax.api._result import Fit
    from epljax.api._simulate import simulate
    from epljax.data._rankings import Rankings
    from epljax.fitting._diagnostics import Diagnostics
    from epljax.fitting._samplers import PaperSampler, TunedSampler
    from epljax.models.plain._evidence import Evidence
    from epljax.parameters._prior import Prior
    from epljax.readers._read import read

_HOMES = {
    "AggregateRanking": "analysis._aggregate",
    "Backtest": "analysis._backtest",
    "BaseFit": "api._base_fit",
    "Checks": "api._base_fit",
    "Diagnostics": "fitting._diagnostics",
    "Discrepancy": "analysis._observed",
    "Elpd": "analysis._elpd",
    "Evidence": "models.plain._evidence",
    "ExtendedPlackettLuce": "api._distribution",
    "Fit": "api._result",
    "Fits": "api._collected",
    "Group": "api._mixture",
    "Mixture": "api._mixture",
    "ModelFit": "api._model_fit",
    "PaperSampler": "fitting._samplers",
    "Predictive": "analysis._predictive",
    "Prior": "parameters._prior",
    "Rankings": "data._rankings",
    "Regression": "api._regression",
    "RowPredictive": "analysis._row_predictive",
    "TunedSampler": "fitting._samplers",
    "Versus": "analysis._versus",
    "backtest": "api._backtest",
    "compare": "api._compare",
    "compare_groups": "api._compare_groups",
    "fit": "api._fit",
    "fit_many": "api._many",
    "fit_mixture": "api._mixture",
    "fit_model": "api._model_fit",
    "fit_regression": "api._regression",
    "load": "api._load",
    "log_evidence": "api._compare",
    "log_prob": "api._distribution",
    "map_worth": "api._map",
    "modal_ordering": "api._distribution",
    "mode_preserving_worth": "api._distribution",
    "rank_choice_orders": "api._map",
    "read": "readers._read",
    "sample": "api._distribution",
    "simulate": "api._simulate",
}
_MODULES = ("datasets", "mcmc", "numpyro", "plots", "study")

__all__ = [
    "AggregateRanking",
    "Backtest",
    "BaseFit",
    "Checks",
    "ConvergenceWarning",
    "DataWarning",
    "Diagnostics",
    "Discrepancy",
    "Elpd",
    "Evidence",
    "ExtendedPlackettLuce",
    "Fit",
    "Fits",
    "Group",
    "InputError",
    "Mixture",
    "ModelFit",
    "PaperSampler",
    "Predictive",
    "Prior",
    "Rankings",
    "Regression",
    "RowPredictive",
    "TunedSampler",
    "Versus",
    "__version__",
    "backtest",
    "compare",
    "compare_groups",
    "datasets",
    "fit",
    "fit_many",
    "fit_mixture",
    "fit_model",
    "fit_regression",
    "load",
    "log_evidence",
    "log_prob",
    "map_worth",
    "mcmc",
    "modal_ordering",
    "mode_preserving_worth",
    "plots",
    "rank_choice_orders",
    "read",
    "sample",
    "simulate",
    "study",
]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f"epljax.{name}")
    if name in _HOMES:
        return getattr(import_module(f"epljax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'epljax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
