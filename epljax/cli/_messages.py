"""Errors and warnings as plain sentences on stderr, and the exit codes that go with them."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from epljax._errors import InputError
from epljax._text import printable
from epljax.cli import _interrupt
from epljax.cli._cache import cache_trouble

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

# An argument's name counts only as a word of its own: not in quotes, and not as part of a path.
_BEFORE, _AFTER = r"""(?<![\w/\\"'.-])""", r"""(?![\w/\\"'-]|\.\w)"""
_TO_FLAGS = (
    (r'\b\w+=(?:"[^"]*"|\[\.\.\.\]|\w*) \((--[^()]*)\)', r"\1"),
    (r"Fit\.save \((epljax fit --out)\)", r"\1"),
    (rf"{_BEFORE}model='(\w+)'", r"--model \1"),
    (rf"{_BEFORE}(min|max|choice)_(ess|iterations|order)=?{_AFTER}", r"--\1-\2"),
    (r"^(a|q|worth|draws|chains|seed) (?=(must|has|names|fixes|asks|and) )", r"--\1 "),
)


def with_flags(message: str) -> str:
    """Name flags where the library names its arguments.

    >>> with_flags('a has 2 entries. Lower min_ess, or give layout="ranks" (--layout ranks).')
    '--a has 2 entries. Lower --min-ess, or give --layout ranks.'
    """
    for pattern, flag in _TO_FLAGS:
        message = re.sub(pattern, flag, message)
    return message


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def say(message: str) -> None:
    click.echo(printable_lines(message), err=True)


def warn(message: object) -> None:
    say(f"Warning: {with_flags(str(message))}")


def show_error(error: Exception) -> int:
    """Explain an error, and return its exit code."""
    if isinstance(error, InputError):
        say(f"Error: {with_flags(str(error))}")
        return BAD_INPUT
    if isinstance(error, MemoryError):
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

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        text = cache_trouble() if "persistent compilation cache" in str(message) else str(message)
        if text and text not in shown:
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
