"""Compare fits of any kind by how well they predict rankings that they have not seen."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from epljax.analysis._arguments import field_indices
from epljax.analysis._elpd import is_clearly_worse, total
from epljax.api._base_fit import BaseFit
from epljax.common._errors import Argument, ConvergenceWarning, InputError
from epljax.data._rankings import Rankings
from epljax.fitting._diagnostics import faults

if TYPE_CHECKING:
    import pandas as pd

Name = TypeVar("Name", str, int)


def _same_rows(one: Rankings, other: Rankings) -> bool:
    """Whether the rows are the same, and in one order. The items are matched by name."""
    if one is other:
        return True
    if set(one.items) != set(other.items):
        return False
    columns = field_indices(one.items, other.items)
    mine = one.ranks, one.present, one.counts, one.weights
    theirs = other.ranks[:, columns], other.present[:, columns], other.counts, other.weights
    return all(map(np.array_equal, mine, theirs))


def elpd_table(fits: Mapping[Name, BaseFit], held_out: Rankings | None) -> "pd.DataFrame":
    """Each fit's elpd, and its difference from the best, whose error comes from paired rows."""
    import pandas as pd

    (first_name, first), *others = fits.items()
    for name, fit in others:
        if fit._has_ties != first._has_ties:
            raise InputError(
                f"Of the fits {first_name!r} and {name!r}, only one takes a tie for an outcome, so "
                "they predict different things. Fit both with ",
                Argument("ties", "unreported"),
                ".",
            )
    if held_out is None:
        for name, fit in others:
            if not _same_rows(first.data, fit.data):
                raise InputError(
                    f"The fits {first_name!r} and {name!r} are of different rankings, so leaving "
                    "one out cannot compare them. Fit each to the same rows in the same order, or "
                    "score them on other rankings with ",
                    Argument("held_out"),
                    ".",
                )
        data, scores = first.data, [fit._leave_one_out for fit in fits.values()]
    else:
        data, scores = held_out, [fit._held_out(held_out) for fit in fits.values()]  # type: ignore[assignment]
    best, rows = max(scores, key=lambda score: score.value), []
    tells = data._telling(ties=first._has_ties)
    for fit, score in zip(fits.values(), scores, strict=True):
        difference, error = total(data, score.pointwise - best.pointwise, tells)
        row = {
            "elpd": score.value,
            "standard_error": score.standard_error,
            "difference": difference,
            "difference_error": error,
            "clearly_worse": is_clearly_worse(difference, error),
        }
        if score.pareto_k is not None:
            row["effective_parameters"] = score.effective_parameters  # type: ignore[assignment]
            row["pareto_k"] = float(score.pareto_k[tells].max())
            row["doubtful_rankings"] = score.doubtful_rankings
        reliable = fit.converged and not score.doubtful_rankings
        rows.append(row | {"converged": fit.converged, "reliable": reliable})
    return pd.DataFrame(rows, pd.Index(list(fits), name="model"))


def warn_if_unreliable(name: str, fit: BaseFit, doubtful: int, stacklevel: int) -> None:
    """Say why the row `name` of an `elpd_table`, with `doubtful` rankings, is not reliable."""
    lead = f"The estimate for {name} is unreliable."
    if reasons := [part for fault in faults(fit._record) for part in (" ", *fault)]:
        warning = ConvergenceWarning(lead, " Its fit has not converged.", *reasons)
    elif doubtful:
        warning = ConvergenceWarning(
            f"{lead} The fit leans so hard on {doubtful:,} of the {fit.data.n:,} rankings that "
            "the effect of leaving one out is in doubt (high Pareto k), so its elpd may be too "
            "high. To be sure, fit some of the rankings, and compare the fits on the rest with ",
            Argument("held_out"),
            ".",
        )
    else:
        return
    warnings.warn(warning, stacklevel=stacklevel)
