"""Programs kept between processes: what is reused, what is not, and which folders are trusted."""

import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from functools import partial, wraps

import jax
import numpy as np
import pytest

import epljax
from epljax import _version
from epljax.common import _memory
from epljax.maths import _permutations
from epljax.runtime import _cache, _compiler, _identity, _settings
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Place
from epljax.runtime._program import Program

pytestmark = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs owners and modes")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EPLJAX_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("EPLJAX_CACHE", "on")
    return tmp_path / "cache"


@pytest.fixture
def compiles(cache, monkeypatch):
    """Call a small program as a new process would. Tells whether it had to be compiled."""
    made, compile_ = [], _compiler._compile
    monkeypatch.setattr(_compiler, "_compile", lambda *x: made.append(x) or compile_(*x))

    def call(size=3, function=_permutations.invert, double=False):
        monkeypatch.forget_programs()
        before, order = len(made), np.roll(np.arange(size, dtype=np.int32), 1)
        assert (Jitted(function, Place(), double=double)(order) == order.argsort()).all()
        return len(made) > before

    return call


def test_a_second_process_fits_without_tracing(small_data, small_fit):
    if _cache.folder() is None:
        pytest.skip("the cache is off")
    rows = np.repeat(small_data.orderings, small_data.counts, axis=0).tolist()
    code = f"""
import sys, epljax
data = epljax.Rankings.from_orderings({rows})
print(epljax.fit(data, min_ess=2_000).log_worth.sum(), {{"blackjax", "optax"}} & set(sys.modules))
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == (f"{small_fit.log_worth.sum()!s} set()\n", "")


def test_only_the_same_program_is_reused(compiles, cache, monkeypatch):
    assert compiles() and not compiles()
    assert compiles(size=4) and compiles(double=True) and compiles(function=jax.numpy.argsort)
    assert {path.stat().st_mode & 0o077 for path in [cache, *cache.iterdir()]} == {0}
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert compiles() and not compiles()
    monkeypatch.setattr(_identity, "_machine", lambda: "another processor or library")
    assert compiles() and not compiles()


def test_the_key_follows_the_traced_source_alone(tmp_path, monkeypatch):
    for name in (*_identity.TRACED, "report", "analysis"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "_code.py").write_text("1")
    monkeypatch.setattr(_identity, "_ROOT", tmp_path)
    monkeypatch.setattr(_version, "IMPORTED_AT", time.time() + 1e3)
    from epljax.analysis._probability import _block

    def keys(changed):
        (tmp_path / changed / "_code.py").write_text("2")
        return [
            _identity.of_source(x, {}, jax.devices()[0]) for x in (_permutations.invert, _block)
        ]

    first, second, third = keys("report"), keys("analysis"), keys("moves")
    assert first[0] == second[0] != third[0] and first[1] != second[1] != third[1]
    monkeypatch.setattr(_version, "IMPORTED_AT", time.time() - 1e3)
    assert keys("models") == [None, None]


def test_other_source_for_the_same_program_is_traced_but_not_compiled(compiles, cache, monkeypatch):
    compiles()
    monkeypatch.setattr(_identity, "_source", lambda packages: "with a new comment")
    assert not compiles() and len(entries(cache)) == 3


def entries(cache):
    """The pointers, then the programs."""
    return sorted(cache.glob("*.program"), key=lambda path: path.stat().st_size)


def test_code_from_elsewhere_is_never_kept(compiles, cache):
    assert compiles(function=lambda order: order.argsort())
    assert compiles(function=partial(ours, 0))
    assert not list(cache.iterdir())


def ours(shift, order):
    return order.argsort() + shift


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    values: np.ndarray
    function: object = field(metadata={"static": True})


class Text(str):
    pass


class Table(dict):
    pass


def test_nothing_from_elsewhere_has_a_name_whatever_it_is_called():
    typed = {}
    exec("def abs(x): return x", typed)  # Its module is given as builtins.
    foreign = [ours, Model, Model(None, None), Text("a"), Table(), typed["abs"]]
    foreign += [wraps(_permutations.invert)(lambda x: x), jax.grad(jax.numpy.sin), jax.jit(ours)]
    foreign += [np.frompyfunc(ours, 2, 1), np.vectorize(ours), jax.custom_jvp(ours), "a".join]
    for value in foreign:
        inside = jax.tree.structure([jax.tree_util.Partial(partial(_permutations.take, value))])
        for what in (value, {"key": (value,)}, inside):
            assert _identity.of_source(what, {}, jax.devices()[0]) is None, value
    known = (_permutations.invert, jax.numpy.sin, np.dtype("f4"), jax.tree.structure([None, {}]))
    assert _identity.of_source(known, {}, jax.devices()[0])


def test_a_function_within_an_argument_is_reused_in_memory_alone(cache, monkeypatch):
    traces = []

    def scaled_by(factor):
        def scale(x):
            traces.append(factor)
            return factor * x

        return jax.tree_util.Partial(scale)

    twice, thrice = scaled_by(2), scaled_by(3)
    call = Jitted(jax.tree.map, Place(), double=False)
    assert [call(function, np.int32(1)) for function in (twice, thrice, twice)] == [2, 3, 2]
    assert traces == [2, 3] and not list(cache.iterdir())


def test_a_kept_program_can_call_lapack_in_a_new_process(cache):
    code = """
