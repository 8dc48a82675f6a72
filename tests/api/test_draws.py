"""The summaries of `mcmc.Draws`, with data, weights and a prior that are all traced."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from monte_carlo import LIMIT, assert_mean

import epljax
from epljax import InputError, Prior, mcmc

LANES, ORDERS = 64, oracle.all_orders(4)
ROWS = oracle.simulate(np.random.default_rng(0), np.log([[9, 3, 1, 0.3]]), ORDERS[[14]], 6)[0]
# The prior makes the last order, the reverse, far too rare to be drawn.
A, Q, WEIGHTS = 1.5, np.array([300, 30, 3, 0.3]), np.array([2.0, 1, 1, 1, 1, 0])
OBSERVED = ROWS[[0, 0, 1, 2, 3, 4]]


def one(key, rows, weights, a, q, order):
    draws = mcmc.sample(key, mcmc.model(rows, Prior(a=a, q=q), weights=weights), min_ess=400)
    return draws, {
        "stages": draws.stage_probabilities(),
        "ranks": draws.rank_probabilities(),
        "positions": draws.mean_position(),
        "evidence": draws.log_evidence,
        "error": draws.log_evidence_error,
        "order": draws.log_order_probability(order),
    }


each = jax.jit(jax.vmap(one))


def arguments():
    given = {"rows": ROWS, "weights": WEIGHTS, "a": A, "q": Q, "order": ORDERS[-1]}
    return {name: np.repeat([x], LANES, axis=0) for name, x in given.items()}


def run(given):
    keys = jax.random.split(jax.random.key(0), LANES)
    return jax.tree.map(np.asarray, each(keys, *given.values()))


@pytest.fixture(scope="module")
def exact():
    return oracle.posterior(OBSERVED, a=A, q=Q, samples=960_000)


@pytest.fixture(scope="module")
def usual():
    return run(arguments())


def test_the_stages_and_the_evidence_are_the_oracles(usual, exact):
    (draws, found), fills = usual, ORDERS[..., None] == np.arange(4)
    assert draws.converged.all() and (draws.ess >= 400).all()
    value, error = exact.order
    by_stage = np.tensordot(value, fills, 1), np.tensordot(error**2, fills, 1) ** 0.5
    rare = np.sqrt(by_stage[0] / (400 * LANES))  # A rare cell may not have been seen at all.
    assert_mean(found["stages"][:, None], by_stage[0], np.hypot(by_stage[1], rare))
    assert_mean(found["evidence"][:, None], *exact.log_evidence)
    # The spread of so many estimates has a relative error of 1 / √(2 · LANES).
    ratio = found["evidence"].std() / found["error"].mean()
    assert abs(ratio - 1) < LIMIT / np.sqrt(2 * LANES)


def test_the_ranks_are_the_oracles(usual):
    """New rankings come from the prior's draws, which are weighted by their likelihood."""
    rng, found = np.random.default_rng(1), usual[1]
    order = ORDERS[rng.choice(24, (40, 10_000), p=oracle.order_prior(4, Q))].reshape(-1, 4)
    log_worth, _ = oracle.draw_worths(rng, A, order)
    weight = np.exp(oracle.log_prob(OBSERVED, log_worth, order).sum(axis=1)).reshape(40, -1)
    new = (oracle.simulate(rng, log_worth, order, 1)[:, 0, :, None] == np.arange(4)).reshape(
        40, -1, 4, 4
    )
    tables = np.einsum("bd,bdrk->brk", weight / weight.sum(axis=1, keepdims=True), new)
    for name, values in ("ranks", tables), ("positions", np.arange(1, 5) @ tables):
        assert_mean(found[name][:, None], values.mean(axis=0), values.std(axis=0) / np.sqrt(40))


def test_the_ranks_are_exact_given_the_draws(usual):
    draws, found = usual
    chance = np.exp(oracle.log_prob(ORDERS, draws.log_worth[0], draws.choice_order[0]))
    table = np.tensordot(chance.mean(axis=(0, 1)), ORDERS[..., None] == np.arange(4), 1)
    np.testing.assert_allclose(found["ranks"][0], table, atol=1e-5)


