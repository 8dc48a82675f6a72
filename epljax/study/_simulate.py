"""The data of a study, simulated in NumPy for a block of replicates at a time.

A folder keeps no rankings. It simulates them again when it resumes or grows, and for
`Results.data`, so these streams must never change.
"""

import hashlib
import json
import zlib
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from epljax.common._errors import InputError
from epljax.common._text import shorten
from epljax.data._rankings import Rankings
from epljax.parameters._prior import prior_arrays
from epljax.parameters._prior_arrays import draw_from_prior, order_from_ends
from epljax.study._cells import Cell, in_words
from epljax.study._design import Study
from epljax.study._functions import MEND
from epljax.study._methods import Method
from epljax.study._streams import Streams
from epljax.study._truth import MixtureTruth, Picks, Source, Truth


class Purpose(IntEnum):
    PARAMETERS = 0
    DATA = 1
    TIES = 2  # between the truth and the draws
    REPORTING = 3
    FRESH_DATA = 4
    FRESH_REPORTING = 5


class Replicates(NamedTuple):
    """Some replicates of one cell."""

    study: Study
    cell: Cell
    numbers: Sequence[int]  # from 0

    def at(self, places: Sequence[int]) -> "Replicates":
        return self._replace(numbers=[self.numbers[place] for place in places])

    def streams(self, purpose: Purpose) -> Streams:
        """The rest of the grid does not affect them. Cells that share data share them."""
        study, cell = self.study, self.cell
        nested = study.nested and study.generate is None and purpose != Purpose.TIES
        if study.generate is not None:
            levels = {name: _canonical(level) for name, level in cell.factors.items()}
            source = json.dumps(levels, sort_keys=True)
        else:
            source = cell.prior_name if cell.truth is None else cell.truth_name or ""
        start, end = f"{study.seed} {cell.size} {0 if nested else cell.n}", f"{purpose} {source}"
        # Hashing keeps these streams apart from the sampler's, which start from the same seed.
        digests = (hashlib.sha256(f"{start} {x} {end}".encode()).digest() for x in self.numbers)
        return Streams(list(map(int.from_bytes, digests)))


def _canonical(level: object) -> object:
    """2 and 2.0 are one level of a factor, and so have one stream."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _digests(data: Rankings, count: int) -> list[int]:
    """A checksum for each of so many data sets of one size, whose rows lie end to end."""
    cells = np.where(data.present, data.ranks, -2).astype("<i2")
    return [zlib.crc32(own.tobytes()) for own in cells.reshape(count, -1)]


class Simulated:
    """The data sets of some replicates, from their cell's built-in truth or from its prior.

    Attributes:
        truths: Each replicate's, as the scores see it.
        digests: A checksum of each one's rankings, by which a folder knows them again.
    """

    def __init__(self, replicates: Replicates) -> None:
        self.replicates, cell, count = replicates, replicates.cell, len(replicates.numbers)
        self.truths: list[Any]
        if cell.truth is None:
            self.truths = _draw_truths(replicates)
        else:
            self.truths = [_in_field(cell.truth, cell)] * count
        streams = map(replicates.streams, (Purpose.DATA, Purpose.REPORTING))
        self._rows = _draw_rankings(self.truths, cell, cell.items, *streams)
        self.digests = _digests(self._rows, count)

    @property
    def orderings(self) -> Int[np.ndarray, "replicate row K"]:
        """All the data sets, if they are complete."""
        return self._rows.orderings.reshape(len(self.truths), -1, self._rows.n_items)

    def rankings(self, place: int) -> Rankings:
        """One of the data sets."""
        data, n = self._rows, self.replicates.cell.n
        rows = slice(place * n, (place + 1) * n)
        if data.complete:
            return Rankings(data.orderings[rows].copy(), data.counts[rows], data.items)
        return Rankings._from_arrays(data.ranks[rows], data.present[rows], data.items)

    def fresh(self, place: int) -> Rankings:
        """More rankings from the same truth."""
        return _draw_fresh(self.replicates.at([place]), self.truths[place], self._rows.items)


class Generated:
    """The same from the user's generator."""

    def __init__(self, replicates: Replicates) -> None:
        self.replicates = replicates
        made = (_generate(replicates.at([place])) for place in range(len(replicates.numbers)))
        self._data, self.truths, self._fresh = zip(*made, strict=True)
        self.digests = [_digests(data, 1)[0] for data in self._data]

    def rankings(self, place: int) -> Rankings:
        return self._data[place]

    def fresh(self, place: int) -> Rankings:
        return self._fresh[place]


DataSets = Simulated | Generated


def data_sets(replicates: Replicates) -> DataSets:
    return Simulated(replicates) if replicates.study.generate is None else Generated(replicates)


