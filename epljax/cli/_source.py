"""The options and the loading that every command with a data argument shares."""

import csv
import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from epljax.common._errors import DataWarning, InputError
from epljax.common._text import printable

if TYPE_CHECKING:
    from epljax.data._rankings import Rankings

Command = TypeVar("Command", bound=Callable[..., object])

_MEANINGS_OF_TIES = ("outcome", "unreported")
_OPTIONS = (
    click.option(
        "--layout",
        type=click.Choice(
            [
                "orderings",
                "ranks",
                "long",
                "columns",
                "scores",
                "ballots",
                "pairs",
                "best-worst",
                "wins",
                "choice",
            ]
        ),
        metavar="NAME",
        help="What the cells are, if the file does not show it: orderings (items, best first), "
        "ranks (a column an item), long (ranker, item, rank), columns (a ranking in each), "
        "scores, ballots, pairs, wins (a matrix), best-worst or choice.",
    ),
    click.option(
        "--incomplete",
        multiple=True,
        metavar="[keep|subsets|drop|top]",
        help="A left-out item takes a free rank (keep), or was not in the field (subsets). Both "
        "keep ties. Or drop such rankings, or put a single left-out item last (top).",
    ),
    click.option("--weights", metavar="COLUMN", help="Survey weights, for a pseudo-posterior."),
    click.option("--missing", metavar="A,B,...", multiple=True, help="More words for no answer."),
    click.option("--best", type=click.Choice(["high", "low"]), help="Which scores are better."),
    click.option(
        "--ties",
        type=click.Choice(["min", "dense", "average", "max", *_MEANINGS_OF_TIES]),
        multiple=True,
        metavar="NAME",
        help="Ties are written 1,2,2,4 (min), 1,2,2,3 (dense), 1,2.5,2.5,4 (average) or 1,3,3,4 "
        "(max). A fit takes a tied pair for an outcome, or for an order that is unreported. "
        "[default: outcome]",
    ),
    click.option(
        "--first-rank", type=click.Choice([0, 1]), help="The best rank. With 1, a 0 is unranked."
    ),
    click.option("--question", metavar="NAME|N", help="Which of several ranking questions."),
    click.option(
        "--columns",
        metavar="LIST",
        help="The ranking's columns, as A,B,C or 2-5. A+B is one ranker.",
    ),
    click.option("--scores", metavar="A,B", help="For pairs, the two sides' scores."),
    click.option("--wins", metavar="A,B", help="For pairs, the two sides' counts of wins."),
    click.option(
        "--outcomes", metavar="LIST", help="For pairs, the codes, as H=first,A=second,D=tie."
    ),
    click.option(
        "--sides",
        metavar="NAME=A+B",
        multiple=True,
        help="A covariate with a column for each side, as rest=home_rest+away_rest.",
    ),
    click.option("--local", metavar="A,B,C", help="Each item shown against the local variety."),
    click.option("--counts", metavar="COLUMN", help="The column that counts each row."),
    click.option("--no-counts", is_flag=True, help="No column is a count."),
    click.option("--ids", metavar="COLUMN", help="The column that labels the rows."),
    click.option("--no-ids", is_flag=True, help="No column labels the rows."),
    click.option(
        "--ballots/--no-ballots",
        default=None,
        help="Whether later choices move up over a skipped or repeated place.",
    ),
    click.option(
        "--picks",
        type=click.Choice(["items", "columns"]),
        help="What a winner, best or worst names.",
    ),
    click.option("--items", metavar="A,B,...", help="Every item, or names for numbered items."),
    click.option("--first-item", type=click.Choice([0, 1]), help="The number of the first item."),
    click.option("--header/--no-header", default=None, help="Whether there are column names."),
    click.option("--first-row", type=int, metavar="N", help="The line on which the data begin."),
    click.option(
        "--summaries/--no-summaries",
        default=None,
        help="Whether a ranking labelled Total, Place or the like is left out.",
    ),
    click.option("--sheet", metavar="NAME|N", help="Which sheet, or object of an R file."),
    click.option("--delimiter", metavar="CHAR", help="What separates cells: ; or tab, say."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251."),
    click.option(
        "--where",
        metavar="CONDITION",
        help='Keep the rankings whose covariates meet it, as in "year(date) >= 2010".',
    ),
)


def reading_options(command: Command) -> Command:
    """Add the options of `epljax.read`. The command passes them on to `load_rankings`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def meaning_of_ties(options: dict[str, Any]) -> str | None:
    """Take from the reading options what --ties says of the model, and not of the file."""
    meanings = {word for word in options["ties"] if word in _MEANINGS_OF_TIES}
    if len(meanings) > 1:
        raise InputError("Give either --ties outcome or --ties unreported.")
    options["ties"] = tuple(word for word in options["ties"] if word not in meanings)
    return next(iter(meanings), None)


def load_rankings(
    source: str | os.PathLike[str], quiet: bool = False, **options: object
) -> "Rankings":
    """Read a path, "-" for standard input, or a public data set's name. A file wins.

    How it was read goes to stderr, unless the caller is `quiet` and shows `.reading` itself.
    """
    from epljax import datasets

    source = os.fspath(source)
    files = {of: options.pop(f"{of[:-1]}_covariates", None) for of in ("items", "rankings")}
    where, arguments = options.pop("where", None), _arguments(options)
    exists = os.path.exists(source) and not os.path.isdir(source)
    if source in datasets.names() and not exists:
        if arguments:
            flag = next(iter(arguments)).replace("_", "-")
            raise InputError(f'"{source}" is a built-in data set, so --{flag} does not apply.')
        data = datasets.load(source)
    elif source != "-" and not os.path.lexists(os.path.expanduser(source)):
        raise InputError(
            f"There is no file {printable(source)}. Give a path, - for standard input, or a "
            "data set: song, f1, sushi, dublin_west, llmfao, beans, salad, football, "
            "f1_2014_2021, or a name like synthetic_K10_n200."
        )
    else:
        from epljax.readers._read import read

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # The reading repeats each of them.
            data = read(click.open_file("-", "rb") if source == "-" else source, **arguments)
    for of, file in files.items():
        data = data if file is None else _with_covariate_file(data, str(file), of)
    if where is not None:
        from epljax.models.regression._subsets import rows_where

        data = rows_where(data, str(where))
    if not quiet:
        click.echo(data.reading, err=True)
    return data


def _with_covariate_file(data: "Rankings", path: str, of: str) -> "Rankings":
    """The data with the covariates in a file, which is `of` "items" or "rankings"."""
    from epljax.readers._covariate_files import join_covariate_file

    data, doubts = join_covariate_file(data, path, of)
    for doubt in doubts:
        warnings.warn(DataWarning(*doubt), stacklevel=1)
    return data


def _arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as `epljax.read` takes them."""
    given = {name: value for name, value in options.items() if value not in (None, ())}
    for name in ("counts", "ids"):
        if given.pop(f"no_{name}", False):
            if name in given:
                raise InputError(f"Give either --{name} or --no-{name}.")
            given[name] = False
    for name in ("items", "columns", "missing", "scores", "wins", "local"):
        if isinstance(text := given.get(name), str):
            given[name] = cells_of(text)
        elif isinstance(text, tuple) and name == "missing":
            given[name] = [cell for row in text for cell in cells_of(row)]
    if ties := set(given.get("ties", ())):
        if ties & set(_MEANINGS_OF_TIES):
            raise InputError(
                "Only epljax fit and epljax backtest take --ties outcome or unreported."
            )
        if len(ties) > 1:
            raise InputError("--ties names two ways of writing a tie. Give one.")
        given["ties"] = ties.pop()
    if "outcomes" in given:
        pairs = [cell.rpartition("=") for cell in cells_of(str(given["outcomes"]))]
        given["outcomes"] = {value.strip(): meaning.strip() for value, _, meaning in pairs}
    if rows := given.get("sides"):
        pairs = [cell.partition("=") for row in rows for cell in cells_of(row)]
        if not all(name and columns for name, _, columns in pairs):
            raise InputError("Give each of --sides a name and its columns, as rest=home+away.")
        given["sides"] = {name.strip(): columns.split("+") for name, _, columns in pairs}
    return given


def cells_of(text: str) -> list[str]:
    """A list is a row of CSV, so that a name can hold a comma."""
    row = next(csv.reader([" ".join(text.split())], skipinitialspace=True), [])
    return [cell.strip() for cell in row]
