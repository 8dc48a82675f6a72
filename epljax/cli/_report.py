"""`epljax report`: the HTML page of a saved fit."""

import os

import click

from epljax.cli import _options
from epljax.cli._outputs import Outputs
from epljax.cli._results import check_reference, deliver, load_fit, reference_option


@click.command()
@click.argument("source", metavar="FIT")
@click.option("--out", metavar="FILE.html", help="The page. [default: FIT, ending in .html]")
@_options.threads_option
@reference_option
@_options.overwrite_option
def report(source: str, out: str | None, reference: str | None, overwrite: bool) -> None:
    """Write a saved fit as one HTML page, with pictures.

    FIT is a file from --out or --checkpoint.
    """
    fit = load_fit(source)
    check_reference(reference, fit.data)
    page = f"{os.path.splitext(source)[0]}.html" if out is None else out
    Outputs(out=page, overwrite=overwrite).check(source)
    outputs = Outputs(report=page, overwrite=overwrite)
    deliver(fit, outputs, lambda _: None, source=source, reference=reference)
