"""One method on some replicates of a cell, as jobs for the workers.

Complete rankings from a built-in truth go to the device as one array, and other data sets get a
plan each. Fits from an array are scored on the device too, unless a score needs a `Fit`.

A job returns its rows as an iterable of lists, and each list is saved as it comes. Rows that call
the user's functions are made only as that is read, one by one, and so on the caller's own thread.
"""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from epljax.api._arrays import ArrayWork, Block, stack_of
from epljax.api._result import Fit
from epljax.common._cores import asked_for
from epljax.fitting._batch import Fitted, Sets, fit_sets, sets_of_plans
from epljax.fitting._diagnostics import Diagnostics
from epljax.fitting._plan import Plan, recorded
from epljax.fitting._record import Record
from epljax.fitting._settings import Settings
from epljax.likelihoods._complete import padded_rows
from epljax.maths._trees import cast, select
from epljax.models.plain._evidence import Evidence, estimate
from epljax.models.plain._plan import prepare
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Place
from epljax.runtime._workers import Resources, Worker
from epljax.study._cells import Cell
from epljax.study._columns import Row
from epljax.study._design import Study
from epljax.study._finish import Finish, Known
from epljax.study._maximum_likelihood import maximise_likelihood
from epljax.study._methods import MAXIMUM_LIKELIHOOD, POSTERIOR, Method, plan_method
from epljax.study._names import model_quantities
from epljax.study._rows import Rows, Scoring
from epljax.study._simulate import Purpose
from epljax.study._truth import Truth

# A larger data set is quicker with a plan, which first counts its distinct rankings.
_MOST_ENTRIES_IN_AN_ARRAY = 2**14
# The standard error of a log evidence. Its spread between data sets is many times this.
_EVIDENCE_TOLERANCE = 0.1

Job = Callable[[Worker], Iterable[list[Row]]]


def goes_as_an_array(study: Study, cell: Cell, method: object) -> bool:
    """Whether a method fits a cell's data sets with no Python for each."""
    if not isinstance(method, Method) or study.generate is not None:
        return False
    is_plain = (method.groups, method.formula, method.estimator) == (None, None, POSTERIOR)
    return is_plain and cell.is_complete and cell.n * cell.size <= _MOST_ENTRIES_IN_AN_ARRAY


def needs_fits(study: Study, scoring: Scoring) -> bool:
    """Whether some score is worked out from a `Fit`: one of the user's, or one of prediction."""
    return bool(scoring.scores or scoring.quantities or set(study.scores) - {"evidence"})


def function_jobs(rows: Rows, function: Callable) -> Iterator[Job]:
    """The one job of a method of the user's."""

    def row(place: int) -> list[Row]:
        # A copy, so that a function that sorts its data in place changes no other method's.
        data = deepcopy(rows.data.rankings(place))
        try:
            result = function(data)
        except Exception as error:
            return [rows.failed(place, error)]
        return [rows.of_result(place, result)]

    yield lambda worker: map(row, rows.fits)


def _where(worker: Worker) -> Place:
    """Where a result's own calculations are to run."""
    return Place(worker.device, asked_for())


