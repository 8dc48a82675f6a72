"""The data sets of Johnson, Henderson and Boys, and other public ones.

They belong to others, so they are not bundled. `load` downloads one from a pinned commit on first
use and caches it, or reads it from the folder named by `EPLJAX_DATA_DIR`.
"""

import gzip
import hashlib
import io
import os
import zlib
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from epljax.common._errors import InputError
from epljax.common._files import atomic_write
from epljax.common._text import in_words, printable
from epljax.datasets._rankings import PAPER_ITEMS, PAPER_SHA256, PAPER_URL, PREFLIB_FILES
from epljax.datasets._tables import SALAD_ACIDS, TABLES, join_formula_1

if TYPE_CHECKING:
    from epljax.data._rankings import Origin, Rankings

__all__ = ["load", "names", "path"]


def names() -> tuple[str, ...]:
    """The names that `load` takes.

    >>> names()[:3]
    ('song', 'f1', 'synthetic_K5_n20')
    """
    return (*PAPER_SHA256, *PREFLIB_FILES, *TABLES)


def load(name: str) -> "Rankings":
    """One of the paper's data sets, with its rows in the authors' order, or a public one.

    Args:
        name: "song" (83 rankings of 5 words), "f1" (the 21 races of the 2018 season),
            "synthetic_K{K}_n{n}" with K in 5, 10, 15, 20 and n in 20, 50, 200, 500, 1000,
            "dublin_west" (29,988 top-k ballots for 9 candidates), or "sushi" (5,000 rankings of
            10 kinds). The last two list each distinct ranking once, the most frequent first.
            These have covariates: "f1_2014_2021" (160 races, with season, team and grid), "llmfao"
            (8,931 pairs of language models), "football" (49,520 international matches), "beans"
            (842 farmers' rankings of three varieties, and 2,526 pairs with the local one) and
            "salad" (32 rankings of 4 dressings, with their acids).

    Raises:
        InputError: If the name is unknown, or the file cannot be had or fails its checksum.
    """
    if name not in names():
        raise InputError(
            f"There is no data set {printable(repr(name))}. Choose from {', '.join(names())}."
        )
    if name in TABLES:
        return _table(name)
    variables = ["EPLJAX_REAL_DATA_DIR"] * (name in PREFLIB_FILES) + ["EPLJAX_DATA_DIR"]
    variable = next(filter(os.environ.get, variables), None)
    parse = _public if name in PREFLIB_FILES else _of_the_paper
    if variable is None:
        file, content = Path(_file(name)), _download(name)
    else:
        file, content = _from_folder(name, variable)
    if (data := parse(name, content)) is None:
        raise InputError(
            f"{printable(file)} is not the published data: its SHA-256 differs. "
            f"{_remedy(name, variable or variables[-1])}"
        )
    return data


def path(name: str) -> Path:
    """The file of a data set with covariates, to read in another way or with other tools.

    Args:
        name: "f1_2014_2021", "llmfao", "football", "beans" or "salad".

    Raises:
        InputError: If the name is unknown, or the file cannot be had or fails its checksum.
    """
    if name not in TABLES:
        raise InputError(
            f"There is no table {printable(repr(name))}. Choose from {', '.join(TABLES)}."
        )
    table = TABLES[name]
    variable = next(filter(os.environ.get, ["EPLJAX_REAL_DATA_DIR", "EPLJAX_DATA_DIR"]), None)
    if variable is None:
        _download(name)
        return _cache() / table.file
    found = Path(os.environ[variable]).expanduser() / table.file
    packed = found.with_name(f"{found.name}.gz")
    found = packed if not found.exists() and packed.exists() else found
    remedy = f"Unset {variable} to have it downloaded."
    try:
        content = gzip.decompress(found.read_bytes()) if found == packed else found.read_bytes()
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "it is damaged"
        raise InputError(
            f"{variable} is set, but {printable(found)} cannot be read ({cause}). {remedy}"
        ) from None
    if table.file.endswith(".csv"):
        content = content.replace(b"\r\n", b"\n")
    if hashlib.sha256(content).hexdigest() != table.sha256:
        raise InputError(
            f"{printable(found)} is not the published data: its SHA-256 differs. {remedy}"
        )
    return found


def _table(name: str) -> "Rankings":
    from epljax.readers._read import read

    table = TABLES[name]
    data = read(path(name), **table.options)
    if name == "salad":
        data = data.with_covariates(items=SALAD_ACIDS)
    layout = data.reading.partition(") as ")[2].partition("\n")[0]
    reading = (
        f'Read the data set "{name}" as {layout}\nSource: {table.credit}\n'
        f"{_sizes(data.n, data.items)}\nCovariates: {', '.join(data._covariates.names)}.\n"
        f"First ranking: {data._in_words(0)}"
    )
    origin = data._origin._replace(source=name, sha256=table.sha256, options=(("dataset", name),))
    vars(data).update(reading=reading, _origin=origin)
    return data


