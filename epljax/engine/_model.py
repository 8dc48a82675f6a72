"""The interface between a model and the engine.

The search, warm-up and the stopping rule see a model only through this class. Its base, `Density`,
has what the moves need. This adds the list of moves, and how the modes are found. Every method is
a pure function of fixed shape. The manual's page on adding a model goes through both classes.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from epljax.engine._laplace import Laplace
from epljax.maths._random import Key
from epljax.maths._trees import copies
from epljax.moves._density import Density
from epljax.moves._modes import ModeTable
from epljax.moves._move import Move

# A window of warm-up keeps only so many of its last draws.
RECENT = 64
# With fewer cells than this, several chains side by side cost little more than one.
_FEW_CELLS = 2**13


class Leads(NamedTuple):
    """Draws that a search should start from, because chains have been there."""

    position: Any  # by lead
    are_new: Bool[Array, ""]  # if not, the search draws starts of its own


class Round(NamedTuple):
    """What one round of a search gives."""

    modes: Laplace
    # The log density at which each independent start ended.
    ends: Float[Array, " start"]


class Agreement(NamedTuple):
    """When independent starts have said enough."""

    hits: int  # so many must end at the best mode
    least_starts: int
    most_starts: int  # after which this kind of search gives up, unless its fit is extended


@dataclass(frozen=True, kw_only=True)
class Model(Density):
    """A posterior, with its moves and the search for its modes.

    A subclass is a frozen dataclass, registered as a pytree.
    """

    is_valid: Bool[Array, ""] = np.True_  # type: ignore[assignment]  # traced data may not be
    # If set, the arithmetic is not known to hold log worths that lie further apart than this.
    widest_spread: float | None = field(default=None, metadata={"static": True})

    wide_agreement: ClassVar[Agreement | None] = None  # for a model that has `search_wider`
    may_diverge: ClassVar[bool] = False  # whether its moves count divergent trajectories

    @abstractmethod
    def moves(self, thorough: bool) -> Sequence[Move]:
        """The moves of one iteration. `thorough` adds those that only slow chains need."""

    @abstractmethod
    def typical_position(self) -> Any:
        """Any position at which the density is finite."""

    def recorded(self, position: Any) -> Any:
        """What a draw keeps of a position."""
        kept = position.normalised().with_choice_order(position.choice_order.astype(np.int16))
        return kept if self.prior.latent_mode else kept.with_prior_mode(None)

    def restored(self, drawn: Any) -> Any:
        """The inverse of `recorded`, for draws along a first axis."""
        position = drawn.with_choice_order(drawn.choice_order.astype(np.int32))
        return position if self.prior.latent_mode else position.with_prior_mode(self.prior.mode)

    @property
    def listing_kernel(self) -> Any:
        """A kernel that needs no search and no warm-up, if it has one that suits these data."""
        return None

    # The search

    @abstractmethod
    def search(self, key: Key, leads: Leads) -> Round:
        """Climb from some starts to modes, or from the leads if they are new.

        Jumps carry every chain to the best mode on record, so chains agree even if a better one
        was missed. No later diagnostic can make up for the search.
        """

    def search_wider(self, key: Key) -> Round:
        """A slower and surer round, for when starts keep ending at new modes."""
        raise NotImplementedError

    @property
    def can_search_wider(self) -> bool:
        """Whether it has `search_wider`, and that suits these data."""
        return self.wide_agreement is not None

    @property
    def lists_modes(self) -> bool:
        """Whether one round of the search finds every mode."""
        return False

    @property
    def n_leads(self) -> int:
        """How many draws a round of the search can start from."""
        return 8

    @abstractmethod
    def shortlist(self, modes: Laplace) -> Laplace:
        """The `mode_count` modes that are most worth keeping, from the most mass down."""

    def no_modes(self, count: int) -> Laplace:
        """A list that only fills so many places."""
        size, lowest = self.n_reals, jnp.full((), -jnp.inf, self.dtype)
        unit = (
            jnp.eye(size, dtype=self.dtype) if self.has_dense_metric else jnp.ones(size, self.dtype)
        )
        return copies(Laplace(self.typical_position(), unit, lowest, lowest), count)

    def survey(self, modes: Laplace) -> Laplace:
        """The modes for the table, with any work that is too dear for every round of the search."""
        return modes

    @property
    @abstractmethod
    def mode_count(self) -> int:
        """The places in the table of modes."""

    @abstractmethod
    def line_up(self, positions: Any) -> tuple[Any, Any]:
        """The `landmarks` of modes at these positions; and each one's line, or None."""

    def basins(self, modes: Laplace) -> Int[Array, " mode"] | None:
        """A label that modes share if local moves cross between them; None if masses tell all."""
        return None

    # Warm-up

    @property
    def windows(self) -> int:
        """How many times warm-up stops to revise the tuning."""
        return 1

    @property
    def window(self) -> int:
        """The iterations in the shortest of those windows: a power of 2, up to `RECENT`."""
        return RECENT

    @property
    def refits(self) -> int:
        """How many of the first windows end in `refit`."""
        return 0

    def refit(self, modes: Laplace, draws: Any) -> Laplace:
        """Normal approximations that suit these draws, by (chain, draw), better than Laplace's."""
        raise NotImplementedError

    def fallback_rate(self, table: ModeTable) -> Float[Array, ""]:
        """How often the moves that use no mode are needed, if the model has such."""
        return jnp.ones((), self.dtype)

    def tempered_precision(self, position: Any, beta: Float[Array, " temperature"]) -> Array:
        """The precision at the mode near one position, under each prior × likelihood^β."""
        raise NotImplementedError

    @property
    def can_be_tempered(self) -> bool:
        """Whether it has `tempered_precision`, as a ladder needs."""
        return False

    # Sizes

    @property
    def has_dense_metric(self) -> bool:
        """Whether a mode's precision is a matrix, and not just its diagonal."""
        return True

    @property
    def widest_block(self) -> int:
        """The most untempered chains that it pays to run side by side on one core."""
        return 4 if self.n_orders * self.likelihood.cells < _FEW_CELLS else 2

    @property
    def most_chains(self) -> int:
        """On a CPU. Each has a warm-up of its own."""
        return 8
