"""The posterior probability of a choice order that a fit may never have drawn."""

import math

import numpy as np

from epljax.api._evidence import evidences
from epljax.fitting._record import Record
from epljax.models.plain._evidence import TOLERANCE
from epljax.models.plain._plan import prepare
from epljax.parameters._prior import Prior
from epljax.parameters._prior_arrays import choice_order_log_prob
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Place
from epljax.summaries._draws import USUALLY_DRAWN, evidence_and_share, share_of_draws

# With a larger standard error, the fit's own draws are not used for its evidence.
_ROUGHEST = 0.1


def log_order_probability(record: Record, order: np.ndarray, place: Place) -> float:
    """As `Draws` has it. Where that is too rough, both evidences are sampled afresh."""
    data, prior, settings = record.data, record.prior, record.settings
    share = share_of_draws(record.draws.position.choice_order, order)
    if record.converged and share >= USUALLY_DRAWN:
        return math.log(share)
    problem, order = prepare(data, prior, settings.model), order.astype(np.int32)
    log_prior = float(Jitted(choice_order_log_prob, place, double=True)(problem.prior, order))
    if log_prior == -math.inf or problem.prior.space == "fixed":
        return log_prior
    # A fit keeps no draws of a prior mode that ties leave open, and the bridge would need them.
    if record.converged and problem.model.has_dense_metric and not problem.prior.latent_mode:
        drawn = record.draws.position
        position = drawn.with_reals(drawn.reals.astype(problem.dtype))
        bridge = Jitted(evidence_and_share, place, double=problem.dtype == np.float64)
        whole, error, own = bridge(problem.make_key(settings.seed), problem.model, position, order)
        if error <= _ROUGHEST and np.isfinite(own):
            return min(float(own - whole), 0.0)
    fixed = prepare(data, Prior(a=prior.a, choice_order=order), "extended")
    problems = {"whole": ("extended", problem), "fixed": ("extended", fixed)}
    whole, own = evidences(problems, settings.seed, TOLERANCE, place, stacklevel=4).values()
    return min(log_prior + own.value - whole.value, 0.0)
