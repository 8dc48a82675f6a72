"""`epljax backtest`: forecast each period from those before it, under one model or several."""

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import epljax
from epljax.cli import _options
from epljax.cli._json import data_document, print_json
from epljax.cli._messages import NOT_CONVERGED, say
from epljax.cli._outputs import Outputs
from epljax.cli._prior import parse_prior
from epljax.cli._results import print_reading
from epljax.cli._source import load_rankings, meaning_of_ties, reading_options
from epljax.common._errors import InputError
from epljax.common._files import atomic_write

if TYPE_CHECKING:
    import pandas as pd

    from epljax.analysis._backtest import Backtest

_PICTURES = ("png", "svg", "pdf")
_NOTE = (
    "A score is the mean log-probability that the forecasts gave to what happened, with its "
    "standard error. Higher is better. Chance takes all outcomes to be equally likely."
)


def _number_or_text(text: str | None) -> Any:
    try:
        return None if text is None else float(text) if "." in text else int(text)
    except ValueError:
        return text


def _lines(tables: dict[str, "Backtest"], compared: "pd.DataFrame | None") -> list[str]:
    from epljax.report._describe import table_lines, wrapped
    from epljax.report._fit_words import counted
    from epljax.report._tables import table_of

    first = next(iter(tables.values()))
    periods, lines = first.periods, []
    title = (
        f"{counted(int(periods['forecast'].sum()), 'ranking')} in "
        f"{counted(len(periods), 'period')} from {periods.index[0]}, each forecast from the "
        f"{periods['fitted'].iloc[0]:,} {'or more ' * (len(periods) > 1)}before its period."
    )
    for forecast, row in first.iterrows():
        scores = (table.loc[forecast] for table in tables.values())
        columns = {"score": [f"{x['score']:.3f} ± {x['standard_error']:.3f}" for x in scores]}
        names = list(tables)
        if compared is not None:
            own: Any = compared.xs(forecast)
            gaps = zip(own["difference"], own["difference_error"], strict=True)
            columns["from the best"] = [f"{gap:.3f} ± {error:.3f}" for gap, error in gaps]
            names = [x + " (clearly worse)" * bool(own["clearly_worse"][x]) for x in names]
        size = counted(int(row["rankings"]), "ranking")
        lines += ["", f"The {forecast}, in {size}. Chance scores {row['chance']:.3f}."]
        lines += table_lines(table_of(names, columns, [""] * len(names)), "model")
    note = _NOTE + " Clearly worse is by two errors, and by 4 in all." * (compared is not None)
    if (first.forecasts["event"] == "tie").any():
        note += " A pair's ranking is its win, tie or loss. Its winner is forecast given no tie."
    return [*wrapped(title), *lines, "", *wrapped(note)]


def _document(table: "Backtest") -> dict[str, object]:
    parts = {"scores": table, "periods": table.periods, "calibration": table.calibration()}
    return {name: part.reset_index().to_dict("records") for name, part in parts.items()}


def _plot(tables: dict[str, "Backtest"], path: str, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    from epljax.report._calibration import SIZE, calibration

    figure = Figure(SIZE, layout="constrained")
    calibration(tables if len(tables) > 1 else next(iter(tables.values())), ax=figure.subplots())
    with atomic_write(path, overwrite=overwrite) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=110)


@click.command()
@click.argument("source", metavar="FILE")
@click.option("--by", metavar="COLUMN", help="When each ranking was made. [default: its row]")
@click.option("--start", metavar="TIME", help="The first time to forecast. [default: halfway]")
@click.option("--end", metavar="TIME", help="The last time to forecast. [default: the data's last]")
@click.option(
    "--every",
    metavar="LENGTH",
    help="That of a period: year, quarter, month, week, day or a number. [default: a year of "
    "dates, or each value of numbers]",
)
@click.option(
    "--model",
    "models",
    type=click.Choice(["extended", "standard", "reverse"]),
    multiple=True,
    help="As for fit. Give several to compare them. [default: extended]",
)
@click.option(
    "--formula", "formulas", metavar="TERMS", multiple=True, help="Likewise. [default: a plain fit]"
)
@_options.regression_options
@_options.prior_options
@click.option("--min-ess", type=_options.Whole(1), help="That of each period's fit. [default: 400]")
@_options.max_iterations_option
@_options.seed_option
@_options.device_option
@_options.json_option
@click.option("--csv", metavar="FILE.csv", help="Write the scores of each period as CSV.")
@click.option("--plot", metavar="FILE.png", help="Draw the calibration, as PNG, SVG or PDF.")
@_options.overwrite_option
@reading_options
def backtest(
    source: str,
    by: str | None,
    start: str | None,
    end: str | None,
    every: str | None,
    models: tuple[str, ...],
    formulas: tuple[str, ...],
    scale: float | None,
    a: str | None,
    q: str | None,
    choice_order: str | None,
    min_ess: int | None,
    max_iterations: int | None,
    seed: int,
    device: str | None,
    as_json: bool,
    csv: str | None,
    plot: str | None,
    overwrite: bool,
    **reading: Any,
) -> None:
    """Score forecasts of each period from those before it.

    FILE is as for fit. Each --model is tried with each --formula, and they are compared.
    """
    import pandas as pd

    from epljax.storage._csv import write_csv

    if plot is not None and Path(plot).suffix[1:].lower() not in _PICTURES:
        raise InputError("--plot must name a file that ends in .png, .svg or .pdf.")
    inputs = source, reading["item_covariates"], reading["ranking_covariates"]
    Outputs(table=csv, plot=plot, overwrite=overwrite).check(*inputs)
    ties = meaning_of_ties(reading)
    data = load_rankings(source, quiet=True, **reading)
    options: dict = {
        "prior": parse_prior(a, q, choice_order, data.n_items, data._n_stages),
        "ties": ties,
        "end": _number_or_text(end),
        "every": _number_or_text(every),
        "scale": scale,
        "min_ess": min_ess,
        "max_iterations": max_iterations,
        "seed": seed,
        "device": device,
    }
    if not as_json:
        print_reading(data)
    kinds = list(product(dict.fromkeys(models or ["extended"]), dict.fromkeys(formulas or [None])))
    first = _number_or_text(start)
    found = [epljax.backtest(data, by, first, model=x, formula=y, **options) for x, y in kinds]
    tables = {table._name: table for table in found}
    compared = epljax.compare(tables) if len(tables) > 1 else None
    converged = all(table.converged for table in found)
    if as_json:
        each = [{"model": name} | _document(table) for name, table in tables.items()]
        rows = None if compared is None else compared.reset_index().to_dict("records")
        own = {"seed": seed, "converged": converged, "models": each, "comparison": rows}
        print_json(data_document(data) | own)
    else:
        click.echo("\n".join(_lines(tables, compared)))
    if csv is not None:
        periods = pd.concat({name: x.periods for name, x in tables.items()}, names=["model"])
        write_csv(periods, csv, overwrite=overwrite)
        say(f"Wrote the table to {csv}.")
    if plot is not None:
        _plot(tables, plot, overwrite)
        say(f"Wrote the plot to {plot}.")
    if not converged:
        raise click.exceptions.Exit(NOT_CONVERGED)
