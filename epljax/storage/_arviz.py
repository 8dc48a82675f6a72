"""A fit in ArviZ's layout."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from epljax._checks import whole_number
from epljax._errors import InputError
from epljax.storage._netcdf import labelled
from epljax.storage._schema import public_groups

if TYPE_CHECKING:
    import xarray as xr
    from arviz import InferenceData

    from epljax.inference._posterior import Posterior

    Exported: TypeAlias = InferenceData | xr.DataTree

_MOST_POINTWISE = 10**8  # 800 MB, of which LOO makes several copies
_LEAST_USEFUL_DRAWS = 1_000


def groups(fit: "Posterior", *, thin: int = 1) -> dict[str, "xr.Dataset"]:
    """The posterior, sample_stats and observed_data groups, of every `thin`-th draw."""
    found = public_groups(fit._record).items()
    kept = {"draw": slice(None, None, thin)}
    return {
        name: labelled(group, fit.items, fit.model).isel(kept, missing_dims="ignore")
        for name, group in found
    }


def _check_pointwise_size(fit: "Posterior", thin: int) -> None:
    n_chains, n_draws = fit.log_likelihood.shape
    kept = n_chains * len(range(0, n_draws, thin))
    if kept * fit.data.n <= _MOST_POINTWISE:
        return
    remedy = "Pass log_likelihood=False, which leaves out only what LOO needs."
    affordable = _MOST_POINTWISE // (fit.data.n * n_chains)
    if affordable * n_chains >= _LEAST_USEFUL_DRAWS:
        remedy = (
            f"Pass thin={-(-n_draws // affordable)}, or log_likelihood=False to do without LOO."
        )
    raise InputError(
        f"The pointwise log-likelihood of {fit.data.n:,} rankings at {kept:,} draws would take "
        f"{8e-9 * kept * fit.data.n:,.1f} GB; the limit is {8e-9 * _MOST_POINTWISE:.1f}. {remedy}"
    )


def _pointwise(fit: "Posterior", posterior: "xr.Dataset") -> "xr.Dataset":
    import xarray as xr

    from epljax.analysis._draws import pooled
    from epljax.analysis._probability import pointwise_log_probability

    log_worth, order = (posterior[name].to_numpy() for name in ("log_worth", "choice_order"))
    share = posterior["share"].to_numpy() if "share" in posterior else None
    draws = pooled(log_worth, order - 1, share)
    data = fit.data
    # A row that ties its whole field has probability 1, and ArviZ 1.x refuses a constant entry.
    row = np.repeat(np.arange(len(data.counts)), data.counts * data._telling())
    ranks, present, _, of_row = data._distinct()
    seen, which = np.unique(of_row[row], return_inverse=True)
    values = pointwise_log_probability(draws, ranks[seen], present[seen]).take(which, axis=1)
    # Leaving a ranking out then takes away just what it put in.
    values *= data.weights[row]
    values = values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], len(row))
    return xr.Dataset(
        {"ordering": (("chain", "draw", "ranking"), values)},
        {
            "chain": posterior["chain"],
            "draw": posterior["draw"],
            "ranking": np.arange(1, len(row) + 1),
        },
        posterior.attrs,
    )


def to_arviz(fit: "Posterior", *, log_likelihood: bool = True, thin: int = 1) -> "Exported":
    """The fit as an `InferenceData` under ArviZ 0.x, or a `DataTree` under ArviZ 1.x.

    Args:
        fit: The fit.
        log_likelihood: Whether to add the pointwise log-likelihood, which LOO needs. A ranking
            has one entry, times its weight, for each time that it was observed.
        thin: Keep every `thin`-th draw of each chain.
    """
    thin = whole_number(thin, "thin", least=1)
    if log_likelihood:
        _check_pointwise_size(fit, thin)
    try:
        import arviz
    except ModuleNotFoundError as error:
        if error.name != "arviz":
            raise
        raise ModuleNotFoundError(
            "to_arviz needs ArviZ, which is optional. Install it with: pip install arviz",
            name="arviz",
        ) from None
    import xarray as xr

    datasets = groups(fit, thin=thin)
    if log_likelihood:
        datasets["log_likelihood"] = _pointwise(fit, datasets["posterior"])
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)  # type: ignore[arg-type]
    return xr.DataTree.from_dict(datasets)
