"""A fit in ArviZ's layout."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.storage._netcdf import labelled
from epljax.storage._schema import public_groups

if TYPE_CHECKING:
    import xarray as xr
    from arviz import InferenceData

    from epljax.models._posterior import BasePosterior

    Exported: TypeAlias = InferenceData | xr.DataTree

# Draws by name, and the levels along the last axis of those that have one.
Named: TypeAlias = tuple[dict[str, np.ndarray], dict[str, tuple[str, ...]]]

_MOST_POINTWISE = 10**8  # 800 MB, of which LOO makes several copies
_LEAST_USEFUL_DRAWS = 1_000
_WEIGHTS = (
    "Each entry is w log p, a ranking's log-likelihood times its weight. With E the mean over the "
    "posterior that lacks the ranking, ArviZ's loo sums log E[p^w], and epljax's elpd sums "
    "w log E[p]. ArviZ's term is the higher where w > 1, and the lower where w < 1."
)


def groups(fit: "BasePosterior", *, thin: int = 1) -> dict[str, "xr.Dataset"]:
    """The posterior, sample_stats and observed_data groups, of every `thin`-th draw."""
    found = public_groups(fit._record).items()
    kept = {"draw": slice(None, None, thin)}
    return {
        name: labelled(group, fit.items, fit.model).isel(kept, missing_dims="ignore")
        for name, group in found
    }


def _check_pointwise_size(fit: "BasePosterior", thin: int) -> None:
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


def _pointwise(fit: "BasePosterior", posterior: "xr.Dataset", thin: int) -> "xr.Dataset":
    import xarray as xr

    from epljax.analysis._probability import row_log_likelihood

    data, shape = fit.data, fit.log_likelihood.shape
    draws = fit._pooled.at(np.arange(np.prod(shape)).reshape(shape)[:, ::thin].ravel())
    # A row that ties its whole field has probability 1, and ArviZ 1.x refuses a constant entry.
    telling = np.flatnonzero(data._telling(ties=fit._has_ties))
    values = row_log_likelihood(draws, data, telling).repeat(data.counts[telling], axis=1)
    row = telling.repeat(data.counts[telling])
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
        posterior.attrs | ({"weights": _WEIGHTS} if (data.weights != 1).any() else {}),
    )


def _with_parameters(posterior: "xr.Dataset", named: Named, thin: int) -> "xr.Dataset":
    """The choice order, and these parameters in place of the sampler's own."""
    (parameters, levels), kept = named, posterior[["choice_order"]]
    for name, values in parameters.items():
        # A tree of data takes a slash for a path.
        variable = f"`{name}`" if name in kept.variables else name.replace("/", "÷")
        axes = {f"{variable}_level": list(levels[name])} if name in levels else {}
        kept = kept.assign_coords(axes)
        kept[variable] = ("chain", "draw", *axes), np.array(values[:, ::thin])
    return kept


def to_arviz(
    fit: "BasePosterior",
    *,
    log_likelihood: bool = True,
    thin: int = 1,
    parameters: Named | None = None,
) -> "Exported":
    """The fit as an `InferenceData` under ArviZ 0.x, or a `DataTree` under ArviZ 1.x.

    Args:
        fit: The fit.
        log_likelihood: Whether to add the pointwise log-likelihood, which LOO needs. A ranking
            has one entry, times its weight, for each time that it was observed. With weights w,
            ArviZ's `loo` sums log E[p^w] where `elpd` sums w log E[p], so the two differ.
        thin: Keep every `thin`-th draw of each chain.
        parameters: Those of a regression, which are not what its sampler moves.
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
    if parameters is not None:
        datasets["posterior"] = _with_parameters(datasets["posterior"], parameters, thin)
    if log_likelihood:
        datasets["log_likelihood"] = _pointwise(fit, datasets["posterior"], thin)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)  # type: ignore[arg-type]
    return xr.DataTree.from_dict(datasets)
