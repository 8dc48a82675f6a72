"""Start chains, and set the step size of their Hamiltonian moves."""

import math
from typing import Any

import jax
import numpy as np

from epljax.inference.warmup._random import random_bits, uniforms
from epljax.model._permutations import library
from epljax.sampling._engine import State
from epljax.sampling._tuning import StepSize
from epljax.sampling.moves._hmc import LONGEST_STEP

LONGEST_LOG_STEP = math.log(LONGEST_STEP)
# Half the chains start in proportion to this power of the mass.
_FLATTENING = 0.1


def spread_among(log_mass: Any, key: Any, chains: int) -> Any:
    """A mode for each chain: half are drawn in proportion to the mass, and half more widely.

    Not uniformly: a chain trapped in a mode known to hold no mass would call for a ladder.
    """
    xp = library(log_mass, key)
    gumbel = -xp.log(-xp.log(uniforms(key, 0, (chains, len(log_mass)))))
    return (np.resize([1, _FLATTENING], (chains, 1)) * log_mass + gumbel).argmax(axis=1)


def start_chains(position: Any, key: Any) -> State:
    """Chains at a position by (chain, temperature), with new keys and no step size."""
    chains, temperatures = position.choice_order.shape[:2]
    return State(
        position=position,
        returning=np.zeros((chains, temperatures), bool),
        step_size=None,
        key=random_bits(key, 0, (chains, 2)),
        iteration=np.zeros(chains, np.int32),
    )


def start_untempered(position: Any, key: Any) -> State:
    """Chains of one temperature at a position by chain, about to learn their step size."""
    state = start_chains(jax.tree.map(lambda values: values[:, None], position), key)
    return with_step(state, LONGEST_LOG_STEP)


def cold_position(state: State) -> Any:
    """Each chain's position at β = 1."""
    return jax.tree.map(lambda values: values[:, 0], state.position)


def with_step(state: State, log_step: Any) -> State:
    """Give every chain this log step, one or one for each temperature, and restart its learning."""
    zero = np.zeros(state.returning.shape)
    start = log_step + zero
    step_size = StepSize(
        log_step=start,
        log_average=start,
        updates=np.ones(zero.shape, np.int32),
        mean_error=zero,
        centre=start,
    )
    return state._replace(step_size=step_size)


def learnt_log_step(state: State) -> Any:
    """For each temperature, the median over the chains, which one odd chain cannot spoil."""
    assert state.step_size is not None
    by_chain = state.step_size.log_average
    xp, chains = library(by_chain), len(by_chain)
    ascending = xp.sort(by_chain, axis=0)
    return xp.minimum((ascending[(chains - 1) // 2] + ascending[chains // 2]) / 2, LONGEST_LOG_STEP)
