"""What a study is: a grid of cells, each with its replicates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax._checks import numbers, permutations, whole_number
from epljax._errors import InputError
from epljax._text import quote
from epljax.api._fit import checked_problem
from epljax.data._limits import LIMITS
from epljax.inference._prior import Prior
from epljax.inference._samplers import Sampler
from epljax.inference._settings import Settings, checked_settings
from epljax.readers._rankings import Rankings

_MOST_FITS = 10**8
_MOST_CELLS_IN_A_DATA_SET = 2 * 10**7
# Calibration ranks the truth among 99 draws, which this ESS leaves close to independent.
_LEAST_CALIBRATION_ESS = 400
_LEAST_CALIBRATION_REPLICATES = 20


@dataclass(frozen=True, eq=False)
class Truth:
    """The parameters that generate a data set.

    Attributes:
        choice_order: The zero-based rank that each stage allocates.
        log_worth: The log worths, on any scale.

    >>> Truth(choice_order=[1, 0], log_worth=np.log([3, 1])).worth.round(2).tolist()
    [0.75, 0.25]
    """

    choice_order: Int[np.ndarray, " K"]
    log_worth: Float[np.ndarray, " K"]

    def __post_init__(self) -> None:
        log_worth = numbers(self.log_worth, "log_worth")
        if log_worth.ndim != 1 or log_worth.size < 2:
            raise InputError("log_worth must be a flat sequence of two or more numbers.")
        order = permutations(self.choice_order, "choice_order", len(log_worth))
        if order.ndim != 1:
            raise InputError("choice_order must be one permutation.")
        for name, array in (("choice_order", order), ("log_worth", log_worth)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def worth(self) -> Float[np.ndarray, " K"]:
        """The worths, summing to 1 like those of a `Fit`."""
        return np.exp(self.log_worth - np.logaddexp.reduce(self.log_worth))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Truth)
            and np.array_equal(self.choice_order, other.choice_order)
            and np.array_equal(self.log_worth, other.log_worth)
        )


@dataclass(frozen=True, kw_only=True)
class Study:
    """A grid of K, priors and n, in which each cell has the same number of replicates.

    Args:
        K: The numbers of items.
        n: The numbers of rankings.
        replicates: The data sets in each cell.
        priors: The priors by name; by default one, "flat". A prior that suits only one K is given
            as a list, with one `Prior` for each K.
        truth: The generating parameters, one `Truth` for each K; the priors then see the same
            data. By default each replicate draws its parameters from the cell's prior.
        nested: Whether a replicate's smaller data sets are the first rows of its largest.
        calibration: Whether to rank the truth among the draws, and test the ranks.
        level: The probability of the intervals whose coverage is scored.
        sampler: As in `epljax.fit`, like `min_ess` and `max_iterations`.
        seed: Fixes the data and the draws.

    >>> Study(K=5, n=[20, 50], replicates=100).fits
    200
    """

    K: int | Sequence[int]
    n: int | Sequence[int]
    replicates: int = 1
    priors: Mapping[str, Prior | Sequence[Prior]] = field(default_factory=lambda: {"flat": Prior()})
    truth: Truth | Sequence[Truth] | None = None
    nested: bool = True
    calibration: bool = False
    level: float = 0.95
    sampler: Sampler | None = None
    min_ess: int = 400
    max_iterations: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        settings = _settings(self)
        clean = {
            "K": _axis(self.K, "K", least=2, most=LIMITS["items"]),
            "n": _axis(self.n, "n", least=1, most=_MOST_CELLS_IN_A_DATA_SET),
            "replicates": whole_number(self.replicates, "replicates", least=1, most=_MOST_FITS),
            "priors": _named_priors(self.priors),
            "truth": None if self.truth is None else _several(self.truth, Truth, "truth"),
            "nested": _flag(self.nested, "nested"),
            "calibration": _flag(self.calibration, "calibration"),
            "level": _level(self.level),
        }
        for name in ("sampler", "min_ess", "max_iterations", "seed"):
            clean[name] = getattr(settings, name)
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        _check_grid(Grid(self))

    @property
    def fits(self) -> int:
        """The number of fits, which is the number of rows in the results."""
        return np.size(self.K) * np.size(self.n) * len(self.priors) * self.replicates


class Cell(NamedTuple):
    size: int
    prior_name: str
    n: int
    prior: Prior
    truth: Truth | None

    @property
    def labels(self) -> dict[str, Any]:
        return {"K": self.size, "prior": self.prior_name, "n": self.n}

    @property
    def items(self) -> tuple[str, ...]:
        return tuple(str(k + 1) for k in range(self.size))


@dataclass(frozen=True)
class Grid:
    """A study's fits, numbered by K, then prior, then n, then replicate.

    Saved folders and random streams both rest on this numbering, so it must never change.
    """

    study: Study

    @cached_property
    def cells(self) -> list[Cell]:
        study: Any = self.study
        return [
            Cell(size, name, n, _prior_for(size, name, priors), _truth_for(size, study.truth))
            for size in study.K
            for name, priors in study.priors.items()
            for n in study.n
        ]

    @cached_property
    def settings(self) -> Settings:
        return _settings(self.study)

    def locate(self, index: int) -> tuple[Cell, int]:
        """The cell and the zero-based replicate of a fit."""
        cell, replicate = divmod(index, self.study.replicates)
        return self.cells[cell], replicate


def _settings(study: Study) -> Settings:
    return checked_settings(
        "extended",
        study.sampler,
        study.min_ess,
        None,
        None,
        study.max_iterations,
        study.seed,
        default_ess=400,
    )


def _axis(values: Any, name: str, *, least: int, most: int) -> tuple[int, ...]:
    several = np.iterable(values) and not isinstance(values, str | bytes | Mapping)
    listed = values if several else [values]
    clean = sorted(whole_number(value, name, least=least, most=most) for value in listed)
    if not clean or len(set(clean)) < len(clean):
        raise InputError(f"{name} must list one or more numbers, each once; got {values!r}.")
    return tuple(clean)


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false; got {value!r}.")
    return bool(value)


def _level(level: Any) -> float:
    value = numbers(level, "level")
    if value.ndim or not 0 < value < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(value)


def _several(values: Any, kind: type, name: str) -> tuple[Any, ...]:
    listed = tuple(values) if isinstance(values, list | tuple) else (values,)
    if not listed or not all(isinstance(value, kind) for value in listed):
        raise InputError(f"{name} must be a {kind.__name__}, or a list with one for each K.")
    return listed


def _named_priors(priors: Any) -> dict[str, tuple[Prior, ...]]:
    if not isinstance(priors, Mapping) or not priors:
        raise InputError("priors must map names to priors, as in {'flat': epljax.Prior()}.")
    for name in priors:
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError(f"A prior's name must be one line of text; got {name!r}.")
    return {name: _several(own, Prior, f"The prior {quote(name)}") for name, own in priors.items()}


def _stated_size(prior: Prior) -> int | None:
    """The K that a prior is written for, or None if it suits any."""
    order = prior.choice_order
    order = next(iter(order)) if isinstance(order, dict) else order
    return next((len(x) for x in (prior.a, prior.q, order) if isinstance(x, tuple | dict)), None)


def _prior_for(size: int, name: str, priors: Sequence[Prior]) -> Prior:
    found = [prior for prior in priors if _stated_size(prior) in (size, None)]
    if len(found) != 1:
        raise InputError(
            f"The prior {quote(name)} has {len(found)} versions that suit K = {size}. Give exactly "
            "one under that name for each K; the lengths of a, q and the choice order tell its K."
        )
    return found[0]


def _truth_for(size: int, truths: Sequence[Truth] | None) -> Truth | None:
    if truths is None:
        return None
    found = [truth for truth in truths if len(truth.log_worth) == size]
    if len(found) != 1:
        raise InputError(
            f"truth has {len(found)} entries with {size} items. Give exactly one for each K, "
            "or none at all to draw the parameters from the prior."
        )
    return found[0]


def _check_grid(grid: Grid) -> None:
    study = grid.study
    if study.fits > _MOST_FITS:
        raise InputError(
            f"The study has {study.fits:,} fits. Split it into {_MOST_FITS:,} or fewer."
        )
    for cell in grid.cells:
        if cell.n * cell.size > _MOST_CELLS_IN_A_DATA_SET:
            most = _MOST_CELLS_IN_A_DATA_SET // cell.size
            raise InputError(f"With K = {cell.size}, n can be at most {most:,}; got {cell.n:,}.")
        one_row = Rankings(np.arange(cell.size)[None], np.ones(1, int), cell.items)
        try:
            checked_problem(one_row, cell.prior, grid.settings)
        except InputError as error:
            raise InputError(f"K = {cell.size}, prior {quote(cell.prior_name)}: {error}") from None
    if not study.calibration:
        return
    if study.truth is not None:
        raise InputError("Calibration draws the parameters from the prior, so leave out truth.")
    if study.min_ess < _LEAST_CALIBRATION_ESS or study.replicates < _LEAST_CALIBRATION_REPLICATES:
        raise InputError(
            f"Calibration needs min_ess of at least {_LEAST_CALIBRATION_ESS}, "
            f"and at least {_LEAST_CALIBRATION_REPLICATES} replicates."
        )
