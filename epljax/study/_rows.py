"""The rows of a study: their columns, and the work that makes them on any machine."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from epljax._cores import asked_for
from epljax._errors import InputError
from epljax._text import quote
from epljax.api._result import Fit
from epljax.inference._plan import planned
from epljax.runtime._devices import Place
from epljax.runtime._driver import Resources, drive
from epljax.runtime._task import Job
from epljax.study import _calibration, _scores, _versions
from epljax.study._design import Grid, Study, listed
from epljax.study._simulate import Purpose, generator, simulate
from epljax.study._truth import Truth

Row = dict
COUNTS = ("fits", "not_converged", "failed", "never_drawn")


def rank_columns(size: int, n_stages: int) -> list[str]:
    return [f"rank_{name}" for name in _calibration.quantities(size, n_stages)]


def columns(study: Study, own_scores: Sequence[str]) -> dict[str, str]:
    """The Arrow type of each column."""
    size = max(listed(study.K))
    stages = min(size, max(listed(study.field or size)))
    ranked = rank_columns(size, stages) if study.calibration else []
    return {
        **{"fit": "int64", "K": "int64", "prior": "string"},
        **{name: "double" if name == "tied" else "int64" for name in study._kinds},
        **{"n": "int64", "replicate": "int64", "status": "string", "choice_order": "string"},
        **dict.fromkeys([*_scores.RECOVERY, *own_scores, "ess", "rhat"], "double"),
        **dict.fromkeys(["temperatures", "iterations", *ranked], "int64"),
        "message": "string",
    }


def checked_scores(scores: object, study: Study) -> _scores.Scores:
    if scores is None:
        return {}
    if not isinstance(scores, Mapping) or not all(map(callable, scores.values())):
        raise InputError("scores must map names to functions of (fit, truth) that return a number.")
    for name in scores:
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError(f"A score's name must be one line of text; got {name!r}.")
        if name in columns(study, ()) or name in COUNTS or name.endswith("_se"):
            raise InputError(
                f"The name {quote(name)} is kept for the table or its summary. "
                "Give the score another, which does not end in _se."
            )
    return dict(scores)


def make_rows(
    study: Study,
    scores: _scores.Scores,
    began: _versions.Versions,
    indices: Iterable[int],
    resources: Resources,
) -> Iterator[Row]:
    """Simulate, fit and score the fits with these zero-based indices, in order of finishing."""
    grid = Grid(study)
    truths: dict[int, Truth] = {}

    def job(index: int) -> Job[Fit | Exception]:
        cell, replicate = grid.locate(index)
        truths[index], data = simulate(study, cell, replicate)
        try:
            plan = planned(data, cell.fitted_prior, replace(grid.settings, dataset=index))
            return Fit((yield from plan.job(resources)), Place(resources.devices, asked_for()))
        except Exception as error:
            return error

    for index, fit in drive(((index, job(index)) for index in indices), resources):
        (cell, replicate), truth = grid.locate(index), truths.pop(index)
        row = {"fit": index + 1, **cell.labels, "replicate": replicate + 1}
        row["choice_order"] = " ".join(map(str, truth.choice_order + 1))
        if _versions.changes(began, _versions.installed()):
            row["versions"] = _versions.installed()
        if isinstance(fit, Exception):
            yield row | {"status": "failed", "message": f"{type(fit).__name__}: {fit}"}
            continue
        row |= _scores.diagnostics(fit)
        row |= _scores.recovery(
            fit.choice_order, fit.log_worth, truth, study.level, _scores.alike(fit.data)
        )
        if study.calibration:
            ranks = _calibration.ranks(fit, truth, generator(study, cell, replicate, Purpose.TIES))
            row |= {f"rank_{name}": rank for name, rank in ranks.items()}
        yield row | _scores.own_scores(scores, fit, truth)
