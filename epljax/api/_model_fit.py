"""Fit a model of one's own: any log worths, with any prior."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from epljax.api._base_fit import BaseFit
from epljax.api._running import carried_out
from epljax.common._errors import Argument, InputError
from epljax.common._files import PathLike
from epljax.data._rankings import Rankings
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.fitting._samplers import Sampler
from epljax.fitting._settings import Settings, checked_settings
from epljax.models.custom._functions import Functions, are_same_functions, checked_functions
from epljax.models.custom._plan import ask_custom, plan_custom
from epljax.models.custom._posterior import CustomPosterior
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Device, Place

if TYPE_CHECKING:
    from epljax.report._custom_words import CustomWords


class ModelFit(CustomPosterior, BaseFit):
    """The draws of a model that you wrote. Made by `epljax.fit_model` and `epljax.load`.

    It has the answers of every `BaseFit`, and its `parameters`. If its log worths differ between
    the rows of the data, it has no one standing, and `predictive.row(i)` predicts for each row.
    """

    def _words(self, command: bool = False, reference: str | None = None) -> "CustomWords":
        from epljax.report._custom_words import CustomWords

        return CustomWords(self, command, reference)

    def _described(
        self, *, command: bool = False, predict: bool = True, reference: str | None = None
    ) -> str:
        from epljax.report._describe_custom import describe_custom

        return describe_custom(self._words(command, reference), predict=predict)

    def _repr_html_(self) -> str | None:
        """Without its functions, a notebook shows the text."""
        return super()._repr_html_() if self._known_plan else None

    def _with_functions(self, functions: Functions) -> Self:
        """The same draws with their functions again, which must be those that made them."""
        record = self._record
        assert record.custom is not None
        start = record.draws.position.with_reals(np.array(record.custom["start"])).parameters
        plan = plan_custom(self.data, self.prior, record.settings, functions, start)
        assert plan.custom is not None
        if not are_same_functions(plan.custom["fingerprint"], record.custom["fingerprint"]):
            raise InputError(
                Argument("log_worth"),
                " and ",
                Argument("log_prior"),
                " do not give the values that this fit's own did. Give the same functions, with "
                "the same covariates, or fit the new model with epljax.fit_model.",
            )
        return type(self)(record, self._place, replace(plan, custom=record.custom))

    def _plan(self, settings: Settings) -> Plan:
        return replace(self._plan_with_functions, settings=settings)

    def _with_record(self, record: Record, place: Place) -> Self:
        return type(self)(record, place, self._known_plan)


def fit_model(
    data: Rankings,
    log_worth: Callable[[dict[str, Any]], Any],
    log_prior: Callable[[dict[str, Any]], Any],
    start: Mapping[str, Any],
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
) -> ModelFit:
    """Sample a model in which you write the log worths and their prior.

    The parameters move by Hamiltonian Monte Carlo, in double precision, and the choice order is
    sampled with them. The arguments that are not listed here are those of `fit`.

    Args:
        data: The rankings.
        log_worth: A JAX function that takes a dictionary of the parameters, and gives the log worth
            of each item. It may give a table by (row, item) instead, with a row for each row of
            `data`. The entries of items that a row lacks are then ignored.
        log_prior: A JAX function that takes the same dictionary, and gives the log of their prior
            density, up to a constant.
        start: A first value of each parameter, which fixes its shape, as in `{"slope": 0.0}`. Each
            may take any real value, so give a scale as its logarithm.
        prior: That of the choice order, as `Prior(q=...)` or `Prior(choice_order=...)`.
        model: "extended", "standard" or "reverse".
        sampler: A `TunedSampler`. The paper's algorithm is only for the plain model.
        ties: A tie is always an order that was not reported, so "outcome" is refused.
    """
    settings = checked_settings(model, sampler, min_ess, draws, chains, max_iterations, seed, ties)
    functions, place = checked_functions(log_worth, log_prior), Place(device, threads)
    with place.entered():
        plan, cautions = ask_custom(data, prior, settings, functions, start)
    return ModelFit(carried_out(plan, place, progress, cautions, checkpoint), place, plan)
