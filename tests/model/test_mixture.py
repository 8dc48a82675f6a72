"""A mixture's likelihood, and that of one of its groups, against brute force."""

import incomplete_oracle
import jax
import numpy as np
import pytest
from scipy.special import log_softmax, logsumexp

import epljax
from epljax.models.mixture._likelihood import OneGroup, rows_by_group
from epljax.models.mixture._modes import _slope
from epljax.models.mixture._position import Groups
from epljax.models.mixture._problem import MixtureProblem
from epljax.models.plain._plan import prepare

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

    data = epljax.Rankings._from_arrays(ranks, present, tuple("abcd"), weights=count)
    single = prepare(data, None, "extended", in_groups=True, dtype=np.float64)
    model = MixtureProblem.of(single, groups=G).model
    position = model.typical_position().with_choice_order(orders).with_reals(at)

    def naive(at):
        log_share, log_worth = at[G * K :], at[: G * K].reshape(G, K)
        each = incomplete_oracle.log_prob(ranks, present, log_worth, orders)
        return logsumexp(log_softmax(log_share)[:, None] + each, axis=0) @ count

    nudges = 1e-4 * np.vstack([np.eye(len(at)), -np.eye(len(at))])

    @jax.jit
    def answers(model, position):
        rows = model.likelihood
        one = OneGroup.of(rows, 1, position.log_share, rows_by_group(rows, position))
        alone = jax.value_and_grad(lambda x: one.total(rows.rows(x, orders[1])))
        of_prior = jax.hessian(lambda x: model.log_prior(position.with_reals(x)))(position.reals)
        ends = jax.vmap(lambda x: _slope(model, position.with_reals(x))[1])(at + nudges)
        curvature = of_prior - (ends[: len(at)] - ends[len(at) :]) / 2e-4
        return model.log_likelihood_and_gradient(position), curvature, alone(position.log_worth[1])

    with jax.enable_x64(True):
        (value, gradient), curvature, alone = jax.tree.map(np.asarray, answers(model, position))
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
