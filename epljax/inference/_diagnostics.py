"""How well a fit's sampler did, in figures and in plain words."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epljax._errors import Argument, Message
from epljax.inference._record import MOST_DIVERGENT, MOST_RHAT, Record

if TYPE_CHECKING:
    import pandas as pd


def _trajectories(record: Record) -> int:
    return record.effort.iterations * len(record.draws.log_likelihood)


def has_diverged(record: Record) -> bool:
    """Whether a run ended with too many divergences, the one fault that more draws leave."""
    most = MOST_DIVERGENT * _trajectories(record)
    return not record.stopped and record.effort.divergences > most


def faults(record: Record) -> list[Message]:
    """Why a run has not converged; empty if it has."""
    mixing, settings, effort = record.mixing, record.settings, record.effort
    found: list[Message] = []
    if mixing.least_ess < settings.min_ess:
        found.append(
            (
                f"The draws are worth only {mixing.least_ess:,.0f} independent ones (ESS), "
                f"and {settings.min_ess:,} are needed.",
            )
        )
    if mixing.largest_rhat > MOST_RHAT:
        found.append(
            (
                f"The chains do not yet agree: R-hat is {mixing.largest_rhat:.3f}, "
                f"and should be at most {MOST_RHAT}.",
            )
        )
    if effort.ladder_is_blocked:
        found.append(
            (
                f"Only {effort.round_trips.sum()} round trips crossed the ladder of temperatures, "
                "so a mode may be missed or wrongly weighed.",
            )
        )
    if record.stopped:
        return [("The run was stopped before it finished.",), *found]
    if found and settings.draws is None:
        cap = f"Sampling ended at its cap of {effort.iterations:,} iterations ("
        found.append((cap, Argument("max_iterations"), ")."))
    if has_diverged(record):
        remedy = (
            "Write a varying effect as its standard deviation times a standard normal, tighten the "
            "priors, or use a simpler model."
        )
        if "formula" in (record.custom or {}):
            remedy = (
                "Make a varying effect with few levels a fixed term, or leave out terms that "
                "overlap."
            )
        found.append(
            (
                f"{effort.divergences:,} of {_trajectories(record):,} trajectories diverged, so "
                "the chains may miss part of the posterior, and more draws will not mend that. "
                + remedy,
            )
        )
    return found


def _rate(accepted: np.ndarray, proposed: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return accepted / proposed


class Diagnostics:
    """The convergence diagnostics of a `Fit`. Temperatures run from cold to hot."""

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
        """Trajectories of NUTS that diverged after warm-up. The plain model has none."""
        return self._effort.divergences

    @property
    def thin(self) -> int:
        """Iterations for each draw kept."""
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
        if self.divergences:
            figures += f", {self.divergences:,} divergent"
        verdict = "NOT CONVERGED" if self.reasons else "Converged"
        return "\n  ".join([f"{verdict}: {figures}.", *self.reasons])
