"""When to stop searching for modes. Effort follows difficulty.

Each round climbs from independent starts. The search has *settled* once several of them have ended
at the best mode, and hardly any near the top has ended where no other did. By Good and Turing's
estimate, the share of such lone ends is the chance that one more start would find something new.
If they stay common, the search goes on in a wider neighbourhood, until that too has found its best
several times. A search that runs out of rounds first has not settled, and the fit not converged.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from epljax.engine._laplace import Laplace
from epljax.engine._model import Agreement, Leads, Model, Round
from epljax.maths._trees import choose, copies, joined

# Ends whose log densities are this close count as one. A better mode must be this much higher.
SAME_HEIGHT = 3.0
# Among camps of rankers the best mode may draw only a fifth of the climbs, while the others agree
# on a lower one. On simulated camps, 16 starts then miss it in 1 fit of 400, and 32 in 1 of 10,000.
_NARROW = Agreement(hits=3, least_starts=32, most_starts=128)
# An end is near the top if it explains all but this share of what the best does.
_NEAR_THE_TOP = 0.2
# Data that explain fewer nats than this for each item leave barriers that the moves cross. Their
# many shallow maxima need not agree.
_LOW_BARRIERS = 20
# The heights of so many ends are remembered.
_MOST_ENDS = 128
# A search widens after so many starts if a quarter of them are lone ends.
_FEW_STARTS = 24


class Found(NamedTuple):
    """What a search knows so far."""

    modes: Laplace  # from the most mass down
    height: Float[Array, ""]  # the highest log density that a climb or a chain has reached
    ends: Float[Array, " end"]  # the highest log densities at which independent starts ended
    starts: Int[Array, ""]  # since the search last widened
    earlier_starts: Int[Array, ""]
    rounds: Int[Array, ""]
    is_wide: Bool[Array, ""]
    is_settled: Bool[Array, ""]
    leads: Leads

    @property
    def hits(self) -> Any:
        """How many independent starts ended at the best mode."""
        return (self.ends > self.height - SAME_HEIGHT).sum(axis=-1)


def nothing_found(model: Model) -> Found:
    """The state of a search that has not begun."""
    lowest, no, none = jnp.full((), -jnp.inf, model.dtype), jnp.array(False), jnp.int32(0)
    return Found(
        modes=model.no_modes(model.mode_count),
        height=lowest,
        ends=copies(lowest, _MOST_ENDS),
        starts=none,
        earlier_starts=none,
        rounds=none,
        is_wide=no,
        is_settled=no,
        leads=Leads(copies(model.typical_position(), model.n_leads), no),
    )


def _explained(model: Model, height: Array) -> Array:
    """How far a log density lies above that of equal worths, under which all rankings are alike."""
    return height - model.log_prior(model.typical_position()) - model.chance_log_likelihood


def _agreement(model: Model, found: Found) -> Agreement:
    return choose(found.is_wide, model.wide_agreement or _NARROW, _NARROW)


def is_spent(model: Model, found: Found, starts_before: Array) -> Bool[Array, ""]:
    """Whether the search has made all the starts that it may, since it had made so many."""
    own = jnp.minimum(found.starts, found.starts + found.earlier_starts - starts_before)
    return own >= _agreement(model, found).most_starts


def add_round(model: Model, found: Found, latest: Round) -> Found:
    """Take in a round's modes, and decide whether the search has settled or must widen."""
    modes = model.shortlist(joined(found.modes, latest.modes))
    are_independent = ~found.leads.are_new
    ends = jnp.concatenate([found.ends, jnp.where(are_independent, latest.ends, -jnp.inf)])
    found = found._replace(
        modes=modes,
        height=jnp.maximum(found.height, latest.modes.log_density.max()),
        ends=jax.lax.top_k(ends, _MOST_ENDS)[0],
        starts=found.starts + are_independent * len(latest.ends),
        rounds=found.rounds + 1,
        leads=found.leads._replace(are_new=jnp.array(False)),
    )
    if model.lists_modes:
        return found._replace(is_settled=jnp.array(True))

    explained = _explained(model, found.height)
    is_near_top = found.ends > found.height - _NEAR_THE_TOP * explained
    company = (abs(found.ends[:, None] - found.ends) < SAME_HEIGHT).sum(axis=1)
    lone_ends = (is_near_top & (company == 1)).sum()
    least_hits, least_starts, _ = _agreement(model, found)
    is_familiar = found.is_wide | (16 * lone_ends <= found.starts)
    has_agreed = is_familiar & (found.hits >= least_hits)
    has_low_barriers = explained < _LOW_BARRIERS * model.n_items
    is_settled = (has_agreed | has_low_barriers) & (found.starts >= least_starts)

    is_rugged = (found.starts >= _FEW_STARTS) & (4 * lone_ends > found.starts)
    has_failed = is_rugged | (found.starts >= _NARROW.most_starts)
    widens = model.can_search_wider & has_failed & ~found.is_wide & ~has_low_barriers & ~is_settled
    # Narrow climbs can agree on a mode that a wider one would leave, so their ends are forgotten.
    return found._replace(
        ends=jnp.where(widens, -jnp.inf, found.ends),
        starts=jnp.where(widens, 0, found.starts),
        earlier_starts=found.earlier_starts + widens * found.starts,
        is_wide=found.is_wide | widens,
        is_settled=is_settled,
    )
