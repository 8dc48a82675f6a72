"""A mixture as a model for the engine: its density, with its search for modes by EM.

The search decides on the host how long to go on, so a mixture cannot be warmed up under `jit`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from epljax.inference.mixture._density import MOST_JUMPS, MixtureDensity
from epljax.inference.mixture._em import at_rest
from epljax.inference.mixture._modes import matrix_power, survey_modes
from epljax.inference.mixture._search import drop_repeats, race, search_by_em
from epljax.inference.models._model import Found, Window
from epljax.inference.warmup._chains import cold_position
from epljax.inference.warmup._random import generator
from epljax.inference.warmup._runner import ROUND, Runner
from epljax.model._mode import Laplace
from epljax.runtime._task import Job, select
from epljax.sampling._engine import State, Trace
from epljax.sampling._tuning import SharedTuning

# Chains start in proportion to this power of the mass, so that they can disagree.
_FLATTENING = 0.1
# A group is well determined if its log share is known this closely. If all are, the fallback
# moves are needed only now and then.
_WELL_DETERMINED, _SELDOM = 0.2, 0.125
# Chains slower than this many iterations get the fallback moves after all.
_SLOW = 20


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class MixtureModel(MixtureDensity):
    """Pr(x) = Σ_g ω_g · EPL(x | λ_g, σ_g), with the memberships summed out."""

    def search(self, runner: Runner, key: Any, chains: int) -> Job[Found]:
        """Each chain starts at a draw from a mode's normal approximation."""
        rng = generator(key, 0)
        modes = yield from survey_modes(runner, self, (yield from search_by_em(runner, self, rng)))
        gumbel = rng.gumbel(size=(chains, len(modes.log_mass)))
        drawn = select(modes, (_FLATTENING * modes.log_mass + gumbel).argmax(axis=1))
        offset = matrix_power(drawn.precision, -0.5) @ rng.normal(size=(chains, self.n_reals, 1))
        starts = drawn.position.with_reals(drawn.position.reals + np.clip(offset[..., 0], -1, 1))
        return Found(self._fill_table(modes), starts)

    def add_visited_modes(
        self, runner: Runner, modes: Laplace, state: State, trace: Trace
    ) -> Job[Laplace]:
        """Climb from where the chains are, since one may have strayed to a mode that was missed."""
        modes = select(modes, np.flatnonzero(np.isfinite(modes.log_mass)))
        known = at_rest(modes.position)._replace(log_density=modes.log_density)
        ends = yield from race(runner, self, cold_position(state), known)
        strays = drop_repeats(self, ends, known)
        return self._fill_table((yield from survey_modes(runner, self, strays, modes)))

    def _fill_table(self, modes: Laplace) -> Laplace:
        """The modes, followed by copies of the best that have no mass."""
        place = np.arange(self.mode_count)
        is_mode = place < len(modes.log_mass)
        filled = select(modes, np.where(is_mode, place, 0))
        return filled._replace(log_mass=np.where(is_mode, filled.log_mass, -np.inf))

    @property
    def windows(self) -> Sequence[Window]:
        return [Window(ROUND, rebuilds_table=True), Window(ROUND, rebuilds_table=False)]

    def plan_moves(self, tuning: SharedTuning, modes: Laplace) -> SharedTuning:
        # Each log share's variance includes that of their shift, which is 1 shared among them.
        variance = np.sum(tuning.modes.root[0, -self.groups :] ** 2, axis=1) - 1 / self.groups
        is_determined = variance.max() < _WELL_DETERMINED**2
        has_alike = self.alike is not None and len(np.unique(self.alike)) < self.n_stages
        is_seldom = is_determined and not self.prior.latent_mode and not has_alike
        return tuning._replace(
            far_moves=np.minimum(np.isfinite(modes.log_mass).sum() // 2, MOST_JUMPS),
            fallback_rate=np.array(_SELDOM if is_seldom else 1.0),
        )

    def intensify(self, tuning: SharedTuning, time: float) -> SharedTuning:
        return tuning._replace(fallback_rate=np.array(1.0)) if time > _SLOW else tuning