def test_an_order_that_was_never_drawn_has_the_oracle_s_probability(usual, exact):
    draws, found = usual
    assert not (draws.choice_order == ORDERS[-1]).all(axis=3).any()
    value, error = (x[-1] for x in exact.order)
    assert_mean(np.exp(found["order"][:, None]) / value, 1, error / value)


def test_the_probabilities_of_all_the_orders_are_the_oracles(exact):
    given = arguments() | {"order": ORDERS[np.arange(LANES) % 24]}
    found, (value, error) = run(given)[1], exact.order
    own = np.hypot(found["error"].max(), 0.05)  # the evidence's, and that of the order's share
    assert (abs(found["order"][:24] - np.log(value)) < LIMIT * np.hypot(error / value, own)).all()


def test_invalid_traced_input_is_not_converged_and_spares_its_neighbours(usual):
    given = arguments()
    given["rows"][0] += 1
    given["rows"][1, 2, 2:] = -1
    given["rows"][2, 0] = [0, 0, 1, 2]
    given["weights"][3, 1], given["weights"][4], given["weights"][5, 0] = -1, 0, np.nan
    given["a"][6], given["a"][7], given["q"][8, 0], given["q"][9, 0] = -1, np.nan, 0, np.inf
    given["rows"][10, 5] = -1  # This row is padding.
    given["order"][11] += 1
    draws, found = run(given)
    assert draws.converged.tolist() == [False] * 10 + [True] * (LANES - 10)
    assert np.isnan(draws.log_worth[:10]).all() and all(
        np.isnan(x[:10]).all() for x in found.values()
    )
    assert np.isnan(found["order"][11]) and np.isfinite(found["order"][10])
    for name, values in found.items():
        np.testing.assert_array_equal(values[12:], usual[1][name][12:])


def test_too_many_rankings_for_single_precision_are_not_converged():
    given = arguments()
    given["weights"][0] *= 1e3
    given["weights"][1] *= 1e5
    assert run(given)[0].converged[:3].tolist() == [True, False, True]
    with pytest.warns(epljax.ConvergenceWarning, match="600,000 rankings.*jax_enable_x64"):
        mcmc.model(epljax.Rankings(ROWS, [100_000] * 6, range(4)))
    with jax.enable_x64(), warnings.catch_warnings(action="error"):
        mcmc.model(epljax.Rankings(ROWS, [100_000] * 6, range(4)))


def test_the_summaries_of_known_draws_work_inside_and_outside_a_program(usual):
    draws = jax.tree.map(lambda x: x[0], usual[0])
    inside = jax.eval_shape(lambda: jax.lax.map(draws.log_order_probability, ORDERS))
    assert inside.shape == (24,)
    # Nothing of that trace is left in the draws.
    assert draws.log_evidence == pytest.approx(usual[1]["evidence"][0], abs=1e-3)
    with pytest.raises(InputError, match="subtract 1"):
        draws.log_order_probability([1, 2, 3, 4])
    with pytest.raises(InputError, match=r"Use jax\.vmap"):
        usual[0].mean_position()


@pytest.mark.long
def test_the_ranks_of_many_items_are_those_of_a_fit():
    data = epljax.simulate(np.geomspace(8, 1, 12), np.roll(np.arange(12), 3), n=200)
    draws = mcmc.sample(jax.random.key(0), mcmc.model(data), min_ess=2_000)
    fit = epljax.fit(data)
    assert draws.converged
    np.testing.assert_allclose(
        draws.rank_probabilities(),
        fit.predictive.rank_probabilities(),
        atol=LIMIT * 0.5 / np.sqrt(16 * 4_096),
    )
    best = fit.top_choice_orders(1).iloc[0]
    order, error = (
        np.array(best["choice_order"]) - 1,
        np.hypot(best["mcse"] / best["probability"], 0.06),
    )
    for found in draws.log_order_probability(order), fit.log_order_probability(order):
        assert abs(found - jnp.log(best["probability"])) < LIMIT * error
