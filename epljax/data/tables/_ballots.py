"""Cast-vote records: one column a choice, with the slips that voters make."""

import re
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

from epljax.data._checks import blocks
from epljax.data._limits import LIMITS
from epljax.data.tables._grid import Grid, check_shape, grid_of

UNDERVOTE = re.compile(r"(?:under[ -]?vote[sd]?|skipped)\.?", re.IGNORECASE)
OVERVOTE = re.compile(r"over[ -]?vote[sd]?\.?", re.IGNORECASE)
_NAMED_OVERVOTE = re.compile(rf"(?:{OVERVOTE.pattern}) ?[:(\[] ?(.+?)[)\]]?", re.IGNORECASE)
# Between tied names. The others join many a name ("R&B"), and count only on ballots.
_SURE_JOINTS, _JOINTS = "|=", "|=~;/&+,"
_PROBE_ROWS = 2000


def split_ties(
    grid: Grid, given: set[str], ballots: bool
) -> tuple[Grid, Int[np.ndarray, " column"] | None]:
    """Spread each cell such as "A|B" over several columns, and give each column's place."""
    used = grid.used_codes()
    if len(used) > 2 * LIMITS["different items"]:  # Too many for items, as the caller will say.
        return grid, None
    known = {grid.words[code].casefold(): code for code in used}
    sample = grid.sample(_PROBE_ROWS).codes
    tied, names = {}, given | set(known)
    for code in used:
        word = grid.words[code]
        sides = word.casefold() not in given and _sides(word, names, ballots)
        rows = sample[(sample == code).any(axis=1)] if sides else sample[:0]
        own = [known.get(side.casefold(), -1) for side in sides or ()]
        # A name is ranked beside its parts, and a tie in their stead.
        if sides and (
            2 * np.isin(rows, own).any(axis=1).sum() <= len(rows)
            or (ballots and len(rows) < len(sample) / 2)
        ):
            tied[code] = sides
    if not tied:
        return grid, None
    most = max(map(len, tied.values()))
    parts = grid_of(tied.get(code, [grid.words[code]]) for code in used)
    check_shape(len(grid), grid.width * most)
    codes = parts.codes[np.searchsorted(used, grid.codes)].reshape(len(grid), -1)
    return replace(grid, codes=codes, words=parts.words), np.arange(codes.shape[1]) // most + 1


def _sides(word: str, known: set[str], ballots: bool) -> list[str] | None:
    named = _NAMED_OVERVOTE.fullmatch(word)
    for joint in _JOINTS if ballots or named else _SURE_JOINTS:
        sides = [side.strip() for side in (named[1] if named else word).split(joint)]
        if len(sides) > 1 and all(sides):
            found = [side.casefold() in known for side in sides]
            if all(found) or ((named or joint in _SURE_JOINTS) and any(found)):
                return sides
    return None


def _seen_before(slots: Int[np.ndarray, "row column"]) -> Bool[np.ndarray, "row column"]:
    """Whether an earlier cell of the row holds the same."""
    seen = np.zeros(slots.shape, bool)
    for rows in blocks(slots):
        order = np.argsort(slots[rows], axis=1, kind="stable")
        ordered = np.take_along_axis(slots[rows], order, axis=1)
        np.put_along_axis(seen[rows], order[:, 1:], ordered[:, 1:] == ordered[:, :-1], axis=1)
    return seen


def apply_rules(
    slots: Int[np.ndarray, "row column"],
    places: Int[np.ndarray, "*row column"],
    overvotes: Bool[np.ndarray, "row column"],
) -> dict[str, Bool[np.ndarray, " row"]]:
    """Blank the marks that do not count, and return the ballots that each rule touched."""
    slots[np.logical_or.accumulate(overvotes, axis=1)] = -1
    places = np.broadcast_to(places, slots.shape)
    repeated, skipped, tied = np.zeros((3, len(slots)), bool)
    marked, counted = np.zeros((2, len(slots)), np.int32)  # The last place that was each.
    jumped = np.zeros(len(slots), bool)
    for column, place, seen in zip(slots.T, places.T, _seen_before(slots).T, strict=True):
        there = column >= 0
        again = there & seen
        counts = there & ~again
        jumped |= there & (place > marked + 1)
        repeated |= again
        skipped |= counts & jumped
        tied |= counts & (place == counted)
        marked, counted = np.where(there, place, marked), np.where(counts, place, counted)
        column[again] = -1
    return {
        "A repeated candidate keeps its first place, and later choices move up": repeated,
        "Later choices move up over a skipped place": skipped,
        "An overvote that names its candidates is a tie": tied,
        "An overvote that names no candidates ends the ballot": np.asarray(overvotes.any(axis=1)),
    }
