"""Progress bars, on standard error."""

import sys
from typing import Any


def progress_bar(show: bool | None, **options: Any) -> Any:
    """A tqdm bar. With `show=None` it appears only on a terminal."""
    from tqdm import tqdm

    disable = None if show is None else not show
    return tqdm(file=sys.stderr, disable=disable, leave=False, dynamic_ncols=True, **options)
