"""The plain record of a run, which is all that is kept of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax._version import __version__
from epljax.analysis._diagnostics import Mixing
from epljax.data._rankings import Rankings
from epljax.engine._convergence import Verdict
from epljax.engine._iteration import Trace
from epljax.fitting._outcome import Arrays
from epljax.fitting._settings import Settings
from epljax.parameters._prior import Prior


class Effort(NamedTuple):
    """What the search did, and the sampler after warm-up. Counts are summed over the chains."""

    iterations: int
    thin: int
    beta: Float[np.ndarray, " rung"]
    moves: tuple[str, ...]
    moves_accepted: Float[np.ndarray, "rung move"]
    moves_proposed: Float[np.ndarray, "rung move"]
    swaps_accepted: Float[np.ndarray, " rung"]  # with the next hotter one
    swaps_proposed: Float[np.ndarray, " rung"]
    round_trips: Int[np.ndarray, " chain"]
    divergences: int  # at β = 1
    starts: int  # of climbs; 0 if every choice order was weighed
    hits: int  # the independent ones among them that found the best mode


class Resume(NamedTuple):
    """The engine's own state, with which a run goes on as if it had never stopped."""

    kernel: str  # see `Stage.name`
    draws: int  # that each chain was to return
    arrays: Arrays


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """What was fitted and how, with the draws."""

    data: Rankings
    prior: Prior
    settings: Settings
    draws: Trace
    effort: Effort
    verdict: Verdict
    stopped: bool
    resume: Resume | None  # without it, a longer run searches and warms up again
    release: str = __version__  # the one that made the latest draws
    # For a model that the user wrote, in JSON's types: its "start", and the "fingerprint" that
    # tells its functions from others. A regression adds its "formula" and "scale".
    custom: dict | None = None

    @property
    def converged(self) -> bool:
        return not self.stopped and bool(self.verdict.converged(self.settings.min_ess))

    @cached_property
    def mixing(self) -> Mixing:
        """ArviZ's figures, which are worked out only for someone who reads them."""
        return Mixing(self.draws.log_likelihood, self.draws.position)
