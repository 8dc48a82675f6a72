"""A study as people write it, one-based: in TOML, and as JSON in the study's folder."""

import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from difflib import get_close_matches
from functools import partial
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from epljax.common._checks import positive_vector
from epljax.common._errors import InputError
from epljax.common._files import PathLike
from epljax.common._text import quote, shorten
from epljax.fitting._samplers import PaperSampler, Sampler, TunedSampler
from epljax.parameters._prior import Prior
from epljax.study._arguments import listed
from epljax.study._design import Study
from epljax.study._functions import Absent, function_name
from epljax.study._methods import Method
from epljax.study._truth import Mallows, MixtureTruth, Source, Thurstone, Truth

EXAMPLES = ("paper", "calibration", "models")
_SAMPLERS: dict[str, type[Sampler]] = {"tuned": TunedSampler, "paper": PaperSampler}
_NOT_PLAIN = ("priors", "truth", "sampler", "methods", "generate", "factors")
_PLAIN_KEYS = [each.name for each in fields(Study) if each.name not in _NOT_PLAIN]
_PRIOR_KEYS = ("a", "q", "choice_order")
_METHOD_KEYS = [each.name for each in fields(Method) if each.name != "prior"]
# The keys that each kind of truth needs, and those that it may have.
_TRUTH_KEYS = {
    "epl": (["choice_order"], ["worth", "log_worth"]),
    "thurstone": (["mean"], ["sd"]),
    "mallows": (["consensus", "concentration"], []),
    "mixture": (["shares", "group"], []),
}
_MOST_BYTES = 2**24

Parsed = TypeVar("Parsed")


def read(source: PathLike) -> Study:
    """Read a study from a TOML file, or take a built-in one: "paper", "calibration" or "models".

    >>> read("paper").n
    (20, 50, 200, 500)
    """
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(f"Give the path of a TOML file; got {type(source).__name__}.")
    path: Traversable = Path(source).expanduser()
    if source in EXAMPLES and not path.is_file():
        path = files("epljax.study") / "examples" / f"{source}.toml"
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {source}: {error.strerror}. Give a TOML file, or the name of a built-in "
            f"study: {', '.join(EXAMPLES[:-1])} or {EXAMPLES[-1]}."
        ) from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{source} is too large to describe a study. Give its TOML file.")
    try:
        document = tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML in UTF-8: {error}.") from None
    with _within(str(source)):
        return from_document(document, saved=False)


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error._within(place) from None


def _check_keys(table: dict, valid: Iterable[str], needed: Iterable[str] = ()) -> None:
    known = {key.lower(): key for key in valid}
    for key in table:
        if key not in known.values():
            [nearest] = get_close_matches(key.lower(), known, 1, cutoff=0)
            # In TOML, a line belongs to the last table that was opened above it.
            misplaced = f" Move {key} above the first [table]." if key in _PLAIN_KEYS else ""
            raise InputError(
                f"The key {quote(key)} is unknown.{misplaced} The nearest valid key is "
                f'"{known[nearest]}", out of {", ".join(known.values())}.'
            )
    for key in needed:
        if key not in table:
            raise InputError(f"The key {quote(key)} is missing. Add it.")


def _tables(value: object, name: str) -> list[dict]:
    tables: list = value if isinstance(value, list) else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(f"Write each {name} as a table, under a line [[{name}]].")
    return tables


def _zero_based(order: object, name: str = "choice_order") -> tuple[int, ...]:
    ranks = order if isinstance(order, list | tuple) else ()
    whole = ranks and all(type(rank) is int for rank in ranks)
    if not whole or sorted(ranks) != list(range(1, len(ranks) + 1)):
        noun = "item" if name == "consensus" else "rank"
        raise InputError(
            f"{name} must list each {noun} once, counting from 1, as in "
            f"[3, 1, 2]; got {shorten(order)}."
        )
    return tuple(rank - 1 for rank in ranks)


