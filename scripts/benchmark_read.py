"""Time `epljax.read` on large files, each in a fresh process, and check what it returns.

    python scripts/benchmark_read.py [--rankings 1000000] [--layouts ssv long]

The target is a million rankings of 10 items in 10 s and 1 GB. Each layout is also read at a
quarter of the size, so that a growth near 4 shows a linear cost. Needs Linux or macOS.
"""

import argparse
import hashlib
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

# In alphabetical order, so that every layout numbers the items alike.
ITEMS = ["Apple", "Banana", "Cherry", "Damson", "Fig", "Grape", "Kiwi", "Lemon", "Mango", "Pear"]
LAYOUTS = ("ssv", "names", "ranks", "preflib", "arrows", "long")
MOST_SECONDS, MOST_MEGABYTES = 10, 1000


def lines(layout: str, orderings: np.ndarray) -> Iterator[str]:
    table = orderings.argsort(axis=1) if layout in ("ranks", "long") else orderings
    words = ITEMS if layout in ("names", "arrows") else [str(k + 1) for k in range(len(ITEMS))]
    if layout == "names":
        yield "id," + ",".join(f"Rank {k + 1}" for k in range(len(ITEMS)))
    elif layout == "ranks":
        yield "id," + ",".join(ITEMS)
    elif layout == "long":
        yield "judge,item,rank"
    elif layout == "preflib":
        yield f"# NUMBER ALTERNATIVES: {len(ITEMS)}"
        yield from (f"# ALTERNATIVE NAME {k + 1}: {item}" for k, item in enumerate(ITEMS))
    for i, row in enumerate(table):
        cells = [words[k] for k in row.tolist()]
        if layout == "long":
            yield from (f"J{i},{item},{rank}" for item, rank in zip(ITEMS, cells, strict=True))
        elif layout in ("ssv", "arrows"):
            yield (" " if layout == "ssv" else " > ").join(cells)
        else:
            yield ("1: " if layout == "preflib" else f"R{i},") + ",".join(cells)


def digest(orderings: np.ndarray) -> str:
    return hashlib.sha256(orderings.astype(np.int8).tobytes()).hexdigest()


def measure(path: str) -> None:
    start = time.perf_counter()
    import epljax

    data = epljax.read(path)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([seconds, megabytes, digest(data.orderings)]))


def run(layout: str, n: int) -> tuple[float, float, float]:
    """Seconds, peak megabytes, and the file's megabytes."""
    ordered = np.tile(np.arange(len(ITEMS), dtype=np.int8), (n, 1))
    orderings = np.random.default_rng(0).permuted(ordered, axis=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rankings.txt")
        with path.open("w") as file:
            file.writelines(f"{line}\n" for line in lines(layout, orderings))
        output = subprocess.check_output([sys.executable, __file__, "--measure", str(path)])
        seconds, megabytes, result = json.loads(output)
        if result != digest(orderings):
            sys.exit(f"The {layout} file was misread.")
        return seconds, megabytes, path.stat().st_size / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rankings", type=int, default=1_000_000)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        measure(args.measure)
        return
    print(f"{args.rankings:,} rankings of {len(ITEMS)} items")
    print(f"{'layout':8} {'file MB':>8} {'seconds':>8} {'peak MB':>8} {'growth':>7}")
    missed = False
    for layout in args.layouts:
        quarter, _, _ = run(layout, args.rankings // 4)
        seconds, megabytes, size = run(layout, args.rankings)
        print(f"{layout:8} {size:8.0f} {seconds:8.1f} {megabytes:8.0f} {seconds / quarter:7.1f}")
        missed |= seconds > MOST_SECONDS or megabytes > MOST_MEGABYTES
    if missed and args.rankings <= 1_000_000:
        sys.exit(f"Missed the target of {MOST_SECONDS} s and {MOST_MEGABYTES} MB.")


if __name__ == "__main__":
    main()
