"""A study as people write it, one-based: in TOML, and as JSON in the study's folder."""

import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from difflib import get_close_matches
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

import numpy as np

from epljax._checks import positive_vector
from epljax._errors import InputError
from epljax._files import PathLike
from epljax._text import quote, shorten
from epljax.data._reporting import Reporting
from epljax.inference._prior import Prior
from epljax.inference._samplers import PaperSampler, Sampler, TunedSampler
from epljax.study._design import Study, listed
from epljax.study._truth import Truth

EXAMPLES = ("paper", "calibration")
_SAMPLERS: dict[str, type[Sampler]] = {"tuned": TunedSampler, "paper": PaperSampler}
_PLAIN_KEYS = [
    each.name for each in fields(Study) if each.name not in ("priors", "truth", "sampler")
]
_MOST_BYTES = 2**24


def read(source: PathLike) -> Study:
    """Read a study from a TOML file, or take a built-in one: "paper" or "calibration".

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
            f"study: {' or '.join(EXAMPLES)}."
        ) from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{source} is too large to describe a study. Give its TOML file.")
    try:
        document = tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML in UTF-8: {error}.") from None
    with _within(str(source)):
        return from_document(document)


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
        raise InputError(
            f"{name} must list each rank once, counting from 1, as in [3, 1, 2]; "
            f"got {shorten(order)}."
        )
    return tuple(rank - 1 for rank in ranks)


def _order_in_key(key: str) -> tuple[int, ...]:
    """An order written as in the table of results, "3 1 2", or as in a flag, "3,1,2"."""
    return _zero_based([int(x) if x.isdecimal() else x for x in key.replace(",", " ").split()])


def _one_based(order: Iterable[int]) -> list[int]:
    return [int(rank) + 1 for rank in order]


def _prior(table: dict) -> tuple[str, Prior]:
    _check_keys(table, ("name", "a", "q", "choice_order"), needed=["name"])
    if not isinstance(table["name"], str):
        raise InputError('name must be text, as in name = "flat".')
    space = table.get("choice_order")
    if isinstance(space, dict):
        space = {_order_in_key(key): probability for key, probability in space.items()}
        if len(space) < len(table["choice_order"]):
            raise InputError("choice_order names the same order twice. Give each one probability.")
    elif not isinstance(space, str | None):
        space = _zero_based(space)
    return table["name"], Prior(table.get("a"), table.get("q"), space)


def _truth(table: dict) -> Truth:
    _check_keys(table, ("choice_order", "worth", "log_worth"), needed=["choice_order"])
    if ("worth" in table) == ("log_worth" in table):
        raise InputError("Give either worth or log_worth.")
    log_worth = table.get("log_worth")
    if log_worth is None:
        log_worth = np.log(positive_vector(table["worth"], "worth"))
    return Truth(np.array(_zero_based(table["choice_order"])), log_worth)


def _sampler(stated: object) -> Sampler:
    options: dict = dict(stated) if isinstance(stated, dict) else {"kind": stated}
    kind = options.pop("kind", "tuned")
    if not isinstance(kind, str) or kind not in _SAMPLERS:
        raise InputError(f'kind must be "tuned" or "paper"; got {shorten(kind)}.')
    _check_keys(options, ["kind", *(each.name for each in fields(_SAMPLERS[kind]))])
    if (order := options.get("initial_choice_order")) is not None:
        options["initial_choice_order"] = _zero_based(order, "initial_choice_order")
    return _SAMPLERS[kind](**options)


def from_document(document: dict) -> Study:
    _check_keys(document, [*_PLAIN_KEYS, "prior", "truth", "sampler"], needed=["K", "n"])
    stated = {key: document[key] for key in _PLAIN_KEYS if key in document}
    for number, table in enumerate(_tables(document.get("prior", []), "prior"), 1):
        with _within(f"[[prior]] {number}"):
            name, prior = _prior(table)
        stated.setdefault("priors", {}).setdefault(name, []).append(prior)
    for number, table in enumerate(_tables(document.get("truth", []), "truth"), 1):
        with _within(f"[[truth]] {number}"):
            stated.setdefault("truth", []).append(_truth(table))
    with _within("[sampler]"):
        stated["sampler"] = _sampler(document.get("sampler", {}))
    return Study(**stated)


def _prior_table(name: str, prior: Prior) -> dict:
    space = prior.choice_order
    if isinstance(space, dict):
        space = {" ".join(map(str, _one_based(order))): chance for order, chance in space.items()}
    elif isinstance(space, tuple):
        space = _one_based(space)
    return {"name": name, "a": prior.a, "q": prior.q, "choice_order": space}


def to_document(study: Study) -> dict:
    """Every setting, defaults included, so that a new default changes no saved study.

    Keys for incomplete data appear only where they are used, which keeps the rest in format 1.
    """
    keys = [key for key in _PLAIN_KEYS if key in study._kinds or key not in Reporting._fields]
    sampler = asdict(study.sampler or TunedSampler())
    if (order := sampler.get("initial_choice_order")) is not None:
        sampler["initial_choice_order"] = _one_based(order)
    kind = next(name for name, each in _SAMPLERS.items() if isinstance(study.sampler, each))
    return {
        **{key: getattr(study, key) for key in keys},
        "prior": [
            _prior_table(name, prior) for name, own in study.priors.items() for prior in listed(own)
        ],
        "truth": [
            {"choice_order": _one_based(truth.choice_order), "log_worth": truth.log_worth.tolist()}
            for truth in listed(study.truth or ())
        ],
        "sampler": {"kind": kind, **sampler},
    }
