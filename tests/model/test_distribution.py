import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from scipy import stats

import epljax

WORTH, ORDER = np.array([0.7, 3.0, 0.2, 1.5]), np.array([2, 0, 3, 1])
ORDERINGS = oracle.all_orders(4)


def test_log_prob_matches_the_oracle_and_sums_to_one():
    for order in ORDERINGS[::5]:
        value = np.asarray(epljax.log_prob(ORDERINGS, WORTH, order))
        np.testing.assert_allclose(value, oracle.log_prob(ORDERINGS, np.log(WORTH), order), 1e-5)
        assert np.exp(value).sum() == pytest.approx(1, abs=1e-5)


def test_log_prob_works_under_jit_vmap_and_grad():
    def total(worth, order):
        return epljax.log_prob(ORDERINGS[:7], worth, order).sum()

    def naive(worth):
        return oracle.log_prob(ORDERINGS[:7], np.log(worth), ORDERINGS).sum(axis=1)

    gradients = jax.jit(jax.vmap(jax.grad(total), (None, 0)))(WORTH, ORDERINGS)
    slopes = [(naive(WORTH + step) - naive(WORTH - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(gradients, np.transpose(slopes), atol=1e-4)


def test_log_prob_survives_worths_outside_float32():
    worth = np.array([1e-200, 1, 1e200, 1e-30])
    expected = oracle.log_prob(ORDERINGS, np.log(worth), ORDER)
    np.testing.assert_allclose(epljax.log_prob(ORDERINGS, worth, ORDER), expected, 1e-5, 1e-4)


def test_simulation_follows_the_distribution():
    data = epljax.simulate(WORTH, ORDER, n=50_000, seed=3)
    seen = [data.counts[(data.orderings == x).all(axis=1)].sum() for x in ORDERINGS]

    def p_value(order):
        expected = 50_000 * np.exp(oracle.log_prob(ORDERINGS, np.log(WORTH), order))
        return stats.chisquare(seen, expected).pvalue

    assert p_value(ORDER) > 1e-4
    assert p_value(np.argsort(ORDER)) < 1e-10


def test_sample_works_under_jit_and_vmap():
    keys = jax.random.split(jax.random.key(0), 3)
    draw = jax.jit(jax.vmap(lambda key, order: epljax.sample(key, jnp.array(WORTH), order, 6)))
    expected = epljax.sample(keys[2], WORTH, ORDERINGS[2], 6)
    np.testing.assert_array_equal(draw(keys, ORDERINGS[:3])[2], expected)


def test_the_modal_ordering_is_the_most_probable():
    modes = jax.jit(jax.vmap(epljax.modal_ordering, (None, 0)))(WORTH, ORDERINGS)
    best = oracle.log_prob(ORDERINGS, np.log(WORTH), ORDERINGS).argmax(axis=1)
    np.testing.assert_array_equal(modes, ORDERINGS[best])


def test_the_mode_preserving_map_keeps_the_mode_under_every_choice_order():
    moved = jax.jit(jax.vmap(epljax.mode_preserving_worth, (None, 0)))(WORTH, ORDERINGS)
    best = oracle.log_prob(ORDERINGS, np.log(moved), ORDERINGS).argmax(axis=1)
    assert (ORDERINGS[best] == np.argsort(-WORTH)).all()
    jacobian = jax.jacobian(epljax.mode_preserving_worth)(jnp.array(WORTH), ORDER)
    np.testing.assert_allclose(jacobian @ WORTH, epljax.mode_preserving_worth(WORTH, ORDER))


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (([0, 1, 1, 3], WORTH, ORDER), "orderings"),
        (([0, 1, 2, 3], [1, -1, 1, 1], ORDER), "worth"),
        (([0, 1, 2, 3], WORTH, [1, 2, 3, 4]), "choice_order"),
        (([0, 1, 2], WORTH, ORDER), "orderings"),
    ],
)
def test_bad_arguments_are_named(arguments, named):
    with pytest.raises(epljax.InputError, match=named):
        epljax.log_prob(*arguments)
