"""A fit's tables, as a folder of CSV files."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from epljax._errors import InputError
from epljax._files import PathLike, check_writable
from epljax.storage._csv import write_csv

if TYPE_CHECKING:
    import pandas as pd

    from epljax.inference._posterior import Posterior

_ORDERS_LISTED = 100


def _spaced(order: tuple[int, ...]) -> str:
    return " ".join(map(str, order))


def _choice_orders(fit: "Posterior") -> "pd.DataFrame":
    table = fit.top_choice_orders(_ORDERS_LISTED)
    draws = (table["probability"] * fit.log_likelihood.size).round().astype(int)
    return table.assign(choice_order=list(map(_spaced, table["choice_order"])), draws=draws)


def _worths(fit: "Posterior") -> "pd.DataFrame":
    # Worths mean nothing without their choice order, so the file carries it.
    table = fit.worth_summary()
    given = dict(table.attrs)
    return table.assign(given_choice_order=_spaced(given.pop("choice_order")), **given)


_TABLES: dict[str, Callable[["Posterior"], "pd.DataFrame"]] = {
    "standing.csv": lambda fit: fit.predictive.standing(),
    "checks.csv": lambda fit: (table := fit.predictive.p_values()).assign(**table.attrs),
    "choice_orders.csv": _choice_orders,
    "stage_probabilities.csv": lambda fit: fit.stage_probabilities().add_prefix("rank "),
    "worths.csv": _worths,
    "rank_probabilities.csv": lambda fit: fit.predictive.rank_probabilities(),
    "pairwise_probabilities.csv": lambda fit: fit.predictive.pairwise_probabilities(),
    "diagnostics.csv": lambda fit: fit.diagnostics.table,
}


def table_paths(folder: PathLike) -> list[Path]:
    """The files that an export to `folder` writes."""
    return [Path(folder).expanduser() / name for name in (*_TABLES, "notes.csv")]


def check_exportable(folder: PathLike, overwrite: bool = False) -> None:
    """Raise now the error that exporting would raise, and create nothing."""
    target = Path(folder).expanduser()
    try:
        exists, is_folder = target.exists(), target.is_dir()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None
    if exists and not is_folder:
        raise InputError(f"{target} is a file. Give the name of a folder for the tables.")
    # Where a file could be made, so can the folder.
    for path in table_paths(target) if exists else [target]:
        check_writable(path, overwrite=overwrite)


def export_tables(
    fit: "Posterior", notes: Iterable[tuple[str, str]], folder: PathLike, overwrite: bool = False
) -> None:
    """Write every table into `folder`, which is made if need be. One clash refuses them all.

    `notes` gives the topic and the text of what is said in words.
    """
    import pandas as pd

    check_exportable(folder, overwrite)
    tables = [make(fit) for make in _TABLES.values()]
    tables.append(pd.DataFrame(notes, columns=["topic", "text"]))
    try:
        Path(folder).expanduser().mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another path.") from None
    for table, path in zip(tables, table_paths(folder), strict=True):
        write_csv(table, path, overwrite=overwrite)
