"""The time and the memory of one iteration of the default sampler."""

import threading

import jax
import numpy as np
from epljax.inference._ensemble import TaskRunner
from epljax.inference.warmup._chains import start_untempered
from epljax.inference.warmup._mode_table import table_without_modes
from epljax.inference.warmup._phases import untempered_ladder
from epljax.inference.warmup._runner import ROUND
from epljax.sampling._kernels import TunedKernel

from benchmarks.common import Options, timed
from epljax.engine._model import Model
from epljax.runtime import _launch, _program
from epljax.runtime._devices import find_devices


def iteration_cost(model: Model, options: Options, scale: float = 0.01) -> tuple[float, float]:
    """Seconds and bytes for one chain. Only the work of NUTS depends on the metric's `scale`."""
    width, devices = model.widest_block, find_devices(options.device)[:1]
    ladder = untempered_ladder(model, table_without_modes(model, np.full(model.n_reals, scale)))
    position = jax.tree.map(lambda x: np.stack([x] * width), model.typical_position())
    state = start_untempered(position, np.zeros(2, np.uint32))
    [task] = TaskRunner(TunedKernel(), width).chunk_tasks(model, ladder, state, ROUND)
    length = task.program.length
    chunks = max(1, 500_000 // (model.cells * length))
    times = [
        timed(_launch.run_batch, [task], chunks, 1, devices, threading.Event())[0]
        for _ in range(2 * options.seeds + 2)
    ]
    with _program.settings_for(task):
        used = _program.compiled(task.signature, 1, devices).memory_analysis()
    total = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
    return float(np.median(times[1:])) / (chunks * length * width), total / width
