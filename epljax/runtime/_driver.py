"""The one loop that runs jobs: it batches their tasks, and keeps every core or device busy."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

from epljax._cores import cores, is_capped
from epljax.runtime._devices import SHARE_OF_DEVICE, Devices, device_bytes
from epljax.runtime._launch import run_batch
from epljax.runtime._task import Job, Result, Task

Label = TypeVar("Label")
# On a CPU a batch pays only until it outweighs the cost of starting each operation.
_CPU_BATCH_CELLS, _MOST_CPU_LANES = 2**17, 16
_JOBS_A_LANE = 8
# A batch takes as long with one task as when it is full, so those that few jobs need are narrow.
_LANES_IF_RARE = 2
# Enough to fill an accelerator.
_MOST_LANES = 1024
# After this many steps a batch makes way for others, and its outputs are trimmed.
_MOST_STEPS_AT_ONCE = 16
# Tasks with this many steps left, or more, wait together.
_LONGEST_APART = 6
# While their programs compile, this many tasks may wait for the next kind of job to be reached.
_MOST_HELD = 48
# An accelerator does this many times as much before its outputs are copied to the host.
_ACCELERATOR_STRIDE = 32
# A task's working memory would hold the outputs of at least this many of its steps.
_OUTPUTS_IN_A_TASK = 16


@dataclass(frozen=True)
class Resources:
    devices: Devices
    memory: int | None = None  # a budget in bytes, for batches of many fits; None for one fit
    jobs: int | None = None  # how many there are in all, if that is known

    @cached_property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def for_batch(self) -> bool:
        return self.memory is not None

    @property
    def stride(self) -> int:
        return 1 if self.on_cpu else _ACCELERATOR_STRIDE

    @cached_property
    def workers(self) -> int:
        # XLA leaves the other cores idle on arrays this small, so host threads fill them. On an
        # accelerator a second thread prepares one batch while another runs.
        return max(1, cores() // len(self.devices)) if self.on_cpu else 2

    def lanes(self, tasks: list[Task], alike: int | None = None) -> int:
        """The batch size for tasks like these, from so many `alike` jobs if that is known."""
        count, task = len(self.devices), tasks[0]
        if self.memory is None:
            if self.on_cpu:
                return count
            return count * max(
                1, min(-(-len(tasks) // count), int(self._room(math.inf) / task.bytes))
            )
        useful = min(
            _LANES_IF_RARE if task.is_rare else _MOST_CPU_LANES, _CPU_BATCH_CELLS // task.cells
        )
        if alike is not None:
            # Jobs end at different times, so a batch as wide as their number would be half empty.
            # A lone lane runs without `vmap`, and so would round differently from a wider batch.
            useful = min(useful, max(2, alike // _JOBS_A_LANE))
        if not self.on_cpu:
            # Rounded up to a power of 2 below, so that few sizes are ever compiled.
            needed = -(-(alike or self.jobs or _MOST_LANES * count) // count)
            useful = min(_MOST_LANES, 2 * needed - 1)
        affordable = int(self._room(self.memory // count) // task.bytes)
        return count << (max(1, min(useful, affordable)).bit_length() - 1)

    def steps(self, tasks: list[Task], lanes: int) -> int:
        """How far a batch goes before its outputs are trimmed. Until then its device holds them."""
        most = _MOST_STEPS_AT_ONCE
        if not self.on_cpu:
            room = self._room((self.memory or math.inf) / len(self.devices))
            fitting = _OUTPUTS_IN_A_TASK * room * len(self.devices) / (lanes * tasks[0].bytes)
            most = int(max(most, min(most * self.stride, fitting)))
        return min(most, *(task.steps for task in tasks))

    def _room(self, budget: float) -> float:
        """The bytes that one worker's batch may take of each device."""
        limit = math.inf if self.on_cpu else SHARE_OF_DEVICE * device_bytes(self.devices[0])
        return min(budget, limit) / self.workers


@dataclass(eq=False)
class _Active(Generic[Label, Result]):
    label: Label
    job: Job[Result]
    tasks: int = 0


class _Kind(NamedTuple):
    """Tasks of one kind can share a batch."""

    program: int  # stands for their signature, which is slow to compare
    lanes: int


_Waiting = tuple[_Active, Task]


