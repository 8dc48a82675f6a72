"""What warm-up gives the moves. Any values leave them valid; good ones make them fast."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from epljax.model._permutations import take
from epljax.sampling._modes import ModeTable


class SharedTuning(NamedTuple):
    """The default sampler's tuning that is the same at every temperature."""

    modes: ModeTable
    adapting: Bool[Any, ""]  # whether the step size is still being learnt
    leapfrogs: Int[Any, ""]  # in a trajectory whose length is tuned
    sweeps: Bool[Any, ""]  # whether adjacent stages are swapped at all
    far_moves: Int[Any, ""]  # jumps, and as many of each other far move, in each iteration
    fallback_rate: Float[Any, ""]  # rounds of the moves that use no mode, for each iteration


class PaperTuning(NamedTuple):
    """The settings of the paper's sampler at one temperature."""

    worth_step: Float[Any, " K"]
    probabilities: Float[Any, " 5"]  # of the five proposals, cumulative
    repeats: Int[Any, ""]
    offsets: Float[Any, " K"]  # of the Poisson swap modulo K, cumulative


class StepSize(NamedTuple):
    """The state of dual averaging (Hoffman and Gelman 2014), in the order of BlackJAX's fields."""

    log_step: Any
    log_average: Any
    updates: Any
    mean_error: Any
    centre: Any


class Tuning(NamedTuple):
    """The tuning as one replica sees it."""

    # That of its temperature: a `PaperTuning`; or, on the default sampler's ladder, the root of a
    # covariance that suits the tempered target. None with one temperature.
    own: Any
    shared: SharedTuning
    step_size: StepSize


def covariance_root(tuning: Tuning, beta: Array | float, mode: Array) -> Float[Array, "D D"]:
    """A root of the target's covariance near a mode, listed in that mode's line."""
    root = take(tuning.shared.modes.root, mode)
    return root if tuning.own is None else jnp.where(beta == 1, root, tuning.own)
