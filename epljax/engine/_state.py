"""The one state of a fit, the layout that fixes its shapes, and the steps that change it."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any, ClassVar, NamedTuple

from jaxtyping import Bool, Float, Int

from epljax.engine._buffer import Buffer
from epljax.engine._convergence import Verdict
from epljax.engine._iteration import Counts, Trace
from epljax.engine._model import Model
from epljax.engine._search import Found
from epljax.maths._random import Key

# A leg does at most about this many cell updates, so that an interrupt waits little.
_CELLS_IN_A_LEG = 2**26
_SHORTEST_LEG, _LONGEST_LEG = 4, 64


class Phase(IntEnum):
    """What a run needs next."""

    SEARCH = 0  # a round of the search for modes
    WIDEN = 1  # a round of the wider search
    START = 2  # chains at the modes that were found
    SAMPLE = 3  # a leg of iterations
    TUNE = 4  # new tuning, at the end of a window of warm-up
    JUDGE = 5  # a check of convergence
    DONE = 6
    HAND_ON = 7  # another kernel or more room, which takes another program


class Goal(NamedTuple):
    """When a run ends. These are data, so no program depends on them."""

    min_ess: Float[Any, ""]
    thin: Int[Any, ""]  # iterations for each draw, at first
    most_iterations: Int[Any, ""]  # of each chain, after warm-up
    starts_before: Int[Any, ""]  # those of a search that this run carries on
    slowest: Float[Any, ""]  # the autocorrelation time past which the run is handed on
    may_widen: Bool[Any, ""]  # whether anyone will run the wider search


class Run(NamedTuple):
    """A fit at any moment, as a pytree of fixed shape."""

    phase: Int[Any, ""]
    key: Key
    goal: Goal
    found: Found | None  # None for a kernel that needs no search
    tuning: Any
    chains: Any
    window: Int[Any, ""]  # the windows of warm-up that are still to end
    next_check: Int[Any, ""]  # the iteration at which the window ends, or the draws are judged
    buffer: Buffer
    earlier: Trace | None  # draws of an earlier run, which come first and are all kept
    verdict: Verdict


@cache
def _fields_read(function: Callable) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


@dataclass(frozen=True)
class Step:
    """What a run does in one phase: `function(*static, model, **fields)`.

    The function names the fields of the `Run` that it reads as its keyword arguments, and returns
    those that it changes in a dictionary. So its program depends on the shapes of no others.
    """

    function: Callable[..., dict]
    static: tuple = ()

    def reads(self, run: Run) -> dict:
        """The fields that it needs."""
        return {name: getattr(run, name) for name in _fields_read(self.function)}

    def __call__(self, model: Model, fields: dict) -> dict:
        return self.function(*self.static, model, **fields)

    def apply(self, model: Model, run: Run) -> Run:
        """The run after this step."""
        return run._replace(**self(model, self.reads(run)))


class Kernel(ABC):
    """A sampler. Subclasses are frozen dataclasses, and equal ones share their programs."""

    temperatures: int = 1
    is_listed: ClassVar[bool] = False  # whether it evaluates all of a leg's proposals at once
    to_prior: bool = False  # whether each temperature's log-likelihood is kept, for the evidence

    @abstractmethod
    def move_names(self, model: Any) -> tuple[str, ...]:
        """The kinds of proposal that it counts."""

    @abstractmethod
    def prepare(self, layout: "Layout", model: Any, run: Run) -> Run:
        """Give a new run its first phase, and a tuning and chains of the right shapes."""

    @abstractmethod
    def steps(self, layout: "Layout", model: Any) -> dict[Phase, Step]:
        """Its search and its warm-up."""

    @abstractmethod
    def iterate(
        self, length: int, model: Any, tuning: Any, chains: Any
    ) -> tuple[Any, Trace, Counts]:
        """Advance the chains by `length` iterations. Return them, their draws and their counts."""

    def leg(self, model: Model, chains: int) -> int:
        """The iterations in one leg of so many chains."""
        affordable = _CELLS_IN_A_LEG // (chains * self.temperatures * model.cells)
        return 1 << (min(_LONGEST_LEG, max(_SHORTEST_LEG, affordable)).bit_length() - 1)

    def review(self, layout: "Layout", model: Any, run: Run, draws: Trace) -> Run:
        """The run after a check, which may have shown that its search or tuning is at fault."""
        return run


@dataclass(frozen=True)
class Layout:
    """All that decides a run's shapes, beside its model."""

    kernel: Kernel
    chains: int
    draws: int  # that each chain returns
    leg: int
    may_thin: bool = True  # if not, the draws are `Goal.thin` iterations apart
    block: int | None = None  # chains that share their noise and a core; by default all
    is_alone: bool = True  # or one of a batch
