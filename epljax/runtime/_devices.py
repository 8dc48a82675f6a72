"""The devices that a user names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeAlias

import jax

from epljax.common._checks import whole_number
from epljax.common._cores import capped
from epljax.common._errors import Argument, InputError
from epljax.common._memory import TO_RUN, require_room

Device: TypeAlias = str | jax.Device | Sequence[str | jax.Device] | None
Devices = tuple[jax.Device, ...]
# The bytes assumed of an accelerator that does not tell.
_UNKNOWN_BYTES = 2**33
# Batches may take this share of an accelerator's memory. The rest is left to their neighbours.
SHARE_OF_DEVICE = 0.5
_CPU_BUDGET = 2**30


def find_devices(device: Device) -> Devices:
    """All local devices of the default kind or of a named one, or the JAX devices given."""
    if device is None:
        device = jax.default_device.value
    if isinstance(device, jax.Device):
        return (device,)
    if isinstance(device, list | tuple) and device:
        return tuple(found for each in device for found in find_devices(each))
    if device is not None and not isinstance(device, str):
        raise InputError(
            Argument("device"), f" must be a name such as 'cpu', 'gpu' or 'gpu:0'; got {device!r}."
        )
    kind, _, number = (device or "").lower().partition(":")
    require_room(TO_RUN)  # The first use of a backend starts its threads.
    try:
        devices = jax.local_devices(backend=kind or None)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind!r} device here, only {jax.default_backend()!r}. For an NVIDIA "
            "GPU on Linux, install epljax with its cuda13 or cuda12 extra; or leave out ",
            Argument("device"),
            ".",
        ) from None
    if not number:
        return tuple(devices)
    if not number.isdecimal() or int(number) >= len(devices):
        raise InputError(f"There is no {device!r}. Use {kind}:0 to {kind}:{len(devices) - 1}.")
    return (devices[int(number)],)


def device_bytes(device: jax.Device) -> int:
    """The memory that JAX may use on an accelerator, whatever is in use now."""
    return (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_BYTES)


def default_budget(devices: Devices) -> int:
    """The bytes for a batch's arrays when the user names no figure, over all the devices."""
    if devices[0].platform == "cpu":
        return _CPU_BUDGET
    return len(devices) * int(SHARE_OF_DEVICE * device_bytes(devices[0]))


@dataclass(frozen=True)
class Place:
    """Where a fit was asked to run, which is where its predictions run too."""

    device: Device = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            object.__setattr__(self, "threads", whole_number(self.threads, "threads", least=1))

    def changed(self, device: Device, threads: int | None) -> "Place":
        return Place(
            self.device if device is None else device, self.threads if threads is None else threads
        )

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Cap this thread's `cores`, and send here whatever it runs on the default device."""
        first = None if self.device is None else find_devices(self.device)[0]
        with capped(self.threads), nullcontext() if first is None else jax.default_device(first):
            yield

    def __reduce__(self) -> tuple:
        """Another process may have other devices."""
        return Place, ()
