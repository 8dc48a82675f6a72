"""A lack of memory ends in a message, and not in a crash."""

import subprocess
import sys

import jax
import pytest

from epljax.common import _memory
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Place

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")
SIMULATE = ["-m", "epljax", "simulate", "--k", "3", "--n", "2"]


def limited(flag, megabytes, *words):
    script = f'ulimit {flag} {megabytes * 1024} && exec "$@"'
    words = ["sh", "-c", script, "sh", "env", "EPLJAX_THREADS=1", sys.executable, *words]
    return subprocess.run(words, capture_output=True, text=True)


@pytest.mark.parametrize(("flag", "megabytes"), [("-v", 300), ("-v", 850), ("-d", 200)])
def test_the_command_names_a_limit_that_is_too_low(flag, megabytes):
    result = limited(flag, megabytes, *SIMULATE)
    assert result.returncode == 1
    assert f"Error: There is not enough memory: ulimit {flag} allows {megabytes}" in result.stderr


def test_the_command_fits_within_a_limit_that_the_libraries_would_fill():
    result = limited("-v", 1_500, *SIMULATE)
    assert result.returncode == 0, result.stderr


def test_the_library_raises_before_a_backend_starts(monkeypatch):
    monkeypatch.setattr(_memory, "limits", lambda: {"-v": 2**28})
    monkeypatch.setattr(jax, "local_devices", lambda **_: pytest.fail("a backend started"))
    with pytest.raises(MemoryError, match=r"ulimit -v allows 256 MB.*MALLOC_ARENA_MAX=2"):
        Jitted(abs, Place(), double=False)


def test_a_full_device_raises_pythons_error():
    with pytest.raises(MemoryError):
        Jitted(jax.numpy.ones, Place(), (2**30, 2**28), double=False)()
