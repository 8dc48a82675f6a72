"""Compiled programs: a task's, vmapped over *lanes*, and sharded over devices.

A lane holds one task, so the lanes of a batch can belong to different jobs.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, make_single_device_sharding

from epljax.runtime._devices import Devices
from epljax.runtime._task import Program, Task

_compiling = threading.Lock()
_CPU_OPTIONS: dict = {
    # Hand XLA's kernel library the matrix products alone: its sums cost twice as much here.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Use the widest vectors that the processor has; XLA stops at 256 bits by default.
    "xla_cpu_prefer_vector_width": 512,
}


@contextmanager
def settings_for(task: Task) -> Iterator[None]:
    """JAX settings for this thread alone, whatever the caller's global ones are."""
    with (
        jax.enable_x64(task.dtype == np.float64),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
        jax.threefry_partitionable(True),
        jax.debug_nans(False),
    ):
        yield


def _by_lane(devices: Devices) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("lane",)), PartitionSpec("lane"))


def batched(program: Program, devices: Devices) -> Callable[..., tuple]:
    """The function that is compiled."""
    lanes = jax.vmap(program)
    if len(devices) == 1:
        return lanes
    mesh, spec = _by_lane(devices).mesh, _by_lane(devices).spec
    return jax.shard_map(lanes, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)


def placement(devices: Devices) -> Sharding:
    return _by_lane(devices) if len(devices) > 1 else make_single_device_sharding(devices[0])


@lru_cache(maxsize=64)
def _compiled(key: tuple, lanes: int, devices: Devices) -> jax.stages.Compiled:
    program, structure, leaves = key
    place = placement(devices)
    shapes = [jax.ShapeDtypeStruct((lanes, *shape), kind, sharding=place) for shape, kind in leaves]
    lowered = jax.jit(batched(program, devices)).lower(*jax.tree.unflatten(structure, shapes))
    if devices[0].platform == "cpu":
        # An XLA that does not know the options gives the same answers without them, only slower.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()


def compiled(signature: Hashable, lanes: int, devices: Devices) -> Callable[..., tuple]:
    with _compiling:
        return _compiled(signature, lanes, devices)
