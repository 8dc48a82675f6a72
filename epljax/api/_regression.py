"""Explain rankings by covariates."""

from dataclasses import replace
from typing import TYPE_CHECKING, Self

from epljax.api._base_fit import BaseFit
from epljax.api._running import carried_out
from epljax.common._errors import InputError
from epljax.common._files import PathLike
from epljax.data._rankings import Rankings
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.fitting._samplers import Sampler
from epljax.fitting._settings import OUTCOME, Settings, checked_settings
from epljax.models.custom._functions import are_same_functions
from epljax.models.regression._design import Design
from epljax.models.regression._plan import ask_regression, plan_regression
from epljax.models.regression._posterior import RegressionPosterior
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Device, Place

if TYPE_CHECKING:
    from epljax.report._regression_words import RegressionWords
    from epljax.storage._arviz import Exported


class Regression(RegressionPosterior, BaseFit):
    """The draws of a regression. Made by `epljax.fit_regression` and `epljax.load`.

    It has the answers of every `BaseFit`, and its `effects` and `coefficients`. Its standing and
    ratings average over the observed covariates, and `predict` fixes those that you choose.
    """

    @classmethod
    def _of_record(cls, record: Record) -> Self:
        """A saved regression, whose design is made again from its formula and its covariates."""
        assert record.custom is not None
        saved, ties = record.custom, record.settings.ties == OUTCOME
        design = Design.of(record.data, saved["formula"], saved["scale"], ties=ties)
        plan = plan_regression(design, record.prior, record.settings, saved["most_dense"])
        assert plan.custom is not None
        is_same = len(plan.custom["start"]) == len(record.custom["start"])
        fingerprints = plan.custom["fingerprint"], record.custom["fingerprint"]
        if not (is_same and are_same_functions(*fingerprints)):
            raise InputError(
                "The saved regression's formula and covariates do not give the model that made "
                "its draws. Fit it again."
            )
        return cls(record, None, replace(plan, custom=record.custom), design)

    def to_arviz(self, *, log_likelihood: bool = True, thin: int = 1) -> "Exported":
        """Every `thin`-th draw of `parameters`, for ArviZ, with what LOO needs."""
        from epljax.storage._arviz import to_arviz

        named = self.parameters, self.levels
        return to_arviz(self, log_likelihood=log_likelihood, thin=thin, parameters=named)

    def _words(self, command: bool = False, reference: str | None = None) -> "RegressionWords":
        from epljax.report._regression_words import RegressionWords

        return RegressionWords(self, command, reference)

    def _described(
        self, *, command: bool = False, predict: bool = True, reference: str | None = None
    ) -> str:
        from epljax.report._describe_regression import describe_regression

        words = replace(self._words(command, reference), may_sample=False)
        return describe_regression(words, predict=predict)

    def _plan(self, settings: Settings) -> Plan:
        return replace(self._known_plan, settings=settings)

    def _with_record(self, record: Record, place: Place) -> Self:
        return type(self)(record, place, self._known_plan, self._design)


def fit_regression(
    data: Rankings,
    formula: str,
    scale: float | None = None,
    prior: Prior | None = None,
    model: str = "extended",
    sampler: Sampler | None = None,
    *,
    ties: str | None = None,
    min_ess: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Device = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Regression:
    """Sample a model whose log worths are a sum of terms in the data's covariates.

    The arguments that are not listed here are those of `fit`.

    Args:
        data: The rankings, with their `covariates`.
        formula: Terms joined by +. They are `item`, numbers such as `log(grid)`, levels such as
            `party`, interactions such as `item:age`, varying effects such as `(1 | team)` and
            `(0 + age | item)`, and walks through time such as `walk(season, team)`.
        scale: The prior standard deviation of each fixed coefficient, for one unit of its column.
            By default each column of numbers is standardised and the figure is 2.5, so that units
            and origins do not matter.
        prior: That of the choice order, as `Prior(q=...)` or `Prior(choice_order=...)`.
        model: "extended", "standard" or "reverse".
        sampler: A `TunedSampler`. The paper's algorithm is only for the plain model.
    """
    settings = checked_settings(model, sampler, min_ess, draws, chains, max_iterations, seed, ties)
    plan, design, cautions = ask_regression(data, formula, scale, prior, settings)
    place = Place(device, threads)
    return Regression(carried_out(plan, place, progress, cautions, checkpoint), place, plan, design)
