"""From a function and its shapes to a compiled program, by way of the cache."""

import math
import pickle
import secrets
import threading
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial
from typing import NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, make_single_device_sharding
from jax.stages import Compiled

from epljax.runtime import _cache, _identity
from epljax.runtime._devices import Devices
from epljax.runtime._settings import neutral, overridden

_CPU_OPTIONS: dict = {
    # Hand XLA's kernel library the matrix products alone: its sums cost twice as much here.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Use the widest vectors that the processor has; XLA stops at 256 bits by default.
    "xla_cpu_prefer_vector_width": 512,
}
_PROGRAMS_IN_MEMORY = 256


class Request(NamedTuple):
    """All that decides a program. `build(static, devices)` gives the function to compile."""

    build: Callable[..., Callable]
    static: Hashable
    structure: jax.tree_util.PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], Hashable], ...]  # each one's shape and type
    double: bool


def by_lane(devices: Devices) -> NamedSharding:
    return NamedSharding(Mesh(devices, ("lane",)), PartitionSpec("lane"))


def placement(devices: Devices) -> Sharding:
    return by_lane(devices) if len(devices) > 1 else make_single_device_sharding(devices[0])


def _compile(request: Request, devices: Devices, options: dict, name: str = "epljax") -> Compiled:
    function = partial(request.build(request.static, devices))
    vars(function)["__name__"], place = name, placement(devices)
    shapes = [jax.ShapeDtypeStruct(*leaf, sharding=place) for leaf in request.leaves]
    lowered = jax.jit(function, out_shardings=place).lower(
        *jax.tree.unflatten(request.structure, shapes)
    )
    if options:
        # An XLA that does not know the options gives the same answers without them, only slower.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(options)
    return lowered.compile()


def _restored(entry: bytes | None, request: Request, devices: Devices) -> Compiled | None:
    if entry is not None:
        with suppress(Exception):
            code, outputs = pickle.loads(zlib.decompress(entry))
            arguments = jax.tree.unflatten(request.structure, range(len(request.leaves)))
            inputs = jax.tree.structure((tuple(arguments), {}))
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, devices[0].client, devices
            )
    return None


def _obtained(request: Request, devices: Devices, options: dict) -> Compiled:
    folder = _cache.folder()
    key = folder and _identity.key((request, options), devices)
    if folder is None or not key:
        return _compile(request, devices, options)
    if program := _restored(_cache.read(folder, key), request, devices):
        return program
    with _cache.alone(folder, key):
        if program := _restored(_cache.read(folder, key), request, devices):
            return program
        # A program from JAX's own cache serializes without its machine code, and then fails when
        # it is run. So a new name misses that cache, and nothing is added to it.
        with overridden({"persistent_cache_min_compile_time_secs": math.inf}):
            program = _compile(request, devices, options, f"epljax_{secrets.token_hex(8)}")
        with suppress(Exception):
            code, _, outputs = serialize_executable.serialize(program)
            _cache.write(folder, key, zlib.compress(pickle.dumps((code, outputs)), 1))
    return program


class _Slot:
    """Threads that want one program wait for the first, and different ones compile together."""

    def __init__(self, *key: Hashable) -> None:
        self.lock = threading.Lock()
        self.program: Compiled | None = None


_slots, _finding = lru_cache(_PROGRAMS_IN_MEMORY)(_Slot), threading.Lock()


def executable(request: Request, devices: Devices) -> Compiled:
    options = _CPU_OPTIONS if devices[0].platform == "cpu" else {}
    with _finding:
        slot = _slots(request, devices, *options.items())
    with slot.lock:
        if slot.program is None:
            with neutral(double=request.double):
                slot.program = _obtained(request, devices, options)
        return slot.program
