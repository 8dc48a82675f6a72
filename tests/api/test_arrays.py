"""Many data sets in one array. Nearly all have one shape, and so share their programs."""

import os
import pickle
import subprocess
import sys
import tracemalloc

import incomplete_oracle
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from draws import assert_same_draws
from interrupts import PowerCut, clock, keyboard, power_cut
from monte_carlo import LIMIT, assert_mean, has_order, mean_and_error

import epljax
from epljax import InputError, Prior

SETS, ORDERS = 320, oracle.all_orders(4)
ROWS = oracle.simulate(np.random.default_rng(0), np.log([[6, 2, 1, 0.3]]), ORDERS[[14]], 6)[0]
# Even sets are the first four rows, padded with nonsense. Odd ones are all six, the first twice.
ARRAY, WEIGHTS = (
    np.tile(ROWS, (SETS, 1, 1)),
    np.tile([[1.0, 1, 1, 1, 0, 0], [2, 1, 1, 1, 1, 1]], (SETS // 2, 1)),
)
ARRAY[::2, 4:] = [[-1] * 4, [9, 9, 0, 1]]
OBSERVED = ROWS[:4], ROWS[[0, *range(6)]]


def summary(draws):
    return {
        "stages": draws.stage_probabilities(),
        "positions": draws.mean_position(),
        "worth": jnp.exp(draws.log_worth).mean(axis=(0, 1)),
        "ok": draws.converged,
    }


def summarised(array=ARRAY, weights=WEIGHTS, **options):
    return epljax.fit_many(array, weights=weights, **{"summarise": summary} | options)


def assert_equal(results, others):
    jax.tree.map(np.testing.assert_array_equal, results, others)


def assert_is_the_posterior(results, exact):
    """Each set's mean is independent of the others', and so stands for a chain of one draw."""
    assert results["ok"].all()
    fills = ORDERS[..., None] == np.arange(4)
    stages = (
        np.tensordot(exact.order.value, fills, 1),
        np.tensordot(exact.order.error**2, fills, 1) ** 0.5,
    )
    assert_mean(results["stages"][:, None], *stages)
    assert_mean(results["worth"][:, None], *exact.worth)


def part(results, index):
    return jax.tree.map(lambda x: x[index], results)


@pytest.fixture(scope="module")
def results():
    return summarised()


@pytest.fixture(scope="module")
def fits():
    return epljax.fit_many(ARRAY, weights=WEIGHTS)


def test_weights_count_rows_and_padding_counts_for_nothing(results):
    assert results["stages"].shape == (SETS, 4, 4) and isinstance(results["ok"], np.ndarray)
    for first, rows in enumerate(OBSERVED):
        assert_is_the_posterior(part(results, np.s_[first::2]), oracle.posterior(rows))
    with pytest.raises(AssertionError):
        assert_is_the_posterior(part(results, np.s_[::2]), oracle.posterior(OBSERVED[1]))
    assert len(np.unique(results["worth"][:, 0])) > 0.99 * SETS


def test_each_set_may_have_a_prior_of_its_own():
    a, q = np.tile([0.7, 3], SETS // 2), np.tile([[1, 2, 4, 8], [5, 1, 1, 1]], (SETS // 2, 1))
    found = summarised(prior=Prior(a=a[:, None], q=q))
    for first, rows in enumerate(OBSERVED):
        exact = oracle.posterior(rows, a=a[first], q=q[first])
        assert_is_the_posterior(part(found, np.s_[first::2]), exact)
    fit = epljax.fit_many(ARRAY, Prior(a=a, q=q), weights=WEIGHTS)[1]
    assert fit.prior == Prior(a=3, q=[5, 1, 1, 1])


def test_lists_of_the_best_few_match_the_oracle():
    fits = epljax.fit_many(ROWS[None, :, :2], n_items=4, min_ess=10_000)
    ranks = np.where(ROWS.argsort() < 2, ROWS.argsort(), -1)
    exact = incomplete_oracle.posterior(ranks, np.ones_like(ranks, bool))
    np.testing.assert_array_equal((fit := fits[0]).data.ranks, ranks)
    assert_mean(has_order(fit, ORDERS), *exact.order)
    assert_mean(fit.worth, *exact.worth)


def test_the_fits_are_a_sequence_whose_tables_label_the_summaries(fits, results):
    assert isinstance(fits, epljax.Fits) and len(fits) == SETS and fits.converged.all()
    assert repr(fits) == "<320 fits, of which 320 have converged>"
    for number, fit in [(0, fits[0]), (SETS - 1, fits[-1]), *zip((5, 7), fits[5:9:2], strict=True)]:
        np.testing.assert_allclose(fit.stage_probabilities(), results["stages"][number], 1e-6)
        positions = fit.predictive.standing()["mean_position"][list(fit.items)]
        np.testing.assert_allclose(positions, results["positions"][number], 1e-5)
    with pytest.raises(IndexError):
        fits[SETS]
    assert_same_draws(pickle.loads(pickle.dumps(fits))[3], fits[3])


def test_one_of_the_fits_answers_saves_and_extends(fits, tmp_path):
    fit = fits[1]
    assert isinstance(fit, epljax.Fit) and fit.converged and fit.items == ("1", "2", "3", "4")
    np.testing.assert_array_equal(fits[0].data.orderings, OBSERVED[0])
    assert fit.data.weights.tolist() == [2, 1, 1, 1, 1, 1] and "Standing" in fit.summary()
    fit.save(tmp_path / "fit.nc")
    loaded, made = epljax.load(tmp_path / "fit.nc"), fit.log_worth.shape[1]
    assert_same_draws(loaded, fit)
    longer = loaded.extend(min_ess=4_000)
    assert longer.converged and longer.diagnostics.ess >= 4_000
    np.testing.assert_array_equal(longer.log_worth[:, :made], fit.log_worth)
    assert_mean(longer.worth, *oracle.posterior(OBSERVED[1]).worth)


def test_the_fits_keep_their_data_if_the_caller_reuses_the_array(fits):
    array, weights = ARRAY.copy(), WEIGHTS.copy()
    own = epljax.fit_many(array, weights=weights)
    array[:], weights[:] = [3, 2, 1, 0], 5
    np.testing.assert_array_equal(own[0].data.orderings, fits[0].data.orderings)
    assert own[0].data.weights.tolist() == [1] * 4


def test_the_results_depend_on_the_seed_and_not_on_the_cores_or_the_array_s_type(results):
    assert_equal(summarised(jnp.asarray(ARRAY, np.int8), threads=2), results)
    assert (summarised(seed=1)["worth"] != results["worth"]).mean() > 0.99


def test_a_function_that_reads_a_changed_value_is_not_taken_for_the_old_one(tmp_path):
    scale = np.ones(4)

    def scaled(draws):
        return scale * draws.log_worth[0, 0]

    first = summarised(summarise=scaled, checkpoint=tmp_path)
    scale[:] = 2
    np.testing.assert_array_equal(summarised(summarise=scaled), 2 * first)
    with pytest.raises(InputError, match="summarise differ"):
        summarised(summarise=scaled, checkpoint=tmp_path)


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["plain", "jitted"])
def test_a_function_s_arrays_stay_in_the_caller_s_precision(wrap):
    """The fits are in single precision, and the caller's own program in double."""
    x = np.linspace(0, 1, 4)
    with jax.enable_x64():
        found = summarised(summarise=wrap(lambda draws: draws.log_worth[0, 0] @ x))
        assert found.dtype == np.float32
        assert jnp.asarray(x).dtype == (x @ jnp.zeros((4, 2))).dtype == jnp.float64


def test_a_fit_in_double_precision_does_not_harm_the_caller_s_single():
    x = np.linspace(0, 1, 4)
    found = summarised(ARRAY[1:2], 1e5 * WEIGHTS[1:2], summarise=lambda d: d.log_worth[0, 0] @ x)
    assert found.dtype == np.float64
    assert jnp.asarray(x).dtype == (x @ jnp.zeros((4, 2))).dtype == jnp.float32


def test_an_interrupted_batch_resumes_to_the_same_results(results, tmp_path):
    with clock(10, 8, power_cut), pytest.raises(PowerCut):
        summarised(checkpoint=tmp_path)
    first = set(tmp_path.glob("sets-*"))
    assert first
    assert_equal(summarised(checkpoint=tmp_path), results)
    assert len(whole := set(tmp_path.glob("sets-*"))) > len(first)
    assert_equal(summarised(checkpoint=tmp_path), results)
    assert set(tmp_path.glob("sets-*")) == whole
    (damaged := first.pop()).write_bytes(damaged.read_bytes()[:100])
    assert_equal(summarised(checkpoint=tmp_path), results)


def test_ctrl_c_gives_the_fits_so_far_and_the_checkpoint_the_rest(fits, tmp_path):
    with keyboard() as press, clock(10, 8, press), pytest.raises(KeyboardInterrupt) as caught:
        epljax.fit_many(ARRAY, weights=WEIGHTS, checkpoint=tmp_path)
    some, resumed = caught.value.fits, epljax.fit_many(ARRAY, weights=WEIGHTS, checkpoint=tmp_path)
    done, left = some.converged.argmax(), some.converged.argmin()
    assert some[left] is None
    for fit, number in (some[done], done), (resumed[done], done), (resumed[left], left):
        assert_same_draws(fit, fits[number])


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"min_ess": 500},
        {"array": ARRAY[:, :, ::-1]},
        {"weights": 2 * WEIGHTS},
        {"prior": Prior(a=[4, 3, 2, 1])},
        {"summarise": lambda draws: draws.ess},
        {"summarise": None},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_checkpoint_of_another_batch_is_refused_and_left_alone(change, tmp_path):
    options = {"prior": Prior(a=[1, 2, 3, 4]), "checkpoint": tmp_path}
    with clock(1, 2, power_cut), pytest.raises(PowerCut):
        summarised(**options)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="of another batch"):
        summarised(**options | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_folder_of_other_files_is_no_checkpoint(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds other files"):
        summarised(checkpoint=tmp_path)


def test_memory_does_not_grow_with_the_number_of_sets(results):
    def peak(times):
        array, weights = np.tile(ARRAY, (times, 1, 1)), np.tile(WEIGHTS, (times, 1))
        tracemalloc.start()
        summarised(array, weights)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    # One set's draws take 30,000 bytes, and its summaries 100.
    assert peak(8) - peak(2) < 6 * SETS * 500


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"array": changed(ARRAY, (301, 2), [1, 2, 3, 4])},
            r"datasets\[301\], row 2: \[1, 2, 3, 4",
        ),
        ({"array": changed(ARRAY, (7, 5), [0, 0, 1, 2])}, r"datasets\[7\], row 5: .* different"),
        ({"weights": None}, r"datasets\[0\], row 4: .* Give padding a weight of 0"),
        ({"weights": changed(WEIGHTS, (9, 1), np.nan)}, r"datasets\[9\], row 1: the weight is nan"),
        ({"weights": changed(WEIGHTS, 8, 0)}, r"datasets\[8\]: every weight is 0"),
        ({"weights": WEIGHTS[:, :5]}, "weights must be numbers by"),
        ({"array": ARRAY[:, :, :2]}, "give n_items"),
        ({"array": ARRAY * 1.0}, "must hold integers"),
        ({"array": ARRAY[0]}, "use epljax.fit"),
        ({"n_items": 3}, "n_items"),
        ({"prior": Prior(a=np.ones((3, 1)))}, "3 rows for 320 data sets"),
        ({"prior": [Prior()] * SETS}, "give one Prior"),
        (
            {"array": ARRAY[:4], "weights": WEIGHTS[:4], "prior": Prior(a=[1, 2, 3, 4])},
            "by set or by",
        ),
        ({"groups": 2}, "leave out summarise"),
        ({"summarise": "stages"}, "must be a function"),
        ({"summarise": lambda draws: np.mean(np.array(draws.log_worth))}, "must be a JAX function"),
        ({"summarise": lambda draws: 1 if draws.converged else 0}, "no Python test"),
        ({"summarise": lambda draws: None}, "returned no array"),
    ],
)
def test_bad_input_is_named_before_any_work(options, message, monkeypatch):
    monkeypatch.setattr("jax.stages.Compiled.__call__", lambda *_: pytest.fail("a program ran"))
    with pytest.raises(InputError, match=message):
        summarised(**options)


