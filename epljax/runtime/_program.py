"""A task's program, vmapped over *lanes*, and sharded over devices.

A lane holds one task, so the lanes of a batch can belong to different jobs.
"""

import math
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import partial
from typing import cast

import jax
import numpy as np

from epljax.runtime._compiler import Request, by_lane, executable, placement
from epljax.runtime._devices import Devices
from epljax.runtime._settings import neutral
from epljax.runtime._task import Program, Task

__all__ = ["batched", "compiled", "placement", "settings_for"]

# With fewer numbers than this in a lane, the driver's threads are the only ones worth having.
_SMALL_LANE = 2**13


def settings_for(task: Task) -> AbstractContextManager[None]:
    """JAX settings for this thread alone, whatever the caller's global ones are."""
    return neutral(double=task.dtype == np.float64)


def _over_lanes(program: Program, *arguments: object) -> tuple:
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(program)(*arguments)
    # Under vmap, every loop would carry a mask and every update would become a scatter.
    return jax.tree.map(lambda x: x[None], program(*jax.tree.map(lambda x: x[0], arguments)))


def batched(program: Program, devices: Devices) -> Callable[..., tuple]:
    """The function that is compiled."""
    lanes = partial(_over_lanes, program)
    if len(devices) == 1:
        return lanes
    mesh, spec = by_lane(devices).mesh, by_lane(devices).spec
    return jax.shard_map(lanes, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)


def compiled(signature: Hashable, lanes: int, devices: Devices) -> Callable[..., tuple]:
    """Call it under `settings_for`, which decides the precision."""
    program, structure, leaves = cast(tuple, signature)
    shapes = tuple(((lanes, *shape), kind) for shape, kind in leaves)
    small = sum(math.prod(shape) for shape, _ in leaves) < _SMALL_LANE
    request = Request(batched, program, structure, shapes, jax.enable_x64.value, small)
    return executable(request, devices)
