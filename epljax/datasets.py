"""The data sets of Johnson, Henderson and Boys.

They carry no licence, so they are not bundled. `load` downloads one from the authors' repository
on first use and caches it, or reads it from the folder named by `EPLJAX_DATA_DIR`.
"""

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from epljax._errors import InputError
from epljax._text import printable

if TYPE_CHECKING:
    from epljax.readers._rankings import Rankings

__all__ = ["load", "names"]

_URL = (
    "https://raw.githubusercontent.com/srjresearch/ExtendedPL/"
    "5471f670f004f997dbb0f58a0f4885489b269b41/Data/"
)

_SHA256 = {
    "song": "6dbcb29966da8e1a273387dde79c9ccd1772a16ae600ba324dc8d5966d45a24d",
    "f1": "8788955ed73452e5bf29599e08ff5aad8a6041bd7ab08f9cadf51dc357010ebd",
    "synthetic_K5_n20": "3997fa7b9dfd8bd4db9e2b506bbd1730230b21200c83272b0b23ab2ca7a2b20a",
    "synthetic_K5_n50": "dcb55f2897a77019d30e8c5c2b622e953941c097a325df4b714f9f998093c503",
    "synthetic_K5_n200": "ad554f84a74862da3ec7513176e34f21d2810c038a4dc34235889672d42990c1",
    "synthetic_K5_n500": "cdbab6ad0545161d86d813577c5563a455b0b9d23dfbd2ebdd02877394c919a7",
    "synthetic_K5_n1000": "fa8c21af2985d2f8a4925c122ce71ae648a2543c12d05f2bc085492f3bff3d22",
    "synthetic_K10_n20": "0090944bd707868b185d9ede96074147949522db02c32c582f10add54deb4006",
    "synthetic_K10_n50": "a568d927aba69dc1aeba39232dbc232b852a2b67957cf003cd8bbdb35dc79484",
    "synthetic_K10_n200": "e8c2d6902f9656628268817cab789bd054e3161f535a8bd5a72c8592e9f72e51",
    "synthetic_K10_n500": "7201c20ed958f076af59212e51a67663303b466187d1df0b7029ffa55b8f0dab",
    "synthetic_K10_n1000": "7df45a0bb9005574142f74c1154976a4bf97a000273a55da9614eb22785f8fa2",
    "synthetic_K15_n20": "5affa3d88eb915fe6c22cd340e2e3a37ed824b8d3b204fe9c276ea6f884fb776",
    "synthetic_K15_n50": "80188c984f3a0d7c85b25b84caa0372c525ccd3ddd0dd977f6f56c777ab18909",
    "synthetic_K15_n200": "1a53461f1159767bb8d6097b2a29c9c4a4eba1ee6c074b21e36a68b3d0e581d1",
    "synthetic_K15_n500": "eb2154a265053d4af00fd56675cd959d5ebbe7895c8ea93d105a0f6d00c4c89b",
    "synthetic_K15_n1000": "b73105c8e858001a3c7d0ac045c8713f41ad3f9c839c029cca177fa4f300f6a4",
    "synthetic_K20_n20": "b487b8628c4773ff548c278562b8c2cc018f9a9e34d8555ac4201fe866d28786",
    "synthetic_K20_n50": "2358e2243d39d11901edaf99af38f7cd4ed3288f09ea5d3611946d4364a02ee0",
    "synthetic_K20_n200": "3c7db163165158505fc74559f14cb9a593db207ac424b87dac81cb8b348730c4",
    "synthetic_K20_n500": "3586f2c576da50fb3ceb7e9ae7c19109dd3549f7eb044c3e01b49bf6fb6e3f17",
    "synthetic_K20_n1000": "d94feb6f58c7c93847ef6a4209d09f5deff82027d6fa37d9e1d42aa27bc04dbc",
}

_ITEMS = {
    "song": ("Score", "Instrument", "Solo", "Benediction", "Suit"),
    "f1": (
        "Stoffel Vandoorne",
        "Daniel Ricciardo",
        "Sebastian Vettel",
        "Kimi Räikkönen",
        "Romain Grosjean",
        "Marcus Ericsson",
        "Pierre Gasly",
        "Sergio Perez",
        "Fernando Alonso",
        "Charles Leclerc",
        "Lance Stroll",
        "Kevin Magnussen",
        "Nico Hülkenberg",
        "Brendon Hartley",
        "Esteban Ocon",
        "Max Verstappen",
        "Sergey Sirotkin",
        "Lewis Hamilton",
        "Carlos Sainz Jr",
        "Valtteri Bottas",
    ),
}