def _draw_truths(replicates: Replicates) -> list:
    """From the prior. Calibration takes the prior and the groups of its first method."""
    (study, cell, numbers), streams = replicates, replicates.streams(Purpose.PARAMETERS)
    first = next(iter(study._methods.values()))
    method = first if study.calibration and isinstance(first, Method) else Method()
    prior, groups = cell.stated_prior(method), method.groups or 1
    arrays = prior_arrays(prior, method.model, cell.items)
    drawn = draw_from_prior(streams, arrays, len(numbers) * groups)  # type: ignore[arg-type]
    if cell.n_stages < cell.size and prior.choice_order == "top_or_bottom":
        # Leaving ranks out would not leave these orders equally likely.
        orders = order_from_ends(np.diff(drawn.choice_order)[:, : cell.n_stages] > 0)
    else:
        orders = cell.reporting.in_field(drawn.choice_order)
    orders.flags.writeable = drawn.log_worth.flags.writeable = False
    truths = list(map(Truth._unchecked, orders, drawn.log_worth))
    if groups == 1:
        return truths
    shares = streams.dirichlet(np.ones(groups), len(numbers))
    return [MixtureTruth(x, truths[i * groups : (i + 1) * groups]) for i, x in enumerate(shares)]


def _in_field(truth: Source, cell: Cell) -> Source:
    """The truth as the scores see it, with the choice order of the cell's field."""
    if isinstance(truth, MixtureTruth):
        return MixtureTruth(truth.shares, [_in_field(group, cell) for group in truth.groups])
    if isinstance(truth, Truth) and cell.n_stages < cell.size:
        return Truth._unchecked(cell.reporting.in_field(truth.choice_order), truth.log_worth)
    return truth


def _draw_picks(truths: list, streams: Streams, n: int, n_stages: int) -> Picks:
    """Those of n rankers from each truth and its stream, end to end."""
    first, rows = truths[0], n * len(truths)
    if first is truths[-1]:
        return first._draw(streams, rows, n_stages)
    if isinstance(first, Truth):
        by_row = (np.repeat(each, n, axis=0) for each in Truth._stacked(truths))
        return Truth._unchecked(*by_row)._draw(streams, rows, n_stages)
    each = (x._draw(Streams([y]), n, n_stages) for x, y in zip(truths, streams.seeds, strict=True))
    picks, orders = zip(*each, strict=True)
    return np.concatenate(picks), np.concatenate(orders)


def _draw_rankings(
    truths: list, cell: Cell, items: tuple[str, ...], for_picks: Streams, for_reporting: Any
) -> Rankings:
    picks, order = _draw_picks(truths, for_picks, cell.n, cell.reporting.n_stages(len(items)))
    return cell.reporting.rankings(picks, order, items, for_reporting)


def _draw_fresh(replicate: Replicates, truth: object, items: tuple[str, ...]) -> Rankings:
    if not isinstance(truth, Source) or truth._size != len(items):
        raise InputError(
            'The score "fresh" needs more rankings from the same truth. Let generate return '
            "them as a third value, or return a truth such as a study.Truth to draw them from."
        )
    streams = map(replicate.streams, (Purpose.FRESH_DATA, Purpose.FRESH_REPORTING))
    return _draw_rankings([truth], replicate.cell, items, *streams)


def _generate(replicate: Replicates) -> tuple[Rankings, object, Rankings | None]:
    """Call the user's generator. An error in it is the user's to see, so it stops the study."""
    study, cell, [number] = replicate
    generate: Callable = study.generate  # type: ignore[assignment]
    given = {"K": cell.size, "n": cell.n, **cell.factors}
    try:
        made = generate(replicate.streams(Purpose.DATA).generators[0], dict(given))
    except Exception as error:
        error.add_note(
            f"generate raised this, with {in_words(given)}, in replicate {number + 1}. {MEND}"
        )
        raise
    if not (
        isinstance(made, tuple | list)
        and len(made) in (2, 3)
        and all(isinstance(each, Rankings) for each in made[::2])
    ):
        got = [type(x).__name__ for x in (made if isinstance(made, tuple) else [made])]
        raise InputError(
            f"generate must return (rankings, truth); got ({shorten(', '.join(got))}). "
            f"epljax.Rankings.from_orderings makes rankings of an array. {MEND}"
        )
    data, truth, fresh = _cut(made[0], replicate, Purpose.REPORTING), made[1], None
    if len(made) == 3:
        fresh = _cut(made[2], replicate, Purpose.FRESH_REPORTING)
    elif "fresh" in study.scores:
        fresh = _draw_fresh(replicate, truth, data.items)
    return data, truth, fresh


def _cut(data: Rankings, replicate: Replicates, purpose: Purpose) -> Rankings:
    """What is left of generated rankings under the cell's `top` and `tied`."""
    if not replicate.study._kinds:
        return data
    if not data.complete:
        raise InputError(
            "top and tied cut complete rankings, and those of generate are incomplete already. "
            "Leave out these keys, and give generate a factor for the kind of data."
        )
    # Each ranker has ties of their own, so counted rows are spread out.
    each = data[np.repeat(np.arange(len(data.counts)), data.counts)]
    [rng], reporting = replicate.streams(purpose).generators, replicate.cell.reporting
    cut = reporting.rankings(each.orderings, np.arange(data.n_items), data.items, rng)
    return Rankings._from_arrays(
        cut.ranks, cut.present, data.items, weights=each.weights, covariates=each._covariates
    )
