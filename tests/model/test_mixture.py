"""A mixture's likelihood, and that of one of its groups, against brute force."""

import incomplete_oracle
import jax
import numpy as np
import pytest
from scipy.special import log_softmax, logsumexp

from epljax.model._arithmetic import Precision
from epljax.model._mixture import Groups, parts
from epljax.model.likelihoods._choose import of_rows
from epljax.model.likelihoods._mixture import Mixed

K, G = 4, 3


def slopes(function, at, step=1e-4):
    return np.array([function(at + x) - function(at - x) for x in step * np.eye(len(at))]) / (
        2 * step
    )


@pytest.mark.parametrize(
    "kinds", [("complete",), pytest.param(("top", "ties", "gaps"), marks=pytest.mark.long)]
)
def test_the_value_gradient_and_curvature_match_brute_force(kinds):
    rng = np.random.default_rng(0)
    ranks, present = incomplete_oracle.random_rows(rng, K, 6, kinds)
    count, at = rng.uniform(0.5, 3, 6), rng.normal(size=G * (K + 1))
    orders = np.array([rng.permutation(K) for _ in range(G)], np.int32)

    def naive(at):
        log_share, log_worth = parts(at, G)
        each = incomplete_oracle.log_prob(ranks, present, log_worth, orders)
        return logsumexp(log_softmax(log_share)[:, None] + each, axis=0) @ count

    @jax.jit
    def answers(mixed, at):
        log_share, log_worth = parts(at, G)
        one = mixed.of_one(1, log_share, mixed.by_group(log_worth, orders))
        alone = one.value_and_gradient(log_worth[1], orders[1])
        return mixed.value_and_gradient(at, orders), mixed.curvature(at, orders), alone

    with jax.enable_x64(True):
        mixed = Mixed(of_rows(ranks, present, count, Precision(np.float64)), G)
        (value, gradient), curvature, alone = jax.tree.map(np.asarray, answers(mixed, at))
    np.testing.assert_allclose([value, alone[0]], naive(at))
    np.testing.assert_allclose(gradient, slopes(naive, at), atol=1e-6)
    np.testing.assert_allclose(alone[1], gradient[K : 2 * K], atol=1e-9)
    direction = rng.normal(size=len(at)) * 1e-3
    bend = 2 * naive(at) - naive(at + direction) - naive(at - direction)
    assert direction @ curvature @ direction == pytest.approx(bend, rel=0.01)


def test_what_is_watched_ignores_labels_twins_and_empty_groups():
    rng = np.random.default_rng(0)
    share, log_worth = rng.dirichlet([1, 1, 1], (2, 9)), rng.normal(size=(2, 9, 3, K))
    order = rng.random((2, 9, 3, K)).argsort()
    plain = Groups(np.log(share[..., :2]), log_worth[:, :, :2], order[:, :, :2], None)
    source, part = [1, 2, 0, 0], np.array([1, 1e-30, 0.25, 0.75])
    other = Groups(
        np.log(share[..., source] * part), log_worth[:, :, source], order[:, :, source], None
    )
    for mine, theirs in zip(plain.watched(), other.watched(), strict=True):
        assert np.ptp(mine) > 0.1
        np.testing.assert_allclose(mine, theirs, atol=1e-12)
