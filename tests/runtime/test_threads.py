"""The cores that a run takes: the quota, the variable, the argument and the flag."""

import os
import pickle
import threading
import time

import numpy as np
import pytest
from click.testing import CliRunner

import epljax
from epljax import InputError, _cores
from epljax.cli import main
from epljax.fitting import _plan
from epljax.runtime import _call, _driver


@pytest.fixture
def eight(monkeypatch):
    monkeypatch.setattr(_cores, "visible_cores", lambda: 8)
    monkeypatch.setattr(_cores, "quota", lambda: None)
    monkeypatch.delenv("EPLJAX_THREADS", raising=False)


V1 = {"cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("kind", "root", "files", "expected"),
    [
        ("cgroup2", "/", {"a/b/cpu.max": "150000 100000\n"}, 2),
        ("cgroup2", "/", {"a/b/cpu.max": "max 100000\n", "a/cpu.max": "300000 100000\n"}, 3),
        ("cgroup2", "/", {"a/b/cpu.max": "400000 100000\n", "cpu.max": "5000 100000\n"}, 1),
        ("cgroup2", "/", {"a/b/cpu.max": "max 100000\n", "c/cpu.max": "1 1"}, None),
        ("cgroup", "/a/b", V1 | {"cpu.cfs_quota_us": "400000\n"}, 4),
        ("cgroup", "/a/b", V1 | {"cpu.cfs_quota_us": "-1\n"}, None),
        ("cgroup2", "/", {"cpu.max": "nonsense"}, None),
    ],
)
def test_the_quota_is_the_least_on_the_way_up(tmp_path, kind, root, files, expected):
    (tmp_path / "cgroup").write_text("3:cpuset:/c\n2:cpu,cpuacct:/a/b\n0::/a/b\n")
    mount = f"35 25 0:30 {root} {tmp_path}/fs rw shared:9 - {kind} cgroup rw,cpu,cpuacct\n"
    (tmp_path / "mountinfo").write_text("22 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mount)
    for name, text in files.items():
        (path := tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert _cores.quota(tmp_path) == expected
    assert _cores.quota(tmp_path / "absent") is None


def test_the_argument_beats_the_variable_and_neither_beats_the_quota(eight, monkeypatch):
    monkeypatch.setenv("EPLJAX_THREADS", "3")
    assert _cores.cores() == 3
    with _cores.capped(5):
        assert _cores.cores() == 5
        monkeypatch.setattr(_cores, "quota", lambda: 4)
        assert _cores.cores() == 4
    assert _cores.cores() == 3


def test_a_bad_cap_is_refused(small_data, monkeypatch):
    for function in (epljax.fit, epljax.log_evidence, epljax.compare):
        with pytest.raises(InputError, match="threads must be a whole number"):
            function(small_data, threads=0)
    with pytest.raises(InputError, match="threads must be a whole number"):
        epljax.fit_many([small_data], threads="all")
    monkeypatch.setenv("EPLJAX_THREADS", "0")
    with pytest.raises(InputError, match="EPLJAX_THREADS must be"):
        epljax.fit(small_data)


@pytest.mark.parametrize("threads", [1, 2])
def test_batches_and_tuning_together_keep_to_the_cap(eight, threads):
    working, most, lock = set(), [0], threading.Lock()

    def work():
        with lock:
            working.add(threading.get_ident())
            most[0] = max(most[0], len(working))
        time.sleep(0.01)
        working.discard(threading.get_ident())

    class Task:
        signature, steps, loops = "same", 1, ()

    def job():
        for _ in range(3):
            work()
            yield [Task()]

    def run_batch(tasks, *rest):
        work()
        assert _cores.cores() == threads
        tasks[0].steps = 0

    with pytest.MonkeyPatch.context() as patch, _cores.capped(threads):
        patch.setattr(_driver, "run_batch", run_batch)
        resources = _driver.Resources(_call.find_devices("cpu:0"))
        assert len(list(_driver.drive(((k, job()) for k in range(6)), resources))) == 6
    assert most == [threads]


@pytest.mark.long
def test_a_cap_leaves_the_draws_of_a_large_fit_alone():
    data = epljax.simulate(range(1, 21), range(20), n=2_000)
    free, capped = (epljax.fit(data, model="standard", min_ess=400, threads=x) for x in (None, 1))
    np.testing.assert_array_equal(free.log_worth, capped.log_worth)


def test_a_cap_leaves_the_draws_alone_and_holds_for_what_follows(
    small_data, small_fit, monkeypatch
):
    seen, run_batch, executable = set(), _driver.run_batch, _call.executable
    monkeypatch.setattr(_driver, "run_batch", lambda *x: seen.add(_cores.cores()) or run_batch(*x))
    monkeypatch.setattr(_call, "executable", lambda *x: seen.add(_cores.cores()) or executable(*x))
    fit = epljax.fit(small_data, min_ess=2_000, threads=1)
    np.testing.assert_array_equal(fit.log_worth, small_fit.log_worth)
    fit.extend(32).predictive.among([0, 1, 2, 3, 4]).probability([0, 1, 2, 3, 4])
    assert seen == {1}
    assert pickle.loads(pickle.dumps(fit))._place == small_fit._place


@pytest.mark.parametrize("command", ["fit", "compare", "extend", "study"])
def test_every_command_with_a_device_takes_the_flag(command):
    assert "--threads N" in CliRunner().invoke(main, [command, "--help"]).output


def test_the_flag_bounds_the_pools_of_the_libraries_too(eight, monkeypatch):
    def planned(*arguments):
        seen.extend([_cores.cores(), os.environ["PJRT_NPROC"], os.environ["MKL_NUM_THREADS"]])
        raise InputError("Seen.")

    seen = []
    monkeypatch.setattr(_plan, "planned", planned)
    monkeypatch.setenv("MKL_NUM_THREADS", "2")
    before = dict(os.environ)
    CliRunner().invoke(main, ["fit", "-", "--threads", "3"], input="a > b > c\nb > a > c\n")
    assert seen == [3, "3", "2"] and dict(os.environ) == before and _cores.cores() == 8
