"""`epljax fit`: from a file of rankings to a posterior."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import epljax
from epljax.cli import _options
from epljax.cli._messages import warn
from epljax.cli._options import Whole
from epljax.cli._outputs import Outputs
from epljax.cli._prior import parse_prior
from epljax.cli._results import (
    check_reference,
    deliver,
    print_fit,
    print_reading,
    reference_option,
    sampled,
)
from epljax.cli._source import load_rankings, meaning_of_ties, reading_options
from epljax.common._errors import InputError
from epljax.storage._export import Kind

if TYPE_CHECKING:
    from epljax.api._base_fit import BaseFit

_SAMPLERS: dict[str, Callable[[], "epljax.TunedSampler | epljax.PaperSampler"]] = {
    "tuned": lambda: epljax.TunedSampler(),
    "tempered": lambda: epljax.TunedSampler(temper=True),
    "paper": lambda: epljax.PaperSampler(),
}


def _refuse(flags: Mapping[str, object], reason: str) -> None:
    for flag, value in flags.items():
        if value is not None:
            raise InputError(f"{flag} {reason}.")


@click.command()
@click.argument("source", metavar="FILE")
@click.option(
    "--model",
    type=click.Choice(["extended", "standard", "reverse"]),
    default="extended",
    help="Learn the choice order, or fix it as best first or worst first. [default: extended]",
)
@click.option(
    "--groups", type=Whole(1), help="Fit a mixture of this many groups, each with its own model."
)
@click.option(
    "--formula",
    metavar="TERMS",
    help='Explain the rankings by covariates, as in "price + item:age + (1 | brand)".',
)
@_options.regression_options
@_options.prior_options
@click.option(
    "--min-ess", type=Whole(1), help="Sample until this effective sample size. [default: 2000]"
)
@click.option("--draws", type=Whole(1), help="Instead, keep this many draws from each chain.")
@click.option(
    "--chains",
    type=Whole(1),
    help="Independent chains. [default: at least 4]",
)
@_options.max_iterations_option
@_options.seed_option
@click.option(
    "--sampler",
    type=click.Choice(list(_SAMPLERS)),
    default="tuned",
    help="Temper where needed, always temper, or use the paper's algorithm. [default: tuned]",
)
@_options.device_option
@reference_option
@_options.json_option
@click.option("--out", metavar="FILE.nc", help="Save the fit.")
@_options.report_option
@_options.csv_option
@click.option(
    "--checkpoint", metavar="FILE.nc", help="Save the run as it goes, and resume it if it exists."
)
@_options.overwrite_option
@reading_options
def fit(
    source: str,
    model: str,
    groups: int | None,
    formula: str | None,
    scale: float | None,
    a: str | None,
    q: str | None,
    choice_order: str | None,
    min_ess: int | None,
    draws: int | None,
    chains: int | None,
    max_iterations: int | None,
    seed: int,
    sampler: str,
    device: str | None,
    reference: str | None,
    as_json: bool,
    out: str | None,
    report: str | None,
    csv: str | None,
    checkpoint: str | None,
    overwrite: bool,
    **reading: Any,
) -> None:
    """Fit the model to the rankings in FILE.

    FILE is a path, - for standard input, or one of the paper's data sets, such as song or f1.
    Ctrl-C stops the run, shows the draws so far and still writes --out.
    """
    kind: Kind = "regression" if formula is not None else "mixture" if groups else "single"
    outputs = Outputs(out, report, csv, checkpoint, overwrite, kind)
    files = {f"--{of}-covariates": reading[f"{of}_covariates"] for of in ("item", "ranking")}
    of_others = {"--groups": groups, "--a": a}
    if formula is None:
        _refuse({"--scale": scale} | files, "applies only with --formula")
    else:
        _refuse(of_others, "does not apply to a regression. Leave out it or --formula")
    outputs.check(source, *files.values())
    ties = meaning_of_ties(reading)
    data = load_rankings(source, quiet=True, **reading)
    check_reference(reference, data)
    prior = parse_prior(a, q, choice_order, data.n_items, data._n_stages)
    if q is not None and model != "extended":
        warn(f"--q has no effect, since --model {model} fixes the choice order.")
    if not as_json:
        print_reading(data)
    method: Callable[..., BaseFit]
    if formula is not None:
        method = partial(epljax.fit_regression, formula=formula, scale=scale)
    elif groups is None:
        method = epljax.fit
    else:
        method = partial(epljax.fit_mixture, groups=groups)
    run = partial(
        method,
        data,
        prior=prior,
        model=model,
        sampler=_SAMPLERS[sampler](),
        ties=ties,
        min_ess=min_ess,
        draws=draws,
        chains=chains,
        max_iterations=max_iterations,
        seed=seed,
        device=device,
        checkpoint=checkpoint,
    )
    result = sampled(run, outputs)
    show = partial(print_fit, result, as_json, reference=reference)
    deliver(result, outputs, show, interrupted=result._stopped, reference=reference)