import sys, jax, numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from epljax.runtime import _compiler, _identity
from epljax.runtime._program import Program
from epljax.runtime._call import Jitted
from epljax.runtime._devices import Place

def solve(matrix, vector):
    root = jax.numpy.linalg.cholesky(matrix)
    halfway = solve_triangular(root, vector, lower=True)
    values = jax.numpy.linalg.eigh(matrix)[0]
    return jax.numpy.stack([cho_solve((root, True), vector), halfway, values])

_identity._TRUSTED += ("__main__",)
if sys.argv[1] == "load":
    _compiler._lowered = None
found = Jitted(solve, Place(), double=True)(np.diag([4.0, 16.0]), np.ones(2))
print(found.tolist())
"""
    for step in ("make", "load"):
        result = subprocess.run([sys.executable, "-c", code, step], capture_output=True, text=True)
        assert result.stdout == "[[0.25, 0.0625], [0.5, 0.25], [4.0, 16.0]]\n", result.stderr


def uniform(seed):
    return jax.random.uniform(jax.random.key(seed), (4,))


@pytest.mark.parametrize("fault", ["never heard of", "JAX has moved its list"])
def test_a_setting_that_is_not_overridden_changes_only_its_own_run(cache, monkeypatch, fault):
    monkeypatch.setattr(_identity, "_TRUSTED", (*_identity._TRUSTED, __name__.split(".")[0]))
    monkeypatch.forget_programs()
    offset = sys.modules["jax._src.config"].random_seed_offset
    if fault == "never heard of":
        monkeypatch.delitem(_settings._FOR_PROGRAMS, "random_seed_offset")
    else:
        monkeypatch.delattr("jax._src.config.config_states")
    draw, seed = Jitted(uniform, Place(), double=False), np.int32(1)
    with offset(7):
        unusual = draw(seed)
    assert len(entries(cache)) == 2
    from_memory = draw(seed)
    monkeypatch.forget_programs()
    assert from_memory.tolist() == draw(seed).tolist() == uniform(1).tolist() != unusual.tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="counts Linux's memory mappings")
def test_programs_give_their_mappings_back_before_the_limit(cache, monkeypatch):
    monkeypatch.forget_programs()
    monkeypatch.setattr(_compiler, "_FEW_PROGRAMS", 2)
    shares, kept = [], []  # The machines of earlier fits keep theirs too.
    for size in range(2, 22):
        kept.append(Program(_permutations.invert, jax.devices()[0], double=False))
        kept[-1](np.arange(size, dtype=np.int32))
        shares.append(_memory.share_of_mappings())
        if len(shares) == 5:
            monkeypatch.setattr(_compiler, "_MOST_OF_MAPPINGS", shares[-1])
    each = (shares[4] - shares[0]) / 4
    assert each > 0 and max(shares) < shares[4] + 4 * each


def test_a_patched_kernel_neither_reads_nor_writes_the_cache(compiles, cache, monkeypatch):
    compiles()
    before = set(cache.iterdir())
    monkeypatch.setattr(_permutations, "take", _permutations.take)
    assert compiles() and compiles(size=4) and set(cache.iterdir()) == before


def test_a_bad_entry_costs_only_time_and_is_replaced(compiles, cache):
    compiles(size=4)
    others = entries(cache)
    compiles()
    pointer, entry = (path for path in entries(cache) if path not in others)
    other, sound = others[1], pointer.read_bytes()
    pointer.write_bytes(others[0].read_bytes())
    assert not compiles() and pointer.read_bytes() == sound
    good = entry.read_bytes()
    flipped = good[:-40] + bytes([good[-40] ^ 1]) + good[-39:]
    for damage in (
        lambda: entry.write_bytes(good[: len(good) // 2]),
        lambda: entry.write_bytes(flipped),
        lambda: entry.write_bytes(other.read_bytes()),
        lambda: _cache.write(cache, entry.stem, b"sound, but no program"),
        lambda: entry.chmod(0o666),
    ):
        damage()
        assert compiles() and not compiles()


def test_a_program_in_the_cache_of_jax_is_still_kept_whole(cache, tmp_path):
    code = """
