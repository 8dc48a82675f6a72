"""The rows of one method's fits to some replicates: from a batch's arrays, or from one result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epljax.api._base_fit import BaseFit
from epljax.engine._convergence import Verdict
from epljax.models.plain._evidence import Evidence
from epljax.study import _scores, _versions
from epljax.study._columns import Row, check_score_columns, kept_names
from epljax.study._finish import Kept
from epljax.study._functions import Functions, evaluate
from epljax.study._names import (
    BUILT_IN_SCORES,
    CONVERGED,
    DIAGNOSTICS,
    DIGEST,
    FAILED,
    NOT_CONVERGED,
    VERSIONS,
    model_quantities,
)
from epljax.study._ranks import ranks_of_result
from epljax.study._simulate import DataSets, Purpose
from epljax.study._truth import Truth


@dataclass(frozen=True)
class Scoring:
    """What the rows need beside the study.

    Attributes:
        scores: The user's, like `quantities`.
        began: The versions under which the folder began.
    """

    scores: Functions
    quantities: Functions
    began: _versions.Versions


@dataclass(frozen=True, eq=False)
class Rows:
    """Makes one method's rows. A `place` is that of a replicate among the data sets.

    Attributes:
        fits: For each place that needs a row, the zero-based number of its fit.
    """

    scoring: Scoring
    data: DataSets
    method_name: str | None
    fits: dict[int, int]

    def failed(self, place: int, error: Exception) -> Row:
        """The row of a method that raised an error."""
        message = f"{type(error).__name__}: {error}"
        return self._labelled(place) | {"status": FAILED, "message": message}

    def of_arrays(
        self,
        places: Sequence[int],
        kept: Kept,
        faults: Sequence[Sequence[str]],
        evidence: Sequence[Evidence | None],
    ) -> list[Row]:
        """The rows of fits that were scored on the device. All have an entry for each fit."""
        outcome, cell = kept.outcome, self.data.replicates.cell
        temperatures = np.full(len(places), outcome.beta.shape[1])
        columns = _diagnostics(outcome.verdict, temperatures, outcome.iterations)
        columns |= {} if kept.recovery is None else kept.recovery.columns()
        rows = [
            self._labelled(place) | _status(own, weighed) | dict(zip(columns, values, strict=True))
            for place, own, weighed, *values in zip(
                places, faults, evidence, *columns.values(), strict=True
            )
        ]
        if kept.ranks is not None:
            names = model_quantities(cell.size, cell.n_stages)
            for row, ranks in zip(rows, kept.ranks.tolist(), strict=True):
                row |= _rank_columns(zip(names, ranks, strict=True))
        return rows

    def of_result(self, place: int, result: object, evidence: Evidence | None = None) -> Row:
        """The row of any result. This calls the user's scores and quantities."""
        study, truth = self.data.replicates.study, self.data.truths[place]
        fresh = self.data.fresh(place) if "fresh" in study.scores else None
        predictions, notes = _scores.predictions(result, study.scores, fresh)
        faults = _scores.faults_of(result, has_elpd="elpd" in predictions)
        row = self._labelled(place) | _status(faults, evidence, notes)
        if isinstance(result, BaseFit):
            effort = result._record.effort
            row |= _diagnostics(result._record.verdict, len(effort.beta), effort.iterations)
        row |= _scores.recovery_of(result, truth, study.level) | predictions
        if study.calibration:
            [rng] = self.data.replicates.at([place]).streams(Purpose.TIES).generators
            data, quantities = self.data.rankings(place), self.scoring.quantities
            row |= _rank_columns(ranks_of_result(result, truth, data, quantities, rng).items())
        own = evaluate(self.scoring.scores, "score", result, truth)
        check_score_columns(own, self._kept_names | row.keys())
        return row | own

    def _labelled(self, place: int) -> Row:
        """The columns that say which fit a row is, and of which data."""
        data = self.data
        row = {"fit": self.fits[place] + 1, **self._shared}
        row["replicate"] = data.replicates.numbers[place] + 1
        if isinstance(truth := data.truths[place], Truth):
            row["choice_order"] = " ".join([str(x + 1) for x in truth.choice_order.tolist()])
        row[DIGEST] = data.digests[place]
        return row

    @cached_property
    def _shared(self) -> Row:
        row = self.data.replicates.cell.labels
        if self.method_name is not None:
            row["method"] = self.method_name
        if _versions.changes(self.scoring.began, _versions.installed()):
            row[VERSIONS] = _versions.installed()
        return row

    @cached_property
    def _kept_names(self) -> set[str]:
        return kept_names(self.data.replicates.study)


def _diagnostics(verdict: Verdict, temperatures: Any, iterations: Any) -> dict[str, Any]:
    """Of one fit as numbers, or of several as lists."""
    figures = verdict.ess, verdict.rhat, temperatures, iterations
    return {name: np.asarray(x).tolist() for name, x in zip(DIAGNOSTICS, figures, strict=True)}


def _status(faults: Sequence[str], evidence: Evidence | None, notes: Sequence[str] = ()) -> Row:
    """With the evidence, if there is any, since a rough estimate of it is a fault too."""
    row: Row = {}
    if evidence is not None:
        figures = float(evidence.value), float(evidence.standard_error)
        row = dict(zip(BUILT_IN_SCORES["evidence"], figures, strict=True))
        if not evidence.converged:
            faults = [*faults, "The estimate of the evidence has not converged."]
    status = NOT_CONVERGED if faults else CONVERGED
    return {"status": status, "message": " ".join([*faults, *notes]), **row}


def _rank_columns(ranks: Iterable[tuple[str, int]]) -> Row:
    return {f"rank_{name}": rank for name, rank in ranks if rank >= 0}
