"""`epljax summary`: the results of a saved fit."""

from functools import partial

import click

import epljax
from epljax.cli import _options
from epljax.cli._outputs import Outputs
from epljax.cli._results import check_reference, deliver, print_fit, print_reading, reference_option


@click.command()
@click.argument("source", metavar="FIT")
@reference_option
@_options.json_option
@_options.csv_option
@_options.threads_option
@_options.overwrite_option
def summary(
    source: str, reference: str | None, as_json: bool, csv: str | None, overwrite: bool
) -> None:
    """Print the results of a saved fit.

    FIT is a file from --out or --checkpoint.
    """
    outputs = Outputs(csv=csv, overwrite=overwrite)
    outputs.check(source)
    fit = epljax.load(source)
    check_reference(reference, fit.data)
    if not as_json:
        print_reading(fit.data)
    show = partial(print_fit, fit, as_json, reference=reference)
    deliver(fit, outputs, show, source=source, reference=reference)
