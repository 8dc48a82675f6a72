"""Fits that several test modules share. Each new shape of problem costs a compilation."""

import functools
import json
import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

import epljax

_TRACED = tuple(
    f"epljax.{name}."
    for name in ("maths", "parameters", "likelihoods", "moves", "engine", "models", "summaries")
)


def pytest_configure(config):
    """Share compiled programs among the workers and subprocesses of one test run."""
    if not os.environ.keys() & {"EPLJAX_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"}:
        folder = tempfile.mkdtemp(prefix="epljax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        # JAX's own cache serves the tests that call jax.jit themselves.
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
        if config.option.markexpr != "long":
            # These runs are short, so code that compiles a third sooner is worth running slower.
            flags = "--xla_backend_optimization_level=1"
            if version("jaxlib").startswith("0.10."):  # Later ones abort on this flag.
                flags += " --xla_cpu_use_fusion_emitters=false"
            os.environ.setdefault("XLA_FLAGS", flags)


class KernelPatch(pytest.MonkeyPatch):
    """A patched kernel must neither be passed over for a kept program, nor leave one behind."""

    def setattr(self, target, *arguments, **options):
        home = target if isinstance(target, str) else getattr(target, "__module__", None)
        if (home or getattr(target, "__name__", "")).startswith(_TRACED):
            self.forget_programs()
            self.setenv("EPLJAX_CACHE", "off")
        super().setattr(target, *arguments, **options)

    def forget_programs(self):
        """Until the test ends, hold none of the programs in memory that others compiled."""
        from epljax.runtime import _compiler

        super().setattr(_compiler, "_slots", functools.cache(_compiler._Slot))


@pytest.fixture
def monkeypatch():
    with KernelPatch.context() as patch:
        yield patch


@pytest.fixture(scope="session")
def paper_dir():
    folder = os.environ.get("EPLJAX_DATA_DIR")
    if not folder or not Path(folder, "song_data.ssv").is_file():
        pytest.skip("needs the authors' data: set EPLJAX_DATA_DIR to the folder that holds it")
    return Path(folder)


@pytest.fixture(scope="session")
def song(paper_dir):
    return epljax.datasets.load("song")


@pytest.fixture(scope="session")
def f1(paper_dir):
    return epljax.datasets.load("f1")


@pytest.fixture(scope="session")
def song_fit(song):
    return epljax.fit(song, min_ess=40_000)


@pytest.fixture(scope="session")
def song_standard_fit(song):
    return epljax.fit(song, model="standard", min_ess=40_000)


@pytest.fixture(scope="session")
def f1_fit(f1):
    return epljax.fit(f1, prior=epljax.Prior(q=range(1, 21)))


@pytest.fixture(scope="session")
def f1_standard_fit(f1):
    return epljax.fit(f1, model="standard")


@pytest.fixture(scope="session")
def small_data():
    items = ["Apple", "Banana", "Cherry", "Date", "Elderberry"]
    return epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20, seed=1, items=items)


@pytest.fixture(scope="session")
def small_fit(small_data):
    return epljax.fit(small_data, min_ess=2_000)


@pytest.fixture(scope="session")
def real_dir():
    folder = os.environ.get("EPLJAX_REAL_DATA_DIR")
    if not folder or not Path(folder, "sushi.soc").is_file():
        pytest.skip("needs the public data: set EPLJAX_REAL_DATA_DIR to the folder that holds it")
    return Path(folder)


@pytest.fixture
def no_pictures(monkeypatch):
    """A report's pictures are left blank, since drawing them takes most of its time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def json_of(tmp_path):
    """What the command says of a fit, as strict JSON."""
    from click.testing import CliRunner

    from epljax.cli import main

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def json_of(fit, *flags):
        fit.save(path := tmp_path / "for_json.nc", overwrite=True)
        result = CliRunner().invoke(main, ["summary", str(path), "--json", *flags])
        return json.loads(result.stdout, parse_constant=refuse)

    return json_of