def test_unconverged_sets_are_counted_in_one_warning():
    with pytest.warns(epljax.ConvergenceWarning, match=r"2 of 2 fits .* Keep draws.converged"):
        assert not summarised(ARRAY[:2], WEIGHTS[:2], max_iterations=8)["ok"].any()


def test_a_long_batch_tells_a_log_how_long_it_has_left(capsys):
    with clock(10):
        summarised()
    assert " left at this pace." in capsys.readouterr().err
    with clock(10):
        summarised(progress=False)
    assert not capsys.readouterr().err
    summarised(progress=True)
    assert "/320" in capsys.readouterr().err


def test_dask_gives_the_same_results(results, fits):
    distributed = pytest.importorskip("distributed")
    options = {
        "processes": False,
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
    }
    with distributed.Client(**options) as client:
        assert_equal(summarised(client=client), results)
        assert_same_draws(epljax.fit_many(ARRAY, weights=WEIGHTS, client=client)[99], fits[99])


ON_TWO_DEVICES = """
import jax, numpy as np, epljax
used, call = set(), jax.stages.Compiled.__call__
def spy(self, *arguments):
    result = call(self, *arguments)
    used.update(device.id for x in jax.tree.leaves(result) for device in x.devices())
    return result
jax.stages.Compiled.__call__ = spy
array = np.random.default_rng(0).permuted(np.tile(range(3), (320, 6, 1)), axis=2)
options = {"summarise": lambda draws: draws.log_worth[0, -1], "model": "standard"}
first = epljax.fit_many(array, device="cpu:1", **options)
assert used == {1}, used
used.clear()
np.testing.assert_array_equal(epljax.fit_many(array, **options), first)
assert used == {0, 1}, used
"""


