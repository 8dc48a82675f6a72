"""Progress: as a bar on a terminal or in a notebook's cell, or as a line now and then."""

import io
import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from tqdm import tqdm

_NOTEBOOK_COLUMNS = 80
# With no bar, a line is written after this many seconds, and then each time that they have doubled
# or the second number more have passed.
_FIRST_LINE, _MOST_BETWEEN_LINES = 30, 600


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


def _in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{max(5, 5 * round(seconds / 5))} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7_200 else f"{seconds / 3_600:.1f} hours"


class Progress:
    """The progress of long work, with the time left at the pace that it has kept.

    With `show=None` and standard error going to a file, work that lasts over half a minute writes
    a line there now and then. With `show=False` nothing is shown.
    """

    def __init__(self, show: bool | None, doing: str, unit: str = "it") -> None:
        self._bar = progress_bar(show, desc=doing, unit=unit, bar_format="{desc}")
        self.is_silent, self._doing, self._unit = show is False, doing, unit
        self._began, self._next_line = time.monotonic(), float(_FIRST_LINE)
        self._done, self._seconds, self._left = 0, 0.0, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def describe(self, doing: str) -> None:
        """Say what is being done now."""
        if doing != self._doing:
            self._doing = doing
            self._bar.set_description_str(doing)
        self._write_if_due()

    def advance(self, done: int, seconds: float, left: int) -> None:
        """Count so many more units, which took so long and leave so many."""
        self._done, self._seconds, self._left = self._done + done, self._seconds + seconds, left
        if not self._bar.disable:
            if self._bar.total is None:
                self._bar.bar_format = None
                self._bar.reset()
            self._bar.total = self._done + left
            self._bar.update(done)
        self._write_if_due()

    def _write_if_due(self) -> None:
        spent = time.monotonic() - self._began
        if self.is_silent or not self._bar.disable or spent < self._next_line:
            return
        self._next_line = spent + min(spent, _MOST_BETWEEN_LINES)
        line = f"{self._doing}, after {_in_words(spent)}."
        if self._done:
            line += (
                f" About {_in_words(self._left * self._seconds / self._done)} left at this pace."
            )
        print(line, file=sys.stderr, flush=True)
