"""A fit's tables, as a folder of CSV files."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from epljax.common._errors import InputError
from epljax.common._files import PathLike, check_writable
from epljax.storage._csv import write_csv

if TYPE_CHECKING:
    import pandas as pd

    from epljax.models._posterior import BasePosterior
    from epljax.models._standing import Ranked
    from epljax.models.mixture._posterior import MixturePosterior
    from epljax.models.plain._posterior import Posterior

Kind = Literal["single", "mixture", "regression", "custom"]

_ORDERS_LISTED = 100
_SQUARE_TABLES = "rank_probabilities.csv", "pairwise_probabilities.csv"


def _standing(fit: "Ranked", reference: str | None) -> "pd.DataFrame":
    # Imported here because the command line checks the tables' paths before it needs JAX.
    from epljax.models._standing import full_standing

    return full_standing(fit, reference=reference)


def _spaced(order: tuple[int, ...]) -> str:
    return " ".join(map(str, order))


def _choice_orders(fit: "Posterior") -> "pd.DataFrame":
    table = fit.top_choice_orders(_ORDERS_LISTED)
    draws = (table["probability"] * fit.log_likelihood.size).round().astype(int)
    return table.assign(choice_order=list(map(_spaced, table["choice_order"])), draws=draws)


def _with_its_order(table: "pd.DataFrame") -> "pd.DataFrame":
    """Worths and parameters mean nothing without their choice order, so the file carries it."""
    given = dict(table.attrs)
    return table.assign(given_choice_order=_spaced(given.pop("choice_order")), **given)


_TABLES: dict[str, Callable[["Posterior"], "pd.DataFrame"]] = {
    "checks.csv": lambda fit: (table := fit.predictive.p_values()).assign(**table.attrs),
    "choice_orders.csv": _choice_orders,
    "stage_probabilities.csv": lambda fit: fit.stage_probabilities().add_prefix("rank "),
    "worths.csv": lambda fit: _with_its_order(fit.worth_summary()),
    "rank_probabilities.csv": lambda fit: fit.predictive.rank_probabilities(),
    "pairwise_probabilities.csv": lambda fit: fit.predictive.pairwise_probabilities(),
    "diagnostics.csv": lambda fit: fit.diagnostics.table,
}


def _by_group(
    make: Callable[["Posterior"], "pd.DataFrame"], fit: "MixturePosterior"
) -> "pd.DataFrame":
    import pandas as pd

    table = pd.concat({group._number: make(group) for group in fit._each}, names=["group"])
    return table if table.index.names[1] else table.droplevel(1)


def _shares(fit: "MixturePosterior") -> "pd.DataFrame":
    return (table := fit.shares()).assign(alike=list(map(_spaced, table["alike"])))


def _membership(fit: "MixturePosterior") -> "pd.DataFrame":
    chances, origin = fit.membership(), fit.data._origin
    table = chances.add_prefix("group ").assign(most_probable=chances.to_numpy().argmax(axis=1) + 1)
    if origin.ids is not None and origin.lines is not None:
        table["line"] = origin.lines
    return table.assign(count=fit.data.counts) if (fit.data.counts != 1).any() else table


_OF_ANY_ONE_ORDER = "checks.csv", "choice_orders.csv", "stage_probabilities.csv", "diagnostics.csv"
_OWN_TABLES: dict[Kind, dict[str, Callable[..., "pd.DataFrame"]]] = {
    "regression": {
        "effects.csv": lambda fit: fit.effects(),
        "coefficients.csv": lambda fit: _with_its_order(fit.coefficients()),
        "walks.csv": lambda fit: fit.walks(),
    },
    "custom": {"parameters.csv": lambda fit: _with_its_order(fit.parameter_summary())},
}


def kind_of(fit: "BasePosterior") -> Kind:
    """Which tables a fit has."""
    if fit._record.custom is not None:
        return "regression" if "formula" in fit._record.custom else "custom"
    return "single" if fit._settings.groups is None else "mixture"


def _tables(kind: Kind, reference: str | None = None) -> dict[str, Callable[..., "pd.DataFrame"]]:
    """Each file's name, and the function of a fit that makes its table."""
    standing = partial(_standing, reference=reference)
    if kind in _OWN_TABLES:
        shared = {name: _TABLES[name] for name in _OF_ANY_ONE_ORDER}
        return {"standing.csv": standing, **_OWN_TABLES[kind], **shared}
    tables: dict[str, Callable[..., pd.DataFrame]] = {"standing.csv": standing, **_TABLES}
    if kind == "single":
        return tables
    for name in "choice_orders.csv", "stage_probabilities.csv", "worths.csv":
        tables[name] = partial(_by_group, tables[name])
    return tables | {
        "shares.csv": _shares,
        "group_standing.csv": partial(_by_group, standing),
        "contrasts.csv": lambda fit: fit.contrasts(),
        "membership.csv": _membership,
    }


def table_paths(folder: PathLike, kind: Kind = "single") -> list[Path]:
    """The files that an export to `folder` writes."""
    names = *_tables(kind), "notes.csv"
    return [Path(folder).expanduser() / name for name in names]


def check_exportable(folder: PathLike, overwrite: bool = False, kind: Kind = "single") -> None:
    """Raise now the error that exporting would raise, and create nothing."""
    target = Path(folder).expanduser()
    try:
        exists, is_folder = target.exists(), target.is_dir()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None
    if exists and not is_folder:
        raise InputError(f"{target} is a file. Give the name of a folder for the tables.")
    # Where a file could be made, so can the folder.
    for path in table_paths(target, kind) if exists else [target]:
        check_writable(path, overwrite=overwrite)


def export_tables(
    fit: Any,
    notes: Iterable[tuple[str, str]],
    folder: PathLike,
    overwrite: bool = False,
    reference: str | None = None,
) -> None:
    """Write every table into `folder`, which is made if need be. One clash refuses them all.

    `notes` gives the topic and the text of what is said in words. The standings compare each
    item with the `reference`, if one is named.
    """
    import pandas as pd

    check_exportable(folder, overwrite, kind := kind_of(fit))
    notes, left_out = list(notes), tuple[str, ...]()
    if kind in _OWN_TABLES:
        left_out = () if kind == "regression" and fit._walk_names else ("walks.csv",)
        left_out += () if fit._words().has_standing else ("standing.csv",)
    elif not fit.predictive._tabulated:
        left_out = _SQUARE_TABLES
        notes.append(("tables", f"With so many items, {' and '.join(left_out)} are left out."))
    makers = _tables(kind, reference)
    tables = {name: make(fit) for name, make in makers.items() if name not in left_out}
    tables["notes.csv"] = pd.DataFrame(notes, columns=["topic", "text"])
    try:
        Path(folder).expanduser().mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another path.") from None
    for name, table in tables.items():
        write_csv(table, Path(folder).expanduser() / name, overwrite=overwrite)