@dataclass(frozen=True, eq=False)
class Batch:
    """A built-in method on the data sets that `rows` is for."""

    rows: Rows
    method: Method
    settings: Settings
    resources: Resources
    # By place: the plan, and what makes a fit of its record.
    _plans: dict[int, tuple[Plan, Callable]] = field(default_factory=dict)

    def jobs(self) -> Iterator[Job]:
        """Together they give a row for each place."""
        study, cell, _ = self.rows.data.replicates
        if self.method.estimator == MAXIMUM_LIKELIHOOD:
            return (partial(self._maximise, place) for place in self._places)
        if goes_as_an_array(study, cell, self.method):
            return self._jobs_of_an_array()
        return self._jobs_of_plans()

    @cached_property
    def _places(self) -> list[int]:
        return list(self.rows.fits)

    @cached_property
    def _prior(self) -> Prior:
        return self.rows.data.replicates.cell.fitted_prior(self.method)

    def _settings(self, place: int) -> Settings:
        """The stream follows the replicate, since a fit's number changes when the study grows."""
        number = self.rows.data.replicates.numbers[place]
        return replace(self.settings, model=self.method.model, dataset=number)

    def _finish(self, *, keeps_draws: bool) -> Finish:
        study, method = self.rows.data.replicates.study, self.method
        is_single = method.formula is None and method.groups in (None, 1)
        return Finish(keeps_draws, "evidence" in study.scores and is_single, study.level)

    def _jobs_of_an_array(self) -> Iterator[Job]:
        data: Any = self.rows.data
        (study, cell, _), truth = data.replicates, data.truths[0]
        # Rows of weight 0 fill up, so that cells of about one size share their programs.
        room = padded_rows(cell.n) - 1
        lists = np.pad(data.orderings, ((0, 0), (0, room - cell.n), (0, 0)))
        weights = np.broadcast_to(np.arange(room) < cell.n, lists.shape[:2])
        stack = stack_of(lists, weights, cell.size, self._prior, self.method.model)

        has_groups = study.calibration and not isinstance(truth, Truth)
        finish = self._finish(keeps_draws=needs_fits(study, self.rows.scoring) or has_groups)
        settings = replace(self.settings, model=self.method.model)
        work = ArrayWork.of(stack, settings, finish, self.resources.jobs)
        known = None
        if isinstance(truth, Truth) and not finish.keeps_draws:
            known = cast(self._known(), work.build.precision.dtype)
        places = np.array(self._places)
        numbers = np.array(data.replicates.numbers)[places]
        for sets in work.sets(Block(numbers, stack, places), self.resources, known):
            own = places[np.searchsorted(numbers, sets.labels)]
            yield partial(self._fit, replace(sets, labels=own))

    def _known(self) -> Known:
        data, uniform = self.rows.data, None
        study, cell, _ = replicates = data.replicates.at(self._places)
        if study.calibration:
            shape = len(self._places), len(model_quantities(cell.size, cell.n_stages))
            uniform = replicates.streams(Purpose.TIES).random(shape)
        return Known(*Truth._stacked([data.truths[place] for place in self._places]), uniform)

    def _jobs_of_plans(self) -> Iterator[Job]:
        failures = []

        def plans() -> Iterator[tuple[int, Plan]]:
            for place in self._places:
                data, settings = self.rows.data.rankings(place), self._settings(place)
                try:
                    self._plans[place] = plan_method(self.method, data, self._prior, settings)
                except Exception as error:
                    failures.append(self.rows.failed(place, error))
                else:
                    yield place, self._plans[place][0]

        for sets in sets_of_plans(plans(), self.resources, finish=self._finish(keeps_draws=True)):
            yield partial(self._fit, sets)
        yield lambda worker: [failures]

    def _maximise(self, place: int, worker: Worker) -> Iterable[list[Row]]:
        data, model = self.rows.data.rankings(place), self.method.model
        try:
            result = maximise_likelihood(data, self._prior, model, _where(worker))
        except Exception as error:
            return [[self.rows.failed(place, error)]]
        return ([self.rows.of_result(place, each)] for each in [result])

    def _fit(self, sets: Sets, worker: Worker) -> Iterable[list[Row]]:
        finish: Any = sets.finish
        parts = [(x, self._evidence(finish, x, worker)) for x in fit_sets(sets, worker)]
        if finish.keeps_draws:
            return self._rows_of_fits(parts, _where(worker))
        return [self._rows_of_arrays(*part) for part in parts]

    def _plan(self, place: int) -> tuple[Plan, Callable]:
        """A data set of an array gets its plan only if someone asks for it."""
        if place in self._plans:
            return self._plans[place]
        data, settings = self.rows.data.rankings(place), self._settings(place)
        return Plan(data=data, prior=self._prior, settings=settings, problem=None), Fit  # type: ignore[arg-type]

    def _record(self, fitted: Fitted, lane: int) -> tuple[Record, Callable]:
        """One fit's record, and what makes a fit of it."""
        plan, make_fit = self._plan(int(fitted.labels[lane]))
        return recorded(plan, fitted.kernel, select(fitted.results.outcome, lane)), make_fit

    def _rows_of_fits(self, parts: list[tuple[Fitted, list]], where: Place) -> Iterator[list[Row]]:
        for fitted, evidence in parts:
            for lane, place in enumerate(fitted.labels.tolist()):
                record, make_fit = self._record(fitted, lane)
                yield [self.rows.of_result(place, make_fit(record, where), evidence[lane])]

    def _rows_of_arrays(self, fitted: Fitted, evidence: list[Evidence | None]) -> list[Row]:
        converged = fitted.results.outcome.verdict.converged(self.settings.min_ess)
        reasons: list = [()] * len(converged)
        for lane in np.flatnonzero(~converged).tolist():
            reasons[lane] = Diagnostics(self._record(fitted, lane)[0]).reasons
        return self.rows.of_arrays(fitted.labels.tolist(), fitted.results, reasons, evidence)

    def _evidence(self, finish: Finish, fitted: Fitted, worker: Worker) -> list[Evidence | None]:
        """From each fit's own draws; and where that is too rough, from runs made for it."""
        places, bridged = fitted.labels.tolist(), fitted.results.evidence
        if not finish.weighs_evidence:
            return [None] * len(places)

        def weighed(place: int, value: float, error: float) -> Evidence:
            if error <= _EVIDENCE_TOLERANCE:
                return Evidence(value, error, True)
            plan, _ = self._plan(place)
            problem = prepare(plan.data, plan.prior, plan.settings.model)
            stream = plan.settings.seed, plan.settings.dataset
            return estimate(problem, stream, _EVIDENCE_TOLERANCE, worker)

        bridged = np.full((len(places), 2), np.nan) if bridged is None else bridged
        return list(map(weighed, places, *bridged.T.tolist()))
