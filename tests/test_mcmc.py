"""The public sampler, inside a user's own JAX program."""

import os
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import incomplete_oracle
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from monte_carlo import LIMIT, assert_mean, has_order
from scipy import stats

import epljax
from epljax import mcmc

FIGURES = tomllib.loads((Path(__file__).parents[1] / "data/figures.toml").read_text())
WORTH, ORDER = np.log([[4, 1, 0.4, 2, 0.7]]), np.array([[3, 0, 4, 1, 2]])
ORDERINGS = oracle.simulate(np.random.default_rng(4), WORTH, ORDER, 4)[0]
REPLICATES = 200


@jax.jit
@jax.vmap
def fit_each(key, orderings):
    return mcmc.sample(key, mcmc.model(orderings))


def keys(count, seed=0):
    return jax.random.split(jax.random.key(seed), count)


def pooled(draws):
    """The chains of all replicates side by side."""
    names = "choice_order", "log_worth", "parameters"
    chains = {name: jax.tree.map(np.concatenate, getattr(draws, name)) for name in names}
    return replace(draws, **chains)


def assert_matches(draws, posterior, size=5):
    likeliest = np.argsort(-posterior.order.value)[:12]
    chances = (values[likeliest] for values in posterior.order)
    assert_mean(has_order(draws, oracle.all_orders(size)[likeliest]), *chances)
    assert_mean(np.exp(draws.log_worth), *posterior.worth)


def scanned(kernel, state, iterations):
    """The cold positions of a user's scan, by (chain, draw), and what each step told."""

    def step(state, key):
        state, info = kernel.step(key, state)
        return state, (state.position, info)

    positions, info = jax.lax.scan(step, state, keys(iterations, seed=1))[1]
    return jax.tree.map(lambda x: np.swapaxes(x[:, :, 0], 0, 1), positions), info


def test_vmapped_posteriors_match_the_oracle():
    draws = fit_each(keys(REPLICATES), np.tile(ORDERINGS, (REPLICATES, 1, 1)))
    assert draws.choice_order.shape == (REPLICATES, 4, 256, 5)
    assert_matches(pooled(draws), oracle.posterior(ORDERINGS))
    with pytest.raises(AssertionError):
        assert_matches(pooled(draws), oracle.posterior(ORDERINGS, a=(1, 4, 0.6, 3, 2)))
    naive = oracle.log_prob(ORDERINGS, draws.log_worth[0], draws.choice_order[0]).sum(axis=2)
    np.testing.assert_allclose(draws.log_likelihood[0], naive, rtol=1e-4)
    np.testing.assert_array_equal(draws.converged, (draws.ess >= 400.4) & (draws.rhat <= 1.01))


def test_steps_in_a_scan_match_the_oracle():
    model = mcmc.model(ORDERINGS)
    state, tuning = mcmc.warm_up(jax.random.key(0), model)
    draws, info = scanned(mcmc.mc3(model, tuning), state, 4_000)
    normalised = draws._replace(log_worth=jax.nn.log_softmax(draws.log_worth))
    assert_matches(normalised, oracle.posterior(ORDERINGS))
    assert info.log_likelihood.shape == (4_000, 4, 1)


def assert_calibrated(n, rounds):
    """The truth's rank among the draws is uniform, in each worth and in the log-likelihood."""
    rng, ranks = np.random.default_rng(0), []
    for seed in range(rounds):
        order = rng.permuted(np.tile(np.arange(5), (REPLICATES, 1)), axis=1)
        log_worth, _ = oracle.draw_worths(rng, 1, order)
        orderings = oracle.simulate(rng, log_worth, order, n)
        draws = fit_each(keys(REPLICATES, seed), orderings)
        truth = np.c_[log_worth, oracle.log_prob(orderings, log_worth, order).sum(axis=1)]
        drawn = np.concatenate([draws.log_worth, draws.log_likelihood[..., None]], axis=3)
        # Nine draws, far enough apart to be independent.
        spaced = drawn.reshape(REPLICATES, -1, 6)[:, 50::110]
        ranks.append((spaced < truth[:, None]).sum(axis=1))
    for quantity in np.concatenate(ranks).T:
        assert stats.chisquare(np.bincount(quantity, minlength=10)).pvalue > 1e-4


def test_vmapped_ranks_are_calibrated():
    assert_calibrated(n=len(ORDERINGS), rounds=1)


@pytest.mark.long
def test_vmapped_ranks_are_calibrated_over_2000_sets_of_20():
    assert_calibrated(n=20, rounds=10)


