"""The options and the loading that every command with a data argument shares."""

import csv
import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from epljax._errors import InputError
from epljax._text import printable

if TYPE_CHECKING:
    from epljax.readers._rankings import Rankings

Command = TypeVar("Command", bound=Callable[..., Any])

_OPTIONS = (
    click.option(
        "--layout",
        type=click.Choice(["orderings", "ranks", "long"]),
        help="What the cells are, if the file does not show it: items, best first; each "
        "column's rank; or ranker, item and rank.",
    ),
    click.option(
        "--incomplete",
        multiple=True,
        metavar="[drop|top|top,drop]",
        help="Drop rankings with ties or gaps, put a single left-out item last, or both.",
    ),
    click.option("--question", metavar="NAME|N", help="Which of several ranking questions."),
    click.option("--columns", metavar="LIST", help="The ranking's columns, as A,B,C or 2-5."),
    click.option("--counts", metavar="COLUMN", help="The column that counts each row."),
    click.option("--no-counts", is_flag=True, help="No column is a count."),
    click.option("--items", metavar="A,B,...", help="Every item, or names for numbered items."),
    click.option("--header/--no-header", default=None, help="Whether there are column names."),
    click.option("--sheet", metavar="NAME|N", help="Which sheet of a workbook."),
    click.option("--delimiter", metavar="CHAR", help="What separates cells: ; or tab, say."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251."),
)


def reading_options(command: Command) -> Command:
    """Add the options of `epljax.read`. The command passes them on to `load_rankings`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def load_rankings(
    source: str | os.PathLike[str], quiet: bool = False, **options: Any
) -> "Rankings":
    """Read a path, "-" for standard input, or one of the paper's data sets. A file wins.

    How it was read goes to stderr, unless the caller is `quiet` and shows `.reading` itself.
    """
    from epljax import datasets

    source = os.fspath(source)
    arguments = _arguments(options)
    exists = os.path.exists(source) and not os.path.isdir(source)
    if source in datasets.names() and not exists:
        if arguments:
            flag = next(iter(arguments))
            raise InputError(f'"{source}" is a built-in data set, so --{flag} does not apply.')
        data = datasets.load(source)
    elif source != "-" and not os.path.lexists(os.path.expanduser(source)):
        raise InputError(
            f"There is no file {printable(source)}. Give a path, - for standard input, or one of "
            "the paper's data sets: song, f1, or a name like synthetic_K10_n200."
        )
    else:
        from epljax.readers._read import read

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # The reading repeats each of them.
            data = read(click.open_file("-", "rb") if source == "-" else source, **arguments)
    if not quiet:
        click.echo(data.reading, err=True)
    return data


def _arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as `epljax.read` takes them."""
    given = {name: value for name, value in options.items() if value not in (None, ())}
    if given.pop("no_counts", False):
        if "counts" in given:
            raise InputError("Give either --counts or --no-counts.")
        given["counts"] = False
    # These are rows of CSV, so that a name can hold a comma.
    for name in ("items", "columns"):
        if isinstance(given.get(name), str):
            row = next(csv.reader([" ".join(given[name].split())], skipinitialspace=True), [])
            given[name] = [cell.strip() for cell in row]
    return given
