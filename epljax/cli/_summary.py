"""`epljax summary`: the results of a saved fit."""

from functools import partial

import click

import epljax
from epljax.cli import _options
from epljax.cli._outputs import Outputs
from epljax.cli._results import deliver, print_fit, print_reading


@click.command()
@click.argument("source", metavar="FIT")
@_options.json_option
@_options.csv_option
@_options.threads_option
@_options.overwrite_option
def summary(source: str, as_json: bool, csv: str | None, overwrite: bool) -> None:
    """Print the results of a saved fit.

    FIT is a file from --out or --checkpoint.
    """
    outputs = Outputs(csv=csv, overwrite=overwrite)
    outputs.check(source)
    fit = epljax.load(source)
    if not as_json:
        print_reading(fit.data)
    deliver(fit, outputs, partial(print_fit, fit, as_json), source=source)
