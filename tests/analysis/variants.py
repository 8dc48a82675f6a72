"""Variants of a fit that cost no sampling."""

import copy

from epljax import Rankings


def with_data(fit, *, items=None, counts=None):
    """The same draws, attached to renamed items or to other counts."""
    variant = copy.copy(fit)
    vars(variant).pop("predictive", None)
    counts = fit.data.counts if counts is None else counts
    variant.data = Rankings(fit.data.orderings, counts, items or fit.items)
    return variant
