"""Files that are replaced keep their permissions, and a checkpoint has one writer."""

import os
import struct
import subprocess
import sys

import pytest

import epljax
from epljax import InputError
from epljax.common._files import atomic_write, claimed
from epljax.storage._checkpoint import Checkpoint

posix = pytest.mark.skipif(not hasattr(os, "fchown"), reason="needs owners and modes")


def mode(path):
    return path.stat().st_mode & 0o777


@posix
@pytest.mark.parametrize("own", [0o600, 0o640, 0o666, 0o400])
def test_a_replaced_file_keeps_its_mode_and_is_private_meanwhile(tmp_path, own):
    (path := tmp_path / "old").touch()
    path.chmod(own)
    with atomic_write(path, overwrite=True) as temporary:
        temporary.write_text("new")
        assert not mode(temporary) & 0o077
    assert (path.read_text(), mode(path)) == ("new", own)


@posix
def test_a_new_file_follows_the_umask_and_a_saved_fit_stays_private(tmp_path, small_fit):
    (tmp_path / "plain").touch()
    small_fit.save(path := tmp_path / "fit.nc")
    assert mode(path) == mode(tmp_path / "plain")
    path.chmod(0o600)
    small_fit.save(path, overwrite=True)
    assert mode(path) == 0o600


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
def test_the_owner_and_group_are_kept_or_else_the_group_gains_nothing(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    (path := tmp_path / "old").touch()
    os.chown(path, 12, 34)
    path.chmod(0o664)
    with atomic_write(path, overwrite=True):
        pass
    assert (path.stat().st_uid, path.stat().st_gid, mode(path)) == (12, 34, 0o664)
    monkeypatch.setattr(os, "fchown", refuse)
    with atomic_write(path, overwrite=True):
        pass
    assert mode(path) == 0o644


def test_an_access_list_is_kept(tmp_path):
    # The owner and user 12 may read and write, and the group may not, though the mode says 660.
    entries = [(1, 6, -1), (2, 6, 12), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    (path := tmp_path / "old").touch()
    try:
        os.setxattr(path, "system.posix_acl_access", listed)
    except (OSError, AttributeError):
        pytest.skip("needs access lists")
    with atomic_write(path, overwrite=True):
        pass
    assert os.getxattr(path, "system.posix_acl_access") == listed


@posix
def test_a_second_run_is_refused_under_any_name(tmp_path, small_data, monkeypatch):
    def update(self, run):
        for name in ("run.nc", "link.nc"):
            with pytest.raises(InputError, match="Another run is using the checkpoint"):
                epljax.fit(small_data, min_ess=20_000, checkpoint=tmp_path / name)
        with claimed(tmp_path / "other.nc", InputError()):
            raise ZeroDivisionError

    (tmp_path / "link.nc").symlink_to(tmp_path / "run.nc")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Checkpoint, "update", update)
        epljax.fit(small_data, min_ess=20_000, checkpoint=tmp_path / "run.nc")
    epljax.fit(small_data, min_ess=20_000, checkpoint=tmp_path / "run.nc")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link.nc", "run.nc"]


def killed_while_writing(path):
    """What is left beside a file when the process dies in the middle of replacing it."""
    before = set(path.parent.iterdir())
    program = "import os, sys; from epljax.common._files import atomic_write\n"
    program += "with atomic_write(sys.argv[1], overwrite=True): os._exit(9)"
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == 9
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
