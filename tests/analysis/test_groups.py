"""Relabelling, and leaving one ranking out. A fit shows the input of neither routine."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from epljax.analysis._leave_one_out import smoothed
from epljax.models.mixture._membership import relabelling


def test_relabelling_undoes_any_switching_of_labels():
    rng = np.random.default_rng(0)
    chances = softmax(2 * rng.normal(size=(4, 60)) + rng.normal(size=(300, 4, 60)), axis=1)
    switched = rng.random((300, 4)).argsort()
    source, _ = relabelling(chances[np.arange(300)[:, None], switched], np.ones(60), 7)
    assert (np.take_along_axis(switched, source, axis=1) == switched[7]).all()


def test_two_labels_never_take_the_same_group():
    chances = np.array([[[0.6, 0.5], [0.4, 0.5]], [[0.9, 0.9], [0.1, 0.1]]])
    assert (np.sort(relabelling(chances, np.ones(2), 0)[0]) == [0, 1]).all()


@pytest.mark.filterwarnings("ignore")
def test_the_smoothing_matches_arviz():
    arviz = pytest.importorskip("arviz")
    if not hasattr(arviz, "psislw"):
        pytest.skip("needs ArviZ 0.x")
    values = -np.random.default_rng(0).gamma(2, np.geomspace(0.02, 1.2, 9)[:, None], (9, 1_000))
    log_weight, expected_k = arviz.psislw(-values.copy(), reff=1.0)
    left_out, k = smoothed(values, np.ones(9))
    np.testing.assert_allclose(left_out, logsumexp(log_weight + values, axis=1), atol=1e-6)
    np.testing.assert_allclose(k, expected_k, atol=1e-6)
    assert k[0] < 0.3 < 0.7 < k[-1]


def test_a_weighted_observation_is_left_out_with_its_weight():
    """Of a Beta(12, 8) posterior, a success of weight 3 leaves Beta(9, 8)."""
    draws = np.log(np.random.default_rng(0).beta(12, 8, (40, 2_000)))
    left_out, _ = smoothed(draws, np.full(40, 3.0))
    assert abs(left_out.mean() - np.log(9 / 17)) < 4.5 * left_out.std() / 40**0.5 < 0.02


def test_a_ranking_that_no_draw_minds_is_no_trouble():
    left_out, k = smoothed(np.full((1, 500), -2.0), np.ones(1))
    assert left_out == pytest.approx(-2) and k == 0
