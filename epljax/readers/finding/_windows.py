"""Runs of neighbouring columns whose rows hold the numbers 1, 2, ... once each."""

import numpy as np
from jaxtyping import Int

from epljax.data._limits import LIMITS

_PROBE = 32


def find_windows(ranks: Int[np.ndarray, "row column"]) -> list[range]:
    """The runs that explain most cells, left to right. 0 is no answer, and -1 is no rank.

    A window scores the cells of its valid rows less those of its invalid full rows. So an ID or
    an age beside a ranking stays out, and a few ties do not shrink the ranking to a part of it.
    """
    n_columns = ranks.shape[1]
    # Sums of random weights compare sets of ranks for every window from one cumulative sum.
    weight = np.random.default_rng(0).integers(2**63, size=max(n_columns, ranks.max(initial=0)) + 2)
    weight[0] = 0
    wanted = np.cumsum(weight)
    sums = np.pad(np.cumsum(weight[ranks], axis=1), ((0, 0), (1, 0)))
    filled = np.pad(np.cumsum(ranks != 0, axis=1), ((0, 0), (1, 0)))
    found = []
    for start in range(n_columns - 1):
        probe = np.sort(ranks[:, start : start + _PROBE], axis=1)
        repeats = ((probe[:, 1:] == probe[:, :-1]) & (probe[:, 1:] != 0)).any(axis=1)
        reach = _PROBE if repeats.mean() > 0.75 else LIMITS["items"] + 1
        ends = slice(start + 2, start + reach + 1)
        answers = filled[:, ends] - filled[:, start, None]
        widths = np.arange(2, answers.shape[1] + 2)
        valid = (sums[:, ends] - sums[:, start, None] == wanted[answers]) & (answers > 1)
        invalid = ~valid & (answers == widths)
        score = (answers * valid).sum(axis=0) - widths * invalid.sum(axis=0)
        # Two columns of 1s and 2s disagree half the time by chance.
        needed = np.where(widths == 2, 0.8, 0.25) * (answers > 1).sum(axis=0)
        good = np.flatnonzero((score > 0) & (valid.sum(axis=0) >= needed))
        best = good[np.lexsort((good, score[good]))][-8:]
        found += [(int(score[i]), int(widths[i]), start) for i in best]
        if len(best) and not start and valid[:, -1].all() and widths[-1] == n_columns:
            break
    taken = np.zeros(n_columns, bool)
    windows = []
    for _, width, start in sorted(found, reverse=True):
        if not taken[start : start + width].any():
            taken[start : start + width] = True
            windows += _split_branches(ranks, range(start, start + width))
    return sorted(windows, key=lambda window: window.start)


def _split_branches(ranks: Int[np.ndarray, "row column"], window: range) -> list[range]:
    """Separate two questions of which nobody answered both."""
    answers = np.cumsum(ranks[:, window.start : window.stop] != 0, axis=1)
    for cut in range(2, len(window) - 1):
        left, right = answers[:, cut - 1], answers[:, -1] - answers[:, cut - 1]
        if left.max() == cut and right.max() > 1 and not (left * right).any():
            return [window[:cut], *_split_branches(ranks, window[cut:])]
    return [window]