@pytest.mark.long
def test_several_devices_share_the_sets_and_give_the_same_results():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    words = [sys.executable, "-c", ON_TWO_DEVICES]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_each_set_of_an_array_may_be_a_mixture():
    rng, theta = np.random.default_rng(0), np.log([[27, 9, 3, 1]])
    camps = [oracle.simulate(rng, sign * theta, ORDERS[:1], 120)[0] for sign in (1, -1)]
    array = np.stack([np.vstack([camps[0][:n], camps[1][n:]]) for n in (100, 70)])
    for mixture, n in zip(epljax.fit_many(array, groups=2), (100, 70), strict=True):
        share = mixture.share[..., 0]
        assert isinstance(mixture, epljax.Mixture) and mixture.converged
        assert abs(share.mean() - n / 120) < LIMIT * share.std()
        assert_mean(mixture.share, *mean_and_error(epljax.fit_mixture(mixture.data, 2).share))
    assert mixture.extend(8).share.shape[1] == mixture.share.shape[1] + 8


@pytest.mark.long
def test_hard_sets_are_handed_on_to_other_moves_and_kept_by_the_checkpoint(tmp_path):
    rng = np.random.default_rng(0)
    array, weights = rng.permuted(np.tile(range(6), (256, 20, 1)), axis=2), np.ones((256, 20))
    array[::50, :2], weights[::50] = [range(6), [1, 0, 2, 3, 5, 4]], [60, 2] + [0] * 18
    options = {"prior": Prior(a=0.3), "weights": weights, "checkpoint": tmp_path}
    fits, again = (epljax.fit_many(array, **options) for _ in range(2))
    hard = [x for x in range(0, 256, 50) if len(fits[x].diagnostics.acceptance.columns) > 1]
    assert fits.converged.all() and hard
    for number in 1, hard[0]:
        assert_same_draws(again[number], fits[number])
        alone = epljax.fit(fits[number].data, options["prior"])
        assert_mean(
            again[number].extend(min_ess=1_000).log_likelihood,
            *mean_and_error(alone.log_likelihood),
        )
