"""Open what was saved."""

from collections.abc import Callable
from typing import Any

from epljax.api._mixture import Mixture
from epljax.api._model_fit import ModelFit
from epljax.api._result import Fit
from epljax.common._errors import Argument, InputError
from epljax.common._files import PathLike
from epljax.models.custom._functions import checked_functions
from epljax.storage._netcdf import load_record


def load(
    path: PathLike, *, log_worth: Callable | None = None, log_prior: Callable | None = None
) -> Any:
    """Open a fit of any kind that `save` or a checkpoint wrote. Nothing in it is executed.

    Args:
        path: A file from any release of epljax up to this one.
        log_worth: For a fit from `fit_model`, its function again. Without it the fit has its draws,
            but cannot predict or be extended. A function that gives other values is refused.
        log_prior: Likewise.

    Returns:
        A `Fit`, `Mixture`, `Regression` or `ModelFit`, as was saved.
    """
    record, has_functions = load_record(path), log_worth is not None or log_prior is not None
    if record.custom is not None and "formula" not in record.custom:
        fit = ModelFit(record)
        return (
            fit._with_functions(checked_functions(log_worth, log_prior)) if has_functions else fit
        )
    if has_functions:
        raise InputError(
            "This fit is not from fit_model, so leave out ",
            Argument("log_worth"),
            " and ",
            Argument("log_prior"),
            ".",
        )
    if record.custom is not None:
        from epljax.api._regression import Regression

        return Regression._of_record(record)
    return Fit(record) if record.settings.groups is None else Mixture(record)
