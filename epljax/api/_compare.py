"""The evidence for a model, and the comparison of the three."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epljax.analysis._backtest import Backtest, compare_backtests
from epljax.api._base_fit import BaseFit
from epljax.api._compare_elpd import elpd_table, warn_if_unreliable
from epljax.api._evidence import evidences
from epljax.api._fit import fit as fit_one
from epljax.api._result import Fit
from epljax.common._errors import Advice, Argument, ConvergenceWarning, DataWarning, InputError
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import (
    PAIRS,
    only_pairs,
    warn_of_comparison,
    warn_of_data,
    warn_of_unreported_ties,
)
from epljax.fitting._problem import Problem, require_rankings
from epljax.models.plain._evidence import TOLERANCE, Evidence
from epljax.models.plain._plan import prepare
from epljax.parameters._prior import MODELS, Prior, checked_prior
from epljax.parameters._prior_arrays import choice_order_log_prob
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Device, Place

if TYPE_CHECKING:
    import pandas as pd

# An evidence counts as too low when it is this many standard errors under its bound.
_ERRORS_ALLOWED = 4
# Leave-one-out takes no more draws than this.
_ELPD_ESS = 2_000

Compared = BaseFit | Backtest


class _Entry(NamedTuple):
    model: str
    prior: Prior
    problem: Problem


def _entry(data: Rankings, prior: Prior | None, model: str) -> _Entry:
    return _Entry(model, checked_prior(prior), prepare(data, prior, model))


def log_evidence(
    data: Rankings,
    prior: Prior | None = None,
    model: str = "extended",
    *,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    device: Device = None,
    threads: int | None = None,
) -> Evidence:
    """The log probability of the rankings under a model, averaged over its prior.

    This is the log marginal likelihood, of the rankings as a sequence. It comes from bridge
    sampling, or where that is too rough, from stepping stones on a ladder of temperatures.

    Args:
        data: The rankings.
        prior: As for `fit`. The evidence depends on it more than a fit does.
        model: "extended", "standard" or "reverse".
        seed: As for `fit`.
        tolerance: Sample until the Monte Carlo standard error is at most this.
        device: As for `fit`.
        threads: As for `fit`.

    Returns:
        The `value`, its `standard_error`, and whether it has `converged`. If not, there is a
        warning too.
    """
    problems = {model: (model, prepare(data, prior, model))}
    warn_of_unreported_ties(data)
    return evidences(problems, seed, tolerance, Place(device, threads))[model]


def _same_rankings(one: Rankings, other: Rankings) -> bool:
    def content(data: Rankings) -> tuple[np.ndarray, ...]:
        ranks, present, weight, _ = data._distinct()
        return ranks[weight > 0], present[weight > 0], weight[weight > 0]

    return one.items == other.items and all(map(np.array_equal, content(one), content(other)))


def _single(fit: BaseFit) -> BaseFit:
    """The fit, if it is of a model whose evidence can be estimated."""
    if (fit._settings.groups or 1) > 1:
        raise InputError(
            "The evidence is estimated for single models, and this fit is a mixture. Compare "
            "several fits with ",
            Argument("by", "elpd"),
            ", or to compare numbers of groups, give the rankings to ",
            Advice("compare_groups", "epljax compare --groups 1-5"),
            ".",
        )
    if fit._has_ties:
        raise InputError(
            "The evidence is not estimated where a tie is an outcome. Compare two or more fits ",
            *("with ", Argument("by", "elpd"), ", or fit with ", Argument("ties", "unreported")),
            ".",
        )
    if not isinstance(fit, Fit):
        raise InputError(
            "The evidence is estimated only for fits that epljax.fit made. Compare two or more "
            "fits of any kind with ",
            Argument("by", "elpd"),
            ".",
        )
    return fit


def _default_name(fit: Any) -> str:
    if isinstance(fit, Backtest):
        return fit._name
    if formula := getattr(fit, "formula", None):
        return f"{fit.model}, {formula}"
    groups = fit._settings.groups or 1
    return fit.model if groups == 1 else f"{fit.model}, {groups} groups"


def _named(kind: type, data: object, prior: object, more: tuple) -> dict[str, Any] | None:
    """The fits or the backtests among the arguments of `compare`; None if there are no such."""
    given = list(data.values()) if isinstance(data, Mapping) else data
    if isinstance(given, Sequence) and any(isinstance(each, kind) for each in given):
        alone = prior is None and not more
    elif isinstance(prior, kind) or (more if kind is BaseFit else isinstance(data, kind)):
        given, alone = [data, prior, *more], True
    else:
        return None
    if not alone or len(given) < 2 or not all(isinstance(each, kind) for each in given):
        what = "fits" if kind is BaseFit else "backtests"
        raise InputError(
            f"To compare {what}, give two or more and nothing else. Each has its prior."
        )
    fits = list(given)
    names = list(map(str, data) if isinstance(data, Mapping) else map(_default_name, fits))
    names = [x + f" {names[:k].count(x) + 1}" * (names.count(x) > 1) for k, x in enumerate(names)]
    return dict(zip(names, fits, strict=True))


def _of_fits(fits: dict[str, BaseFit]) -> tuple[Rankings, dict]:
    names, checked = list(fits), [_single(fit) for fit in fits.values()]
    entries, data = {}, checked[0].data
    for name, fit in zip(names, checked, strict=True):
        if not _same_rankings(data, fit.data):
            raise InputError(
                f"The fits {names[0]!r} and {name!r} are of different rankings, so their evidence "
                "cannot be compared. Fit each to the same data, with the items in one order."
            )
        entries[name] = _entry(data, fit.prior, fit.model)
    return data, entries


def _three_models(data: object, prior: object) -> tuple[Rankings, dict[str, Prior]]:
    """The rankings, and the prior of each of `MODELS`. A fit stands for its data and prior."""
    if isinstance(data, BaseFit):
        # A fixed model's prior may repeat its order, which is no prior for the extended one.
        own = data.prior if data.model == "extended" else Prior(a=data.prior.a, q=data.prior.q)
        data, prior = _single(data).data, prior or own
    rankings, whole = require_rankings(data), checked_prior(prior)
    priors = whole, Prior(a=whole.a), Prior(a=whole.a)
    return rankings, dict(zip(MODELS, priors, strict=True))  # type: ignore[return-value]


def _fit_three_models(
    data: Rankings, priors: dict[str, Prior], seed: int, place: Place
) -> dict[str, BaseFit]:
    if only_pairs(data):
        raise InputError(
            f"{PAIRS} So the three models differ only in their priors. Give fits to compare, such "
            "as with two priors or with groups."
        )
    warn_of_data(data, None, "standard", stacklevel=4)
    options: dict = {"seed": seed, "device": place.device, "threads": place.threads}
    with warnings.catch_warnings():
        # The data's cautions are given once, above, and the table says which fits converged.
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        return {
            model: fit_one(data, prior, model, min_ess=_ELPD_ESS, progress=False, **options)
            for model, prior in priors.items()
        }


def _too_low(
    name: str, entries: dict[str, _Entry], results: dict[str, Evidence], place: Place
) -> bool:
    """A model's evidence is at least that of any order that it allows, times the order's prior."""
    (_, prior, problem), own = entries[name], results[name]
    for other, (_, fixed_prior, fixed) in entries.items():
        if other == name or fixed.prior.space != "fixed" or (prior.a or 1) != (fixed_prior.a or 1):
            continue
        theirs, given = results[other], (problem.prior, fixed.prior.table[0])
        bound = theirs.value + float(Jitted(choice_order_log_prob, place, double=True)(*given))
        error = np.hypot(own.standard_error, theirs.standard_error)
        if problem.prior.space != "fixed" and own.value < bound - _ERRORS_ALLOWED * error:
            warnings.warn(
                f"The log evidence for the {name} model, {own.value:.2f}, is too low to be right: "
                f"it holds the {other} model, whose share alone is {bound:.2f}. Its sampler has "
                "missed part of the posterior. Compare several seeds.",
                ConvergenceWarning,
                stacklevel=3,
            )
            return True
    return False


def compare(
    data: Rankings | Compared | Sequence[Compared] | Mapping[str, Compared],
    prior: Prior | Compared | None = None,
    *more: Compared,
    by: str = "evidence",
    held_out: Rankings | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    device: Device = None,
    threads: int | None = None,
) -> "pd.DataFrame":
    """Compare the extended, standard and reverse models, or several fits, in one table.

    `compare(data)` or `compare(data, prior)` compares the three models, of which the last two use
    only the prior's `a`. `compare(fit)` does the same with that fit's data and prior.
    `compare(first, second)` gives a row to each fit, and so does a list of fits, or a mapping from
    names to fits. Backtests of the same rankings are given in the same way, and each of their
    forecasts is compared as by elpd, with `difference` and its error for one ranking.

    Args:
        data: Rankings, a fit, or several fits of the same rankings.
        prior: With rankings, their prior. After a fit, a second fit.
        *more: Any further fits.
        by: "evidence" gives Bayes factors, for fits that `epljax.fit` could make. "elpd" judges
            fits of any kind by how well they predict each ranking when it is left out.
        held_out: Rankings that no fit has seen, to predict instead. They imply `by="elpd"`.
        seed: For the evidence, which is sampled afresh, and for any fits that must be made.
        tolerance: The Monte Carlo standard error to aim for in each log evidence.
        device: As for `fit`.
        threads: As for `fit`.

    Returns:
        A row for each model. By evidence, `log_bayes_factor` is against the best row, and
        `probability` takes the rows as equally likely beforehand. A row has not `converged` if it
        is `too_low`: under the share that it must have from a fixed order that it allows.

        By elpd, `difference` is from the best row. A fit is `clearly_worse` if that is over 4 and
        over twice its error. A row that is not `reliable` comes with a warning that says why.
    """
    if by not in ("evidence", "elpd"):
        raise InputError(Argument("by"), f' must be "evidence" or "elpd"; got {by!r}.')
    if (backtests := _named(Backtest, data, prior, more)) is not None:
        return compare_backtests(backtests)
    fits, place = _named(BaseFit, data, prior, more), Place(device, threads)
    if by == "elpd" or held_out is not None:
        fits = fits or _fit_three_models(*_three_models(data, prior), seed, place)
        table = elpd_table(fits, held_out)
        for name, row in table.iterrows():
            warn_if_unreliable(repr(name), fits[name], row.get("doubtful_rankings", 0), 3)
        return table
    if fits is None:
        rankings, priors = _three_models(data, prior)
        entries = {model: _entry(rankings, own, model) for model, own in priors.items()}
    else:
        rankings, entries = _of_fits(fits)  # type: ignore[assignment]
    warn_of_comparison(rankings)
    if fits is None:
        warn_of_unreported_ties(rankings)
    warn_of_data(rankings, None, "standard")
    if (rankings.weights != 1).any():
        text = "The rankings are weighted, so these Bayes factors are of pseudo-likelihoods."
        warnings.warn(f"{text} They grow with the sum of the weights.", DataWarning, stacklevel=2)
    problems = {name: (entry.model, entry.problem) for name, entry in entries.items()}
    results = evidences(problems, seed, tolerance, place)
    too_low = np.zeros(len(entries), bool)
    for number, name in enumerate(entries):
        too_low[number] = _too_low(name, entries, results, place)
    return _evidence_table(results, too_low)


def _evidence_table(results: dict[str, Evidence], too_low: np.ndarray) -> "pd.DataFrame":
    import pandas as pd

    value, error = np.array([(each.value, each.standard_error) for each in results.values()]).T
    best = value.argmax()
    factor = np.exp(value - value[best])
    columns = {
        "log_evidence": value,
        "standard_error": error,
        "log_bayes_factor": value - value[best],
        "log_bayes_factor_error": np.hypot(error, error[best]) * (np.arange(len(value)) != best),
        "bayes_factor": factor,
        "probability": factor / factor.sum(),
        "converged": np.array([each.converged for each in results.values()]) & ~too_low,
        "too_low": too_low,
    }
    return pd.DataFrame(columns, pd.Index(list(results), name="model"))