def _of_the_paper(name: str, content: bytes) -> "Rankings | None":
    """None if the bytes are not the published ones."""
    # Imported here because the command line asks for `names` before it needs NumPy.
    import numpy as np

    from epljax.data._rankings import Rankings

    if hashlib.sha256(content).hexdigest() != PAPER_SHA256[name]:
        return None
    # The checksum has fixed every byte, so there is no layout to find.
    orderings = np.loadtxt(content.decode().splitlines(), np.int64) - 1
    n, n_items = orderings.shape
    items = PAPER_ITEMS.get(name) or tuple(str(k + 1) for k in range(n_items))
    reading = (
        f'Read the paper\'s data set "{name}" as orderings, best first.\n{_sizes(n, items)}\n'
        f"First ranking: {in_words([items[k] for k in orderings[0]])}"
    )
    return Rankings(orderings, np.ones(n, np.int64), items, reading, _origin=_origin(name, content))


def _public(name: str, content: bytes) -> "Rankings | None":
    """The same rows and names from any copy, or None if its rankings are not the published ones."""
    import numpy as np

    from epljax.data._kinds import kinds_in_words
    from epljax.data._rankings import Rankings
    from epljax.readers._read import read

    source = PREFLIB_FILES[name]
    try:
        ranks, present, counts, _ = read(io.BytesIO(content), incomplete="keep")._distinct()
    except InputError:
        return None
    table = np.column_stack([ranks, counts]).astype("<i8")
    if hashlib.sha256(table.tobytes()).hexdigest() != source.rankings_sha256:
        return None
    rows = np.argsort(-counts, kind="stable")
    build = partial(
        Rankings._from_arrays, ranks[rows], present[rows], source.items, counts=table[rows, -1]
    )
    data = build()
    reading = (
        f'Read the data set "{name}" as orderings, best first, with counts.\n'
        f"Source: {source.credit}\n{_sizes(data.n, data.items)}\nKinds: {kinds_in_words(data)}.\n"
        f"First ranking: {data._in_words(0)}"
    )
    return build(reading=reading, origin=_origin(name, content))


def _sizes(n: int, items: tuple[str, ...]) -> str:
    return f"n = {n:,} rankings of K = {len(items)} items: {in_words(items, ', ')}"


def _origin(name: str, content: bytes) -> "Origin":
    from epljax.data._rankings import Origin

    return Origin(name, hashlib.sha256(content).hexdigest(), (("dataset", name),))


def _file(name: str) -> str:
    """The path of a data set below a local folder, which is laid out as the authors' `Data` is."""
    if name in PREFLIB_FILES:
        return PREFLIB_FILES[name].file
    if not name.startswith("synthetic"):
        return f"{name}_data.ssv"
    _, n_items, n = name.split("_")
    return f"SimulationStudies/synthetic_data_n_{n[1:]}_K_{n_items[1:]}.ssv"


def _url(name: str) -> str:
    return PREFLIB_FILES[name].url if name in PREFLIB_FILES else PAPER_URL + _file(name)


def _remedy(name: str, variable: str) -> str:
    return f"Save {_url(name)} under that name, or unset {variable} to have it downloaded."


def _from_folder(name: str, variable: str) -> tuple[Path, bytes]:
    folder = Path(os.environ[variable]).expanduser()
    file = folder / _file(name)
    # A file that was downloaded by itself usually lands outside its subfolder, named as its URL.
    if not os.path.exists(file) and os.path.exists(alone := folder / Path(_url(name)).name):
        file = alone
    try:
        # Git on Windows checks text files out with other line endings.
        return file, file.read_bytes().replace(b"\r\n", b"\n")
    except OSError as error:
        raise InputError(
            f"{variable} is set, but {printable(file)} cannot be read ({error.strerror}). "
            f"{_remedy(name, variable)}"
        ) from None


def _cache() -> Path:
    import pooch

    return Path(pooch.os_cache("epljax"))


def _download(name: str) -> bytes:
    """The bytes of a data set's file, which is then in the cache."""
    if name not in TABLES:
        sha256 = PREFLIB_FILES[name].sha256 if name in PREFLIB_FILES else PAPER_SHA256[name]
        return _retrieve(name, _url(name), sha256, Path(_file(name)).name)
    table = TABLES[name]
    if not table.parts:
        return _retrieve(name, table.url, table.sha256, table.file)
    parts = [_retrieve(name, table.url + x, sha256, f"{name}_{x}") for x, sha256 in table.parts]
    content, joined = join_formula_1(*parts), _cache() / table.file
    if not joined.exists() or joined.read_bytes() != content:
        with atomic_write(joined, overwrite=True) as temporary:
            temporary.write_bytes(content)
    return content


def _retrieve(name: str, url: str, sha256: str, file: str) -> bytes:
    import pooch

    remedy = (
        f"Try again with a connection, or save {url} in a folder by other means and set the "
        "environment variable EPLJAX_DATA_DIR to that folder."
    )
    if name in TABLES:
        remedy = (
            f"Try again with a connection, or put a copy of {TABLES[name].file} in a folder and "
            "set the environment variable EPLJAX_REAL_DATA_DIR to that folder."
        )
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # pooch announces each download, and the library prints nothing.
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", file, _cache())).read_bytes()
    except OSError as error:
        cause = error.strerror or type(error).__name__
        raise InputError(f'Could not download and cache "{name}" ({cause}). {remedy}') from error
    except ValueError as error:
        raise InputError(
            f'The download of "{name}" is not the published file: its SHA-256 differs. {remedy}'
        ) from error
    finally:
        logger.setLevel(level)
