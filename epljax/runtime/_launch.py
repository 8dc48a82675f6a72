"""Run one batch of tasks through its compiled program."""

import threading
from collections.abc import Sequence

import jax
import numpy as np

from epljax.runtime._devices import Devices
from epljax.runtime._program import compiled, placement, settings_for
from epljax.runtime._task import Task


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
        program = compiled(tasks[0].signature, lanes, devices)
        if not steps:
            return
        fixed, states = stacked(tasks, lanes)
        if steps > 1:
            fixed = jax.device_put(fixed, placement(devices))
        outputs = []
        for _ in range(steps):
            if stop.is_set():
                return
            states, output = program(fixed, states)
            outputs.append(output)
            # An accelerator runs ahead of the host. A CPU has nothing to gain by that, and would
            # be slower to stop.
            if devices[0].platform == "cpu":
                jax.tree.leaves((states, output))[0].block_until_ready()
        states, outputs = jax.tree.map(np.asarray, (states, outputs))
    by_lane = states, jax.tree.map(lambda *x: np.stack(x, 1), *outputs)
    leaves, structure = jax.tree.flatten(by_lane)
    for lane, task in enumerate(tasks):
        state, output = jax.tree.unflatten(structure, [x[lane] for x in leaves])
        task.record(state, output, steps)
