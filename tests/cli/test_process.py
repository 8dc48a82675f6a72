"""What only a real process shows: signals, pipes, encodings and the compilation cache."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

import epljax

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and folders")

COMMAND = [sys.executable, "-m", "epljax"]


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """The command's own cache folder, moved away from the user's."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/epljax/programs"


@contextmanager
def sampling(folder, *flags):
    """A process of `epljax fit` that has written its first checkpoint."""
    # A test run in the background ignores SIGINT, and would hand that down.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    words = [*COMMAND, "fit", "votes.txt", "--checkpoint", "run.nc", *flags]
    process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, before)
    with process:
        try:
            while not (folder / "run.nc").exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.005)
            yield process
        finally:
            process.kill()


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_draws(run, folder):
    flags = ["--draws", "20000", "--chains", "4"]
    run("fit", "votes.txt", *flags, "--out", "whole.nc")
    with sampling(folder, *flags) as process:
        process.send_signal(signal.SIGSTOP)
        second = run("fit", "votes.txt", *flags, "--checkpoint", "run.nc", code=2)
        assert "Another run is using the checkpoint run.nc." in second.stderr
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert 0 < epljax.load("run.nc").log_worth.shape[1] < 20_000
    run("fit", "votes.txt", *flags, "--checkpoint", "run.nc", "--out", "run.nc")
    assert not list(folder.glob(".*.lock"))
    resumed, whole = epljax.load("run.nc"), epljax.load("whole.nc")
    for name in ("log_worth", "choice_order", "log_likelihood"):
        np.testing.assert_array_equal(getattr(resumed, name), getattr(whole, name))


def test_ctrl_c_keeps_the_draws_even_if_pressed_twice(folder):
    flags = ["--draws", "2e6", "--chains", "4", "--json", "--out", "fit.nc", "--report", "r.html"]
    with sampling(folder, *flags) as process:
        for _ in range(2):
            process.send_signal(signal.SIGINT)
            time.sleep(0.03)
        stdout, stderr = process.communicate()
    assert process.returncode == 130
    assert stderr.splitlines() == [
        "Saved the fit in fit.nc.",
        "Interrupted, without writing --report. Run the same command with --overwrite to resume.",
    ]
    kept = epljax.load("fit.nc")
    assert not kept.converged
    assert 0 < kept.log_worth.shape[1] == json.loads(stdout)["diagnostics"]["draws"] < 2e6


def test_help_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "epljax", "--help"]
    result = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "jax", "pandas", "scipy", "matplotlib", "xarray", "tqdm"}


def test_a_closed_pipe_is_quiet_and_costs_no_file(folder, saved):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed:
        words = [*COMMAND, "summary", saved, "--csv", "tables"]
        result = subprocess.run(words, stdout=closed, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr) == (0, "Wrote the tables to tables.\n")
    assert (folder / "tables/worths.csv").exists()


def after(preparation, *words, **streams):
    """Run the command in a process that has first run some code."""
    code = f"{preparation}\nfrom epljax.cli import main\nmain()"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, "-c", code, *words], text=True, **pipes)


def test_a_pipe_that_closes_as_on_windows_costs_no_file(folder):
    windows = """
import errno, io
class Closed(io.FileIO):
    def write(self, data):
        raise OSError(errno.EINVAL, "Invalid argument")
io.FileIO = Closed
"""
    assert after(windows, "inspect", "votes.txt", "--out", "clean.csv").returncode == 0
    assert (folder / "clean.csv").exists()


def test_a_full_disk_under_the_fit_and_the_log_costs_no_other_output(folder, small_fit):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    flags = ["--min-ess", "2000", "--out", "fit.nc", "--checkpoint", "run.nc", "--csv", "tables"]
    with open("/dev/full", "w") as full:
        result = after(limit, "fit", "votes.txt", *flags, stderr=full)
    assert result.returncode == 2 and "Apple" in result.stdout
    assert (folder / "tables/worths.csv").exists() and not list(folder.glob("*.nc"))


def test_the_command_claims_a_gpu_s_memory_only_as_needed(monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    tell = f"import atexit, os; atexit.register(lambda: print(os.environ['{name}']))"
    monkeypatch.delenv(name, raising=False)
    assert after(tell, "--version").stdout.endswith("\nfalse\n")
    monkeypatch.setenv(name, "true")
    assert after(tell, "--version").stdout.endswith("\ntrue\n")


def test_a_name_outside_the_encoding_is_spelled_out():
    result = subprocess.run(
        [*COMMAND, "inspect", "-"],
        input="Café > 茶 > Juice\n茶 > Juice > Café\n".encode(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "latin-1"},
        check=True,
    )
    assert b"Caf\xe9 > \\u8336 > Juice" in result.stdout


def simulated(**variables):
    kept = {name: value for name, value in os.environ.items() if "_CACHE_DIR" not in name}
    words = [*COMMAND, "simulate", "--worth", "3,2,1", "--choice-order", "1,2,3", "--n", "2"]
    return subprocess.run(words, capture_output=True, text=True, check=True, env=kept | variables)


def test_the_command_keeps_programs_unless_told_not_to(cache):
    without = simulated(JAX_ENABLE_COMPILATION_CACHE="false")
    assert not cache.exists()
    assert simulated().stdout == without.stdout
    assert list(cache.glob("*.program"))


def test_the_command_keeps_out_of_a_cache_that_anyone_can_write(tmp_path):
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o777)
    eager = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    result = simulated(JAX_COMPILATION_CACHE_DIR=str(shared), **eager)
    assert result.stderr.count(f"someone else could change {shared}.") == 1
    assert not list(shared.iterdir())