class _Queues:
    """Waiting tasks, by their kind and by their length.

    A batch stops when its shortest task ends, and each step takes as long as its slowest lane. So
    tasks of equal length go together where there are enough of them. Those whose program is
    `compiling` are held, so that no worker waits for it.
    """

    def __init__(self) -> None:
        self.waiting: dict[tuple[_Kind, Hashable], deque[_Waiting]] = {}
        self.compiling: set[_Kind] = set()

    def add(self, kind: _Kind, active: _Active, task: Task) -> None:
        length = min(task.steps, _LONGEST_APART), task.loops
        self.waiting.setdefault((kind, length), deque()).append((active, task))

    def ready(self) -> list[tuple[_Kind, Hashable]]:
        return [key for key in self.waiting if key[0] not in self.compiling]

    def full_batches(self) -> int:
        return sum(len(self.waiting[key]) // key[0].lanes for key in self.ready())

    def may_hold_more(self, memory: float) -> bool:
        held = (self.waiting[key] for key in self.waiting if key[0] in self.compiling)
        sizes = [task.bytes for queue in held for _, task in queue]
        return len(sizes) < _MOST_HELD and sum(sizes) < memory

    def pop(self) -> tuple[_Kind, list[_Waiting]]:
        """The oldest of the full batches; or else the fullest, with any others of its kind."""
        first = max(self.ready(), key=lambda key: min(1, len(self.waiting[key]) / key[0].lanes))
        kind, batch = first[0], list[_Waiting]()
        for key in [first, *(key for key in self.waiting if key != first and key[0] == kind)]:
            if len(batch) < kind.lanes:
                queue = self.waiting.pop(key)
                batch += [queue.popleft() for _ in range(min(kind.lanes - len(batch), len(queue)))]
                if queue:
                    self.waiting[key] = queue
        return kind, batch


def drive(
    jobs: Iterable[tuple[Label, Job[Result]]],
    resources: Resources,
    alike: Callable[[Label], int | None] = lambda label: None,
) -> Generator[tuple[Label, Result], None, None]:
    """Run labelled jobs, and yield each label with its result as it finishes.

    A job starts only when a batch has room for it, so memory does not grow with their number.
    `alike` tells from its label how many jobs need the same programs as one, if that is known.
    This thread only waits and tunes, so an interrupt reaches it at once.
    """
    unstarted, queues, stop = iter(jobs), _Queues(), threading.Event()
    running: dict[Future, tuple[_Kind, list[_Waiting]]] = {}
    programs: dict[Hashable, int] = {}
    compiled: set[_Kind] = set()
    finished: deque[tuple[Label, Result]] = deque()
    pool = ThreadPoolExecutor(resources.workers, "epljax")
    # Under a cap, this thread takes turns with the workers, and gives up its own only to wait.
    turns = threading.Semaphore(resources.workers - (resources.on_cpu and is_capped()))

    def in_turn(tasks: list[Task], steps: int, lanes: int) -> None:
        with turns:
            run_batch(tasks, steps, lanes, resources.devices, stop)

    def start(tasks: list[Task], steps: int, lanes: int) -> Future:
        return pool.submit(copy_context().run, in_turn, tasks, steps, lanes)

    def done_batches() -> set[Future]:
        turns.release()
        while running and not (done := wait(running, 0.25, FIRST_COMPLETED).done):
            pass
        turns.acquire()
        return done if running else set()

    def resume(active: _Active) -> None:
        try:
            while not (tasks := next(active.job))[0].steps:
                if not resources.for_batch:  # In a batch, other jobs fill the wait.
                    start(tasks, 0, resources.lanes(tasks))
        except StopIteration as end:
            finished.append((active.label, end.value))
        else:
            active.tasks = len(tasks)
            program = programs.setdefault(tasks[0].signature, len(programs))
            kind = _Kind(program, resources.lanes(tasks, alike(active.label)))
            if resources.for_batch and kind not in compiled:
                compiled.add(kind)
                queues.compiling.add(kind)
                running[start(tasks, 0, kind.lanes)] = kind, []
            for task in tasks:
                queues.add(kind, active, task)

    def wants_a_job() -> bool:
        has_room = len(running) <= resources.workers
        return (
            has_room
            and not queues.full_batches()
            and queues.may_hold_more(resources.memory or math.inf)
        )

    def submit() -> None:
        # One batch more than there are workers, so that none waits while this thread tunes.
        while len(running) <= resources.workers:
            while wants_a_job() and (entry := next(unstarted, None)):
                resume(_Active(*entry))
            is_busy = len(running) >= resources.workers
            if not queues.ready() or (is_busy and not queues.full_batches()):
                return
            kind, batch = queues.pop()
            tasks = [task for _, task in batch]
            running[start(tasks, resources.steps(tasks, kind.lanes), kind.lanes)] = kind, batch

    try:
        submit()
        while running or finished:
            while finished:
                yield finished.popleft()
            for future in done_batches():
                future.result()
                kind, batch = running.pop(future)
                queues.compiling.discard(kind)
                for active, task in batch:
                    if task.steps:
                        queues.add(kind, active, task)
                        continue
                    active.tasks -= 1
                    if not active.tasks:
                        resume(active)
            submit()
    finally:
        stop.set()
        turns.release()
        pool.shutdown(wait=False, cancel_futures=True)


def drive_one(job: Job[Result], resources: Resources) -> Result:
    [(_, result)] = drive([(None, job)], resources)
    return result
