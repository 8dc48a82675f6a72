"""What a study is: a grid of cells, each with its replicates, and the methods that see them."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np

from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.common._text import quote
from epljax.data._limits import LIMITS
from epljax.data._reporting import Reporting
from epljax.fitting._samplers import Sampler
from epljax.fitting._settings import Settings, checked_settings
from epljax.parameters._prior import Prior
from epljax.study import _arguments
from epljax.study._arguments import listed
from epljax.study._cells import Cell, Labels, prior_for, truth_for
from epljax.study._methods import POSTERIOR, Method
from epljax.study._truth import Source

_MOST_FITS = 10**8
_MOST_CELLS_IN_A_DATA_SET = 2 * 10**7
# Calibration ranks the truth among 99 draws, which this ESS leaves close to independent.
_LEAST_CALIBRATION_ESS = 400
_LEAST_CALIBRATION_REPLICATES = 20


@dataclass(frozen=True, kw_only=True)
class Study:
    """The design of a simulation study: a grid of cells, and the methods to try in each.

    A cell is one combination of K, n, truth, prior and kind of data. Each replicate of a cell is a
    data set, which every method is given. It depends only on the seed, the cell and its number.

    Args:
        K: The number of items, or a list of numbers.
        n: The number of rankings in a data set, or a list of numbers.
        replicates: The number of data sets in each cell.
        priors: A mapping from names to priors. The default is `{"flat": Prior()}`. If a prior
            suits only one K, give a list under its name, with one `Prior` for each K.
        truth: The model that makes the data: a `Truth`, `Thurstone`, `Mallows` or `MixtureTruth`,
            or a list with one for each K. To compare several, give a mapping from names to those.
            With no truth, each replicate draws its parameters from the cell's prior.
        generate: Your own function to make the data, in place of `truth`. It is called as
            `generate(rng, cell)`, with a NumPy `Generator` and a mapping of K, n and the factors.
            It returns `(rankings, truth)`, where the truth is any object that your scores need.
            A third value may give more rankings, for the score "fresh".
        factors: Further axes of the grid for `generate`, as in `{"noise": [0.5, 2.0]}`.
        methods: A mapping from names to methods. Each is a `Method`, or your own function of the
            rankings. The default fits the extended model under the cell's prior.
        scores: Built-in scores to add: any of "evidence", "elpd", "fresh" and "checks". Give your
            own scores to `run`.
        top: Keep only this many of the best ranks of each ranking. Like `tied` and `field`, it may
            be a list, whose cells are cut from the same complete rankings.
        tied: The chance that a rank is tied with the next.
        field: Give each ranker this many of the items, chosen at random.
        nested: If true, a replicate's smaller data sets are the first rows of its largest. The
            data sets of `generate` are never nested.
        calibration: If true, rank the truth among each fit's draws, to test the sampler. Without
            `generate`, the truth is drawn from the prior of the first method.
        level: The probability of the intervals whose coverage is scored.
        sampler: The sampler of every fit, as in `epljax.fit`.
        min_ess: Each fit samples until its effective sample size reaches this.
        max_iterations: A cap on each chain's iterations, as in `epljax.fit`.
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
    truth: Source | Sequence[Source] | Mapping[str, Source | Sequence[Source]] | None = None
    generate: Callable[[np.random.Generator, Mapping[str, Any]], tuple] | None = None
    factors: Mapping[str, Sequence[object]] = dataclasses.field(default_factory=dict)
    methods: Mapping[str, Method | Callable[..., object]] | None = None
    scores: Sequence[str] = ()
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
            "K": _arguments.axis(self.K, "K", least=2, most=LIMITS["items"]),
            "n": _arguments.axis(self.n, "n", least=1, most=_MOST_CELLS_IN_A_DATA_SET),
            "replicates": whole_number(self.replicates, "replicates", least=1, most=_MOST_FITS),
            "priors": _arguments.named_priors(self.priors),
            "truth": _arguments.truths(self.truth),
            "factors": _arguments.factors(self.factors),
            "methods": _arguments.named_methods(self.methods),
            "scores": _arguments.built_in_scores(self.scores),
            "nested": _arguments.flag(self.nested, "nested"),
            "calibration": _arguments.flag(self.calibration, "calibration"),
            "level": _arguments.level(self.level),
        }
        for name in self._kinds:
            clean[name] = _arguments.kind_of_data(getattr(self, name), name)
        for name in ("sampler", "min_ess", "max_iterations", "seed"):
            clean[name] = getattr(settings, name)
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        _check_generator(self)
        _check_grid(self)
        _check_calibration(self)

    @property
    def fits(self) -> int:
        """The number of rows in the results: one for each cell, replicate and method."""
        axes = self.K, self.n, self.top, self.tied, self.field, *self.factors.values()
        cells = math.prod(len(listed(axis)) for axis in axes) * len(self.priors) * len(self._truths)
        return cells * self.replicates * len(self._methods)

    @property
    def _kinds(self) -> list[str]:
        """The keys that make the data incomplete, as far as they are given."""
        return [name for name in Reporting._fields if getattr(self, name) is not None]

    @property
    def _truths(self) -> Mapping[Any, Any]:
        """Each truth's versions by its name, which is None unless the truths are an axis."""
        return self.truth if isinstance(self.truth, Mapping) else {None: self.truth or ()}

    @property
    def _methods(self) -> Mapping[Any, Any]:
        """The methods by name. The default one's name is None."""
        if self.methods is None:
            return {None: Method()}
        return self.methods


