"""What a study is: a grid of cells, each with its replicates."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TypeVar

import numpy as np

from epljax._checks import numbers, whole_number
from epljax._errors import InputError
from epljax._text import quote
from epljax.data._limits import LIMITS
from epljax.data._reporting import Reporting
from epljax.inference._prior import Prior
from epljax.inference._samplers import Sampler
from epljax.inference._settings import Settings, checked_settings
from epljax.study._cells import Cell, prior_for, truth_for
from epljax.study._truth import Truth

Value = TypeVar("Value")
_MOST_FITS = 10**8
_MOST_CELLS_IN_A_DATA_SET = 2 * 10**7
# Calibration ranks the truth among 99 draws, which this ESS leaves close to independent.
_LEAST_CALIBRATION_ESS = 400
_LEAST_CALIBRATION_REPLICATES = 20


@dataclass(frozen=True, kw_only=True)
class Study:
    """A grid of K, priors, kinds of data and n, with the same number of replicates in each cell.

    Args:
        K: The numbers of items.
        n: The numbers of rankings.
        replicates: The data sets in each cell.
        priors: The priors by name; by default one, "flat". A prior that suits only one K is given
            as a list, with one `Prior` for each K.
        truth: The generating parameters, one `Truth` for each K; the priors then see the same
            data. By default each replicate draws its parameters from the cell's prior.
        top: As in `epljax.simulate`, like `tied` and `field`. Each is one value or a list, and
            their cells are cut from the same complete rankings.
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
    priors: Mapping[str, Prior | Sequence[Prior]] = dataclasses.field(
        default_factory=lambda: {"flat": Prior()}
    )
    truth: Truth | Sequence[Truth] | None = None
    top: int | Sequence[int] | None = None
    tied: float | Sequence[float] | None = None
    field: int | Sequence[int] | None = None
    nested: bool = True
    calibration: bool = False
    level: float = 0.95
    sampler: Sampler | None = None
    min_ess: int = 400
    max_iterations: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        settings = _settings(self)
        clean: dict[str, object] = {
            "K": _axis(self.K, "K", least=2, most=LIMITS["items"]),
            "n": _axis(self.n, "n", least=1, most=_MOST_CELLS_IN_A_DATA_SET),
            "replicates": whole_number(self.replicates, "replicates", least=1, most=_MOST_FITS),
            "priors": _named_priors(self.priors),
            "truth": None if self.truth is None else _several(self.truth, Truth, "truth"),
            "nested": _flag(self.nested, "nested"),
            "calibration": _flag(self.calibration, "calibration"),
            "level": _level(self.level),
        }
        for name in Reporting._fields:
            if (stated := getattr(self, name)) is not None:
                each = [Reporting.checked(**{name: own}) for own in listed(stated)]
                clean[name] = _each_once([getattr(own, name) for own in each], name, stated)
        for name in ("sampler", "min_ess", "max_iterations", "seed"):
            clean[name] = getattr(settings, name)
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        _check_grid(Grid(self))

    @property
    def fits(self) -> int:
        """The number of fits, which is the number of rows in the results."""
        axes = self.K, self.n, self.top, self.tied, self.field
        return math.prod(len(listed(axis)) for axis in axes) * len(self.priors) * self.replicates

    @property
    def _kinds(self) -> list[str]:
        """The keys that make the data incomplete, as far as they are given."""
        return [name for name in Reporting._fields if getattr(self, name) is not None]


@dataclass(frozen=True)
class Grid:
    """A study's fits, numbered by K, then prior, then top, tied and field, then n, then replicate.

    Saved folders and random streams both rest on this numbering, so it must never change.
    """

    study: Study

    @cached_property
    def cells(self) -> list[Cell]:
        study = self.study
        kinds = product(*(listed(getattr(study, name)) for name in Reporting._fields))
        truths = None if study.truth is None else listed(study.truth)
        return [
            Cell(
                size=size,
                prior_name=name,
                reporting=Reporting(*kind),
                n=n,
                prior=prior_for(size, name, listed(study.priors[name])),
                truth=truth_for(size, truths),
            )
            for size, name, kind, n in product(
                listed(study.K), study.priors, kinds, listed(study.n)
            )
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


def listed(values: object) -> list:
    if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
        return [values]
    return list(values)


def _each_once(clean: list, name: str, stated: object) -> tuple:
    if not clean or None in clean or len(set(clean)) < len(clean):
        raise InputError(f"{name} must list one or more numbers, each once; got {stated!r}.")
    return tuple(sorted(clean))


def _axis(values: object, name: str, *, least: int, most: int) -> tuple[int, ...]:
    clean = [whole_number(value, name, least=least, most=most) for value in listed(values)]
    return _each_once(clean, name, values)


def _flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false; got {value!r}.")
    return bool(value)


def _level(level: object) -> float:
    value = numbers(level, "level")
    if value.ndim or not 0 < value < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(value)


def _several(values: object, kind: type[Value], name: str) -> tuple[Value, ...]:
    found = tuple(values) if isinstance(values, list | tuple) else (values,)
    if not found or not all(isinstance(value, kind) for value in found):
        raise InputError(f"{name} must be a {kind.__name__}, or a list with one for each K.")
    return found


def _named_priors(priors: object) -> dict[str, tuple[Prior, ...]]:
    if not isinstance(priors, Mapping) or not priors:
        raise InputError("priors must map names to priors, as in {'flat': epljax.Prior()}.")
    for name in priors:
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError(f"A prior's name must be one line of text; got {name!r}.")
    return {name: _several(own, Prior, f"The prior {quote(name)}") for name, own in priors.items()}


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
        if cell.n == grid.cells[0].n:
            cell.check(grid.settings)
    if not study.calibration:
        return
    if study.truth is not None:
        raise InputError("Calibration draws the parameters from the prior, so leave out truth.")
    if study.min_ess < _LEAST_CALIBRATION_ESS or study.replicates < _LEAST_CALIBRATION_REPLICATES:
        raise InputError(
            f"Calibration needs min_ess of at least {_LEAST_CALIBRATION_ESS}, "
            f"and at least {_LEAST_CALIBRATION_REPLICATES} replicates."
        )
