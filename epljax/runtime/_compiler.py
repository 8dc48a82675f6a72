"""From a function and its shapes to a compiled program, by way of the cache."""

import gc
import math
import pickle
import secrets
import threading
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from enum import IntEnum
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import make_single_device_sharding
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from epljax.common._cores import cores, is_capped
from epljax.common._memory import TO_COMPILE, require_room, share_of_mappings
from epljax.runtime import _cache, _identity
from epljax.runtime._settings import in_force, neutral, overridden

_CPU_OPTIONS: dict = {
    # Hand XLA's kernel library the matrix products alone: its sums cost twice as much here.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Use the widest vectors that the processor has; XLA stops at 256 bits by default.
    "xla_cpu_prefer_vector_width": 512,
}
# XLA's pool belongs to the whole process, so under a cap a program keeps its work from it.
_ONE_THREAD: dict = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# Only jaxlib 0.10 has this older generator of code. It takes half as long, for code that is as fast
# in all but the sampler's iterations and the wide search.
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_PROGRAMS_IN_MEMORY = 256
# A program holds hundreds of memory mappings, and LLVM crashes when the process may have no more.
# Past this share of the limit the programs are let go, unless they are so few that others are to
# blame.
_MOST_OF_MAPPINGS, _FEW_PROGRAMS = 0.5, 16
# Tracing holds the interpreter. If programs take turns, one compiles while the next is traced.
_tracing = threading.RLock()


class Effort(IntEnum):
    """How hard a CPU's compiler works on a program."""

    LEAST = 0  # the code is eight times as slow, which suits small arrays that are met once
    SOME = 1
    FULL = 2


class Request(NamedTuple):
    """All that decides a program."""

    function: Callable
    structure: PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], Hashable], ...]  # each one's shape and type
    double: bool
    small: bool  # too small for XLA to share among threads
    donated: tuple[int, ...]  # the arguments whose memory it may reuse
    effort: Effort


def _lowered(request: Request, device: jax.Device, name: str = "epljax") -> Lowered:
    require_room(TO_COMPILE)
    function, place = partial(request.function), make_single_device_sharding(device)
    vars(function)["__name__"] = name
    shapes = [jax.ShapeDtypeStruct(*leaf, sharding=place) for leaf in request.leaves]
    jitted = jax.jit(
        function, out_shardings=place, keep_unused=True, donate_argnums=request.donated
    )
    with _tracing:
        return jitted.lower(*jax.tree.unflatten(request.structure, shapes))


def _compile(lowered: Lowered, options: dict) -> Compiled:
    if options:
        if is_capped():  # The code is the same, in however many parts it is made.
            options = options | {"xla_cpu_parallel_codegen_split_count": cores()}
        # An XLA that does not know the options gives the same answers without them, only slower.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(options)
    return lowered.compile()


@cache
def _start_lapack() -> None:
    """Bind jaxlib's LAPACK routines, without which a loaded program that calls one crashes.

    jaxlib binds them all when it first lowers a call of any, and a loaded program is never lowered.
    """
    with _tracing:
        traced = jax.jit(jax.lax.linalg.cholesky).trace(np.ones((1, 1), np.float32))
        traced.lower(lowering_platforms=("cpu",))


class _Kept(NamedTuple):
    """A program in the cache, as two entries: its machine code, and a pointer to that.

    The pointer is found without tracing. The code is found by what tracing gave, so a change of
    source that leaves the program as it was costs no compilation.
    """

    folder: Path
    request: Request
    device: jax.Device
    options: dict

    def _code(self, key: str, outputs: PyTreeDef) -> Compiled | None:
        arguments = jax.tree.unflatten(self.request.structure, range(len(self.request.leaves)))
        inputs = jax.tree.structure((tuple(arguments), {}))
        if (entry := _cache.read(self.folder, key)) is not None:
            with suppress(Exception):
                return serialize_executable.deserialize_and_load(
                    zlib.decompress(entry), inputs, outputs, self.device.client, [self.device]
                )
        return None

    def found(self, key: str) -> Compiled | None:
        if (entry := _cache.read(self.folder, key)) is not None:
            with suppress(Exception):
                own, outputs, calls_lapack = pickle.loads(entry)
                if calls_lapack:
                    _start_lapack()
                return self._code(own, outputs)
        return None

    def made(self, key: str) -> Compiled:
        # A program from JAX's own cache serializes without its machine code, and then fails when
        # it is run. So a new name misses that cache, and nothing is added to it.
        name = f"epljax_{secrets.token_hex(8)}"
        lowered = _lowered(self.request, self.device, name)
        text = lowered.as_text().replace(name, "")
        own = _identity.of_text(text, self.options, self.device)
        if (program := self._code(own, lowered.out_tree)) is None:
            with overridden({"persistent_cache_min_compile_time_secs": math.inf}):
                program = _compile(lowered, self.options)
            with suppress(Exception):
                code = serialize_executable.serialize(program)[0]
                _cache.write(self.folder, own, zlib.compress(code, 1))
        with suppress(Exception):
            _cache.write(self.folder, key, pickle.dumps((own, lowered.out_tree, "lapack_" in text)))
        return program


def _obtained(request: Request, device: jax.Device, options: dict) -> Compiled:
    folder = _cache.folder()
    if folder is None or (key := _identity.of_source(request, options, device)) is None:
        return _compile(_lowered(request, device), options)
    kept = _Kept(folder, request, device, options)
    if program := kept.found(key):
        return program
    with _cache.alone(folder, key):
        return kept.found(key) or kept.made(key)


class _Slot:
    """Threads that want one program wait for the first, and different ones compile together."""

    def __init__(self, *key: Hashable) -> None:
        self.lock = threading.Lock()
        self.program: Compiled | None = None


_slots, _finding = lru_cache(_PROGRAMS_IN_MEMORY)(_Slot), threading.Lock()


def _make_room() -> None:
    """Forget the programs in memory if they crowd the process. Those in use are loaded again."""
    if _slots.cache_info().currsize > _FEW_PROGRAMS and share_of_mappings() > _MOST_OF_MAPPINGS:
        with _finding:
            _slots.cache_clear()
        gc.collect()
        # JAX 0.12 holds on to what it has compiled. This costs the user's own programs a
        # compilation too, so it comes last.
        if share_of_mappings() > _MOST_OF_MAPPINGS:
            with _tracing:
                jax.clear_caches()
                gc.collect()


def executable(request: Request, device: jax.Device) -> Compiled:
    """The program from memory, or the cache, or else compiled. Call it under `neutral`."""
    options = {}
    if device.platform == "cpu":
        options = _CPU_OPTIONS | (_ONE_THREAD if request.small or is_capped() else {})
        if request.effort < Effort.FULL:
            options |= _OLDER_EMITTERS | {"xla_backend_optimization_level": int(request.effort)}
    with _finding:
        slot = _slots(request, device, in_force(), *options.items())
    with slot.lock:
        if slot.program is None:
            _make_room()
            with neutral(double=request.double):
                slot.program = _obtained(request, device, options)
        return slot.program