def _order_in_key(key: str) -> tuple[int, ...]:
    """An order written as in the table of results, "3 1 2", or as in a flag, "3,1,2"."""
    return _zero_based([int(x) if x.isdecimal() else x for x in key.replace(",", " ").split()])


def _one_based(order: Iterable[int]) -> list[int]:
    return [int(rank) + 1 for rank in order]


def _name(table: dict) -> str:
    if "name" not in table:
        raise InputError('The key "name" is missing. Add it.')
    if not isinstance(table["name"], str):
        raise InputError('name must be text, as in name = "flat".')
    return table["name"]


def _prior(table: dict, further_keys: Iterable[str] = ()) -> Prior:
    _check_keys(table, (*further_keys, *_PRIOR_KEYS))
    space = table.get("choice_order")
    if isinstance(space, dict):
        space = {_order_in_key(key): probability for key, probability in space.items()}
        if len(space) < len(table["choice_order"]):
            raise InputError("choice_order names the same order twice. Give each one probability.")
    elif not isinstance(space, str | None):
        space = _zero_based(space)
    return Prior(table.get("a"), table.get("q"), space)


def _truth(table: dict, further_keys: Iterable[str] = ()) -> Source:
    kind = table.get("kind", "epl")
    if not isinstance(kind, str) or kind not in _TRUTH_KEYS:
        raise InputError(f"kind must be one of {', '.join(_TRUTH_KEYS)}; got {shorten(kind)}.")
    needed, optional = _TRUTH_KEYS[kind]
    _check_keys(table, (*further_keys, "kind", *needed, *optional), needed)
    if kind == "thurstone":
        return Thurstone(table["mean"], table.get("sd", 1.0))
    if kind == "mallows":
        consensus = np.array(_zero_based(table["consensus"], "consensus"))
        return Mallows(consensus, table["concentration"])
    if kind == "mixture":
        return MixtureTruth(table["shares"], _each(table["group"], "truth.group", _truth))
    if ("worth" in table) == ("log_worth" in table):
        raise InputError("Give either worth or log_worth.")
    log_worth = table.get("log_worth")
    if log_worth is None:
        log_worth = np.log(positive_vector(table["worth"], "worth"))
    return Truth(np.array(_zero_based(table["choice_order"])), log_worth)


def _method(table: dict, saved: bool) -> Method | Absent:
    if saved and "function" in table:
        return Absent(table["function"])
    _check_keys(table, ("name", *_METHOD_KEYS, "prior"))
    priors = _each(table.get("prior", []), "method.prior", _prior)
    return Method(**{key: table[key] for key in _METHOD_KEYS if key in table}, prior=priors or None)


def _each(value: object, name: str, parse: Callable[[dict], Parsed]) -> list[Parsed]:
    """Parse the tables [[name]], and say in which of them a fault lies."""
    parsed = []
    for number, table in enumerate(_tables(value, name), 1):
        with _within(f"[[{name}]] {number}"):
            parsed.append(parse(table))
    return parsed


def _by_name(value: object, name: str, parse: Callable[[dict], Parsed]) -> dict[str, list[Parsed]]:
    """The same, gathered under their names."""
    found: dict[str, list[Parsed]] = {}
    for parsed, own in _each(value, name, lambda table: (parse(table), _name(table))):
        found.setdefault(own, []).append(parsed)
    return found


def _sampler(stated: object) -> Sampler:
    options: dict = dict(stated) if isinstance(stated, dict) else {"kind": stated}
    kind = options.pop("kind", "tuned")
    if not isinstance(kind, str) or kind not in _SAMPLERS:
        raise InputError(f'kind must be "tuned" or "paper"; got {shorten(kind)}.')
    _check_keys(options, ["kind", *(each.name for each in fields(_SAMPLERS[kind]))])
    if (order := options.get("initial_choice_order")) is not None:
        options["initial_choice_order"] = _zero_based(order, "initial_choice_order")
    return _SAMPLERS[kind](**options)


