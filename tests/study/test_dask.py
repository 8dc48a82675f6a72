"""A real scheduler and two worker processes, on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from studies import header, lines

import epljax
from epljax import InputError, study
from epljax.cli import main

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PATIENCE = 120
# Each of its fits is large enough to be a task, and takes no time.
TASKS = study.Study(K=10, n=1_000, replicates=40, methods={"none": id})


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with ExitStack() as stack:

        def start(role, *arguments, **environment):
            folder = tmp_path_factory.mktemp(role)
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
            environment = os.environ | environment | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, env=environment))
            stack.callback(process.kill)
            return process

        contact = tmp_path_factory.mktemp("contact") / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", contact)
        deadline = time.monotonic() + PATIENCE
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False, timeout=10))

        def add_worker(**environment):
            return start("worker", address, "--nthreads", "1", "--no-nanny", **environment)

        cluster = SimpleNamespace(client=client, address=address, scheduler=scheduler)
        cluster.add_worker, cluster.workers = add_worker, [add_worker()]
        yield cluster


@pytest.fixture
def cluster(running):
    """Two workers, of which the second is marked as the one that a test may kill."""
    if len(running.workers) < 2 or running.workers[1].poll() is not None:
        running.workers[1:] = [running.add_worker(EPLJAX_TEST_VICTIM="1")]
    running.client.wait_for_workers(2, timeout=PATIENCE)
    return running


def test_scores_equal_the_local_ones(cluster, design, reference, tmp_path):
    scores = {"process": lambda fit, truth: os.getpid()}
    table = study.run(design, tmp_path, scores=scores, client=cluster.client).table
    assert set(table.pop("process")) == {worker.pid for worker in cluster.workers}
    pd.testing.assert_frame_equal(table, reference.table.drop(columns="@first"), check_exact=True)


@pytest.mark.long
def test_incomplete_rankings_give_the_local_scores(cluster, tmp_path):
    design = study.Study(K=5, n=10, top=3, tied=0.3, field=4, replicates=3)
    there, here = (
        study.run(design, tmp_path / str(not x), client=x) for x in (cluster.client, None)
    )
    assert there.converged
    pd.testing.assert_frame_equal(there.table, here.table, check_exact=True)


def test_a_generator_and_rival_methods_give_the_local_table(cluster, tmp_path):
    def generate(rng, cell):
        utility = np.arange(5) + cell["noise"] * rng.normal(size=(cell["n"], 5))
        return epljax.Rankings.from_orderings(np.argsort(utility)), cell["noise"]

    methods = {"ours": study.Method(), "own": lambda data: data.ranks.mean(axis=0)}
    design = study.Study(
        K=5, n=9, replicates=3, factors={"noise": [1, 3]}, generate=generate, methods=methods
    )
    scores = {"x": lambda result, truth: {"a": getattr(result, "worth", result).max() * truth}}
    there, here = (
        study.run(design, tmp_path / str(not x), scores=scores, client=x)
        for x in (cluster.client, None)
    )
    pd.testing.assert_frame_equal(there.table, here.table, check_exact=True)


def test_workers_are_never_told_of_the_folder(cluster, tmp_path, monkeypatch):
    import cloudpickle

    sent, submit = [], cluster.client.submit
    monkeypatch.setattr(
        cluster.client,
        "submit",
        lambda *x, **y: sent.append(cloudpickle.dumps(x)) or submit(*x, **y),
    )
    assert study.run(study.Study(K=5, n=5), tmp_path / "private", client=cluster.client).complete
    assert sent and not any(b"private" in task for task in sent)


def test_fit_many_gives_the_local_fits(cluster):
    rng = np.random.default_rng(0)
    data = [epljax.Rankings.from_orderings(np.argsort(rng.random((n, 5)))) for n in range(3, 9)]
    remote, local = (epljax.fit_many(data, client=x, seed=2) for x in (cluster.client, None))
    for there, here in zip(remote, local, strict=True):
        assert np.array_equal(there.log_worth, here.log_worth)
        assert np.array_equal(there.choice_order, here.choice_order)
        assert there.diagnostics.ess == here.diagnostics.ess
    assert np.array_equal(*(fits[0].extend(32).log_worth for fits in (remote, local)))


def test_the_command_takes_an_address(cluster, tmp_path):
    (tmp_path / "study.toml").write_text("K = 5\nn = 5\nreplicates = 2")
    arguments = ["study", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]
    with distributed.get_task_stream(cluster.client) as stream:
        result = CliRunner().invoke(main, [*arguments, "--scheduler", cluster.address])
    assert result.exit_code == 0, result.output
    assert sum(task["key"][0].startswith("epljax-") for task in stream.data) == 2
    assert study.load(tmp_path / "out").converged


def test_few_tasks_are_in_flight(cluster, tmp_path, monkeypatch):
    waiting, submit = [], cluster.client.submit

    def counted(*arguments, **options):
        if "key" in options:  # The first task, which only tries a worker, has none.
            waiting.append(len(waiting) + 1 - len(lines(tmp_path)))
        return submit(*arguments, **options)

    monkeypatch.setattr(cluster.client, "submit", counted)
    assert study.run(TASKS, tmp_path, client=cluster.client).complete
    assert len(waiting) == 40 and max(waiting) == 4


def test_an_unfit_cluster_is_refused_before_any_work(cluster, design, tmp_path):
    def run(**options):
        study.run(design, tmp_path / "out", client=cluster.client, **options)

    with pytest.raises(InputError, match="no 'cpu:99'"):
        run(device="cpu:99")
    lock = threading.Lock()
    with pytest.raises(InputError, match="picklable"):
        run(scores={"x": lambda fit, truth: lock.locked()})
    assert not list(tmp_path.iterdir())


def test_an_error_in_a_score_comes_back(cluster, tmp_path):
    scores = {"x": lambda fit, truth: os.stat("absent")}
    with pytest.raises(FileNotFoundError, match='score "x"'):
        study.run(study.Study(K=5, n=5), tmp_path, scores=scores, client=cluster.client)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_scores_are_the_same_when_a_worker_is_killed(cluster, design, reference, tmp_path):
    def score(fit, truth):
        # The marked worker is killed in its third fit, halfway through a task.
        if calls := int(os.environ.get("EPLJAX_TEST_VICTIM", 0)):
            os.environ["EPLJAX_TEST_VICTIM"] = str(calls + 1)
            if calls == 3:
                os.kill(os.getpid(), signal.SIGKILL)
        return fit.worth[..., 0].mean() - truth.worth[0]

    results = study.run(design, tmp_path, scores={"@first": score}, client=cluster.client)
    assert cluster.workers[1].wait(PATIENCE) == -signal.SIGKILL
    pd.testing.assert_frame_equal(results.table, reference.table, check_exact=True)
    assert len((tmp_path / "rows.jsonl").read_bytes().splitlines()) == design.fits


def test_a_worker_of_another_release_is_refused_and_other_libraries_are_warned_of(
    running, tmp_path
):
    """Each of two workers is alone in the cluster in its turn."""
    library, release = tmp_path / "library", tmp_path / "release"
    (library / "scipy-0.0.dist-info").mkdir(parents=True)
    (library / "scipy-0.0.dist-info" / "METADATA").write_text("Name: scipy\nVersion: 0.0\n")
    source = shutil.copytree(Path(epljax.__file__).parent, release / "epljax") / "_version.py"
    source.write_text(source.read_text().replace(epljax.__version__, "0.0.0"))

    def run(path):
        running.client.retire_workers(list(running.client.nthreads()), close_workers=True)
        running.add_worker(PYTHONPATH=os.pathsep.join([str(path), *sys.path]))
        return study.run(TASKS, path / "out", client=running.client)

    with pytest.raises(InputError, match="same version"):
        run(release)
    assert not (release / "out").exists()
    with pytest.warns(UserWarning) as caught:
        run(library)
    assert sum("on a worker: scipy" in str(each.message) for each in caught) == 1
    assert header(library / "out")["versions"]["numpy"] == np.__version__


def test_a_lost_scheduler_is_an_error_and_not_a_hang(running, tmp_path):
    """This ends the cluster, so it comes last."""
    scheduler = running.scheduler.pid
    design = replace(
        TASKS, methods={"ends": lambda data: os.kill(scheduler, getattr(signal, "SIGKILL", 15))}
    )
    with pytest.raises(RuntimeError, match="scheduler was lost"):
        study.run(design, tmp_path, client=running.client)