@dataclass(frozen=True)
class Grid:
    """A study's fits, numbered from 0 by cell, then replicate, then method.

    The cells run by K, truth, factors, prior, top, tied, field and n. A saved row is known by its
    labels, since its number changes when the study grows.
    """

    study: Study

    @cached_property
    def cells(self) -> list[Cell]:
        study = self.study
        kinds = product(*(listed(getattr(study, name)) for name in Reporting._fields))
        levels = product(*study.factors.values())
        axes = listed(study.K), study._truths, levels, study.priors, kinds, listed(study.n)
        return [
            Cell(
                size=size,
                prior_name=prior,
                reporting=Reporting(*kind),
                n=n,
                prior=prior_for(size, f"The prior {quote(prior)}", listed(study.priors[prior])),
                truth=truth_for(size, truth, study._truths[truth]),
                truth_name=truth,
                factors=dict(zip(study.factors, level, strict=True)),
            )
            for size, truth, level, prior, kind, n in product(*axes)
        ]

    @cached_property
    def method_names(self) -> list[str | None]:
        return list(self.study._methods)

    @cached_property
    def settings(self) -> Settings:
        return _settings(self.study)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of cells, replicates and methods."""
        return len(self.cells), self.study.replicates, len(self.method_names)

    def place(self, index: Any) -> tuple[Any, Any, Any]:
        """The numbers of a fit's cell, replicate and method; or arrays of them for an array."""
        data_set, method = divmod(index, len(self.method_names))
        return *divmod(data_set, self.study.replicates), method

    def index(self, labels: Labels) -> int:
        """The number of the fit that has these labels, wherever it stood when they were saved.

        Raises:
            KeyError: If the grid has no such fit.
        """
        cell = self._cell_numbers[self._labels_of(labels)]
        method = self._method_numbers[labels["method"] if self.study.methods else None]
        if not 1 <= labels["replicate"] <= self.study.replicates:
            raise KeyError("replicate")
        data_set = cell * self.study.replicates + int(labels["replicate"]) - 1
        return data_set * len(self.method_names) + method

    @cached_property
    def _labels_of(self) -> Callable[[Labels], tuple]:
        return itemgetter(*self.cells[0].labels)

    @cached_property
    def _cell_numbers(self) -> dict[tuple, int]:
        return {tuple(cell.labels.values()): number for number, cell in enumerate(self.cells)}

    @cached_property
    def _method_numbers(self) -> dict[str | None, int]:
        return {name: number for number, name in enumerate(self.method_names)}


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


def _check_generator(study: Study) -> None:
    if study.generate is None:
        if study.factors:
            raise InputError(
                "Only generate reads the factors, so give it too. To vary a built-in truth, give "
                "truth a mapping from names to truths."
            )
    elif not callable(study.generate):
        raise InputError(
            "generate must be a function of (rng, cell) that returns (rankings, truth). Give a "
            "built-in model, such as Thurstone, as truth."
        )
    elif study.truth is not None:
        raise InputError("generate makes the truth, so leave out truth.")
    elif study.field is not None:
        raise InputError(
            "A ranking of a field cannot be cut from a complete one. Let generate draw the fields, "
            "and leave out field."
        )


def _check_grid(study: Study) -> None:
    if study.fits > _MOST_FITS:
        raise InputError(
            f"The study has {study.fits:,} fits. Split it into {_MOST_FITS:,} or fewer."
        )
    grid, checked = Grid(study), set()
    built_in = {name: own for name, own in study._methods.items() if isinstance(own, Method)}
    for cell in grid.cells:
        if cell.n * cell.size > _MOST_CELLS_IN_A_DATA_SET:
            most = _MOST_CELLS_IN_A_DATA_SET // cell.size
            raise InputError(f"With K = {cell.size}, n can be at most {most:,}; got {cell.n:,}.")
        # Nothing is known beforehand of the kind of data that `generate` makes.
        if study.generate is None and (cell.size, cell.prior_name, cell.reporting) not in checked:
            checked.add((cell.size, cell.prior_name, cell.reporting))
            for name, method in built_in.items():
                cell.check(name, method, grid.settings)


def _check_calibration(study: Study) -> None:
    if not study.calibration:
        return
    if study.truth is not None:
        raise InputError("Calibration draws the parameters from the prior, so leave out truth.")
    if study.min_ess < _LEAST_CALIBRATION_ESS or study.replicates < _LEAST_CALIBRATION_REPLICATES:
        raise InputError(
            f"Calibration needs min_ess of at least {_LEAST_CALIBRATION_ESS}, "
            f"and at least {_LEAST_CALIBRATION_REPLICATES} replicates."
        )
    for name, method in study._methods.items():
        if isinstance(method, Method) and method.estimator != POSTERIOR:
            raise InputError(f"Calibration needs draws, so leave out the method {quote(name)}.")
        if isinstance(method, Method) and method.formula is not None and study.generate is None:
            raise InputError(
                f"To calibrate the regression {quote(name)}, give generate, which must draw its "
                "parameters from its prior."
            )