import os, numpy, epljax
from epljax.runtime import _compiler
for os.environ["EPLJAX_CACHE"] in ("off", "on", "on"):
    _compiler._slots.cache_clear()
    print(epljax.simulate([3, 2, 1], [0, 1, 2], n=3).orderings.tolist())
"""
    variables = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    variables |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    words = [sys.executable, "-c", code]
    result = subprocess.run(words, env=os.environ | variables, capture_output=True, text=True)
    lines = result.stdout.splitlines()
    assert len(lines) == 3 and len(set(lines)) == 1, result.stderr
    assert len(entries(cache)) == 2 and len(list(tmp_path.glob("jax/*-cache"))) == 1


def test_whoever_waits_for_an_entry_does_not_compile_it_again(compiles, cache):
    compiles()
    pointer, entry = entries(cache)
    content, seen = _cache.read(cache, entry.stem), []
    entry.unlink()
    waiting = threading.Thread(target=lambda: seen.append(compiles()))
    with _cache.alone(cache, pointer.stem):
        waiting.start()
        waiting.join(0.3)
        _cache.write(cache, entry.stem, content)
    waiting.join()
    assert seen == [False]


@pytest.mark.parametrize(("own", "above"), [(0o777, 0o700), (0o1777, 0o700), (0o700, 0o777)])
def test_a_folder_that_others_can_write_or_swap_is_not_used(compiles, cache, own, above):
    compiles()
    before = set(cache.iterdir())
    cache.chmod(own)
    cache.parent.chmod(above)
    with pytest.warns(UserWarning, match="someone else could change"):
        assert compiles() and compiles(size=4)
    assert set(cache.iterdir()) == before


def test_owners_groups_and_links_count(cache, tmp_path, monkeypatch):
    tmp_path.chmod(0o1777)
    assert _cache.folder() == cache
    (tmp_path / "link").symlink_to(cache)
    monkeypatch.setenv("EPLJAX_CACHE_DIR", str(tmp_path / "link"))
    assert _cache.folder() == cache
    assert _cache._others_can_write(os.stat_result((0o40770, 0, 0, 0, os.geteuid(), 1, 0, 0, 0, 0)))
    monkeypatch.setattr(os, "geteuid", lambda: cache.stat().st_uid + 1)
    with pytest.warns(UserWarning, match="someone else could change"):
        assert _cache.folder() is None


def test_the_cache_can_be_moved_turned_off_or_impossible(compiles, cache, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    assert _cache.folder() == cache
    monkeypatch.delenv("EPLJAX_CACHE_DIR")
    assert _cache.folder() == tmp_path / "epljax"
    monkeypatch.setenv("EPLJAX_CACHE", "off")
    assert _cache.folder() is None
    monkeypatch.delenv("EPLJAX_CACHE")
    monkeypatch.setenv("JAX_ENABLE_COMPILATION_CACHE", "false")
    assert _cache.folder() is None
    monkeypatch.setenv("EPLJAX_CACHE", "on")
    monkeypatch.setenv("EPLJAX_CACHE_DIR", f"{epljax.__file__}/within a file")
    assert compiles() and compiles()


def test_trimming_keeps_what_was_used_last_and_what_is_not_ours(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "MOST_BYTES", 350)
    first, second, third = (digit * 64 for digit in "123")
    for age, name in enumerate([f"{second}.x.part", "notes.program"]):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (age, age))
    for age, key in enumerate([first, second]):
        _cache.write(tmp_path, key, bytes(100))
        os.utime(tmp_path / f"{key}.program", (age, age))
    assert _cache.read(tmp_path, first) == bytes(100)
    _cache.write(tmp_path, third, bytes(100))
    assert sorted(path.stem for path in tmp_path.iterdir()) == [first, third, "notes"]
