"""`epljax extend`: more draws for a saved fit."""

from dataclasses import replace
from functools import partial

import click

from epljax.cli import _options
from epljax.cli._messages import warn
from epljax.cli._options import Whole
from epljax.cli._outputs import Outputs
from epljax.cli._results import deliver, load_fit, print_fit, print_reading, sampled
from epljax.storage._export import kind_of


@click.command()
@click.argument("source", metavar="FIT")
@click.option("--out", metavar="FILE.nc", required=True, help="Where to save the longer fit.")
@click.option(
    "--min-ess",
    type=Whole(1),
    help="Sample until this effective sample size. [default: the one first asked for]",
)
@click.option("--draws", type=Whole(1), help="Instead, add this many draws to each chain.")
@_options.max_iterations_option
@_options.device_option
@_options.json_option
@_options.report_option
@_options.csv_option
@_options.overwrite_option
def extend(
    source: str,
    out: str,
    min_ess: int | None,
    draws: int | None,
    max_iterations: int | None,
    device: str | None,
    as_json: bool,
    report: str | None,
    csv: str | None,
    overwrite: bool,
) -> None:
    """Add draws to a saved or interrupted fit.

    FIT is a file from --out or --checkpoint, and is left as it is.
    """
    outputs = Outputs(out, report, csv, overwrite=overwrite)
    outputs.check(source)
    start = load_fit(source)
    replace(outputs, kind=kind_of(start)).check(source)
    if not as_json:
        print_reading(start.data)
    run = partial(
        start.extend, draws, min_ess=min_ess, max_iterations=max_iterations, device=device
    )
    result = sampled(run, outputs)
    if result.converged and result.log_likelihood.shape == start.log_likelihood.shape:
        warn("The fit needed no more draws. To add some, give --draws or a larger --min-ess.")
    deliver(result, outputs, partial(print_fit, result, as_json), interrupted=result._stopped)
