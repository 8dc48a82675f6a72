"""JAX's settings as the programs need them, whatever the user's are."""

import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import jax

_FOR_OPERATIONS: dict[str, object] = {
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "default_matmul_precision": "highest",
    # An infinite log-probability is an answer, and a NaN a rejected proposal.
    "debug_nans": False,
    "debug_infs": False,
    "error_checking_behavior_nan": "ignore",
    "error_checking_behavior_divide": "ignore",
    "error_checking_behavior_oob": "ignore",
    "check_static_indices": False,
    "transfer_guard_host_to_device": "allow",
    "transfer_guard_device_to_host": "allow",
    "transfer_guard_device_to_device": "allow",
}
_FOR_PROGRAMS = _FOR_OPERATIONS | {
    # These change the random numbers, or the rounding.
    "threefry_partitionable": True,
    "default_prng_impl": "threefry2x32",
    "random_seed_offset": 0,
    "legacy_random_uniform": True,  # The other kind can give exactly 1.
    "high_dynamic_range_gumbel": False,
    "softmax_custom_jvp": False,
    "use_direct_linearize": True,
    "explicit_x64_dtypes": "warn",
    "exec_time_optimization_effort": 0.0,
    "memory_fitting_effort": 0.0,
    # These are for finding faults in the user's own program, and would stop or slow ours.
    "disable_jit": False,
    "no_tracing": False,
    "no_execution": False,
    "debug_key_reuse": False,
    "check_tracer_leaks": False,
    "enable_checks": False,
    "legacy_prng_key": "allow",
    "eager_constant_folding": False,
}
# Settings that cannot change a program: they are about logs, JAX's own cache, or which devices
# there are. Every other one is taken to, whether or not we know of it.
_HARMLESS = re.compile(
    r"jax_(.*(compilation|persistent)_cache.*|log_.*|logging_level|debug_log_modules"
    r"|explain_cache_misses|traceback_filtering|transfer_guard"
    r"|default_device|num_cpu_devices|platforms|platform_name|.*_visible_devices)"
)
# Listed once, since a later import may add settings that only its own code reads.
_MAY_MATTER = sorted(name for name in jax.config.values if not _HARMLESS.fullmatch(name))


def in_force() -> str:
    """This thread's value of each setting that might change a program, as part of its key.

    So a setting that `neutral` does not know, or fails to override, affects only its own run.
    """
    values = jax.config.values
    return repr([values[name] for name in _MAY_MATTER])


@contextmanager
def overridden(values: dict[str, object]) -> Iterator[None]:
    """For this thread alone. A setting that cannot be found is left to `in_force`."""
    # JAX exports a context manager for only some settings, and lists them all in private.
    states = getattr(sys.modules.get("jax._src.config"), "config_states", {})
    with ExitStack() as stack:
        for name, value in values.items():
            state = states.get(f"jax_{name}", getattr(jax, name, None))
            if state is not None:
                stack.enter_context(state(value))
        yield


@contextmanager
def lenient() -> Iterator[None]:
    """For a pure function inside the user's program, which keeps their precision and their jit."""
    with overridden(_FOR_OPERATIONS):
        yield


@contextmanager
def neutral(*, double: bool) -> Iterator[None]:
    """For a program of our own. A device that is full raises Python's own error."""
    try:
        with overridden(_FOR_PROGRAMS | {"enable_x64": double}):
            yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
            raise MemoryError(str(error)) from error
        raise
