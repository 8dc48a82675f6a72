"""What warm-up gives the moves. Any values leave them valid; good ones make them fast."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from epljax.maths._permutations import take
from epljax.moves._modes import ModeTable


class SharedTuning(NamedTuple):
    """The default sampler's tuning that is the same at every temperature."""

    modes: ModeTable
    adapting: Bool[Any, ""]  # whether the step size is still being learnt
    turn: Float[Any, ""]  # the length of a tuned trajectory, as an angle on a standard normal
    leapfrogs: Int[Any, ""]  # the steps that make up that length
    fallback_rate: Float[Any, ""]  # rounds of the moves that use no mode, for each iteration


class PaperTuning(NamedTuple):
    """The settings of the paper's sampler at one temperature."""

    worth_step: Float[Any, " K"]
    probabilities: Float[Any, " 5"]  # of the five proposals, cumulative
    repeats: Int[Any, ""]
    offsets: Float[Any, " K"]  # of the Poisson swap modulo K, cumulative


class Tuning(NamedTuple):
    """The tuning as one replica sees it."""

    # That of its temperature: a `PaperTuning`; or, on the default sampler's ladder, the root of a
    # covariance that suits the tempered target. None with one temperature.
    own: Any
    shared: SharedTuning
    log_step: Float[Array, ""]  # of its Hamiltonian move


def covariance_root(tuning: Tuning, beta: Array | float, mode: Array) -> Float[Array, "D D"]:
    """A root of the target's covariance near a mode, listed in that mode's line."""
    root = take(tuning.shared.modes.root, mode)
    return root if tuning.own is None else jnp.where(beta == 1, root, tuning.own)
