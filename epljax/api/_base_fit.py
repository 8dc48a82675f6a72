"""What a user can do with every kind of fit: check it, score it, extend it and save it."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

from epljax.analysis._elpd import Elpd, held_out_elpd, leave_one_out_elpd
from epljax.analysis._observed import Discrepancy
from epljax.api._running import carried_out
from epljax.common._errors import Argument, ConvergenceWarning, InputError
from epljax.common._files import PathLike
from epljax.data._rankings import Rankings
from epljax.fitting._plan import Plan, longer
from epljax.fitting._record import Record
from epljax.fitting._settings import Settings
from epljax.models._plans import plan_of_worths
from epljax.models._posterior import BasePosterior
from epljax.runtime._devices import Device, Place
from epljax.storage._netcdf import save

if TYPE_CHECKING:
    import pandas as pd

    from epljax.report._standing_words import StandingWords
    from epljax.storage._arviz import Exported

_HELD_OUT_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Checks:
    """Whether the model fits the data. Get it as `fit.checks`.

    Attributes:
        verdict: "passed", or "doubtful" if `p_value` is under 0.05, or "failed" if under 0.01.
        p_value: The least of `p_values` times their number, which allows for making them all.
        p_values: The posterior predictive p-values of "positions", "pairs" and "first place";
            and for pairs that have sides, of how the "first side" does.
        discrepancy: The cell that lies furthest from its prediction, in the table that did worst.
        prior_conflict: Whether the worths lie further apart than their Gamma prior expects.
        message: The verdict and the discrepancy in words, with what to do next.
    """

    verdict: str
    p_value: float
    p_values: "pd.Series"
    discrepancy: Discrepancy
    prior_conflict: bool
    message: str

    def __repr__(self) -> str:
        return self.message


class BaseFit(BasePosterior):
    """What every kind of fit answers: a `Fit`, a `Mixture`, a `Regression` and a `ModelFit`.

    Printing a fit gives its `summary`. Read `converged` and `checks` first, and then `predictive`,
    which has the standing. Arrays and arguments count from 0, and tables and text from 1.
    """

    def summary(self, reference: str | None = None) -> str:
        """The verdicts on convergence and on fit, the standing and the choice order, as text.

        Args:
            reference: The name of an item, such as a control. The text then also says which items
                beat that one.
        """
        return self._described(reference=reference)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str | None:
        from epljax.report._html import notebook_html

        return notebook_html(self._words())

    @property
    def checks(self) -> Checks:
        """The verdict of the model checks, with the figures behind it."""
        words, observed = self._words(), self.predictive._observed
        check, notes = observed.check(), [words.check_note, self._conflict and words.prior_note]
        return Checks(
            verdict=check.verdict,
            p_value=check.overall_p_value,
            p_values=self.predictive.p_values()["p_value"],
            discrepancy=observed.worst_discrepancy(),
            prior_conflict=self._conflict,
            message=" ".join(note.text for note in notes if note),
        )

    def elpd(self, rankings: Rankings | None = None) -> Elpd:
        """How well the fit predicts: its expected log predictive density. Higher is better.

        To compare fits, use `epljax.compare(..., by="elpd")`, whose errors are smaller since it
        pairs the rows.

        Args:
            rankings: Rankings that the fit has not seen, whose items are matched by name. Without
                them, each of the fit's own rankings is predicted from all the others, by
                Pareto-smoothed importance sampling. A warning says if that cannot be trusted.

        Returns:
            The total `value`, its `standard_error`, and the `pointwise` value of each row.
        """
        if rankings is not None:
            return self._held_out(rankings)
        if doubtful := self._leave_one_out.doubtful_rankings:
            warnings.warn(
                f"The fit leans so hard on {doubtful:,} of the {self.data.n:,} rankings that the "
                "effect of leaving one out is in doubt (high Pareto k), so the elpd may be too "
                "high. To be sure, fit data[~held] and score it with elpd(data[held]).",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self._leave_one_out

    def extend(
        self,
        draws: int | None = None,
        *,
        min_ess: int | None = None,
        max_iterations: int | None = None,
        device: Device = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """A new fit that starts with these draws and goes on sampling. This one is unchanged.

        If the search for modes had not settled, the search goes on, and the draws are replaced.

        Args:
            draws: Add this many draws to each chain.
            min_ess: Without `draws`, sample until the effective sample size reaches this. The
                default is the one first asked for, so `extend()` finishes a fit that was cut short.
            max_iterations: Give up after this many more iterations of each chain.
            device: As for `fit`. The default is this fit's.
            threads: As for `fit`. The default is this fit's.
            progress: As for `fit`.
        """
        plan = self._plan(longer(self._record, draws, min_ess, max_iterations))
        place = self._place.changed(device, threads)
        record = carried_out(plan, place, progress, previous=self._record)
        return self._with_record(record, place)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit, with its data, to a netCDF file that `epljax.load` and ArviZ open.

        An existing file is replaced only with `overwrite`.
        """
        save(self._record, path, overwrite=overwrite)

    def to_csv(
        self, folder: PathLike, *, overwrite: bool = False, reference: str | None = None
    ) -> None:
        """Write the tables of results into a folder, one CSV file each.

        Args:
            folder: It is made if it does not exist.
            overwrite: Whether to replace files of the same names.
            reference: The name of an item to compare each of the others with.
        """
        from epljax.storage._export import export_tables

        words = self._words(reference=reference)
        export_tables(words.fit, words.notes(), folder, overwrite, reference)

    def report(
        self, path: PathLike, *, overwrite: bool = False, reference: str | None = None
    ) -> None:
        """Write one HTML page with the standing, the choice order, the checks and their plots.

        Args:
            path: The page. It holds its own pictures, so it can be sent as one file.
            overwrite: Whether to replace an existing file.
            reference: The name of an item to compare each of the others with.
        """
        from epljax.report._html import write_report

        write_report(self._words(reference=reference), path, overwrite=overwrite)

    def to_arviz(self, *, log_likelihood: bool = True, thin: int = 1) -> "Exported":
        """The draws for ArviZ: an `InferenceData` under ArviZ 0.x, or a `DataTree` under 1.x.

        Args:
            log_likelihood: Whether to add each ranking's log-likelihood, which `arviz.loo` needs.
            thin: With `thin=2`, every second draw is kept.
        """
        from epljax.storage._arviz import to_arviz

        return to_arviz(self, log_likelihood=log_likelihood, thin=thin)

    @abstractmethod
    def _words(self, command: bool = False, reference: str | None = None) -> "StandingWords":
        """The sentences that all its outputs share. `command` words advice as flags."""
        raise NotImplementedError

    @abstractmethod
    def _described(
        self, *, command: bool = False, predict: bool = True, reference: str | None = None
    ) -> str:
        """The summary. Without `predict`, nothing is slow."""
        raise NotImplementedError

    def _plan(self, settings: Settings) -> Plan:
        """How to sample this model. A fit that needs more than its record overrides this."""
        return plan_of_worths(self.data, self.prior, settings)

    def _with_record(self, record: Record, place: Place) -> Self:
        """A fit of the same kind, with other draws."""
        return type(self)(record, place)

    @cached_property
    def _leave_one_out(self) -> Elpd:
        return leave_one_out_elpd(self._pooled, self.data)

    def _held_out(self, rankings: object) -> Elpd:
        if not isinstance(rankings, Rankings):
            raise InputError(
                f"The held-out rankings must be Rankings; got {type(rankings).__name__}. Make "
                "them with epljax.read or Rankings.from_orderings, or take rows with data[mask]."
            )
        if self._has_ties and rankings._n_stages > 2:
            raise InputError(
                f"A held-out ranking has {rankings._n_stages} items, and this fit is of pairs that "
                "may be tied. Hold out pairs, or fit with ",
                Argument("ties", "unreported"),
                ".",
            )
        if not rankings._telling(ties=self._has_ties).any():
            raise InputError("Every held-out ranking ties its whole field, so none can be scored.")
        draws, size = self._draws_for(rankings).thinned(_HELD_OUT_DRAWS), rankings._n_stages
        if size > draws.n_stages and not (self._order_is_fixed and draws.from_one_end):
            raise InputError(
                f"A held-out ranking has {size} items, and this fit's choice order has only "
                f"{draws.n_stages} ranks, as the largest field in its data had. Hold out smaller "
                "fields, or fit the standard or reverse model, which rank any number."
            )
        return held_out_elpd(draws.with_stages(size), rankings)
