"""A full disk, a file that is held open, and damage on which HDF5 would spin or swell."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from interrupts import clock
from made_up import rewritten

import epljax
from epljax import InputError

linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")


@pytest.fixture
def saved(tmp_path, small_fit):
    small_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.fixture(scope="module")
def long_fit(small_data):
    """It has many legs after which a checkpoint is written."""
    return epljax.fit(small_data, min_ess=40_000)


def printed_by(code, *arguments):
    """In a process of its own, since the faults are crashes and hangs."""
    words = [sys.executable, "-c", code, *arguments]
    result = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.splitlines()


@linux
def test_a_full_disk_is_an_error_after_which_the_fit_can_still_be_saved(saved, small_fit):
    code = """
import gc, os, resource, sys, epljax
fit, size = epljax.load(sys.argv[1]), os.path.getsize(sys.argv[1])
before = resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (0, 3_000, size // 2, size - 5_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        fit.save(sys.argv[1], overwrite=True)
    except epljax.InputError as error:
        print(error)
    gc.collect()
resource.setrlimit(resource.RLIMIT_FSIZE, before)
fit.save(sys.argv[1] + ".again")
"""
    before = saved.read_bytes()
    message = f"Cannot write {saved}: File too large. Free some space, or choose another path."
    assert printed_by(code, saved) == [message] * 4
    assert saved.read_bytes() == before and len(list(saved.parent.iterdir())) == 2
    np.testing.assert_array_equal(epljax.load(f"{saved}.again").log_worth, small_fit.log_worth)


def refuse_renames(monkeypatch, error, times):
    """Let that many renames of a saved fit fail."""
    rename, failures = Path.replace, iter(range(times))

    def replace(path, target):
        if path.suffix == ".nc" and next(failures, None) is not None:
            raise OSError(error, os.strerror(error))
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr("time.sleep", lambda seconds: None)


def test_a_file_that_is_held_for_a_moment_is_still_saved(tmp_path, small_fit, monkeypatch):
    refuse_renames(monkeypatch, errno.EACCES, 2)
    small_fit.save(tmp_path / "fit.nc")
    assert epljax.load(tmp_path / "fit.nc").converged


@pytest.mark.parametrize(("error", "times"), [(errno.ENOSPC, 1), (errno.EACCES, 5)])
def test_a_checkpoint_that_fails_warns_and_is_tried_again(
    tmp_path, small_data, long_fit, monkeypatch, error, times
):
    refuse_renames(monkeypatch, error, times)
    with pytest.warns(UserWarning, match=r"not written. Cannot write .*run\.nc.*tries again"):
        epljax.fit(small_data, min_ess=40_000, checkpoint=tmp_path / "run.nc")
    np.testing.assert_array_equal(epljax.load(tmp_path / "run.nc").log_worth, long_fit.log_worth)


def test_a_checkpoint_that_never_works_costs_no_draw(tmp_path, small_data, long_fit, monkeypatch):
    refuse_renames(monkeypatch, errno.ENOSPC, 10**6)
    with clock(), pytest.warns(UserWarning) as caught:
        fit = epljax.fit(small_data, min_ess=40_000, checkpoint=tmp_path / "run.nc")
    assert len(caught) == 2 and "save the fit elsewhere" in str(caught[1].message)
    np.testing.assert_array_equal(fit.log_worth, long_fit.log_worth)
    assert not list(tmp_path.iterdir())


@linux
def test_files_on_which_hdf5_would_spin_or_swell_are_refused(saved):
    sound, expected = saved.read_bytes(), {}

    def copy(name, reason, content=sound):
        (path := saved.with_name(name)).write_bytes(content)
        expected[path] = reason
        return path

    start = sound.index(b"GCOL") + 16
    copy("zeroed", "heap is broken", sound[:start] + bytes(512) + sound[start + 512 :])
    # This size and the object's header add up to 2^64, which is a step of zero too.
    wraps = (2**64 - 16).to_bytes(8, "little")
    copy("wrapped", "heap is broken", sound[: start + 8] + wraps + sound[start + 16 :])
    with h5py.File(copy("huge", "far more values"), "r+") as file:
        file["posterior"].create_dataset("x", (2**30,), "f8", chunks=True, compression="gzip")
    with h5py.File(copy("circle", "variables and groups"), "r+") as file:
        file["posterior/left"] = file["posterior/right"] = file["posterior"]
    with h5py.File(copy("linked", "is a link"), "r+") as file:
        file["more"] = h5py.ExternalLink(saved, "/")
    with h5py.File(copy("outside", "another file"), "r+") as file:
        file["posterior"].create_dataset("x", (8,), "u1", external=[(saved, 0, 8)])
    code = """
import resource, sys, epljax
resource.setrlimit(resource.RLIMIT_DATA, (2**32, 2**32))
for path in sys.argv[1:]:
    try:
        epljax.load(path)
    except epljax.InputError as error:
        print(error)
"""
    for line, reason in zip(printed_by(code, *expected), expected.values(), strict=True):
        assert "is damaged or incomplete" in line and reason in line


def test_a_file_s_own_text_is_spelled_out_and_cut_short_in_errors(saved):
    escape = "\x1b[2J" + "x" * 5_000

    def refusal(path=saved):
        with pytest.raises(InputError) as caught:
            epljax.load(path)
        assert "\x1b" not in str(caught.value) and len(str(caught.value)) < 900
        return str(caught.value)

    assert r"\x1b[2J" in refusal(saved.with_name("\x1b[2J"))
    with h5py.File(saved, "r+") as file:
        file.attrs["epljax_version"] = escape
    rewritten(saved, "/", lambda header: header | {"sampler": escape})
    assert r"epljax \x1b[2J" in refusal()
    with h5py.File(saved, "r+") as file:
        file[escape] = h5py.SoftLink("/")
    assert r"\x1b[2J" in refusal()
