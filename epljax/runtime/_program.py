"""The compiled sampling program: chunks vmapped over *lanes*, and sharded over devices.

A lane holds one block of one fit, so the lanes of a batch can belong to different data sets.
"""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding

from epljax._errors import InputError
from epljax.inference._ensemble import Task
from epljax.sampling._engine import Moves, run_chunk

Devices = tuple[Any, ...]
_compiling = threading.Lock()
_CPU_OPTIONS: Any = {
    # Hand XLA's kernel library the matrix products alone: its sums cost twice as much here.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Use the widest vectors that the processor has; XLA stops at 256 bits by default.
    "xla_cpu_prefer_vector_width": 512,
}


def find_devices(device: Any) -> Devices:
    """All local devices of the default kind or of a named one, or the JAX devices given."""
    if isinstance(device, jax.Device):
        return (device,)
    if isinstance(device, list | tuple) and device:
        return tuple(found for each in device for found in find_devices(each))
    if device is not None and not isinstance(device, str):
        raise InputError(f"device must be a name such as 'cpu', 'gpu' or 'gpu:0'; got {device!r}.")
    kind, _, number = (device or "").lower().partition(":")
    try:
        devices = jax.local_devices(backend=kind or None)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind!r} device here, only {jax.default_backend()!r}. For an NVIDIA "
            "GPU, install epljax with its cuda extra; or leave out device= (--device)."
        ) from None
    if not number:
        return tuple(devices)
    if not number.isdecimal() or int(number) >= len(devices):
        raise InputError(f"There is no {device!r}. Use {kind}:0 to {kind}:{len(devices) - 1}.")
    return (devices[int(number)],)


def signature(task: Task) -> Hashable:
    """Tasks with equal signatures run the same program."""
    leaves, structure = jax.tree.flatten((task.block, task.state))
    return task.moves, task.length, structure, tuple((x.shape, x.dtype) for x in leaves)


@contextmanager
def settings_for(task: Task) -> Iterator[None]:
    """JAX settings for this thread alone, whatever the caller's global ones are."""
    with (
        jax.enable_x64(task.block.data.count.dtype == np.float64),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
        jax.threefry_partitionable(True),
        jax.debug_nans(False),
    ):
        yield


def _by_lane(devices: Devices) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("lane",)), PartitionSpec("lane"))


def batched(moves: Moves, length: int, devices: Devices) -> Callable[..., Any]:
    """The function that is compiled: (blocks, states) -> (states, traces, counts)."""
    lanes = jax.vmap(partial(run_chunk, moves, length))
    if len(devices) == 1:
        return lanes
    mesh, spec = _by_lane(devices).mesh, _by_lane(devices).spec
    return jax.shard_map(lanes, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)


def _placement(devices: Devices) -> Any:
    return _by_lane(devices) if len(devices) > 1 else make_single_device_sharding(devices[0])


@lru_cache(maxsize=64)
def _compiled(key: Any, lanes: int, devices: Devices) -> Any:
    moves, length, structure, leaves = key
    place = _placement(devices)
    shapes = [jax.ShapeDtypeStruct((lanes, *shape), kind, sharding=place) for shape, kind in leaves]
    lowered = jax.jit(batched(moves, length, devices)).lower(*jax.tree.unflatten(structure, shapes))
    if devices[0].platform == "cpu":
        # An XLA that does not know the options gives the same answers without them, only slower.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()


def stacked(tasks: Sequence[Task], lanes: int) -> Any:
    """The program's arguments. Spare lanes repeat the last task, and are ignored."""
    inputs = [(task.block, task.state) for task in tasks]
    return jax.tree.map(lambda *x: np.array(x), *inputs, *inputs[-1:] * (lanes - len(tasks)))


def run_batch(
    tasks: Sequence[Task], chunks: int, lanes: int, devices: Devices, stop: threading.Event
) -> None:
    """Advance each task by `chunks`, unless `stop` is set first."""
    with settings_for(tasks[0]):
        with _compiling:
            program = _compiled(signature(tasks[0]), lanes, devices)
        blocks, states = stacked(tasks, lanes)
        if chunks > 1:
            blocks = jax.device_put(blocks, _placement(devices))
        outputs = []
        for _ in range(chunks):
            if stop.is_set():
                return
            states, *output = program(blocks, states)
            outputs.append(jax.tree.map(np.asarray, output))
    states = jax.tree.map(np.asarray, states)
    traces = jax.tree.map(lambda *x: np.concatenate(x, axis=1), *(trace for trace, _ in outputs))
    counts = jax.tree.map(lambda *x: np.sum(x, 0, np.float64), *(count for _, count in outputs))
    leaves, structure = jax.tree.flatten((states, traces, counts))
    for lane, task in enumerate(tasks):
        state, trace, count = jax.tree.unflatten(structure, [x[lane] for x in leaves])
        task.record(state, trace, count, chunks)