@pytest.mark.long
def test_steps_in_a_scan_find_the_exact_probabilities_of_the_song_data(song):
    model = mcmc.model(song)
    state, tuning = mcmc.warm_up(jax.random.key(0), model)
    kernel = mcmc.mc3(model, tuning)
    draws, info = scanned(kernel, kernel.init(state.position), 20_000)
    case = FIGURES["exact"][0]
    orders = [[int(rank) - 1 for rank in order] for order in case["orders"]]
    assert case["dataset"] == "song"
    assert_mean(has_order(draws, orders), case["probabilities"], case["error"] / LIMIT)
    assert info.log_likelihood.shape == (20_000, 4, 1) and info.swap_rate.shape == (20_000, 4, 0)
    assert np.nanmean(info.acceptance_rate["jump"]) > 0 and not info.is_divergent.any()
    with pytest.raises(epljax.InputError, match="state must be like"):
        kernel.step(jax.random.key(0), state._replace(position=draws))


@pytest.mark.long
@pytest.mark.parametrize("temperatures", [1, 8])
def test_steps_in_a_scan_cross_between_mirrored_modes(paper_dir, temperatures):
    path = paper_dir.parent / "mixing" / "mirror_K10.ssv"
    if not path.is_file():
        pytest.skip("needs mixing/mirror_K10.ssv beside the folder EPLJAX_DATA_DIR")
    model = mcmc.model(epljax.read(path))
    state, tuning = mcmc.warm_up(jax.random.key(0), model, temperatures=temperatures)
    draws, _ = scanned(mcmc.mc3(model, tuning), state, 4_000)
    top_half = draws.choice_order[..., -1] < 5
    assert_mean(top_half, 0.5)
    assert (abs(top_half.mean(axis=1) - 0.5) < 0.25).all(), "a chain stayed in one mode"


@pytest.mark.long
@pytest.mark.parametrize("gibbs", [False, True])
def test_the_papers_kernel_matches_the_oracle(gibbs):
    model = mcmc.model(ORDERINGS)
    kernel = mcmc.paper_mc3(model, temperatures=2, gibbs=gibbs)
    state = kernel.init(mcmc.warm_up(jax.random.key(0), model)[0].position)
    draws, info = scanned(kernel, state, 20_000)
    draws = jax.tree.map(lambda x: x[:, 1_000:], draws)
    normalised = draws._replace(log_worth=jax.nn.log_softmax(draws.log_worth))
    assert_matches(normalised, oracle.posterior(ORDERINGS))
    assert 0 < info.swap_rate.mean() < 1


@pytest.mark.long
def test_traced_top_lists_match_the_oracle():
    lists = ORDERINGS[:, :2]
    sample = jax.jit(
        lambda x: mcmc.sample(jax.random.key(0), mcmc.model(x, n_items=5), draws=4_000)
    )
    ranks = np.where(np.argsort(ORDERINGS) < 2, np.argsort(ORDERINGS), -1)
    assert_matches(sample(lists), incomplete_oracle.posterior(ranks, np.ones_like(ranks, bool)))


@pytest.mark.long
@pytest.mark.parametrize("traced", [False, True])
def test_incomplete_rankings_match_the_oracle(traced):
    rows = [["a", ["b", "c"], "d"], ["c", "a"], ["d", "b", "a", "c"], ["b"]]
    data = epljax.Rankings.from_orderings(rows, [1, 2, 1, 1], incomplete="keep")

    def sample(data):
        return mcmc.sample(jax.random.key(0), mcmc.model(data), draws=4_000)

    draws = jax.jit(sample)(data) if traced else sample(data)
    exact = incomplete_oracle.posterior(data.ranks, data.present, data.counts)
    assert_matches(draws, exact, size=4)


@pytest.mark.long
def test_a_model_of_ones_own_under_vmap_matches_the_oracle():
    """Gamma(1) worths, written by hand, are the plain model."""

    def sample(key, orderings):
        model = mcmc.model(
            orderings,
            log_worth=lambda p: p["theta"],
            log_prior=lambda p: jnp.sum(p["theta"] - jnp.exp(p["theta"])),
            start={"theta": jnp.zeros(4)},
        )
        return mcmc.sample(key, model, draws=1_000, thin=1)

    orderings = oracle.simulate(np.random.default_rng(0), WORTH[:, :4], np.array([[2, 0, 3, 1]]), 4)
    draws = pooled(jax.jit(jax.vmap(sample))(keys(4), np.tile(orderings, (4, 1, 1))))
    draws = replace(draws, log_worth=jax.nn.log_softmax(draws.parameters["theta"]))
    assert_matches(draws, oracle.posterior(orderings[0]), size=4)


