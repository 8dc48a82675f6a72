"""Run a sampler, then deliver its fit: the draws first, the summary, and the other files."""

import os
import shlex
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING, TypeVar

import click

import epljax
from epljax.cli import _interrupt
from epljax.cli._json import fit_document, print_json
from epljax.cli._messages import (
    INTERRUPTED,
    NOT_CONVERGED,
    printable_lines,
    say,
    show_error,
    warn,
    with_flags,
)
from epljax.cli._outputs import Outputs
from epljax.common._errors import ConvergenceWarning, InputError
from epljax.common._text import in_words, printable, quote

if TYPE_CHECKING:
    from epljax.api._base_fit import BaseFit
    from epljax.data._rankings import Rankings

Result = TypeVar("Result", bound="BaseFit")

reference_option = click.option(
    "--reference", metavar="ITEM", help="Compare each item with this one, such as a control."
)


WITHOUT_FUNCTIONS = (
    "This fit is from fit_model, and a saved fit holds no code, so the command can only print its "
    "plain summary. For more, open it in Python with epljax.load(path, log_worth=..., "
    "log_prior=...)."
)


def needs_functions(fit: object) -> bool:
    """Whether a fit is of a model that the user wrote."""
    from epljax.api._model_fit import ModelFit

    return isinstance(fit, ModelFit)


def load_fit(source: str) -> "BaseFit":
    """A saved fit that the commands can predict from and extend."""
    if needs_functions(fit := epljax.load(source)):
        raise InputError(f"{printable(source)}: {WITHOUT_FUNCTIONS}")
    return fit


def check_reference(reference: str | None, data: "Rankings") -> None:
    """Refuse an unknown item before any time is spent."""
    if reference is not None and reference not in data.items:
        holding = [name for name in data.items if reference.casefold() in name.casefold()]
        near = holding or get_close_matches(reference, data.items) or data.items
        raise InputError(
            f"--reference {quote(reference)} is not an item. Give a name as it is in the data, "
            f"such as {in_words(near, ', ', most=5)}."
        )


def print_reading(data: "Rankings") -> None:
    """Show how the file was read, early enough that a misread costs no long run."""
    if data.reading:
        click.echo(printable_lines(data.reading) + "\n")


def print_fit(
    fit: "BaseFit",
    as_json: bool,
    predict: bool,
    extra: dict[str, object] | None = None,
    *,
    reference: str | None = None,
) -> None:
    if as_json:
        print_json(fit_document(fit, predict=predict, reference=reference) | (extra or {}))
    else:
        click.echo(fit._described(command=True, predict=predict, reference=reference))


def sampled(run: Callable[[], Result], outputs: Outputs) -> Result:
    # Loaded now, so that Ctrl-C does not have to wait for them.
    for module in ("pandas", *(("xarray", "h5netcdf") if outputs.out else ())):
        import_module(module)
    with warnings.catch_warnings():
        # `deliver` gives this warning after the summary, with advice for the command line.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return run()


def _save(fit: "BaseFit", outputs: Outputs) -> None:
    assert outputs.out is not None
    try:
        fit.save(outputs.out, overwrite=outputs.overwrite or outputs.out_is_checkpoint)
    except InputError as error:
        # The path was good when sampling began. Hours of it should not go with a full disk.
        try:
            with ExitStack() as if_it_fails:
                if_it_fails.callback(os.rmdir, folder := tempfile.mkdtemp(prefix="epljax-"))
                fit.save(spare := os.path.join(folder, "fit.nc"))
                if_it_fails.pop_all()
        except (OSError, InputError):
            raise error from None
        raise InputError(f"{error} The fit is kept in {spare} instead.") from None


def _attempt(step: Callable[[], None]) -> int:
    """One output's failure does not cost the others."""
    try:
        step()
    except Exception as error:
        if _interrupt.just_happened():
            raise
        return show_error(error)
    return 0


def _say_interrupted(outputs: Outputs, saved: str | None) -> None:
    if outputs.checkpoint is not None:
        again = outputs.out is not None and not (outputs.out_is_checkpoint or outputs.overwrite)
        advice = f"Run the same command{' with --overwrite' * again} to resume."
    elif saved is not None:
        advice = f"To go on: epljax extend {shlex.quote(saved)} --out NEW.nc"
    else:
        advice = "The draws are not saved; --out or --checkpoint would keep them."
    skipped = [f"--{name}" for name in ("report", "csv") if getattr(outputs, name) is not None]
    say(f"Interrupted{', without writing ' * bool(skipped)}{' or '.join(skipped)}. {advice}")


def _warn_unconverged(fit: "BaseFit", saved: str | None) -> None:
    from epljax.fitting._diagnostics import faults, more_draws_help

    advice = "Allow a longer run, or save it with --out and go on with epljax extend."
    if saved is not None:
        advice = f"To draw more: epljax extend {shlex.quote(saved)} --out NEW.nc"
    reasons = " ".join(with_flags(ConvergenceWarning(*fault)) for fault in faults(fit._record))
    advice = f" {advice}" if more_draws_help(fit._record) else ""
    warn(f"The fit has not converged, so do not rely on it yet. {reasons}{advice}")


def deliver(
    fit: "BaseFit",
    outputs: Outputs,
    show: Callable[[bool], None],
    *,
    interrupted: bool = False,
    source: str | None = None,
    reference: str | None = None,
) -> None:
    """Write every output and exit with the verdict.

    Args:
        fit: The fit.
        outputs: Paths that have been checked.
        show: Prints the results, given whether there is time for predictions.
        interrupted: Whether Ctrl-C ended the sampling. Only what is quick is then done.
        source: The file that already holds the fit, if one does.
        reference: The item that the tables and the report compare the others with.
    """
    saved, written, codes = source or outputs.checkpoint, False, []
    if outputs.out is not None:
        with _interrupt.held_back() as pressed:
            try:
                _save(fit, outputs)
                saved, written = outputs.out, True
            except Exception as error:
                codes.append(show_error(error))
        interrupted = interrupted or pressed.is_set()
    try:
        codes.append(_attempt(lambda: show(not interrupted)))
    finally:
        # Said after the results, since a progress bar or ^C leaves its line unfinished.
        if written:
            say(f"Saved the fit in {saved}.")
    if interrupted:
        _say_interrupted(outputs, saved)
        raise click.exceptions.Exit(INTERRUPTED)

    def write(method: Callable[..., None], path: str | None, what: str) -> None:
        if path is not None:
            method(path, overwrite=outputs.overwrite, reference=reference)
            say(f"Wrote the {what} to {path}.")

    codes.append(_attempt(lambda: write(fit.to_csv, outputs.csv, "tables")))
    codes.append(_attempt(lambda: write(fit.report, outputs.report, "report")))
    if not fit.converged:
        _warn_unconverged(fit, saved)
        codes.append(NOT_CONVERGED)
    raise click.exceptions.Exit(next(filter(None, codes), 0))
