"""Run the built-in calibration study, and print the table of docs/studies.md.

    python scripts/calibrate.py --picture docs/images/calibration.png
    python scripts/calibrate.py --kind flat --replicates 100000

The exit code is 1 if the sampler fails. Without --out, each run starts afresh.
"""

import argparse
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from epljax import Prior, study

# Studies of one cell, with K = 5.
KINDS: dict[str, dict] = {
    "flat": {},
    "top": {"top": 2},
    "tied": {"tied": 0.4},
    "field": {"field": 4},
    "learned": {"priors": {"learned": Prior(a="learn")}},
}


def table(results: study.Results) -> str:
    tests = results.calibration()
    tests["kind"] = tests["quantity"].str.replace(r"_\d+", "", regex=True)
    lines = [
        "| K | Prior | Replicates | Not converged | Coverage | p, worths | p, log-likelihood "
        "| p, choice order | Least adjusted p |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    for cell in results.summary().itertuples():
        own = tests[(tests["K"] == cell.K) & (tests["prior"] == cell.prior)]
        kinds = ["worth"], ["log_likelihood"], ["choice_order", "stage"]
        least = [own.loc[own["kind"].isin(kind), "p_value"].min() for kind in kinds]
        entries = [
            *(cell.K, cell.prior, f"{cell.fits - cell.failed:,}", cell.not_converged),
            f"{cell.coverage:.3f} ± {cell.coverage_se:.3f}",
            *(f"{p:.2g}" for p in (*least, own["adjusted_p_value"].min())),
        ]
        lines.append(f"| {' | '.join(map(str, entries))} |")
    return "\n".join([*lines, "", f"{tests['passed'].sum()} of the {len(tests)} tests pass."])


def main() -> int:
    design = study.read("calibration")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=design.replicates)
    parser.add_argument("--seed", type=int, default=design.seed)
    parser.add_argument("--kind", choices=KINDS, help="one cell with K = 5, in place of the four")
    parser.add_argument("--min-ess", type=int, default=design.min_ess)
    parser.add_argument("--device")
    parser.add_argument("--out", help="keep the study in this folder, or resume it there")
    parser.add_argument("--picture", help="copy the rank plot to this file")
    options = parser.parse_args()
    if options.picture and not Path(options.picture).parent.is_dir():
        parser.error(f"create the folder of {options.picture} first")

    design = replace(
        design, replicates=options.replicates, seed=options.seed, min_ess=options.min_ess
    )
    if options.kind:
        design = replace(design, **{"K": 5, "priors": {"flat": Prior()}} | KINDS[options.kind])
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        results = study.run(design, options.out or scratch, device=options.device)
        print(table(results), f"The study took {time.perf_counter() - start:,.0f} s.")
        if options.picture:
            shutil.copyfile(results.path / "ranks.png", options.picture)
        passed = results.calibration()["passed"].all() and not results.summary()["failed"].any()
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
