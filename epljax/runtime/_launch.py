"""Run one batch of tasks through its compiled program."""

import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from epljax.runtime._devices import Devices
from epljax.runtime._program import compiled, placement, settings_for
from epljax.runtime._task import Program, Script, Task


def stacked(tasks: Sequence[Task], lanes: int) -> tuple:
    """The program's arguments. Spare lanes repeat the last task, and are ignored."""
    inputs = [(task.fixed, task.state) for task in tasks]
    if lanes == 1:
        return jax.tree.map(lambda x: x[None], inputs[0])
    return jax.tree.map(lambda *x: np.array(x), *inputs, *inputs[-1:] * (lanes - len(tasks)))


class _Stopped(Exception):
    pass


def _call(
    lanes: int, devices: Devices, stop: threading.Event, program: Program, *arguments: object
) -> Any:
    if stop.is_set():
        raise _Stopped
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [x if x.ndim else np.full(lanes, x) for x in leaves]
    signature = program, structure, tuple((x.shape[1:], x.dtype) for x in leaves)
    result = compiled(signature, lanes, devices)(*jax.tree.unflatten(structure, leaves))
    # An accelerator runs ahead of the host. A CPU has nothing to gain by that, and would be
    # slower to stop.
    if devices[0].platform == "cpu":
        jax.tree.leaves(result)[0].block_until_ready()
    return result


def run_batch(
    tasks: Sequence[Task], steps: int, lanes: int, devices: Devices, stop: threading.Event
) -> None:
    """Advance each task by `steps`, unless `stop` is set first."""
    program, call = tasks[0].program, partial(_call, lanes, devices, stop)
    with settings_for(tasks[0]):
        if not steps:
            compiled(tasks[0].signature, lanes, devices)
            return
        step = partial(program, call) if isinstance(program, Script) else partial(call, program)
        fixed, states = stacked(tasks, lanes)
        if steps > 1 or isinstance(program, Script):
            fixed = jax.device_put(fixed, placement(devices))
        outputs = []
        try:
            for _ in range(steps):
                states, output = step(fixed, states)
                outputs.append(output)
        except _Stopped:
            return
        states, outputs = jax.tree.map(np.asarray, (states, outputs))
    by_lane = states, jax.tree.map(lambda *x: np.stack(x, 1), *outputs)
    leaves, structure = jax.tree.flatten(by_lane)
    for lane, task in enumerate(tasks):
        state, output = jax.tree.unflatten(structure, [x[lane] for x in leaves])
        task.record(state, output, steps)
