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
from epljax.cli import _cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and folders")

COMMAND = [sys.executable, "-m", "epljax"]
FOLDER = "JAX_COMPILATION_CACHE_DIR"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """The command's own cache folder, moved away from the user's."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/epljax/compiled"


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


def test_a_killed_run_resumes_to_the_same_draws(run, folder):
    flags = ["--draws", "20000", "--chains", "4"]
    run("fit", "votes.txt", *flags, "--out", "whole.nc")
    with sampling(folder, *flags) as process:
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert 0 < epljax.load("run.nc").log_worth.shape[1] < 20_000
    run("fit", "votes.txt", *flags, "--checkpoint", "run.nc", "--out", "run.nc")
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


def test_a_name_outside_the_encoding_is_spelled_out():
    result = subprocess.run(
        [*COMMAND, "inspect", "-"],
        input="Café > 茶 > Juice\n茶 > Juice > Café\n".encode(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "latin-1"},
        check=True,
    )
    assert b"Caf\xe9 > \\u8336 > Juice" in result.stdout


def test_the_cache_fills_and_recovers_from_damage(cache, monkeypatch):
    monkeypatch.delenv(FOLDER)
    words = [*COMMAND, "simulate", "--k", "3", "--n", "2"]
    first = subprocess.run(words, capture_output=True, check=True)
    entries = list(cache.iterdir())
    assert entries
    for entry in entries:
        entry.write_bytes(b"cut short")
    second = subprocess.run(words, capture_output=True, check=True)
    assert (second.stdout, second.stderr) == (first.stdout, first.stderr)
    assert all(entry.read_bytes() != b"cut short" for entry in entries)


@pytest.fixture
def environment(tmp_path, monkeypatch):
    variables = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    monkeypatch.setattr(os, "environ", variables)
    return variables


def test_a_folder_of_the_users_own_is_used_and_never_emptied(environment, cache, tmp_path):
    environment[FOLDER] = str(tmp_path)
    (tmp_path / "their-cache").touch()
    _cache.enable_cache()
    assert environment[FOLDER] == str(tmp_path)
    assert str(tmp_path) in _cache.cache_trouble()
    assert list(tmp_path.iterdir()) == [tmp_path / "their-cache"]


def test_the_cache_can_be_turned_off(environment, cache):
    environment["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    _cache.enable_cache()
    assert FOLDER not in environment
    assert not cache.exists()


def test_a_cache_that_cannot_be_made_is_done_without(environment, tmp_path):
    (tmp_path / "cache").touch()
    _cache.enable_cache()
    assert FOLDER not in environment


def test_trimming_keeps_the_newest_entries(tmp_path):
    for age, name in enumerate(["new-cache", "middle-cache", "old-cache", "unrelated"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    _cache.trim(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "middle-cache", "unrelated"}
