"""A model of one's own, against quadrature that shares no code with the package."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from made_up import with_slope
from monte_carlo import LIMIT, assert_mean, has_order

import epljax

FEATURES = np.array([[0.5, 0], [0.5, 1], [1, 0], [0, 1]])
ORDERS = oracle.all_orders(4)
# Most rankers put item 1 first and item 0 last, which either direction can explain.
ORDERINGS = np.repeat(
    [[1, 2, 3, 0], [1, 3, 2, 0], [2, 1, 3, 0], [1, 2, 0, 3]], [5, 2, 2, 1], axis=0
)
DATA = epljax.Rankings.from_orderings(ORDERINGS)
SCALE = 3.0


def log_worth(parameters):
    return FEATURES @ parameters["beta"]


def log_prior(parameters):
    return -jnp.sum(parameters["beta"] ** 2) / (2 * SCALE**2)


MODEL = {"log_worth": log_worth, "log_prior": log_prior, "start": {"beta": np.zeros(2)}}


def exact(orderings, features, scale, reach=(12, 12)):
    """Each choice order's probability, and the means of β and β². `features` may be by row."""
    grid = np.stack(np.meshgrid(*(np.linspace(-x, x, 161) for x in reach)), -1).reshape(-1, 2)
    by_row = np.broadcast_to(features, (len(orderings), 4, 2))
    log_weight = np.tile(-(grid**2).sum(axis=1) / (2 * scale**2), (len(ORDERS), 1))
    for ordering, own in zip(orderings, by_row, strict=True):
        log_weight += oracle.log_prob(ordering[None], grid @ own.T, ORDERS[:, None])[..., 0]
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    return weight.sum(axis=1), weight.sum(axis=0) @ grid, weight.sum(axis=0) @ grid**2


def assert_matches(fit, probability, mean, square):
    assert fit.converged
    assert_mean(has_order(fit, ORDERS), probability)
    assert_mean(fit.parameters["beta"], mean)
    assert_mean(fit.parameters["beta"] ** 2, square)


@pytest.fixture(scope="module")
def fit():
    return epljax.fit_model(DATA, **MODEL, min_ess=4_000)


def test_a_posterior_with_both_directions_matches_the_oracle(fit):
    answer = exact(ORDERINGS, FEATURES, SCALE)
    assert min(answer[0][0], answer[0][-1]) > 0.05
    assert_matches(fit, *answer)
    with pytest.raises(AssertionError):
        assert_matches(fit, *exact(ORDERINGS, FEATURES, SCALE / 2))


def fit_with_a_cliff(**options):
    """A trajectory that steps over the cliff in this prior diverges, however short its steps."""

    def cliff(parameters):
        return log_prior(parameters) - 1e6 * (parameters["beta"][0] > SCALE)

    functions = {"log_worth": lambda p: log_worth(p) / 100, "log_prior": cliff}
    with pytest.warns(epljax.ConvergenceWarning, match="diverged") as caught:
        fit = epljax.fit_model(DATA, **MODEL | functions, model="standard", min_ess=400, **options)
    assert "extend" not in str(caught[0].message)
    return fit


@pytest.fixture(scope="module")
def divergent(tmp_path_factory):
    path = tmp_path_factory.mktemp("cliff") / "run.nc"
    return fit_with_a_cliff(checkpoint=path), path


def test_divergences_are_reported_and_arviz_sees_them(divergent):
    fit, path = divergent
    assert not fit.converged and fit.diagnostics.divergences > 0
    pytest.importorskip("arviz")
    for each in fit, epljax.load(path):
        marks = each.to_arviz(log_likelihood=False).sample_stats["diverging"]
        assert marks.dtype == bool and 0 < marks.sum() <= fit.diagnostics.divergences


def test_a_finished_checkpoint_keeps_its_draws_however_many_diverged(divergent):
    fit, path = divergent
    np.testing.assert_array_equal(
        fit_with_a_cliff(checkpoint=path).log_likelihood, fit.log_likelihood
    )


def test_a_separate_run_that_has_not_converged_is_marked_and_warned_of(divergent):
    with pytest.warns(epljax.ConvergenceWarning, match="1 2 4 3 come from a run .* not converged"):
        table = divergent[0].parameter_summary([0, 1, 3, 2])
    assert table.attrs["sampled_separately"] and not table.attrs["converged"]


def test_the_parameters_given_a_rare_order_are_sampled_afresh_or_else_marked():
    x, order = np.array([0.0, 1, 0.5, 0.2]), np.tile(range(4), (4, 600, 1))
    order[0, :5] = rare = [2, 0, 3, 1]
    beta = np.random.default_rng(0).normal(size=(4, 600))
    table = with_slope(DATA, x, beta, order).parameter_summary(rare)
    assert table.attrs["sampled_separately"] and table.attrs["converged"]
    grid = np.linspace(-6, 6, 601)
    weight = np.exp(oracle.log_prob(ORDERINGS, np.outer(grid, x), rare).sum(axis=1) - grid**2)
    error = LIMIT * table["sd"].item() / np.sqrt(400)
    assert table["mean"].item() == pytest.approx(np.average(grid, weights=weight), abs=error)
    without = with_slope(DATA, x, beta, order, with_functions=False)
    with pytest.warns(epljax.ConvergenceWarning, match="rest on only 5 draws"):
        assert not without.parameter_summary(rare).attrs["converged"]


