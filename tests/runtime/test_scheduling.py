"""Which tasks the driver puts together, and when, with a stand-in for their programs."""

import threading

import numpy as np
import pytest
from epljax.runtime._task import Task

from epljax.runtime import _driver
from epljax.runtime._devices import find_devices


def job(program, **options):
    yield [Task(program=program, fixed=(), cells=1, floats=1, dtype=np.float32, **options)]


@pytest.fixture
def drive(monkeypatch):
    """Run jobs on two workers. `compile` is called with each program, and `run` with each batch."""
    monkeypatch.setattr(_driver, "cores", lambda: 2)

    def drive(jobs, compile=lambda program: None, run=lambda tasks, lanes: None):
        def run_batch(tasks, steps, lanes, *rest):
            if not steps:
                return compile(tasks[0].program)
            run(tasks, lanes)
            for task in tasks:
                task.steps = 0

        monkeypatch.setattr(_driver, "run_batch", run_batch)
        resources = _driver.Resources(find_devices("cpu:0"), 2**30)
        return len(list(_driver.drive(enumerate(jobs), resources)))

    return drive


def test_one_program_samples_while_another_compiles(drive):
    has_run, order = threading.Event(), []

    def compile(program):
        assert program == "quick" or has_run.wait(30)

    def run(tasks, lanes):
        order.append(tasks[0].program)
        has_run.set()

    assert drive([job(x) for x in ["slow"] * 40 + ["quick"] * 4], compile, run) == 44
    assert order[0] == "quick"


def test_few_jobs_start_while_their_program_compiles(drive):
    started, at_first_batch = [], []

    def jobs():
        for index in range(1_000):
            started.append(index)
            yield job("same")

    assert drive(jobs(), run=lambda *_: at_first_batch.append(len(started))) == 1_000
    assert at_first_batch[0] < 100


def test_a_rare_program_gets_a_narrow_batch(drive):
    widths = {}
    jobs = [job("usual"), job("rare", is_rare=True)]
    drive(jobs, run=lambda tasks, lanes: widths.update({tasks[0].program: lanes}))
    assert widths == {"usual": 16, "rare": 2}


def test_tasks_of_equal_length_go_together(drive):
    mixed = []
    jobs = [job("same", loops=index % 2) for index in range(96)]
    drive(jobs, run=lambda tasks, _: mixed.append(len({task.loops for task in tasks}) > 1))
    assert len(mixed) == 6 and not any(mixed)
