"""The cores that a run takes: the quota, the variable, the argument and the flag."""

import os
import pickle
import threading
import time

import numpy as np
import pytest
from click.testing import CliRunner

import epljax
from epljax import InputError
from epljax.cli import main
from epljax.common import _cores
from epljax.runtime import _call, _program, _workers


@pytest.fixture
def eight(monkeypatch):
    monkeypatch.setattr(_cores, "visible_cores", lambda: 8)
    monkeypatch.setattr(_cores, "quota", lambda: None)
    monkeypatch.delenv("EPLJAX_THREADS", raising=False)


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
def test_the_jobs_and_their_planning_together_keep_to_the_cap(eight, threads):
    working, most, lock = set(), [0], threading.Lock()

    def work():
        with lock:
            working.add(threading.get_ident())
            most[0] = max(most[0], len(working))
        time.sleep(0.01)
        working.discard(threading.get_ident())

    def jobs():
        for _ in range(6):
            work()
            yield lambda worker: work() or _cores.cores()

    with _cores.capped(threads):
        resources = _workers.Resources(_call.find_devices("cpu:0"), 2**30)
        assert list(_workers.run_jobs(jobs(), resources)) == [threads] * 6
    assert most == [threads]


@pytest.mark.long
def test_a_cap_leaves_the_draws_of_a_large_fit_alone():
    data = epljax.simulate(range(1, 21), range(20), n=2_000)
    free, capped = (epljax.fit(data, model="standard", min_ess=400, threads=x) for x in (None, 1))
    np.testing.assert_array_equal(free.log_worth, capped.log_worth)


def test_a_cap_leaves_the_draws_alone_and_holds_for_what_follows(
    small_data, small_fit, monkeypatch
):
    seen, call = set(), _program.Program.__call__
    monkeypatch.setattr(
        _program.Program, "__call__", lambda *x: seen.add(_cores.cores()) or call(*x)
    )
    fit = epljax.fit(small_data, min_ess=2_000, threads=1)
    np.testing.assert_array_equal(fit.log_worth, small_fit.log_worth)
    fit.extend(32).predictive.among([0, 1, 2, 3, 4]).probability([0, 1, 2, 3, 4])
    assert seen == {1}
    assert pickle.loads(pickle.dumps(fit))._place == small_fit._place


@pytest.mark.parametrize("command", ["fit", "compare", "extend", "study"])
def test_every_command_with_a_device_takes_the_flag(command):
    assert "--threads N" in CliRunner().invoke(main, [command, "--help"]).output


def test_the_flag_bounds_the_pools_of_the_libraries_too(eight, monkeypatch):
    def fit(*arguments, **options):
        seen.extend([_cores.cores(), os.environ["PJRT_NPROC"], os.environ["MKL_NUM_THREADS"]])
        raise InputError("Seen.")

    seen = []
    monkeypatch.setattr(epljax, "fit", fit)
    monkeypatch.setenv("MKL_NUM_THREADS", "2")
    before = dict(os.environ)
    CliRunner().invoke(main, ["fit", "-", "--threads", "3"], input="a > b > c\nb > a > c\n")
    assert seen == [3, "3", "2"] and dict(os.environ) == before and _cores.cores() == 8
