"""Progress bars: on standard error, or in place in a notebook's cell."""

import io
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_NOTEBOOK_COLUMNS = 80


class _Cell(io.TextIOBase):
    """One line of a cell's output, which each write replaces. It needs no widgets."""

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display({"text/plain": ""}, raw=True, display_id=True)

    def write(self, text: str) -> int:
        if text.strip("\r\n"):
            self._handle.update({"text/plain": text.strip()}, raw=True)
        return len(text)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def progress_bar(show: bool | None, **options: object) -> "tqdm":
    """A tqdm bar. With `show=None` it appears only on a terminal or in a notebook."""
    from tqdm import tqdm

    if (show is None or show) and _in_notebook():
        return tqdm(file=_Cell(), leave=False, ncols=_NOTEBOOK_COLUMNS, **options)
    disable = None if show is None else not show
    return tqdm(file=sys.stderr, disable=disable, leave=False, dynamic_ncols=True, **options)
