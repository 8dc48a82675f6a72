"""The columns of a study's table. Some follow from the study, and the rest from its rows."""

from collections.abc import Iterable, Sequence

from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.study._arguments import listed
from epljax.study._design import Grid, Study
from epljax.study._functions import MEND
from epljax.study._names import (
    BUILT_IN_SCORES,
    COUNTS,
    DIAGNOSTICS,
    DIGEST,
    RECOVERY,
    VERSIONS,
    model_quantities,
)
from epljax.study._truth import Truth

Row = dict
Types = dict[str, str]  # each column's Arrow type


def is_of_recovery(study: Study) -> bool:
    """Whether the study only asks how well the extended model recovers its own parameters."""
    truths = [truth for versions in study._truths.values() for truth in versions]
    built_in = study.methods is None and study.generate is None
    return built_in and all(isinstance(truth, Truth) for truth in truths)


def _factor_type(levels: Sequence[object]) -> str:
    kinds = {type(level) for level in levels if level is not None}
    for name, allowed in (("bool", {bool}), ("int64", {int}), ("double", {int, float})):
        if kinds <= allowed:
            return name
    return "string"


def label_types(study: Study) -> Types:
    """The columns that say which fit a row is."""
    known = {"truth": "string", "prior": "string", "method": "string", "tied": "double"}
    known |= {name: _factor_type(levels) for name, levels in study.factors.items()}
    names = ["fit", *Grid(study).cells[0].labels, "replicate", *["method"] * bool(study.methods)]
    return {name: known.get(name, "int64") for name in names}


def built_in_columns(study: Study) -> list[str]:
    """Those of the built-in scores that the study asks for."""
    return [column for name in study.scores for column in BUILT_IN_SCORES[name]]


def _usual_ranks(study: Study) -> list[str]:
    """The ranks of the largest cell, in their order, if the study says what they will be."""
    if not study.calibration or study.generate is not None:
        return []
    size = max(listed(study.K))
    stages = min(size, max(listed(study.field or size)))
    return [f"rank_{name}" for name in model_quantities(size, stages)]


def kept_names(study: Study) -> set[str]:
    """The names that no score of the user's may take."""
    return {
        *label_types(study),
        *("status", "choice_order", "message", VERSIONS, DIGEST),
        *(*RECOVERY, *built_in_columns(study), *DIAGNOSTICS, *_usual_ranks(study), *COUNTS),
    }


def check_score_names(names: Iterable[str], kept: set[str]) -> None:
    """Refuse a score whose name the table or the summary has another use for."""
    for name in names:
        if name in kept or name.endswith("_se"):
            raise InputError(
                f"The name {quote(name)} is kept for the table or its summary. "
                "Give the score another, which does not end in _se."
            )


def check_score_columns(values: dict[str, float], kept: set[str]) -> None:
    """The same for the columns that the keys of a score's mapping make."""
    for column in values:
        mean = column.removesuffix("_se")
        if column in kept or (mean != column and (mean in values or mean in kept)):
            raise InputError(
                f"A score makes the column {quote(column)}, which is kept for the table or its "
                f"summary. {MEND}"
            )


def _is_rank(column: str, value: object) -> bool:
    """A score's value is always a float, so its name too may start with rank_."""
    return isinstance(value, int) and column.startswith("rank_")


class Columns:
    """The columns of a study's rows. Show it a row of each kind, in the order of the grid."""

    def __init__(self, study: Study, own_scores: Sequence[str]) -> None:
        self._study, self._own_scores = study, own_scores
        self._labels = label_types(study)
        self._known = kept_names(study) - set(RECOVERY)
        self._scores = dict.fromkeys(RECOVERY if is_of_recovery(study) else ())
        self.ranks = dict.fromkeys(_usual_ranks(study))

    def add(self, row: Row) -> None:
        for column, value in row.items():
            if column not in self._known:
                (self.ranks if _is_rank(column, value) else self._scores)[column] = None
                self._known.add(column)

    @property
    def scores(self) -> list[str]:
        """Those of recovery, then the other built-in ones, then the user's."""
        own = [column for column in self._scores if column not in RECOVERY]
        unseen = [
            name
            for name in self._own_scores
            if not any(column == name or column.startswith(f"{name}_") for column in own)
        ]
        recovery = [column for column in RECOVERY if column in self._scores]
        return [*recovery, *built_in_columns(self._study), *own, *unseen]

    @property
    def types(self) -> Types:
        return {
            **self._labels,
            **{"status": "string", "choice_order": "string"},
            **dict.fromkeys(self.scores, "double"),
            **DIAGNOSTICS,
            **dict.fromkeys(self.ranks, "int64"),
            "message": "string",
        }
