"""How well a fit's sampler did, in figures and in plain words."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epljax.inference._run import MOST_RHAT, Run, iteration_cap
from epljax.inference._settings import Settings

if TYPE_CHECKING:
    import pandas as pd


class Diagnostics:
    """The convergence diagnostics of a `Fit`. Temperatures run from cold to hot."""

    def __init__(self, run: Run, settings: Settings, items: tuple[str, ...], stopped: bool) -> None:
        assert run.counts is not None
        self._run, self._settings, self._items, self._stopped = run, settings, items, stopped
        self._counts = run.counts

    @property
    def ess(self) -> float:
        """The least effective sample size over the quantities in `table`."""
        return self._run.mixing.least_ess

    @property
    def rhat(self) -> float:
        """The largest split R-hat over the quantities in `table`."""
        return self._run.mixing.largest_rhat

    @cached_property
    def table(self) -> "pd.DataFrame":
        """ESS and R-hat by quantity. Stages that are all but constant are left out."""
        import pandas as pd

        names = [
            "log-likelihood",
            *(f"log worth of {item}" for item in self._items),
            *(f"stage of rank {rank + 1}" for rank in range(len(self._items))),
        ]
        table = pd.DataFrame(self._run.mixing._asdict(), pd.Index(names, name="quantity"))
        return table.dropna(how="all")

    @property
    def iterations(self) -> int:
        """Iterations of each chain after warm-up."""
        return self._run.iterations

    @property
    def thin(self) -> int:
        """Iterations for each draw kept."""
        return self._run.thin

    @property
    def inverse_temperatures(self) -> np.ndarray:
        """β = 1 / T for each temperature."""
        return self._run.ensemble.beta.copy()

    def _rate(self, accepted: object, proposed: object) -> np.ndarray:
        by_rung = self._run.ensemble.by_rung
        with np.errstate(invalid="ignore"):
            return by_rung(accepted).sum(axis=0) / by_rung(proposed).sum(axis=0)

    @property
    def swap_rate(self) -> np.ndarray:
        """The acceptance rate of swaps between each temperature and the next."""
        return self._rate(*self._counts.swaps[:2])[:-1]

    @property
    def round_trips(self) -> np.ndarray:
        """For each chain, how often a replica came back from the hottest temperature."""
        return self._run.round_trips

    @property
    def acceptance(self) -> "pd.DataFrame":
        """Acceptance rates by temperature and move; NaN for a move that was never proposed."""
        import pandas as pd

        ensemble = self._run.ensemble
        return pd.DataFrame(
            self._rate(*self._counts.moves),
            pd.Index(1 / ensemble.beta, name="temperature"),
            pd.Index(ensemble.moves.names(ensemble.problem.prior), name="move"),
        )

    @cached_property
    def reasons(self) -> tuple[str, ...]:
        """Why the fit has not converged; empty if it has."""
        run, settings = self._run, self._settings
        reasons = ["The run was stopped before it finished."] * self._stopped
        if self.ess < settings.min_ess:
            reasons.append(
                f"The draws are worth only {self.ess:,.0f} independent ones (ESS), "
                f"and {settings.min_ess:,} are needed."
            )
        if self.rhat > MOST_RHAT:
            reasons.append(
                f"The chains do not yet agree: R-hat is {self.rhat:.3f}, "
                f"and should be at most {MOST_RHAT}."
            )
        if run.ladder_is_blocked:
            reasons.append(
                f"Only {run.round_trips.sum()} round trips crossed the ladder of temperatures, "
                "so a mode may be missed or wrongly weighed."
            )
        cap = iteration_cap(run, settings)
        if reasons and settings.draws is None and run.iterations + run.thin > cap:
            reasons.append(
                f"Sampling ended at its cap of {run.iterations:,} iterations (max_iterations)."
            )
        return tuple(reasons)

    def __repr__(self) -> str:
        rungs = self._run.ensemble.rungs
        ladder = f"{rungs} temperatures, {self.round_trips.sum():,} round trips"
        figures = f"ESS {self.ess:,.0f}, R-hat {self.rhat:.3f}, " + (
            ladder if rungs > 1 else "one temperature"
        )
        verdict = "NOT CONVERGED" if self.reasons else "Converged"
        return "\n  ".join([f"{verdict}: {figures}.", *self.reasons])
