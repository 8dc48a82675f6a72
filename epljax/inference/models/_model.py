"""The interface between a model and the engine.

The sampler, warm-up, the stopping rule and the diagnostics see a model only through this class. Its
base, `Density`, has what the moves need. This adds the list of moves, and how the modes are found.
The manual's page on adding a model goes through both.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Array

from epljax.inference.warmup._runner import ROUND, Runner
from epljax.model._mode import Laplace
from epljax.model._permutations import library
from epljax.runtime._task import Job
from epljax.sampling._density import Density
from epljax.sampling._engine import State, Trace
from epljax.sampling._move import Move
from epljax.sampling._tuning import SharedTuning

# A rank crosses about this many stages in a `ROUND`.
_STAGES_A_ROUND = 12
# With fewer cells than this, a block of several chains costs little more than one chain.
_FEW_CELLS = 2**13


class Found(NamedTuple):
    """What the search for a posterior's modes gives."""

    modes: Laplace  # `mode_count` of them, the best first
    starts: Any  # a position for each chain, spread among the modes
    notes: Any = None  # whatever the model needs to `search_further`; None skips that


class Window(NamedTuple):
    """A stretch of warm-up in which the chains run at the modes, and learn their step size."""

    iterations: int
    rebuilds_table: bool  # whether its draws then improve the table of modes


@dataclass(frozen=True, kw_only=True)
class Model(Density):
    """A posterior, with its moves and the search for its modes.

    A subclass is a frozen dataclass, registered as a pytree. Methods that take a `runner` are
    phases of warm-up: see `warmup/_runner.py`.
    """

    # Whether `find_mode` works at any temperature, as a ladder needs.
    can_be_tempered: ClassVar[bool] = True

    @abstractmethod
    def moves(self, thorough: bool) -> Sequence[Move]:
        """The moves of one iteration. `thorough` adds those that are seldom needed."""

    @abstractmethod
    def plan_moves(self, tuning: SharedTuning, modes: Laplace) -> SharedTuning:
        """Set how often each kind of move is made, given the modes."""

    @abstractmethod
    def intensify(self, tuning: SharedTuning, time: float) -> SharedTuning:
        """Work harder in each iteration, for chains with so long an autocorrelation `time`."""

    @abstractmethod
    def typical_position(self) -> Any:
        """Any position at which the density is finite."""

    @abstractmethod
    def search(self, runner: Runner, key: Any, chains: int) -> Job[Found]:
        """Find the modes, and spread so many chains among them.

        Jumps carry every chain to the best mode on record, so chains agree even if a better one
        was missed. No later diagnostic can make up for this search.
        """

    def search_further(self, runner: Runner, key: Any, found: Found) -> Job[Found]:
        """Go on, if the search met signs that it was too short. This runs only on the host."""
        yield from ()
        return found

    def find_mode(self, start: Any, beta: Array, climbs: Array) -> Laplace:
        """Maximise prior × likelihood^β over the reals, from a position whose permutations stay.

        A model that overrides `fit_normals_to_draws` may set `climbs` false, to get the normal
        approximation at the start itself from the same compiled program.
        """
        raise NotImplementedError

    @abstractmethod
    def add_visited_modes(
        self, runner: Runner, modes: Laplace, state: State, trace: Trace
    ) -> Job[Laplace]:
        """Add the modes that chains have come upon, given their last state and their draws."""

    def fit_normals_to_draws(self, runner: Runner, modes: Laplace, trace: Trace) -> Job[Laplace]:
        """The normal approximations for the moves, if draws can improve on Laplace's."""
        yield from ()
        return modes

    def drop_padding(self, trace: Trace) -> Trace:
        """The draws as a fit judges and keeps them, without what only fills out a program."""
        return trace

    @abstractmethod
    def line_up(self, positions: Any) -> tuple[Any, Any]:
        """The `landmarks` of modes at these positions; and each one's line, or None."""

    def basins(self, modes: Laplace) -> Any:
        """A label for each mode. The local moves cross between modes that share one."""
        return library(modes.log_mass).arange(len(modes.log_mass))

    @property
    @abstractmethod
    def mode_count(self) -> int:
        """The places in the table of modes."""

    @property
    @abstractmethod
    def windows(self) -> Sequence[Window]:
        """The schedule of adaptation."""

    @property
    def knows_every_mass(self) -> bool:
        """Whether the table's masses are a fair guide to the posterior, as jumps then assume."""
        return False

    @property
    def has_dense_metric(self) -> bool:
        """Whether a mode's precision is a matrix, and not just its diagonal."""
        return True

    @property
    def evaluations(self) -> int:
        """About how many times an iteration evaluates the likelihood, for the forecast of time."""
        return 6 if self.order_is_free else 2

    @property
    def has_thorough_moves(self) -> bool:
        """Whether `thorough` makes any difference to its `moves`."""
        return False

    @property
    def has_quick_search(self) -> bool:
        """Whether the search is one task's work, can be traced, and never needs to go further."""
        return False

    @property
    def round_length(self) -> int:
        """Iterations in a round of warm-up. A rank needs more of them to cross more stages."""
        return ROUND * (math.ceil(self.n_stages / _STAGES_A_ROUND) if self.order_is_free else 1)

    @property
    def widest_block(self) -> int:
        """The most untempered chains that it pays to run side by side on one core."""
        return 4 if self.n_orders * self.likelihood.cells < _FEW_CELLS else 1

    @property
    def mode_cells(self) -> int:
        """The size of the work at one point: its likelihood, and its precision."""
        precision = self.n_reals ** (2 if self.has_dense_metric else 1)
        return self.n_orders * self.likelihood.cells + precision

    @property
    @abstractmethod
    def points_at_once(self) -> int:
        """How many points one task of `Runner.map` takes."""


def find_mode(model: Model, start: Any, beta: Array, climbs: Array) -> Laplace:
    """`Model.find_mode` as a function, for `Runner.map`."""
    return model.find_mode(start, beta, climbs)


def power_of_two(wanted: float, least: int, most: int) -> int:
    """The largest power of 2 up to `wanted`, within bounds."""
    return int(np.clip(2 ** (max(int(wanted), 1).bit_length() - 1), least, most))
