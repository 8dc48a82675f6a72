"""`epljax compare`: the three models, or saved fits, by their evidence or their predictions."""

import math
import os
import warnings
from typing import TYPE_CHECKING

import click

import epljax
from epljax.cli import _options
from epljax.cli._elpd import elpd_text
from epljax.cli._groups import Numbers, compare_groups
from epljax.cli._json import data_document, print_json
from epljax.cli._messages import NOT_CONVERGED
from epljax.cli._prior import parse_prior
from epljax.cli._results import load_fit, print_reading
from epljax.cli._source import load_rankings, reading_options
from epljax.common._errors import Argument, InputError
from epljax.common._progress import progress_bar
from epljax.common._text import printable

if TYPE_CHECKING:
    import pandas as pd

    from epljax.api._base_fit import BaseFit

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@click.command()
@click.argument("sources", metavar="FILE | FIT...", nargs=-1, required=True)
@click.option(
    "--by",
    type=click.Choice(["evidence", "elpd"]),
    help="Compare Bayes factors, or predictions of each ranking from the rest. [default: evidence]",
)
@click.option(
    "--held-out",
    metavar="FILE",
    help="Compare predictions of these other rankings. The reading flags apply to them.",
)
@click.option(
    "--groups",
    type=Numbers(),
    help="Instead, compare mixtures with these numbers of groups, such as 1-5.",
)
@click.option(
    "--model",
    type=click.Choice(["extended", "standard", "reverse"]),
    help="With --groups: the model of each group. [default: extended]",
)
@click.option(
    "--min-ess",
    type=_options.Whole(1),
    help="With --groups: the effective sample size of each fit. [default: 400]",
)
@_options.max_iterations_option
@_options.prior_options
@click.option(
    "--tolerance",
    type=float,
    metavar="ERROR",
    help="The standard error to aim for in each log evidence. [default: 0.03]",
)
@_options.seed_option
@_options.device_option
@_options.json_option
@reading_options
def compare(
    sources: tuple[str, ...],
    by: str | None,
    held_out: str | None,
    groups: list[int] | None,
    model: str | None,
    min_ess: int | None,
    max_iterations: int | None,
    a: str | None,
    q: str | None,
    choice_order: str | None,
    tolerance: float | None,
    seed: int,
    device: str | None,
    as_json: bool,
    **reading: object,
) -> None:
    """Compare the extended, standard and reverse models, or numbers of groups.

    FILE is a path, - for standard input, or one of the paper's data sets, such as song or f1.
    --q and --choice-order apply to the extended model only. One saved FIT stands for its data and
    prior. Several, of the same data, are compared with each other.
    """
    given = {"model": model, "min_ess": min_ess, "max_iterations": max_iterations}
    given = {name: value for name, value in given.items() if value is not None}
    if groups is None and given:
        raise InputError(Argument(next(iter(given))), " applies only with --groups.")
    if groups is not None and (tolerance is not None or len(sources) > 1):
        raise InputError("--groups takes one FILE or FIT, and no --tolerance.")
    if groups is not None and (by == "evidence" or held_out is not None):
        raise InputError("--groups compares by leave-one-out, so leave out --by and --held-out.")
    by_elpd = by == "elpd" or held_out is not None
    if by_elpd and (by == "evidence" or tolerance is not None):
        raise InputError("A comparison of predictions takes no --by evidence and no --tolerance.")
    if len(sources) > 1 or _is_fit(sources[0]):
        unused = reading if held_out is None else {}
        fits = _loaded(sources, {"a": a, "q": q, "choice_order": choice_order, **unused})
        data, prior = (first := next(iter(fits.values()))).data, None
        subject: object = fits if len(fits) > 1 else first
        given = {"prior": first.prior, "model": first.model} | given  # type: ignore[assignment]
    else:
        subject = data = load_rankings(sources[0], quiet=True, **reading)
        prior = parse_prior(a, q, choice_order, data.n_items, data._n_stages)
    options: dict = {"prior": prior, "seed": seed, "device": device}
    options |= {} if tolerance is None else {"tolerance": tolerance}
    if not as_json:
        print_reading(data)
    if groups is not None:
        return compare_groups(data, groups, as_json, options | given)
    if by_elpd:
        new = None if held_out is None else load_rankings(held_out, **reading)  # type: ignore[arg-type]
        options |= {"by": "elpd", "held_out": new}
    task = "Scoring the predictions" if by_elpd else "Estimating the evidence"
    with (
        progress_bar(None, desc=task, bar_format="{desc}"),
        warnings.catch_warnings(record=True) as doubts,
    ):
        table = epljax.compare(subject, **options)  # type: ignore[arg-type]
    converged = bool(table["converged"].all())
    if as_json:
        models = table.reset_index().to_dict("records")
        head = {"seed": seed, "by": "elpd" if by_elpd else "evidence", "converged": converged}
        print_json({**data_document(data), **head, "models": models})
    elif by_elpd:
        click.echo(elpd_text(table, held_out is not None))
    else:
        click.echo("\n".join([_verdict(table), "", *_lines(table)]))
    for doubt in doubts:
        warnings.showwarning(doubt.message, doubt.category, doubt.filename, doubt.lineno)
    if not converged:
        raise click.exceptions.Exit(NOT_CONVERGED)


def _is_fit(source: str) -> bool:
    if not os.path.isfile(path := os.path.expanduser(source)):
        return False
    with open(path, "rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def _loaded(sources: tuple[str, ...], flags: dict[str, object]) -> dict[str, "BaseFit"]:
    fits = {printable(source): load_fit(source) for source in sources}
    for name, value in flags.items():
        if value not in (None, (), False):
            flag = name.replace("_", "-")
            raise InputError(f"A saved fit has its own data and prior, so leave out --{flag}.")
    return fits


def _factor(log_factor: float) -> str:
    """A Bayes factor, however far outside the range of a float.

    >>> _factor(0), _factor(-2), _factor(-2000)
    ('1', '0.135', '2.6e-869')
    """
    if abs(log_factor) < 6.9:
        return f"{math.exp(log_factor):.3g}"
    exponent, fraction = divmod(log_factor / math.log(10), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"


def _verdict(table: "pd.DataFrame") -> str:
    best, second = table["log_evidence"].nlargest(2).index
    gap, error = -table["log_bayes_factor"][second], table["log_bayes_factor_error"][second]
    if not table["converged"].all():
        return "NOT CONVERGED: do not rely on this comparison."
    # A factor under 3 is by convention barely worth a mention.
    if gap < max(math.log(3), 2 * error):
        return f"The data hardly tell the {best} model from the {second} one."
    return (
        f"The data favour the {best} model, by a Bayes factor of {_factor(gap)} over the "
        f"{second} one."
    )


def _lines(table: "pd.DataFrame") -> list[str]:
    width = max(map(len, table.index))
    lines = [
        f"  {'model':<{width}}  {'log evidence':>20}  {'Bayes factor':>12}  {'probability':>11}"
    ]
    for model, row in table.iterrows():
        evidence = f"{row['log_evidence']:.2f} ± {row['standard_error']:.2f}"
        factor = _factor(row["log_bayes_factor"])
        figures = f"{evidence:>20}  {factor:>12}  {row['probability']:>11.4f}"
        lines.append(f"  {model:<{width}}  {figures}{'  too low' * row.get('too_low', False)}")
    note = f"Bayes factors are against the best. Probabilities start from 1/{len(table)} each."
    return [*lines, "", note]
