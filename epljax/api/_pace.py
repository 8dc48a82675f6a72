"""How far one fit has come, and how long it has left at the pace that it has kept."""

import time
from typing import Self

from epljax.common._progress import Progress
from epljax.engine._state import Phase, Run


class Pace:
    """A run's progress towards its next check, or as far as its last check says it must go."""

    def __init__(self, show: bool | None) -> None:
        self._progress = Progress(show, "Compiling and searching")
        self._last: tuple[float, int] | None = None  # the time and the iterations after a leg
        self._ess, self._needed = 0.0, 0.0  # at the last check, and the iterations that it implies

    def __enter__(self) -> Self:
        self._progress.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._progress.__exit__(*error)

    def update(self, run: Run) -> None:
        """Call it after each step."""
        if self._progress.is_silent:
            return
        if int(run.phase) < Phase.SAMPLE:
            self._progress.describe("Searching for the modes")
            self._last = None
            return
        now, made, due = time.monotonic(), int(run.buffer.iterations), int(run.next_check)
        left, is_warming_up = max(0, due - made), int(run.window) > 0
        if is_warming_up:
            # Its windows are about as long as this one, and the draws take half their buffer.
            left += (int(run.window) - 1) * due + run.buffer.trace.log_likelihood.shape[1] // 2
        elif ess := float(run.verdict.ess):
            if ess != self._ess:
                self._ess, self._needed = ess, made * float(run.goal.min_ess) / ess
            left = max(left, int(min(self._needed, int(run.goal.most_iterations))) - made)
        if self._last is not None and made > self._last[1]:
            self._progress.advance(made - self._last[1], now - self._last[0], left)
        self._progress.describe("Warming up" if is_warming_up else "Sampling")
        self._last = now, made
