"""Compiled programs: a task's, vmapped over *lanes*, and sharded over devices.

A lane holds one task, so the lanes of a batch can belong to different jobs.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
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


def _placement(devices: Devices) -> Sharding:
    return _by_lane(devices) if len(devices) > 1 else make_single_device_sharding(devices[0])


@lru_cache(maxsize=64)
def _compiled(key: tuple, lanes: int, devices: Devices) -> jax.stages.Compiled:
    program, structure, leaves = key
    place = _placement(devices)
    shapes = [jax.ShapeDtypeStruct((lanes, *shape), kind, sharding=place) for shape, kind in leaves]
    lowered = jax.jit(batched(program, devices)).lower(*jax.tree.unflatten(structure, shapes))
    if devices[0].platform == "cpu":
        # An XLA that does not know the options gives the same answers without them, only slower.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()


def stacked(tasks: Sequence[Task], lanes: int) -> tuple:
    """The program's arguments. Spare lanes repeat the last task, and are ignored."""
    inputs = [(task.fixed, task.state) for task in tasks]
    if lanes == 1:
        return jax.tree.map(lambda x: x[None], inputs[0])
    return jax.tree.map(lambda *x: np.array(x), *inputs, *inputs[-1:] * (lanes - len(tasks)))


def run_batch(
    tasks: Sequence[Task], steps: int, lanes: int, devices: Devices, stop: threading.Event
) -> None:
    """Advance each task by `steps`, unless `stop` is set first."""
    with settings_for(tasks[0]):
        with _compiling:
            program = _compiled(tasks[0].signature, lanes, devices)
        fixed, states = stacked(tasks, lanes)
        if steps > 1:
            fixed = jax.device_put(fixed, _placement(devices))
        outputs = []
        for _ in range(steps):
            if stop.is_set():
                return
            states, output = program(fixed, states)
            outputs.append(jax.tree.map(np.asarray, output))
    by_lane = jax.tree.map(np.asarray, states), jax.tree.map(lambda *x: np.stack(x, 1), *outputs)
    leaves, structure = jax.tree.flatten(by_lane)
    for lane, task in enumerate(tasks):
        state, output = jax.tree.unflatten(structure, [x[lane] for x in leaves])
        task.record(state, output, steps)