def names() -> tuple[str, ...]:
    """The names that `load` takes.

    >>> names()[:3]
    ('song', 'f1', 'synthetic_K5_n20')
    """
    return tuple(_SHA256)


def load(name: str) -> "Rankings":
    """One of the paper's data sets, with its rows in the authors' order.

    Args:
        name: "song" (83 rankings of 5 words), "f1" (the 21 races of the 2018 season), or
            "synthetic_K{K}_n{n}" with K in 5, 10, 15, 20 and n in 20, 50, 200, 500, 1000.

    Raises:
        InputError: If the name is unknown, or the file cannot be had or fails its checksum.
    """
    # Imported here because the command line asks for `names` before it needs NumPy.
    import numpy as np

    from epljax._text import in_words
    from epljax.data._rankings import Origin
    from epljax.readers._rankings import Rankings

    if name not in names():
        raise InputError(
            f"There is no data set {printable(repr(name))}. Choose from {', '.join(names())}."
        )
    folder = os.environ.get("EPLJAX_DATA_DIR")
    content = _from_folder(name, Path(folder).expanduser()) if folder else _download(name)
    # The checksum has fixed every byte, so there is no layout to find.
    orderings = np.loadtxt(content.decode().splitlines(), np.int64) - 1
    n, n_items = orderings.shape
    items = _ITEMS.get(name) or tuple(str(k + 1) for k in range(n_items))
    reading = (
        f'Read the paper\'s data set "{name}" as orderings, best first.\n'
        f"n = {n:,} rankings of K = {n_items} items: {in_words(items, ', ')}\n"
        f"First ranking: {in_words([items[k] for k in orderings[0]])}"
    )
    origin = Origin(name, hashlib.sha256(content).hexdigest(), (("dataset", name),))
    return Rankings(orderings, np.ones(n, np.int64), items, reading, _origin=origin)


def _file(name: str) -> str:
    """The path of a data set below the authors' `Data` folder."""
    if not name.startswith("synthetic"):
        return f"{name}_data.ssv"
    _, n_items, n = name.split("_")
    return f"SimulationStudies/synthetic_data_n_{n[1:]}_K_{n_items[1:]}.ssv"


def _from_folder(name: str, folder: Path) -> bytes:
    path = folder / _file(name)
    # A file that was downloaded by itself usually lands outside its subfolder.
    if not os.path.exists(path) and os.path.exists(folder / path.name):
        path = folder / path.name
    remedy = f"Save {_URL}{_file(name)} there, or unset EPLJAX_DATA_DIR to have it downloaded."
    try:
        # Git on Windows checks text files out with other line endings.
        content = path.read_bytes().replace(b"\r\n", b"\n")
    except OSError as error:
        raise InputError(
            f"EPLJAX_DATA_DIR is set, but {printable(path)} cannot be read ({error.strerror}). "
            f"{remedy}"
        ) from None
    if hashlib.sha256(content).hexdigest() != _SHA256[name]:
        raise InputError(
            f"{printable(path)} is not the published file: its SHA-256 differs. {remedy}"
        )
    return content


def _download(name: str) -> bytes:
    import pooch

    url = _URL + _file(name)
    remedy = (
        f"Try again with a connection, or save {url} in a folder by other means and set the "
        "environment variable EPLJAX_DATA_DIR to that folder."
    )
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # pooch announces each download, and the library prints nothing.
    try:
        path = pooch.retrieve(
            url,
            known_hash=f"sha256:{_SHA256[name]}",
            fname=Path(_file(name)).name,
            path=pooch.os_cache("epljax"),
        )
        return Path(path).read_bytes()
    except OSError as error:
        cause = error.strerror or type(error).__name__
        raise InputError(f'Could not download and cache "{name}" ({cause}). {remedy}') from error
    except ValueError as error:
        raise InputError(
            f'The download of "{name}" is not the published file: its SHA-256 differs. {remedy}'
        ) from error
    finally:
        logger.setLevel(level)
