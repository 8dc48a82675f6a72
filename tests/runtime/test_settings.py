"""Inside the user's JAX program: nothing starts early, and no setting changes a result."""

import os
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

import epljax
from epljax.runtime import _cache

UNUSUAL = {
    "enable_x64": "1",
    "numpy_rank_promotion": "raise",
    "numpy_dtype_promotion": "strict",
    "default_matmul_precision": "bfloat16",
    "default_prng_impl": "rbg",
    "threefry_partitionable": "0",
    "random_seed_offset": "7",
    "high_dynamic_range_gumbel": "1",
    "legacy_random_uniform": "0",
    "legacy_prng_key": "error",
    "softmax_custom_jvp": "1",
    "debug_nans": "1",
    "debug_infs": "1",
    "debug_key_reuse": "1",
    "check_tracer_leaks": "1",
    "disable_jit": "1",
    "no_tracing": "1",
    "no_execution": "1",
    "transfer_guard": "disallow_explicit",
    "explicit_x64_dtypes": "error",
    "error_checking_behavior_nan": "raise",
    "error_checking_behavior_divide": "raise",
    "error_checking_behavior_oob": "raise",
}
RESULTS = """
data = epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20, seed=1)
fit = epljax.fit(data, min_ess=2_000)
results = [
    data.orderings,
    epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20, seed=1, top=2).ranks,
    fit.log_worth,
    fit.choice_order,
    fit.predictive.probability(data),
    fit.predictive.rank_probabilities().values,
    fit.summary(),
]
"""
ELSEWHERE = f"""
import importlib, pickle, pkgutil, sys
import jax, epljax
for module in pkgutil.walk_packages(epljax.__path__, "epljax."):
    importlib.import_module(module.name)
epljax.Prior(q=[1, 2]), epljax.TunedSampler(), epljax.read([["a", "b"], ["b", "a"]])
jax.config.update("jax_num_cpu_devices", 1)  # It raises once a backend has started.

# Every program must be traced again here, but need not be compiled if that gives the same text.
sys.modules["epljax.runtime._identity"]._source = lambda packages: "{os.urandom(8).hex()}"
before = dict(jax.config.values)
{RESULTS}
assert before.items() <= jax.config.values.items()
pickle.dump(results, sys.stdout.buffer)
"""


@pytest.mark.long
def test_no_backend_starts_early_and_no_setting_matters_or_is_changed(small_fit):
    exec(RESULTS, here := {"epljax": epljax})
    variables = {f"JAX_{name.upper()}": value for name, value in UNUSUAL.items()}
    # JAX's own cache changes one of its settings as it starts.
    variables |= {"JAX_COMPILATION_CACHE_DIR": "", "EPLJAX_CACHE_DIR": str(_cache.folder() or "")}
    words = [sys.executable, "-c", ELSEWHERE]
    result = subprocess.run(words, env=os.environ | variables, capture_output=True)
    assert (result.returncode, result.stderr.decode()) == (0, "")
    for theirs, ours in zip(pickle.loads(result.stdout), here["results"], strict=True):
        np.testing.assert_array_equal(theirs, ours)


@pytest.mark.parametrize("double", [False, True])
def test_the_pure_functions_bear_strict_settings(double):
    worth, order = [3.0, 2.0, 1.0], [2, 0, 1]
    top = epljax.simulate(worth, order, n=5, top=1)

    @jax.jit
    def results(worth, key):
        orderings = epljax.sample(key, worth, order, 5)
        return (
            orderings,
            epljax.modal_ordering(worth, order),
            epljax.mode_preserving_worth(worth, order),
            jax.grad(lambda x: epljax.log_prob(orderings, x, order).sum())(worth),
            jax.grad(lambda x: epljax.log_prob(top, x, order).sum())(worth),
        )

    usual = results(np.array(worth), key := jax.random.key(0))
    with (
        jax.enable_x64(double),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        strict = results(np.array(worth), key)
    for theirs, ours in zip(strict, usual, strict=True):
        np.testing.assert_allclose(theirs, ours, rtol=1e-4, atol=1e-5)


def test_a_prediction_works_under_the_users_mesh_and_jit(small_fit, monkeypatch):
    expected, seen = small_fit.predictive.probability([0, 1, 2, 3, 4]), []
    monkeypatch.forget_programs()
    monkeypatch.setenv("EPLJAX_CACHE", "off")
    with jax.set_mesh(jax.make_mesh((1,), ("theirs",))):
        jax.jit(lambda: seen.append(small_fit.predictive.probability([0, 1, 2, 3, 4])))()
    assert seen == [expected]
