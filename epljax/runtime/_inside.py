"""Calls of our pure functions from inside the user's own JAX program."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax

from epljax.maths._arithmetic import varying_with
from epljax.maths._random import shardable
from epljax.runtime._settings import lenient

# The name that marks our own steps in a trace of the user's program.
OUR_OWN = "epljax_function"


@partial(jax.jit, static_argnums=(0, 1))
def epljax_function(function: Callable, static: tuple, *arguments: Any) -> Any:
    may_be_sharded = jax.device_count() > 1 or jax.sharding.get_abstract_mesh().manual_axes
    with shardable() if may_be_sharded else nullcontext():
        return function(*static, *arguments)


@lenient()
def call_inside(function: Callable, static: tuple, *arguments: Any) -> Any:
    """`function(*static, *arguments)`, compiled, even inside `shard_map`.

    There JAX wants each loop's state to be marked as differing between devices from its start,
    which the engine's loops are not. So the check is off inside, and the results are
    marked as the arguments are.
    """
    run = partial(epljax_function, function, static)
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return run(*arguments)
    whole = jax.sharding.PartitionSpec()
    unchecked = jax.shard_map(
        run, in_specs=whole, out_specs=whole, axis_names=frozenset(), check_vma=False
    )
    return varying_with(unchecked(*arguments), arguments)
