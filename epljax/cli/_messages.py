"""Errors and warnings as plain sentences on stderr, and the exit codes that go with them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from epljax.cli import _interrupt
from epljax.common._errors import Argument, InputError, Part, Worded
from epljax.common._memory import NoRoom
from epljax.common._text import printable

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130
_SIGNS_OF_NO_ROOM = ("failed to map segment from shared object", "can't start new thread")


def _as_flag(part: Part) -> str:
    if not isinstance(part, Argument):
        return part if isinstance(part, str) else part.command
    return part.as_flag()


def with_flags(message: object) -> str:
    """A message as the command words it: with flags where the library names its arguments.

    >>> with_flags(InputError("Lower ", Argument("min_ess"), " or add ", Argument("header", False)))
    'Lower --min-ess or add --no-header'
    """
    return message._worded(_as_flag) if isinstance(message, Worded) else str(message)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def say(message: str) -> None:
    click.echo(printable_lines(message), err=True)


def warn(message: object) -> None:
    say(f"Warning: {with_flags(message)}")


def show_error(error: Exception) -> int:
    """Explain an error, and return its exit code."""
    if isinstance(error, InputError):
        say(f"Error: {with_flags(error)}")
        return BAD_INPUT
    if isinstance(error, NoRoom):
        say(f"Error: {with_flags(error)}")
    elif isinstance(error, MemoryError) or any(sign in str(error) for sign in _SIGNS_OF_NO_ROOM):
        say("Error: There is not enough memory. Ask for fewer draws, or use a larger machine.")
    elif isinstance(error, OSError) and error.strerror:
        say(f"Error: {error.strerror}{f': {error.filename}' if error.filename else ''}.")
    elif sys.flags.dev_mode:
        raise error
    else:
        say(
            f"Error: epljax failed unexpectedly ({type(error).__name__}: {error}). "
            "Please report this, with the traceback that PYTHONDEVMODE=1 shows."
        )
    return FAILED


@contextmanager
def plain_messages() -> Iterator[None]:
    """Run a command, and turn whatever it warns of or raises into a sentence."""
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if (text := with_flags(message)) not in shown:
            shown.add(text)
            warn(text)

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            yield
        except (click.ClickException, click.exceptions.Exit):
            raise
        except (KeyboardInterrupt, Exception) as error:
            # An extension module that is interrupted while it loads raises some other error.
            if isinstance(error, KeyboardInterrupt | click.Abort) or _interrupt.just_happened():
                say("Interrupted.")
                raise click.exceptions.Exit(INTERRUPTED) from None
            raise click.exceptions.Exit(show_error(error)) from None
