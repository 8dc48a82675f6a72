"""Exact comparison of fits."""

import numpy as np


def assert_same_draws(fit, other):
    for name in ("log_worth", "choice_order", "log_likelihood"):
        np.testing.assert_array_equal(getattr(fit, name), getattr(other, name))