def from_document(document: dict, *, saved: bool = True) -> Study:
    """The study that a TOML file describes, or a `saved` study.json, which may name functions."""
    code = [key for key in ("generate", "factors") if key in document]
    if code and not saved:
        raise InputError(
            f"{code[0]} needs Python, since a TOML file holds no code. Use epljax.study.Study, or "
            "give several [[truth]] tables, each with a name."
        )
    tables = ["prior", "truth", "method", "sampler"]
    _check_keys(document, [*_PLAIN_KEYS, *tables, *code], needed=["K", "n"])
    stated = {key: document[key] for key in (*_PLAIN_KEYS, "factors") if key in document}
    if "generate" in document:
        stated["generate"] = Absent(document["generate"])
    if priors := _by_name(
        document.get("prior", []), "prior", partial(_prior, further_keys=["name"])
    ):
        stated["priors"] = priors

    truths = _tables(document.get("truth", []), "truth")
    gather = _by_name if any("name" in table for table in truths) else _each
    stated["truth"] = gather(truths, "truth", partial(_truth, further_keys=["name"])) or None

    methods = _by_name(document.get("method", []), "method", partial(_method, saved=saved))
    for name, same in methods.items():
        if len(same) > 1:
            raise InputError(f"Two methods are named {quote(name)}. Give each its own name.")
    stated["methods"] = {name: same[0] for name, same in methods.items()} or None

    with _within("[sampler]"):
        stated["sampler"] = _sampler(document.get("sampler", {}))
    return Study(**stated)


def _prior_table(prior: Prior) -> dict:
    space = prior.choice_order
    if isinstance(space, dict):
        space = {" ".join(map(str, _one_based(order))): chance for order, chance in space.items()}
    elif isinstance(space, tuple):
        space = _one_based(space)
    return {"a": prior.a, "q": prior.q, "choice_order": space}


def _truth_table(truth: Any) -> dict:
    if isinstance(truth, Thurstone):
        return {"kind": "thurstone", "mean": truth.mean.tolist(), "sd": np.array(truth.sd).tolist()}
    if isinstance(truth, Mallows):
        consensus = _one_based(truth.consensus)
        return {"kind": "mallows", "consensus": consensus, "concentration": truth.concentration}
    if isinstance(truth, MixtureTruth):
        groups = list(map(_truth_table, truth.groups))
        return {"kind": "mixture", "shares": truth.shares.tolist(), "group": groups}
    return {"choice_order": _one_based(truth.choice_order), "log_worth": truth.log_worth.tolist()}


def _method_table(method: Method | Callable) -> dict:
    if not isinstance(method, Method):
        return {"function": function_name(method)}
    priors = [_prior_table(prior) for prior in listed(method.prior or ())]
    return {**{key: getattr(method, key) for key in _METHOD_KEYS}, "prior": priors}


def to_document(study: Study) -> dict:
    """Every setting, defaults included, so that a new default changes no saved study."""
    sampler = asdict(study.sampler or TunedSampler())
    if (order := sampler.get("initial_choice_order")) is not None:
        sampler["initial_choice_order"] = _one_based(order)
    kind = next(name for name, each in _SAMPLERS.items() if isinstance(study.sampler, each))
    optional = {
        "generate": None if study.generate is None else function_name(study.generate),
        "factors": dict(study.factors),
        "method": [{"name": x, **_method_table(own)} for x, own in (study.methods or {}).items()],
    }
    return {
        **{x: getattr(study, x) for x in _PLAIN_KEYS},
        "prior": [
            {"name": name, **_prior_table(prior)}
            for name, versions in study.priors.items()
            for prior in listed(versions)
        ],
        "truth": [
            ({} if name is None else {"name": name}) | _truth_table(truth)
            for name, versions in study._truths.items()
            for truth in versions
        ],
        **{key: value for key, value in optional.items() if value},
        "sampler": {"kind": kind, **sampler},
    }
