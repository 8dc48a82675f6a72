"""Where rankings came from."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int


class Origin(NamedTuple):
    """Where rankings came from: enough to read them again, and to join results back to them."""

    source: str = ""  # a path as it was given, or a data set's name
    sha256: str = ""
    options: tuple[tuple[str, object], ...] = ()  # the keywords of `read`, with JSON's types
    id_name: str = ""  # the heading of the column of IDs
    ids: np.ndarray | None = None  # each row's, as NumPy's StringDType
    lines: Int[np.ndarray, " row"] | None = None  # each row's place in the source, from 1
