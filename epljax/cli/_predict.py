"""`epljax predict`: the chances in new matches and races, from a saved fit."""

from typing import TYPE_CHECKING, Any

import click

from epljax._version import __version__
from epljax.cli import _fields, _options
from epljax.cli._fields import Field
from epljax.cli._json import print_json
from epljax.cli._messages import NOT_CONVERGED, say, warn
from epljax.cli._outputs import Outputs
from epljax.cli._results import load_fit
from epljax.common._errors import InputError
from epljax.common._progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

    from epljax.analysis._predictive import Predictive

_PODIUM = 3
# A standing of all the items shows only so many, as a summary does.
_LEADERS = 15


def _latest(fit: Any) -> dict[str, Any]:
    """The last time of each walk that runs through the rankings, since a forecast is of today."""
    from epljax.models.regression._novelty import as_given

    design, found = fit._design, {}
    for time in filter(None, (coded.term.time for coded in design.terms)):
        times = time.evaluate(design.entries.lookup).values
        for name in (name for name in time.columns if name in design.ranker_columns):
            column = design.entries.lookup(name).take((times == times.max()).nonzero()[0])
            found[name] = as_given(column, int(column.values.argmax()))
    return found


def _prediction(fit: Any, field: Field, at: dict[str, Any]) -> "Predictive":
    if not hasattr(fit, "formula"):
        return fit.predictive.among(field.items) if field.items else fit.predictive
    table = {"item": field.items} | field.covariates if field.items else None
    return fit.predict(table, at=at)


def _of_pair(prediction: "Predictive", field: Field) -> "pd.DataFrame":
    import pandas as pd

    duel = prediction.versus(*field.items)
    chances = {"win": duel.win, "tie": duel.tie, "loss": duel.loss}
    return pd.DataFrame([{"item": duel.item, "other": duel.other} | chances])


def _of_field(prediction: "Predictive", has_podium: bool) -> "pd.DataFrame":
    table = prediction.standing()[["first", "mean_position"]].rename(columns={"first": "win"})
    if has_podium:
        table.insert(1, "podium", prediction.rank_probabilities().iloc[:_PODIUM].sum())
    return table.reset_index()


def _of_all(fit: Any, at: dict[str, Any]) -> "pd.DataFrame":
    """For a fit whose fields are of a few: the ratings, with those that rest on the prior last."""
    table = fit.ratings(at=at) if hasattr(fit, "formula") else fit.ratings()
    placed = ~fit._support.of_items(table.index)["rests_on_prior"].to_numpy()
    return table.assign(rests_on_prior=~placed).iloc[(~placed).argsort(stable=True)].reset_index()


def _answer(fit: Any, field: Field, at: dict[str, Any], largest: int) -> "pd.DataFrame":
    """A table, whose `attrs` hold a `note` of its conditions.

    The size of the `largest` field decides its columns, so that they are the same for all fields.
    """
    from epljax.analysis._conditions import in_a_sentence
    from epljax.models._standing import has_ratings

    if not field.items and has_ratings(fit) and fit.data._n_stages < len(fit.items):
        table = _of_all(fit, at)
        conditions = table.attrs
    else:
        prediction, is_pair = _prediction(fit, field, at), largest == len(field.items) == 2
        table = _of_pair(prediction, field) if is_pair else _of_field(prediction, largest > _PODIUM)
        conditions = prediction._conditions
    labels = {"field": field.label} if field.label else {}
    table = table.assign(**labels)[[*labels, *table.columns]]
    table.attrs = {"note": in_a_sentence(conditions)}
    return table


def _lines(table: "pd.DataFrame", most: int | None) -> list[str]:
    from epljax.report._describe import table_lines, wrapped
    from epljax.report._fit_words import chance
    from epljax.report._tables import estimates, table_of

    shown, names, of = table.head(most or len(table)), table["item"], "item"
    columns = {
        x: list(map(chance, shown[x])) for x in ("win", "tie", "loss", "podium") if x in shown
    }
    if "mean_position" in shown:
        columns["mean position"] = [f"{value:.2f}" for value in shown["mean_position"]]
    if "rating" in shown:
        columns = estimates(shown, "rating", "rating", "lower", "upper")
    if "other" in shown:
        names, of = names + " against " + table["other"], "pair"
    if "field" in shown:
        names = table["field"] + ": " + names
    marks = ["?" * bool(x) for x in shown.get("rests_on_prior", [False] * len(shown))]
    text, more = table_of(names[: len(shown)], columns, marks), len(table) - len(shown)
    lines = table_lines(text, of) + [x for note in text.legend for x in wrapped(note, indent="  ")]
    return lines + [f"  … and {more:,} more. --csv and --json list them all."] * bool(more)


