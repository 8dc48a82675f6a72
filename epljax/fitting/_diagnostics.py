"""How well a fit's sampler did, in figures and in plain words."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epljax.common._errors import Argument, Message
from epljax.engine._convergence import MOST_DIVERGENT, MOST_RHAT
from epljax.fitting._record import Record

if TYPE_CHECKING:
    import pandas as pd


def more_draws_help(record: Record) -> bool:
    """Whether `extend` can mend what is wrong. It cannot mend divergences, or the arithmetic."""
    verdict = record.verdict
    return record.stopped or bool(verdict.divergent <= MOST_DIVERGENT and verdict.is_precise)


def _faults_of_mixing(record: Record) -> list[Message]:
    verdict, settings, effort = record.verdict, record.settings, record.effort
    found: list[Message] = []
    if verdict.ess < settings.min_ess:
        text = f"The draws are worth only {verdict.ess:,.0f} independent ones (ESS), "
        found.append((f"{text}and {settings.min_ess:,} are needed.",))
    if not verdict.rhat <= MOST_RHAT:
        # A reader sees ArviZ's figure beside this one, so that is quoted if it fails too.
        rhat = (
            record.mixing.largest_rhat if record.mixing.largest_rhat > MOST_RHAT else verdict.rhat
        )
        text = f"The chains do not yet agree: R-hat is {rhat:.3f}, "
        found.append((f"{text}and should be at most {MOST_RHAT}.",))
    if verdict.ladder_is_blocked:
        text = f"Only {effort.round_trips.sum()} round trips crossed the ladder of temperatures, "
        found.append((f"{text}so a mode may be missed or wrongly weighed.",))
    if found and settings.draws is None and verdict.is_precise:
        cap = f"Sampling ended at its cap, with draws from {effort.iterations:,} iterations ("
        found.append((cap, Argument("max_iterations"), ")."))
    return found


def _divergence(record: Record) -> Message:
    remedy = (
        "Write a varying effect as its standard deviation times a standard normal, tighten the "
        "priors, or use a simpler model."
    )
    if "formula" in (record.custom or {}):
        remedy = (
            "Make a varying effect with few levels a fixed term, or leave out terms that overlap."
        )
    return (
        f"{record.effort.divergences:,} trajectories diverged ({record.verdict.divergent:.1%}), so "
        f"the chains may miss part of the posterior, and more draws will not mend that. {remedy}",
    )


def faults(record: Record) -> list[Message]:
    """Why a run has not converged, in words; empty if it has."""
    verdict, effort = record.verdict, record.effort
    if record.stopped:
        return [("The run was stopped before it finished.",)]
    found = _faults_of_mixing(record)
    if not verdict.search_is_settled:
        text = f"The search has not settled: of {effort.starts:,} starts, {effort.hits} found the "
        found.append((f"{text}best mode independently, so there may be a better one.",))
    if verdict.divergent > MOST_DIVERGENT:
        found.append(_divergence(record))
    if not verdict.is_precise:
        found.append(
            ("The log-likelihood is too large for the arithmetic. Scale the weights down.",)
        )
    return found


def _rate(accepted: np.ndarray, proposed: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return accepted / proposed


class Diagnostics:
    """How well a fit's sampler did. Get it as `fit.diagnostics`, and print it for the verdict.

    Most fits run at one temperature. Where there are several, arrays run from cold to hot.
    """

    def __init__(self, record: Record) -> None:
        self._record, self._effort = record, record.effort

    @property
    def ess(self) -> float:
        """The least effective sample size over the quantities in `table`."""
        return self._record.mixing.least_ess

    @property
    def rhat(self) -> float:
        """The largest R-hat, rank-normalised and folded, over the quantities in `table`."""
        return self._record.mixing.largest_rhat

    @cached_property
    def table(self) -> "pd.DataFrame":
        """ESS and R-hat by quantity. Stages that are all but constant are left out."""
        import pandas as pd

        record, mixing = self._record, self._record.mixing
        names = ["log-likelihood", *record.draws.position.watched_names(record.data.items)]
        columns = {"ess": mixing.ess, "rhat": mixing.rhat}
        table = pd.DataFrame(columns, pd.Index(names, name="quantity"))
        return table.dropna(how="all")

    @property
    def iterations(self) -> int:
        """Iterations of each chain after warm-up."""
        return self._effort.iterations

    @property
    def divergences(self) -> int:
        """Trajectories that diverged after warm-up. The plain model has none."""
        return self._effort.divergences

    @property
    def starts(self) -> int:
        """The climbs that the search made. It needs none where it weighs every choice order."""
        return self._effort.starts

    @property
    def hits(self) -> int:
        """How many independent starts found the best mode."""
        return self._effort.hits

    @property
    def thin(self) -> int:
        """Iterations for each draw kept, to the nearest whole number."""
        return self._effort.thin

    @property
    def inverse_temperatures(self) -> np.ndarray:
        """β = 1 / T for each temperature."""
        return self._effort.beta.copy()

    @property
    def swap_rate(self) -> np.ndarray:
        """The acceptance rate of swaps between each temperature and the next."""
        return _rate(self._effort.swaps_accepted, self._effort.swaps_proposed)[:-1]

    @property
    def round_trips(self) -> np.ndarray:
        """For each chain, how often a replica came back from the hottest temperature."""
        return self._effort.round_trips

    @property
    def acceptance(self) -> "pd.DataFrame":
        """Acceptance rates by temperature and move; NaN for a move that was never proposed."""
        import pandas as pd

        return pd.DataFrame(
            _rate(self._effort.moves_accepted, self._effort.moves_proposed),
            pd.Index(1 / self._effort.beta, name="temperature"),
            pd.Index(self._effort.moves, name="move"),
        )

    @cached_property
    def reasons(self) -> tuple[str, ...]:
        """Why the fit has not converged; empty if it has."""
        return tuple("".join(map(str, fault)) for fault in faults(self._record))

    def __repr__(self) -> str:
        rungs = len(self._effort.beta)
        ladder = f"{rungs} temperatures, {self.round_trips.sum():,} round trips"
        figures = f"ESS {self.ess:,.0f}, R-hat {self.rhat:.3f}, " + (
            ladder if rungs > 1 else "one temperature"
        )
        if self.starts:
            figures += f", {self.hits} of {self.starts} starts at the best mode"
        if self.divergences:
            figures += f", {self.divergences:,} divergent"
        verdict = "NOT CONVERGED" if self.reasons else "Converged"
        return "\n  ".join([f"{verdict}: {figures}.", *self.reasons])
