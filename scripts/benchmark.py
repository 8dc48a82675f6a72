"""Measure epljax beside its peers, and print the figures of docs/performance.md with targets.

    python scripts/benchmark.py [SECTION ...] [--peer NAME=PROGRAM ...] [--device gpu]

Use an otherwise idle Linux machine. A run counts only if its posterior is right, and the exit code
is 1 if one was not. docs/performance.md says how each figure is measured, and what a peer must do.
"""

import argparse
import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.common import PEERS, Options, Row, print_table

# Those of docs/performance.md, which run by default; and then those that run only if named.
USUAL = ("peers", "fits", "pairs", "regression", "matches")
SECTIONS = (*USUAL, "gpu", "hard", "agreement", "commands", "incomplete", "files")


def peer(text: str) -> tuple[str, Path]:
    name, _, program = text.partition("=")
    if name not in PEERS:
        raise argparse.ArgumentTypeError(f"write NAME=PROGRAM, with a name from {', '.join(PEERS)}")
    path = Path(program).expanduser().resolve()
    if not path.is_file() or not os.access(path, os.X_OK):
        raise argparse.ArgumentTypeError(f"{path} is not a program. Give one that is already built")
    return name, path


def parse() -> tuple[list[str], Options]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--peer", type=peer, action="append", default=[], metavar="NAME=PROGRAM")
    parser.add_argument("--seeds", type=int, default=3, help="the runs behind each median")
    parser.add_argument("--device", help="cpu, gpu or gpu:1")
    parser.add_argument("--mirror", type=Path, help="mirror_K10.ssv; else such data is simulated")
    parser.add_argument("--real", type=Path, help="the folder of the public data sets")
    parser.add_argument("--beside", type=Path, metavar="PYTHON", help="it has another release")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}. Choose from {', '.join(SECTIONS)}")
    if given.seeds < 1:
        parser.error("--seeds must be at least 1")
    if given.real and not given.real.is_dir():
        parser.error(f"{given.real} is not a folder")
    paths = given.mirror, given.real, given.beside
    options = Options(given.seeds, given.device, dict(given.peer), *paths)
    return given.sections or list(USUAL), options


def main() -> int:
    sections, options = parse()
    # A compilation cache would spoil the cold figures. Sections that want one make their own.
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    # The processes that the benchmark starts share the GPU with it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    from epljax import InputError
    from epljax.common._cores import cores
    from epljax.runtime._devices import find_devices

    rows: list[Row] = []
    try:
        device = find_devices(options.device)[0].device_kind
        print(
            f"{device}, {cores()} {platform.machine()} cores, Python {platform.python_version()},"
        )
        print(f"JAX {version('jax')}, medians of {options.seeds} seeds")
        for name in sections:
            section = import_module(f"benchmarks.{name}")
            print(f"\n## {section.__doc__.splitlines()[0]}\n")
            rows += print_table(section.COLUMNS, section.rows(options))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return int(any(row.wrong for row in rows))


if __name__ == "__main__":
    sys.exit(main())
