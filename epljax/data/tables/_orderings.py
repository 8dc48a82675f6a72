"""Tables with one column a position, whose cells name items."""

from dataclasses import replace

import numpy as np

from epljax.common._errors import Argument
from epljax.data._checks import row_sums
from epljax.data.tables import _positions
from epljax.data.tables._ballots import OVERVOTE, UNDERVOTE, apply_rules, split_ties
from epljax.data.tables._draft import Draft, from_slots
from epljax.data.tables._grid import Grid
from epljax.data.tables._labels import Labels
from epljax.data.tables._meaning import Meaning
from epljax.data.tables._packed import unpack


def from_positions(grid: Grid, headings: list[str], meaning: Meaning, **ballots: bool) -> Draft:
    """Columns from the best to the worst, or one column with a whole ordering in each cell.

    Headings such as "Best" and "Worst" may say that the places are not consecutive.
    """
    places = None
    if grid.width == 1:
        grid, places = unpack(grid, meaning.item_words)
    elif (stated := _positions.places(headings)) and len(stated) == grid.width:
        in_order = _positions.best_first(stated) == list(range(grid.width))
        if in_order and stated[-1] != grid.width:
            places = np.array(stated)
    return from_labels(grid, meaning, places, **ballots)


def from_labels(
    grid: Grid,
    meaning: Meaning,
    places: np.ndarray | None = None,
    *,
    ballots: bool = False,
    ballots_if_repeats: bool = False,
) -> Draft:
    """Find the items among the cells, and give each its place.

    Args:
        places: Those of the columns or cells, from 1, or from −1 for the last. By default they
            run from left to right, and a cell such as "A|B" is a tie.
        ballots: Whether the headings are those of a cast-vote record.
        ballots_if_repeats: Whether they are, provided that some row repeats an item.
    """
    ties: str | None = "min"
    if meaning.missing:
        grid = grid.without(meaning.says_missing)
    if places is None:
        hinted = ballots if meaning.ballots is None else meaning.ballots
        grid, places = split_ties(grid, meaning.item_words, hinted)
        ties = ties if places is None else None
    labels = Labels(grid, meaning)
    overvotes, undervotes = labels.remove(OVERVOTE), labels.remove(UNDERVOTE)
    labels.remove_gaps()
    names, slots = labels.number()
    labels.check_strays(slots, names)
    places = np.arange(1, grid.width + 1) if places is None else places
    if from_last := (places < 0).any():
        places = np.where(places < 0, places + max(len(names), grid.width) + 1, places)
    draft = replace(from_slots(slots, names, grid, places), ties=ties)
    ballots |= ballots_if_repeats and bool(np.max(draft.repeated) >= 0)  # type: ignore[arg-type]
    may_be_ballots = meaning.ballots is None and "keep" in meaning.incomplete
    marked = may_be_ballots and bool(ballots or overvotes or undervotes)
    if (meaning.ballots or marked) and not from_last:
        rules = apply_rules(slots, places, np.isin(grid.codes, overvotes))
        draft = replace(from_slots(slots, names, grid, places), ties="order", rules=rules)
        taken = "The rows are taken as ballots. If a skipped place is a gap, pass "
        draft.notes += [(taken, Argument("ballots", False), ".")] * marked
    elif may_be_ballots and ties and (skips := row_sums(_after_gaps(slots))).any():
        gap = f"A blank between items is a gap, first on {grid.where(int((skips > 0).argmax()))}."
        draft.notes.append(
            (gap, " To move later choices up, pass ", Argument("ballots", True), ".")
        )
    draft.states = "keep" if meaning.ballots else None
    draft.notes += labels.notes
    draft.cautions += labels.cautions
    return draft


def _after_gaps(slots: np.ndarray) -> np.ndarray:
    return (slots[:, :-1] < 0) & (slots[:, 1:] >= 0)
