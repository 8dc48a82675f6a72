"""Compile a JAX function for an H100 on a machine with no GPU, and count what it would launch.

`scripts/test-cuda` installs the compiler. Nothing is run, so this gives no time.
"""

import re
from typing import NamedTuple

import jax
from jax.experimental import topologies

H100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  core_count: 132 fpus_per_core: 128
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98
  device_memory_size: 85000000000 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 9 }
}
platform_name: "CUDA"
device_description_str: "H100"
"""


class Launches(NamedTuple):
    kernels: int  # with each loop of known length multiplied out
    waits: int  # loops of unknown length and branches entered: each needs a value on the host


def compile_for_h100(function, *arguments):
    [device] = topologies.get_topology_desc(
        platform="cuda", target_config=H100, topology="1x1x1"
    ).devices
    sharding = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), arguments
    )
    return jax.jit(function).lower(*shapes).compile()


def launches(compiled) -> Launches:
    computations, name = {}, None
    for line in compiled.as_text().splitlines():
        if opening := re.match(r"(ENTRY )?%([\w.\-]+) .*\{$", line):
            name = "ENTRY" if opening[1] else opening[2]
            computations[name] = []
        elif name and line.startswith("  "):
            computations[name].append(line)

    def count(name: str) -> Launches:
        kernels = waits = 0
        for line in computations[name]:
            if re.search(r"\s(fusion|custom-call|copy|sort|scatter)\(", line):
                kernels += 1
            elif " while(" in line and (
                trips := re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
            ):
                body = count(re.search(r"body=%([\w.\-]+)", line)[1])
                kernels, waits = (
                    kernels + int(trips[1]) * body.kernels,
                    waits + int(trips[1]) * body.waits,
                )
            elif re.search(r"\scall\(", line):
                called = count(re.search(r"to_apply=%([\w.\-]+)", line)[1])
                kernels, waits = kernels + called.kernels, waits + called.waits
            elif " while(" in line or " conditional(" in line:
                waits += 1
        return Launches(kernels, waits)

    return count("ENTRY")
