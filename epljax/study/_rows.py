"""The work that makes a study's rows, on any machine."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epljax.models.plain._evidence import Evidence
from epljax.runtime._driver import Resources, drive
from epljax.runtime._task import Job
from epljax.study import _calibration, _jobs, _scores, _versions
from epljax.study._columns import Row, check_score_columns, kept_names
from epljax.study._design import Grid, Study
from epljax.study._functions import Functions, evaluate
from epljax.study._methods import Method
from epljax.study._names import DIGEST, VERSIONS
from epljax.study._simulate import DataSet, Purpose, digest, generator, make_data_set
from epljax.study._truth import Truth


@dataclass(frozen=True)
class Work:
    """All that a machine needs to make any of a study's rows."""

    study: Study
    scores: Functions
    quantities: Functions
    began: _versions.Versions

    def __call__(self, indices: Iterable[int], resources: Resources) -> Iterator[Row]:
        """The rows of the fits with these ascending numbers, in order of finishing."""
        return _Workshop(self, np.fromiter(indices, np.int64), resources).rows()


class _Outcome(NamedTuple):
    result: object = None
    evidence: Evidence | None = None
    error: Exception | None = None


class _Workshop:
    """It makes each data set once, and holds it only until its last method is scored."""

    def __init__(self, work: Work, indices: np.ndarray, resources: Resources) -> None:
        self.work, self.study, self.grid = work, work.study, Grid(work.study)
        self.indices, self.resources = indices, resources
        self.methods = list(self.study._methods.values())
        self.kept_names = kept_names(self.study)
        self.data_sets: dict[int, DataSet] = {}
        self.rows_left: dict[int, int] = {}

    def rows(self) -> Iterator[Row]:
        # The driver starts jobs until a batch is full, so the user's functions, which fill none,
        # are called between its results. Each row is then saved as it comes.
        built_in = np.array([isinstance(method, Method) for method in self.methods])
        batched = built_in[self.indices % len(self.methods)]
        of_functions, called = self.indices[~batched], 0
        jobs = ((index, self._job(index)) for index in map(int, self.indices[batched]))
        for index, outcome in drive(jobs, self.resources):
            yield self._row(index, outcome)
            due = int(np.searchsorted(of_functions, (self._number(index) + 1) * len(self.methods)))
            yield from map(self._row_of_function, map(int, of_functions[called:due]))
            called = max(called, due)
        yield from map(self._row_of_function, map(int, of_functions[called:]))

    def _number(self, index: int) -> int:
        """That of a fit's data set."""
        return index // len(self.methods)

    def _data_set(self, index: int) -> DataSet:
        if (number := self._number(index)) not in self.data_sets:
            self.data_sets[number] = make_data_set(self.study, *self.grid.locate(index))
            bounds = np.searchsorted(
                self.indices, np.array([number, number + 1]) * len(self.methods)
            )
            self.rows_left[number] = int(bounds[1] - bounds[0])
        return self.data_sets[number]

    def _release(self, index: int) -> None:
        number = self._number(index)
        self.rows_left[number] -= 1
        if not self.rows_left[number]:
            del self.rows_left[number], self.data_sets[number]

    def _job(self, index: int) -> Job[_Outcome]:
        (cell, replicate), data = self.grid.locate(index), self._data_set(index).data
        method = self.methods[index % len(self.methods)]
        # The stream does not depend on the fit's number, which changes when the study grows.
        settings = replace(self.grid.settings, dataset=replicate)
        try:
            prior = cell.fitted_prior(method)
            result = yield from _jobs.method_job(method, data, prior, settings, self.resources)
            if "evidence" not in self.study.scores:
                return _Outcome(result)
            return _Outcome(result, (yield from _jobs.evidence_job(result, settings)))
        except Exception as error:
            return _Outcome(error=error)

    def _row_of_function(self, index: int) -> Row:
        # A copy, so that a function that sorts its data in place changes no other method's.
        data = deepcopy(self._data_set(index).data)
        try:
            outcome = _Outcome(self.methods[index % len(self.methods)](data))
        except Exception as error:
            outcome = _Outcome(error=error)
        return self._row(index, outcome)

    def _row(self, index: int, outcome: _Outcome) -> Row:
        study, (truth, data, fresh) = self.study, self._data_set(index)
        self._release(index)
        row = self.grid.labels(index)
        if isinstance(truth, Truth):
            row["choice_order"] = " ".join(map(str, truth.choice_order + 1))
        if study.methods:
            row[DIGEST] = digest(data)
        if _versions.changes(self.work.began, _versions.installed()):
            row[VERSIONS] = _versions.installed()
        result, evidence, error = outcome
        if error is not None:
            return row | {"status": "failed", "message": f"{type(error).__name__}: {error}"}

        predictions, notes = _scores.predictions(result, study.scores, fresh)
        row |= _scores.diagnostics(result, evidence, has_elpd="elpd" in predictions)
        row |= _scores.recovery_of(result, truth, study.level)
        row |= predictions | {"message": " ".join([row["message"], *notes]).strip()}
        if study.calibration:
            rng = generator(study, *self.grid.locate(index), Purpose.TIES)
            ranks = _calibration.ranks(result, truth, data, self.work.quantities, rng)
            row |= {f"rank_{name}": rank for name, rank in ranks.items()}
        own = evaluate(self.work.scores, "score", result, truth)
        check_score_columns(own, self.kept_names | row.keys())
        return row | own
