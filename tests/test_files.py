"""Files that are replaced keep their permissions, and a checkpoint has one writer."""

import os
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from interrupts import PowerCut, after_writes

import epljax
from epljax import InputError

posix = pytest.mark.skipif(not hasattr(os, "fchown"), reason="needs owners and modes")


def mode(path):
    return path.stat().st_mode & 0o777


@posix
@pytest.mark.parametrize("own", [0o600, 0o640, 0o666, 0o400])
def test_a_replaced_file_keeps_its_mode_and_is_private_meanwhile(
    tmp_path, small_fit, monkeypatch, own
):
    def write_bytes(temporary, content, real=Path.write_bytes):
        real(temporary, content)
        meanwhile.append(mode(temporary))

    (path := tmp_path / "old").touch()
    path.chmod(own)
    meanwhile = []
    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    small_fit.save(path, overwrite=True)
    assert meanwhile == [0o600] and mode(path) == own and epljax.load(path).converged


@posix
def test_a_new_file_follows_the_umask_and_a_saved_fit_stays_private(tmp_path, small_fit):
    (tmp_path / "plain").touch()
    small_fit.save(path := tmp_path / "fit.nc")
    assert mode(path) == mode(tmp_path / "plain")
    path.chmod(0o600)
    small_fit.save(path, overwrite=True)
    assert mode(path) == 0o600


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
def test_the_owner_and_group_are_kept_or_else_the_group_gains_nothing(
    tmp_path, small_fit, monkeypatch
):
    def refuse(*arguments):
        raise PermissionError

    (path := tmp_path / "old").touch()
    os.chown(path, 12, 34)
    path.chmod(0o664)
    small_fit.save(path, overwrite=True)
    assert (path.stat().st_uid, path.stat().st_gid, mode(path)) == (12, 34, 0o664)
    monkeypatch.setattr(os, "fchown", refuse)
    small_fit.save(path, overwrite=True)
    assert mode(path) == 0o644


def test_an_access_list_is_kept(tmp_path, small_fit):
    # The owner and user 12 may read and write, and the group may not, though the mode says 660.
    entries = [(1, 6, -1), (2, 6, 12), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    (path := tmp_path / "old").touch()
    try:
        os.setxattr(path, "system.posix_acl_access", listed)
    except (OSError, AttributeError):
        pytest.skip("needs access lists")
    small_fit.save(path, overwrite=True)
    assert os.getxattr(path, "system.posix_acl_access") == listed


@posix
def test_a_second_run_is_refused_under_any_name(tmp_path, small_data):
    def try_others():
        for name in ("run.nc", "link.nc"):
            with pytest.raises(InputError, match="Another run is using the checkpoint"):
                epljax.fit(small_data, checkpoint=tmp_path / name)
        assert epljax.fit(small_data, checkpoint=tmp_path / "other.nc").converged
        raise PowerCut

    (tmp_path / "link.nc").symlink_to(tmp_path / "run.nc")
    with after_writes(1, try_others), pytest.raises(PowerCut):
        epljax.fit(small_data, checkpoint=tmp_path / "run.nc")
    epljax.fit(small_data, checkpoint=tmp_path / "run.nc")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link.nc", "other.nc", "run.nc"]


def killed_while_writing(path):
    """What is left beside a file when the process dies in the middle of replacing it."""
    before = set(path.parent.iterdir())
    program = "import os, sys, epljax; os.fsync = lambda file: os._exit(9)\n"
    program += "epljax.load(sys.argv[2]).save(sys.argv[1])"
    saved = Path(__file__).parent / "storage" / "format_4" / "listed.nc"
    assert subprocess.run([sys.executable, "-c", program, path, saved]).returncode == 9
    [part] = set(path.parent.iterdir()) - before
    return part


def test_what_a_killed_run_left_goes_when_its_file_is_next_written(tmp_path, small_fit):
    checkpoint, other = (killed_while_writing(tmp_path / name) for name in ("run.nc", "fit.nc"))
    epljax.fit(small_fit.data, min_ess=2_000, checkpoint=tmp_path / "run.nc")
    assert not checkpoint.exists()
    # Any other file has no lock, so a part that is fresh may be that of a live writer.
    small_fit.save(tmp_path / "fit.nc")
    assert other.exists()
    os.utime(other, (0, 0))
    small_fit.save(tmp_path / "fit.nc", overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.nc", "run.nc"]
