"""The data of a study, simulated in NumPy so that no n needs compiling.

A saved study simulates its remaining data when it resumes, so these streams must never change.
"""

import hashlib
import json
import zlib
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from epljax.common._errors import InputError
from epljax.common._text import shorten
from epljax.data._rankings import Rankings
from epljax.parameters._prior import prior_arrays
from epljax.parameters._prior_arrays import draw_from_prior, order_from_ends
from epljax.study._cells import Cell, in_words
from epljax.study._design import Study
from epljax.study._functions import MEND
from epljax.study._methods import Method
from epljax.study._truth import MixtureTruth, Source, Truth


class Purpose(IntEnum):
    PARAMETERS = 0
    DATA = 1
    TIES = 2  # between the truth and the draws
    REPORTING = 3
    FRESH_DATA = 4
    FRESH_REPORTING = 5


class DataSet(NamedTuple):
    """What all the methods of one replicate share."""

    truth: Any
    data: Rankings
    fresh: Rankings | None  # more from the same truth, if the study scores on them


def generator(study: Study, cell: Cell, replicate: int, purpose: Purpose) -> np.random.Generator:
    """A stream that the rest of the grid does not affect. Cells that share data share it."""
    nested = study.nested and study.generate is None and purpose != Purpose.TIES
    if study.generate is not None:
        levels = {name: _canonical(level) for name, level in cell.factors.items()}
        source = json.dumps(levels, sort_keys=True)
    else:
        source = cell.prior_name if cell.truth is None else cell.truth_name or ""
    # Hashing keeps these streams apart from the sampler's, which start from the same seed.
    n = 0 if nested else cell.n
    label = f"{study.seed} {cell.size} {n} {replicate} {purpose.value} {source}"
    return np.random.default_rng(int.from_bytes(hashlib.sha256(label.encode()).digest()))


def _canonical(level: object) -> object:
    """2 and 2.0 are one level of a factor, and so have one stream."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


def make_data_set(study: Study, cell: Cell, replicate: int) -> DataSet:
    """The truth and the rankings of one replicate, from the user's generator or a built-in one."""
    fresh = None
    if study.generate is None:
        truth, data = simulate(study, cell, replicate)
    else:
        truth, data, fresh = _generate(study.generate, study, cell, replicate)
    if "fresh" in study.scores and fresh is None:
        if not isinstance(truth, Source) or truth._size != data.n_items:
            raise InputError(
                'The score "fresh" needs more rankings from the same truth. Let generate return '
                "them as a third value, or return a truth such as a study.Truth to draw them from."
            )
        streams = Purpose.FRESH_DATA, Purpose.FRESH_REPORTING
        rngs = (generator(study, cell, replicate, purpose) for purpose in streams)
        fresh = _draw_rankings(truth, cell, data.items, *rngs)
    return DataSet(truth, data, fresh)


def digest(data: Rankings) -> int:
    """A checksum, by which a folder tells that all the methods of a replicate saw the same data."""
    return zlib.crc32(np.where(data.present, data.ranks, -2).astype("<i2").tobytes())


def simulate(study: Study, cell: Cell, replicate: int) -> tuple[Source, Rankings]:
    """From the cell's built-in truth, or from one drawn from the prior."""
    if cell.truth is None:
        truth = _draw_truth(study, cell, generator(study, cell, replicate, Purpose.PARAMETERS))
    else:
        truth = _in_field(cell.truth, cell)
    rngs = (generator(study, cell, replicate, x) for x in (Purpose.DATA, Purpose.REPORTING))
    return truth, _draw_rankings(truth, cell, cell.items, *rngs)


def _draw_rankings(
    truth: Source, cell: Cell, items: tuple[str, ...], *rngs: np.random.Generator
) -> Rankings:
    for_picks, for_reporting = rngs
    picks, order = truth._draw(for_picks, cell.n, cell.reporting.n_stages(truth._size))
    return cell.reporting.rankings(picks, order, items, for_reporting)


def _in_field(truth: Source, cell: Cell) -> Source:
    """The truth as the scores see it, with the choice order of the cell's field."""
    if isinstance(truth, MixtureTruth):
        return MixtureTruth(truth.shares, [_in_field(group, cell) for group in truth.groups])
    if isinstance(truth, Truth) and cell.n_stages < cell.size:
        return Truth._unchecked(cell.reporting.in_field(truth.choice_order), truth.log_worth)
    return truth


def _draw_truth(study: Study, cell: Cell, rng: np.random.Generator) -> Source:
    first = next(iter(study._methods.values()))
    method = first if study.calibration and isinstance(first, Method) else Method()
    prior, count = cell.stated_prior(method), method.groups or 1
    drawn = draw_from_prior(rng, prior_arrays(prior, method.model, cell.items), count)
    groups = []
    for order, log_worth in zip(drawn.choice_order, drawn.log_worth, strict=True):
        truth = Truth(np.asarray(order), np.asarray(log_worth))
        if cell.n_stages < cell.size and prior.choice_order == "top_or_bottom":
            # Leaving ranks out would not leave these orders equally likely.
            ends = np.diff(truth.choice_order)[: cell.n_stages] > 0
            groups.append(Truth._unchecked(order_from_ends(ends), truth.log_worth))
        else:
            groups.append(_in_field(truth, cell))  # type: ignore[arg-type]
    return groups[0] if count == 1 else MixtureTruth(rng.dirichlet(np.ones(count)), groups)


def _generate(generate: Callable, study: Study, cell: Cell, replicate: int) -> DataSet:
    """Call the user's generator. An error in it is the user's to see, so it stops the study."""
    given = {"K": cell.size, "n": cell.n, **cell.factors}
    try:
        made = generate(generator(study, cell, replicate, Purpose.DATA), dict(given))
    except Exception as error:
        error.add_note(
            f"generate raised this, with {in_words(given)}, in replicate {replicate + 1}. {MEND}"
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
    data = _cut(made[0], study, cell, replicate, Purpose.REPORTING)
    if len(made) == 2:
        return DataSet(made[1], data, None)
    return DataSet(made[1], data, _cut(made[2], study, cell, replicate, Purpose.FRESH_REPORTING))


def _cut(data: Rankings, study: Study, cell: Cell, replicate: int, purpose: Purpose) -> Rankings:
    """What is left of generated rankings under the cell's `top` and `tied`."""
    if not study._kinds:
        return data
    if not data.complete:
        raise InputError(
            "top and tied cut complete rankings, and those of generate are incomplete already. "
            "Leave out these keys, and give generate a factor for the kind of data."
        )
    # Each ranker has ties of their own, so counted rows are spread out.
    each = data[np.repeat(np.arange(len(data.counts)), data.counts)]
    rng = generator(study, cell, replicate, purpose)
    cut = cell.reporting.rankings(each.orderings, np.arange(data.n_items), data.items, rng)
    return Rankings._from_arrays(
        cut.ranks, cut.present, data.items, weights=each.weights, covariates=each._covariates
    )
