"""Variants of a fit that cost no sampling."""

from dataclasses import replace

import numpy as np

from epljax import Fit, Prior, Rankings


def with_data(fit, *, items=None, counts=None):
    """The same draws, attached to renamed items or to other counts."""
    counts = fit.data.counts if counts is None else counts
    return Fit(replace(fit._record, data=Rankings(fit.data.orderings, counts, items or fit.items)))


def made_up(fit, data, log_worth, choice_order, *, prior=None, model="extended", noise=0.05):
    """A fit of `data` with 4 chains of 600 independent draws, which repeat the given ones."""
    rng = np.random.default_rng(0)
    theta, sigma = np.atleast_2d(log_worth), np.atleast_2d(choice_order)
    theta = theta[rng.integers(len(theta), size=(4, 600))]
    theta = theta + noise * rng.normal(size=theta.shape)
    position = fit._record.draws.position._replace(
        log_worth=theta - np.logaddexp.reduce(theta, axis=2, keepdims=True),
        choice_order=sigma[rng.integers(len(sigma), size=(4, 600))],
    )
    trace = fit._record.draws._replace(position=position, log_likelihood=rng.random((4, 600)))
    settings = replace(fit._record.settings, min_ess=400, model=model)
    changes = {"data": data, "prior": prior or Prior(), "draws": trace, "settings": settings}
    return Fit(replace(fit._record, **changes, resume=None))