SHARDED = """
import jax, jax.numpy as jnp, numpy as np, epljax
from epljax import mcmc

def replicate(key):
    data_key, warm_key, step_key = jax.random.split(key, 3)
    lists = epljax.sample(data_key, [9.0, 3, 1, 0.3], [3, 0, 1, 2], 300, top=TOP)
    model = mcmc.model(lists, n_items=4)
    state, tuning = mcmc.warm_up(warm_key, model)
    kernel = mcmc.mc3(model, tuning)
    step_keys = jax.random.split(step_key, 50)
    state, _ = jax.lax.scan(lambda state, key: kernel.step(key, state), state, step_keys)
    return state.position.log_worth[:, 0], state.position.choice_order[:, 0]

def summarised(key, a, weights):
    lists = epljax.sample(key, [9.0, 3, 1, 0.3], [3, 0, 1, 2], 30, top=TOP)
    model = mcmc.model(lists, epljax.Prior(a=a, q=a + jnp.arange(4)), n_items=4, weights=weights)
    draws = mcmc.sample(key, model, min_ess=400)
    return draws.mean_position(), draws.log_order_probability([0, 1, 2, 3]), draws.converged

mesh, each = jax.make_mesh((2,), ("set",), (jax.sharding.AxisType.Auto,)), jax.P("set")
study = jax.jit(jax.shard_map(jax.vmap(replicate), mesh=mesh, in_specs=each, out_specs=each))
log_worth, order = study(jax.random.split(jax.random.key(0), 4))
assert len(order.sharding.device_set) == 2 and len(np.unique(log_worth)) == log_worth.size
assert (np.asarray(order)[..., 1] == 0).mean() > 0.7, order
given = jax.random.split(jax.random.key(0), 4), jnp.arange(1.0, 5), jnp.ones((4, 30))
study = jax.jit(jax.shard_map(jax.vmap(summarised), mesh=mesh, in_specs=each, out_specs=each))
positions, log_chance, converged = study(*given)
assert converged.all() and (log_chance < -1).all() and len(positions.sharding.device_set) == 2
np.testing.assert_allclose(positions.sum(axis=1), 10, rtol=1e-5)
if TOP == 4:  # The compiler may also be left to share out the work.
    sharded = jax.device_put(given, jax.NamedSharding(mesh, each))
    assert jax.jit(jax.vmap(summarised))(*sharded)[2].all()
"""


@pytest.mark.long
@pytest.mark.parametrize("top", [4, 2])
def test_a_study_runs_under_shard_map(top):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    words = [sys.executable, "-c", SHARDED.replace("TOP", str(top))]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("own", [False, True])
def test_every_kernel_traces_in_double_precision_under_strict_promotion(own):
    def everything(orderings):
        functions = {"log_worth": lambda p: p["x"], **OWN} if own else {}
        model = mcmc.model(orderings, **functions)
        state, tuning = mcmc.warm_up(keys(1)[0], model, temperatures=2)
        draws = mcmc.sample(keys(1)[0], model, min_ess=400)
        answers = () if own else (draws.mean_position(), draws.log_order_probability(range(5)))
        return mcmc.mc3(model, tuning).step(keys(1)[0], state)[1].log_likelihood, *answers

    with jax.enable_x64(), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        assert all(x.dtype == np.float64 for x in jax.eval_shape(everything, ORDERINGS))


@pytest.mark.long
def test_the_callers_precision_and_strictness_are_followed():
    with jax.enable_x64(), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        draws = mcmc.sample(jax.random.PRNGKey(0), mcmc.model(ORDERINGS), draws=2_000)
    assert draws.log_worth.dtype == np.float64
    assert_matches(jax.tree.map(np.asarray, draws), oracle.posterior(ORDERINGS))


OWN = {"log_prior": lambda p: -jnp.sum(p["x"] ** 2), "start": {"x": np.zeros(5)}}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: mcmc.model(x[0]), "data must be Rankings, or orderings of shape"),
        (lambda x: mcmc.model(x[None]), "use jax.vmap"),
        (lambda x: mcmc.model(x * 1.0), "data"),
        (lambda x: mcmc.model(x, n_items=3), "n_items"),
        (lambda x: mcmc.model(x, epljax.Prior(q=[1, 2])), "q has 2 entries"),
        (lambda x: mcmc.model(x, log_worth=lambda p: p["x"][:3], **OWN), r"log_worth must give"),
        (lambda x: mcmc.model(x, log_worth=lambda p: p["x"]), "log_prior must be a function"),
        (lambda x: mcmc.sample(jax.random.key(0), x), "model must come from mcmc.model"),
        (lambda x: mcmc.sample(keys(2), mcmc.model(x)), "key must be one key"),
        (lambda x: mcmc.warm_up(jax.random.key(0), mcmc.model(x), chains=0), "chains"),
        (lambda x: mcmc.mc3(mcmc.model(x), None), "tuning must be"),
        (lambda x: mcmc.paper_mc3(mcmc.model(x), burn_in=10), "burn_in is up to"),
        (lambda x: mcmc.model(x, weights=x[0]), "one entry for each of the 4 rows"),
        (lambda x: mcmc.model(x, weights=[1, 1, -1, 1]), "weights must be 0 or more"),
        (lambda x: mcmc.sample(keys(1)[0], mcmc.model(x), min_ess=400, thin=2), "Leave out draws"),
    ],
)
def test_a_wrong_argument_is_named_while_tracing(call, message):
    with pytest.raises(epljax.InputError, match=message):
        jax.eval_shape(call, ORDERINGS)