def test_it_has_diagnostics_predictions_checks_and_arviz(fit):
    assert list(fit.diagnostics.table.index[:3]) == ["log-likelihood", "beta[1]", "beta[2]"]
    assert fit.diagnostics.divergences == 0
    worths = fit.parameters["beta"] @ FEATURES.T
    each = np.exp(oracle.log_prob(ORDERINGS[:1], worths, fit.choice_order))[..., 0]
    predicted = fit.predictive.using(draws=each.size).probability(ORDERINGS[0])
    np.testing.assert_allclose(predicted, each.mean(), rtol=1e-4)
    assert fit.checks.verdict == "passed" and "beta[2]" in repr(fit)
    assert fit.to_arviz().posterior["beta"].shape == fit.parameters["beta"].shape


def test_it_opens_without_its_functions_and_goes_on_with_them(fit, tmp_path):
    fit.save(tmp_path / "own.nc")
    loaded = epljax.load(tmp_path / "own.nc")
    np.testing.assert_array_equal(loaded.parameters["beta"], fit.parameters["beta"])
    assert loaded.converged and "need its functions" in " ".join(repr(loaded).split())
    for use in (lambda: loaded.extend(10), lambda: loaded.predictive):
        with pytest.raises(epljax.InputError, match="holds no code"):
            use()
    with pytest.raises(epljax.InputError, match="do not give the values"):
        epljax.load(tmp_path / "own.nc", log_worth=lambda p: -log_worth(p), log_prior=log_prior)
    longer = fit.extend(40).parameters["beta"]
    np.testing.assert_array_equal(longer[:, :-40], fit.parameters["beta"])


@pytest.mark.long
def test_a_checkpoint_and_a_loaded_fit_go_on_as_the_original(tmp_path):
    path, options = tmp_path / "run.nc", {"model": "standard", "draws": 200}
    first = epljax.fit_model(DATA, **MODEL, **options, min_ess=100, checkpoint=path)
    loaded = epljax.load(path, log_worth=log_worth, log_prior=log_prior)
    np.testing.assert_array_equal(*(x.extend(64).parameters["beta"] for x in (first, loaded)))
    other = MODEL | {"log_prior": lambda p: 2 * log_prior(p)}
    with pytest.raises(epljax.InputError, match="the worths or their prior"):
        epljax.fit_model(DATA, **other, **options, min_ess=100, checkpoint=path)


@pytest.mark.long
def test_worths_by_row_match_the_oracle():
    features = np.random.default_rng(0).normal(size=(10, 4, 2))
    by_row = MODEL | {"log_worth": lambda p: features @ p["beta"]}
    fit = epljax.fit_model(DATA, **by_row, min_ess=4_000)
    assert_matches(fit, *exact(ORDERINGS, features, SCALE, reach=(5, 5)))
    assert fit.predictive.probability().shape == (10,)


@pytest.mark.long
def test_the_salad_data_have_both_directions(real_dir):
    data = epljax.read(real_dir / "salad.rda", layout="ranks")
    acids = np.array([[0.5, 0], [0.5, 10], [1, 0], [0, 10]])
    fit = epljax.fit_model(
        data,
        log_worth=lambda p: acids @ p["beta"],
        log_prior=lambda p: -jnp.sum(p["beta"] ** 2) / 50,
        start={"beta": np.zeros(2)},
        min_ess=10_000,
    )
    answer = exact(data.orderings.repeat(data.counts, axis=0), acids, 5, reach=(8, 0.8))
    np.testing.assert_allclose(answer[0][[0, -1]], [0.823, 0.121], atol=0.001)
    assert_matches(fit, *answer)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"log_worth": lambda p: p["beta"]}, r"log_worth must give .* \(4,\), .* gives \(2,\)"),
        ({"log_prior": lambda p: p["beta"]}, "log_prior must give one number"),
        ({"log_worth": lambda p: p["gamma"]}, "log_worth asks for 'gamma'"),
        ({"log_worth": lambda p: np.exp(log_worth(p))}, "log_worth cannot be traced"),
        ({"log_worth": lambda p: jnp.log(log_worth(p))}, "log_worth is not finite .* item 1"),
        ({"log_prior": lambda p: jnp.log(p["beta"] - 1).sum()}, "log_prior is nan at start"),
        ({"log_prior": lambda p: -jnp.sqrt(p["beta"]).sum()}, r"gradient of log_prior in beta\[1"),
        ({"start": np.zeros(2)}, "start must map"),
        ({"start": {"beta": [0, np.nan]}}, "must be finite"),
        ({"prior": epljax.Prior(a=2)}, "takes its place"),
    ],
)
def test_a_faulty_model_is_refused_with_the_reason(change, message):
    with pytest.raises(epljax.InputError, match=message) as kept:
        epljax.fit_model(DATA, **MODEL | change)
    assert kept.value and jnp.asarray(FEATURES).dtype == jnp.float32


def test_the_users_own_jax_code_still_runs_afterwards(fit):
    assert len(fit.predictive.standing()) == 4
    assert jnp.asarray(FEATURES).dtype == (FEATURES @ jnp.zeros(2)).dtype == jnp.float32


def test_a_fit_keeps_its_own_copy_of_what_the_functions_read(fit, tmp_path):
    features = FEATURES.copy()
    fit.save(tmp_path / "own.nc")
    functions = {"log_worth": lambda p: features @ p["beta"], "log_prior": log_prior}
    loaded = epljax.load(tmp_path / "own.nc", **functions)
    features[:] = 0
    assert loaded.predictive.versus(0, 1) == fit.predictive.versus(0, 1)


def test_an_array_that_the_users_own_jit_reads_stays_single_too(fit, tmp_path):
    fit.save(tmp_path / "own.nc")
    features = FEATURES.copy()
    own = jax.jit(lambda p: features @ p["beta"])
    loaded = epljax.load(tmp_path / "own.nc", log_worth=own, log_prior=log_prior)
    assert jnp.asarray(features).dtype == (features @ jnp.zeros(2)).dtype == jnp.float32
    assert loaded.converged
