"""`epljax summary`: the results of a saved fit."""

from dataclasses import replace
from functools import partial

import click

import epljax
from epljax.cli import _options
from epljax.cli._messages import NOT_CONVERGED
from epljax.cli._outputs import Outputs
from epljax.cli._results import (
    WITHOUT_FUNCTIONS,
    check_reference,
    deliver,
    needs_functions,
    print_fit,
    print_reading,
    reference_option,
)
from epljax.common._errors import InputError
from epljax.storage._export import kind_of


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
    fit = epljax.load(source)
    if needs_functions(fit):
        if as_json or csv is not None or reference is not None:
            raise InputError(WITHOUT_FUNCTIONS)
        click.echo(fit.summary())
        raise click.exceptions.Exit(0 if fit.converged else NOT_CONVERGED)
    replace(outputs, kind=kind_of(fit)).check(source)
    check_reference(reference, fit.data)
    if not as_json:
        print_reading(fit.data)
    show = partial(print_fit, fit, as_json, reference=reference)
    deliver(fit, outputs, show, source=source, reference=reference)
