"""The plain record of a run, which is all that is kept of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax._version import __version__
from epljax.analysis._diagnostics import Mixing
from epljax.data._rankings import Rankings
from epljax.inference._prior import Prior
from epljax.inference._settings import Settings
from epljax.sampling._engine import Counts, Kernel, Ladder, State, Trace

MOST_RHAT = 1.01
# The share of trajectories that may diverge.
MOST_DIVERGENT = 0.001


class Effort(NamedTuple):
    """What the sampler did after warm-up. Counts are summed over the chains."""

    iterations: int
    thin: int
    beta: Float[np.ndarray, " rung"]
    moves: tuple[str, ...]
    moves_accepted: Float[np.ndarray, "rung move"]
    moves_proposed: Float[np.ndarray, "rung move"]
    swaps_accepted: Float[np.ndarray, " rung"]  # with the next hotter one
    swaps_proposed: Float[np.ndarray, " rung"]
    round_trips: Int[np.ndarray, " chain"]
    ladder_is_blocked: bool
    divergences: int = 0  # of the chains that are kept, at β = 1


class Resume(NamedTuple):
    """The sampler's own state, with which a run goes on exactly as if it had never stopped."""

    kernel: Kernel
    width: int
    ladder: Ladder
    state: State
    counts: Counts
    spare: Trace  # the draws beyond those asked for, since a run ends on a whole round
    next_check: int
    kept_from: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """What was fitted and how, with the draws."""

    data: Rankings
    prior: Prior
    settings: Settings
    draws: Trace
    effort: Effort
    stopped: bool
    resume: Resume | None  # without it, a longer run warms up again
    release: str = __version__  # the one that made the latest draws
    # For a model that the user wrote, in JSON's types: its "start", and the "fingerprint" that
    # tells its functions from others. A regression adds its "formula" and "scale".
    custom: dict | None = None
    judged: Mixing | None = (
        None  # of these draws or earlier ones, which spares working it out again
    )

    @cached_property
    def mixing(self) -> Mixing:
        if self.judged is not None and self.judged.is_of(self.draws):
            return self.judged
        return Mixing(self.draws.log_likelihood, self.draws.position)