def _asked(fit: Any, items: tuple, each: tuple, files: dict, columns: str | None) -> list[Field]:
    given = [flag for flag, path in files.items() if path is not None]
    if len(given) + bool(items) > 1:
        raise InputError("Give one of these: the names of items, --field or --fixtures.")
    if columns is not None and not given:
        raise InputError("--columns applies only with --field or --fixtures.")
    if each and not items:
        raise InputError("--each gives a value for each item that is named, and none is.")
    if not given:
        return [_fields.field_of_flags(items, each, fit)]
    read = _fields.fields_in_file if given == ["--field"] else _fields.fixtures_in_file
    return read(files[given[0]], columns, fit)


@click.command()
@click.argument("source", metavar="FIT")
@click.argument("items", metavar="[ITEM]...", nargs=-1)
@click.option("--field", metavar="FILE", help="A row for each item, with its covariates.")
@click.option("--fixtures", metavar="FILE", help="A row for each pair, with its covariates.")
@click.option(
    "--columns",
    metavar="LIST",
    help="For --fixtures, the two sides' columns. For --field, the items' column; or RACE,ITEM "
    "if it holds many fields.",
)
@click.option(
    "--at", metavar="NAME=VALUE", multiple=True, help="A covariate's value for the whole field."
)
@click.option(
    "--each", metavar="NAME=A,B,...", multiple=True, help="A covariate's value for each ITEM."
)
@click.option("--new", metavar="ITEM", multiple=True, help="An item that the fit has not seen.")
@_options.json_option
@click.option("--csv", metavar="FILE.csv", help="Write the table as CSV.")
@_options.threads_option
@_options.overwrite_option
def predict(
    source: str,
    items: tuple[str, ...],
    field: str | None,
    fixtures: str | None,
    columns: str | None,
    at: tuple[str, ...],
    each: tuple[str, ...],
    new: tuple[str, ...],
    as_json: bool,
    csv: str | None,
    overwrite: bool,
) -> None:
    """Give the chances in new matches or races.

    FIT is a file from --out. Two items get the chances of a win, a tie and a loss for the one that
    is named first, which is the first side. More get those of a win and a podium. With none, the
    field is all the items.

    A walk is taken at its last time unless you give one. Any other covariate that you do not give
    is averaged over the fitted rankings.
    """
    import pandas as pd

    from epljax.report._describe import wrapped
    from epljax.storage._csv import write_csv

    Outputs(table=csv, overwrite=overwrite).check(source, field, fixtures)
    fit, files = load_fit(source), {"--field": field, "--fixtures": fixtures}
    if new and not hasattr(fit, "formula"):
        raise InputError("Only a regression can predict a new item, as with (1 | item).")
    fields, setting = _asked(fit, items, each, files, columns), _fields.parse_setting(at, fit)
    largest, tables = max(len(own.items or fit.items) for own in fields), []
    latest = _latest(fit) if hasattr(fit, "formula") else {}
    latest = {name: value for name, value in latest.items() if name not in fields[0].covariates}
    for own in progress_bar(None if fields[1:] else False, iterable=fields, desc="Predicting"):
        try:
            tables.append(_answer(fit, _fields.checked(own, fit, new), latest | setting, largest))
        except InputError as error:
            raise (error._within(own.place) if own.place else error) from None
    table = pd.concat(tables, ignore_index=True)
    table = table if fit._has_ties else table.drop(columns="tie", errors="ignore")
    notes = list(dict.fromkeys(filter(None, (own.attrs["note"] for own in tables))))
    if as_json:
        head = {"version": __version__, "converged": fit.converged, "notes": notes}
        print_json(head | {"predictions": table.to_dict("records")})
    else:
        lines = _lines(table, _LEADERS if "rating" in table else None)
        notes = notes[:3] + [f"… and {len(notes) - 3:,} more notes, which --json lists."] * (
            len(notes) > 3
        )
        click.echo("\n".join([*lines, *(line for note in notes for line in wrapped(note))]))
    if csv is not None:
        write_csv(table, csv, overwrite=overwrite)
        say(f"Wrote the table to {csv}.")
    if not fit.converged:
        warn("The fit has not converged, so do not rely on these yet. epljax summary says why.")
        raise click.exceptions.Exit(NOT_CONVERGED)
