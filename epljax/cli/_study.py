"""`epljax study`: run or resume a simulation study."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from epljax._version import __version__
from epljax.cli import _options
from epljax.cli._json import print_json
from epljax.cli._messages import BAD_INPUT, FAILED, NOT_CONVERGED, printable_lines, say, with_flags
from epljax.common._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from epljax.study import Results

_HEADINGS = {
    "probability": "Pr(true order)",
    "is_mode": "is the mode",
    "squared_error": "squared error",
    "coverage": "coverage",
    "log_evidence": "log evidence",
    "fresh_elpd": "fresh elpd",
    "checks_passed": "checks passed",
}
_RESUME = "The finished fits are saved. Run the same command to resume."


@click.command()
@click.argument("source", metavar="FILE.toml")
@click.option("--out", metavar="DIR", required=True, help="The study's folder.")
@click.option("--scheduler", metavar="ADDRESS", help="Fit on the workers of this Dask scheduler.")
@_options.device_option
@click.option("--memory", metavar="SIZE", help="The budget for the batches. [default: auto]")
@click.option("--csv", is_flag=True, help="Write the tables as CSV too.")
@_options.json_option
def study(
    source: str,
    out: str,
    scheduler: str | None,
    device: str | None,
    memory: str | None,
    csv: bool,
    as_json: bool,
) -> None:
    """Run a simulation study, or resume one.

    FILE.toml describes the study. Three are built in, and are named in its place: paper,
    calibration and models. With more replicates, methods or values of an axis than its folder
    holds, only the missing fits are made. The exit code is 3 if a fit failed or did not converge,
    or if calibration failed.
    """
    from epljax.runtime._dask import ClusterError
    from epljax.study import read, run

    try:
        design = read(source)
    except InputError as error:
        # These errors name the file's keys, which must not be rewritten as flags.
        say(f"Error: {error}")
        raise click.exceptions.Exit(BAD_INPUT) from None
    with _connected(scheduler) as client:
        try:
            results = run(design, out, client=client, csv=csv, device=device, memory=memory)
        except KeyboardInterrupt:
            say(_RESUME)
            raise
        except ClusterError as error:
            say(f"Error: {with_flags(error)} {_RESUME}")
            raise click.exceptions.Exit(FAILED) from None

    tests = results.calibration() if design.calibration else None
    calibrated = None if tests is None else bool(len(tests) and tests["passed"].all())
    paired = _paired(results)
    if as_json:
        print_json(
            {
                "version": __version__,
                "out": str(results.path),
                "fits": design.fits,
                "converged": results.converged,
                "summary": results.summary().to_dict("records"),
                "paired": {score: table.to_dict("records") for score, table in paired.items()},
                "calibrated": calibrated,
                "calibration": None if tests is None else tests.to_dict("records"),
            }
        )
    else:
        parts = [_summary(results.summary(), results._main_scores)]
        if paired:
            parts.append(_differences(paired, next(iter(design.methods or ()))))
        if tests is not None:
            parts.append(_verdict(tests))
        click.echo(printable_lines("\n\n".join([*parts, repr(results)])))
    if not results.converged or calibrated is False:
        raise click.exceptions.Exit(NOT_CONVERGED)


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install epljax with its dask extra.") from None
    advice = "Give the address that the scheduler prints, as tcp://HOST:PORT."
    if not address.strip():
        raise InputError(f"--scheduler is empty. {advice}")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). {advice}") from None
    with client:
        if not client.nthreads():
            say("The scheduler has no workers yet. Waiting for one.")
        yield client


def _estimate(mean: float, error: float) -> str:
    if math.isnan(mean):
        return "-"
    return f"{mean:.3f}" if math.isnan(error) else f"{mean:.3f} ± {error:.3f}"


def _table(shown: "pd.DataFrame", scores: Iterable[str]) -> str:
    widths = {_HEADINGS.get(score, score): 15 for score in scores}
    return shown.to_string(index=False, col_space=widths)


def _summary(summary: "pd.DataFrame", scores: list[str]) -> str:
    shown = summary.loc[:, :"fits"].copy()
    for score in scores:
        estimates = map(_estimate, summary[score], summary[f"{score}_se"])
        shown[_HEADINGS.get(score, score)] = list(estimates)
    for count in ("not_converged", "failed"):
        if summary[count].any():
            shown[count.replace("_", " ")] = summary[count]
    text = _table(shown, scores)
    return text + "\n\nMeans over the replicates, ± one standard error." * ("±" in text)


def _paired(results: "Results") -> dict[str, "pd.DataFrame"]:
    """For each score shown, the other methods' differences from the first."""
    methods = list(results.study.methods or ())
    scores = results._main_scores if len(methods) > 1 else []
    return {score: results.paired(score, against=methods[0]) for score in scores}


def _differences(paired: dict[str, "pd.DataFrame"], against: str) -> str:
    shown = next(iter(paired.values())).loc[:, :"method"].copy()
    for score, table in paired.items():
        estimates = map(_estimate, table["difference"], table["difference_se"])
        shown[_HEADINGS.get(score, score)] = list(estimates)
    return f'Each method less "{against}", on the same data:\n\n{_table(shown, paired)}'


def _verdict(tests: "pd.DataFrame") -> str:
    if tests.empty:
        return "CALIBRATION FAILED: no fit gave any ranks."
    from epljax.study._cells import in_words

    [worst] = tests.nsmallest(1, "p_value").to_dict("records")
    labels = {name: worst[name] for name in tests.loc[:, :"quantity"].columns[:-1]}
    failed = int((~tests["passed"]).sum())
    verdict = f"CALIBRATION FAILED in {failed} of" if failed else "Calibration passed all"
    return (
        f"{verdict} {len(tests)} tests. The least adjusted p-value is "
        f"{worst['adjusted_p_value']:.2g}: {worst['quantity']}, with {in_words(labels)}."
    )
