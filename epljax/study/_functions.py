"""The user's functions. A folder holds no code, so it keeps only what tells one from another."""

import hashlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from types import CodeType
from typing import NoReturn

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import quote, shorten
from epljax.models.regression._syntax import GRAMMAR

Functions = Mapping[str, Callable[..., object]]
# A function's "name", a digest of its "code", and the "python" whose bytecode that was.
Fingerprint = dict[str, str]
MEND = "Mend it, and run again to resume, naming it in same_results if the saved rows hold."


@dataclass(frozen=True)
class Absent:
    """Stands for a function in a study that was read from its folder."""

    name: str

    def __call__(self, *_: object) -> NoReturn:
        raise InputError(
            f"A study's folder holds no code, so this study lacks its function {quote(self.name)}. "
            "To run it, build the Study again with its functions."
        )


def _unwrapped(function: Callable) -> Callable:
    while isinstance(function, partial):
        function = function.func
    return function


def function_name(function: Callable) -> str:
    """The name by which a function, or the class of a callable object, was defined."""
    if isinstance(function, Absent):
        return function.name
    function = _unwrapped(function)
    return getattr(function, "__name__", type(function).__name__)


def _described(constant: object) -> object:
    """A constant of some code, without line numbers, addresses or the order of a set."""
    if isinstance(constant, CodeType):
        return constant.co_code, constant.co_names, list(map(_described, constant.co_consts))
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


def _bound_constants(function: Callable) -> list:
    """The numbers and texts among a function's defaults, and among what `partial` has bound."""
    if isinstance(function, partial):
        bound = [*function.args, *(function.keywords[x] for x in sorted(function.keywords))]
        return [x for x in bound if isinstance(x, Real | str)] + _bound_constants(function.func)
    named = getattr(function, "__kwdefaults__", None) or {}
    defaults = [*(getattr(function, "__defaults__", None) or ()), *named.values()]
    return [x for x in defaults if isinstance(x, Real | str)]


def fingerprint(function: Callable) -> Fingerprint:
    """It shows an edit to the function's body or defaults, but not to what it calls or reads."""
    code = getattr(_unwrapped(function), "__code__", None)
    parts = _described(code), list(map(str, _bound_constants(function)))
    return {
        "name": function_name(function),
        "code": "".join(hashlib.sha256(repr(x).encode()).hexdigest()[:12] for x in parts),
        "python": "{}.{}.{}".format(*sys.version_info),
    }


def formula_fingerprint(formula: str) -> Fingerprint:
    """A formula's meaning depends on the grammar that reads it, and not on Python."""
    return {"name": formula, "code": f"grammar {GRAMMAR}", "python": ""}


def describe_change(saved: Fingerprint, now: Fingerprint) -> str:
    """How a function differs from the one that a folder recorded; empty if it does not.

    >>> describe_change(fingerprint(min), fingerprint(max))
    'was "min" and is now "max"'
    """
    if saved["name"] != now["name"]:
        return f"was {quote(saved['name'])} and is now {quote(now['name'])}"
    # Folders of formats 1 to 3 may have only the first half of the digest, which is the body's.
    edited = saved["python"] == now["python"] and not now["code"].startswith(saved["code"])
    return "has been edited" if edited else ""


def is_name(name: object) -> bool:
    """Whether it is one line of text."""
    return isinstance(name, str) and bool(name) and name.isprintable()


def checked_functions(functions: object, argument: str, signature: str) -> Functions:
    """A mapping from names to functions."""
    if functions is None:
        return {}
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        message = (
            f"{argument} must map names to functions of {signature} that return a number, or a "
            "mapping of numbers."
        )
        if argument == "scores":
            message += " Name the built-in ones in the study, as in Study(scores=['elpd'])."
        raise InputError(message)
    for name in functions:
        if not is_name(name):
            raise InputError(f"A name in {argument} must be one line of text; got {name!r}.")
    return dict(functions)


def evaluate(functions: Functions, role: str, *arguments: object) -> dict[str, float]:
    """Each function's number under its name, or each number of its mapping under name_key.

    An error in one is the user's to see, so it stops the study.
    """
    values: dict[str, float] = {}
    for name, function in functions.items():
        try:
            result = function(*arguments)
        except Exception as error:
            error.add_note(f"The {role} {quote(name)} raised this. {MEND}")
            raise
        parts = {name: result}
        if hasattr(result, "items"):  # A pandas Series too.
            parts = {f"{name}_{key}": value for key, value in result.items()}
        for column, value in parts.items():
            number = np.asarray(value)[()] if hasattr(value, "shape") else value
            if not isinstance(number, Real | np.bool_):
                raise InputError(
                    f"The {role} {quote(name)} must return one number, NaN for none, or a mapping "
                    f"of numbers; got {shorten(repr(result))}. {MEND}"
                )
            if column in values or not is_name(column):
                raise InputError(
                    f"The {role} {quote(name)} makes the column {quote(column)}, which is taken or "
                    f"is not one line of text. {MEND}"
                )
            values[column] = float(number)
    return values
