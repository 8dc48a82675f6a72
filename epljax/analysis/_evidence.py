"""The stepping-stone estimate of the log evidence (Xie et al. 2011)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epljax.analysis._diagnostics import effective_sample_size, rank_rhat


class SteppingStones(NamedTuple):
    value: float
    standard_error: float
    rhat: float


def stepping_stones(
    beta: Float[np.ndarray, " rung"], log_likelihood: Float[np.ndarray, "chain rung draw"]
) -> SteppingStones:
    """log Z = Σ_t log E_t[L^(β_{t−1} − β_t)], on a ladder that falls from β = 1 to the prior.

    Swaps make the rungs' errors dependent. So the standard error comes from one series, the sum
    over the rungs of each draw's influence on the estimate, with its own multi-chain ESS.
    """
    log_weight = -np.diff(beta)[:, None] * log_likelihood[:, 1:].astype(np.float64)
    largest = log_weight.max(axis=(0, 2), keepdims=True)
    weight = np.exp(log_weight - largest)
    mean = weight.mean(axis=(0, 2), keepdims=True)
    influence = (weight / mean).sum(axis=1)
    ess, rhat = effective_sample_size(influence[None])[0], rank_rhat(influence[None])[0]
    error = influence.std() / np.sqrt(np.fmax(ess, 1))
    return SteppingStones(float((largest + np.log(mean)).sum()), float(error), float(rhat))
