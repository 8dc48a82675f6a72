"""Checks of a study's arguments. Each returns a clean value, or raises an error that names it."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epljax.common._checks import numbers, whole_number
from epljax.common._errors import InputError
from epljax.common._text import quote, shorten
from epljax.data._reporting import Reporting
from epljax.parameters._prior import Prior
from epljax.study._functions import is_name
from epljax.study._methods import Method
from epljax.study._names import BUILT_IN_SCORES, is_kept
from epljax.study._truth import Source

_A_TRUTH = "a Truth, Thurstone, Mallows or MixtureTruth"


def listed(values: object) -> list:
    """The values of an axis that may be given as a single one."""
    if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
        return [values]
    return list(values)


def _each_once(clean: list, name: str, stated: object) -> tuple:
    if not clean or None in clean or len(set(clean)) < len(clean):
        raise InputError(f"{name} must list one or more numbers, each once; got {stated!r}.")
    return tuple(sorted(clean))


def axis(values: object, name: str, *, least: int, most: int) -> tuple[int, ...]:
    """Whole numbers, sorted."""
    clean = [whole_number(value, name, least=least, most=most) for value in listed(values)]
    return _each_once(clean, name, values)


def kind_of_data(values: object, name: str) -> tuple:
    """The values of top, tied or field, sorted."""
    clean = [getattr(Reporting.checked(**{name: value}), name) for value in listed(values)]
    return _each_once(clean, name, values)


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false; got {value!r}.")
    return bool(value)


def level(stated: object) -> float:
    value = numbers(stated, "level")
    if value.ndim or not 0 < value < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {stated!r}.")
    return float(value)


def _one_for_each_k(values: object, kind: type, subject: str, description: str) -> tuple:
    found = tuple(values) if isinstance(values, list | tuple) else (values,)
    if not found or not all(isinstance(value, kind) for value in found):
        raise InputError(f"{subject} must be {description}, or a list with one for each K.")
    return found


def _named(stated: object, noun: str, example: str) -> Mapping[str, Any]:
    if not isinstance(stated, Mapping) or not stated:
        raise InputError(f"The {noun}s must map names to {noun}s, as in {example}.")
    for name in stated:
        if not is_name(name):
            raise InputError(f"A {noun}'s name must be one line of text; got {name!r}.")
    return stated


def named_priors(stated: object) -> dict[str, tuple[Prior, ...]]:
    return {
        name: _one_for_each_k(own, Prior, f"The prior {quote(name)}", "a Prior")
        for name, own in _named(stated, "prior", "{'flat': epljax.Prior()}").items()
    }


def truths(stated: object) -> tuple[Source, ...] | dict[str, tuple[Source, ...]] | None:
    if stated is None:
        return None
    if not isinstance(stated, Mapping):
        return _one_for_each_k(stated, Source, "truth", _A_TRUTH)
    return {
        name: _one_for_each_k(own, Source, f"The truth {quote(name)}", _A_TRUTH)
        for name, own in _named(stated, "truth", "{'null': study.Truth(...)}").items()
    }


def named_methods(stated: object) -> dict[str, Method | Callable] | None:
    if stated is None:
        return None
    methods = _named(stated, "method", "{'extended': study.Method()}")
    for name, method in methods.items():
        if method is Method or not (isinstance(method, Method) or callable(method)):
            raise InputError(
                f"The method {quote(name)} must be a study.Method(...), or a function of the "
                f"rankings; got {shorten(repr(method))}."
            )
    return dict(methods)


def factors(stated: object) -> dict[str, tuple]:
    """Each factor's levels, in the order given, as the plain values that JSON holds."""
    if stated is None or (isinstance(stated, Mapping) and not stated):
        return {}
    clean = {}
    for name, values in _named(stated, "factor", "{'noise': [0.5, 2.0]}").items():
        if is_kept(name):
            raise InputError(
                f"The name {quote(name)} is kept for the tables. Give the factor another."
            )
        levels = [x.item() if isinstance(x, np.generic) else x for x in listed(values)]
        if not levels or not all(map(_is_level, levels)) or len(set(levels)) < len(levels):
            raise InputError(
                f"The factor {quote(name)} must list finite numbers or one-line words, each once; "
                f"got {shorten(repr(values))}. For other things, list their names, and let "
                "generate look them up."
            )
        clean[name] = tuple(levels)
    return clean


def _is_level(value: object) -> bool:
    if isinstance(value, int):
        return abs(value) < 2**63
    return math.isfinite(value) if isinstance(value, float) else value is None or is_name(value)


def built_in_scores(stated: object) -> tuple[str, ...]:
    names = listed(() if stated is None else stated)
    for name in names:
        if not isinstance(name, str) or name not in BUILT_IN_SCORES:
            raise InputError(
                f"A study's scores are any of {', '.join(BUILT_IN_SCORES)}; got "
                f"{shorten(repr(name))}. Give functions of your own to study.run, as its scores."
            )
    return tuple(name for name in BUILT_IN_SCORES if name in names)
