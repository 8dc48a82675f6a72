"""The data of a study, simulated in NumPy so that no n needs compiling.

A saved study simulates its remaining data when it resumes, so these streams must never change.
"""

import hashlib
from enum import IntEnum

import numpy as np

from epljax.data._rankings import Rankings
from epljax.inference._prior import prior_arrays
from epljax.model._prior import draw_from_prior, order_from_ends
from epljax.study._cells import Cell
from epljax.study._design import Study
from epljax.study._truth import Truth


class Purpose(IntEnum):
    PARAMETERS = 0
    DATA = 1
    TIES = 2  # between the truth and the draws
    REPORTING = 3


def generator(study: Study, cell: Cell, replicate: int, purpose: Purpose) -> np.random.Generator:
    """A stream that the rest of the grid does not affect. Cells that share data share it."""
    prior = cell.prior_name if cell.truth is None else ""
    n = 0 if study.nested and purpose != Purpose.TIES else cell.n
    # Hashing keeps these streams apart from the sampler's, which start from the same seed.
    label = f"{study.seed} {cell.size} {n} {replicate} {purpose.value} {prior}"
    return np.random.default_rng(int.from_bytes(hashlib.sha256(label.encode()).digest()))


def simulate(study: Study, cell: Cell, replicate: int) -> tuple[Truth, Rankings]:
    truth = cell.truth
    if truth is None:
        rng = generator(study, cell, replicate, Purpose.PARAMETERS)
        drawn = draw_from_prior(rng, prior_arrays(cell.prior, "extended", cell.items), 1)
        truth = Truth(np.asarray(drawn.choice_order[0]), np.asarray(drawn.log_worth[0]))
    # The variates are drawn row by row, so a smaller n gives the first rows of a larger one.
    noise = generator(study, cell, replicate, Purpose.DATA).gumbel(size=(cell.n, cell.size))
    picks, order = np.argsort(-truth.log_worth - noise, axis=1), truth.choice_order
    if cell.n_stages < cell.size:
        order = cell.reporting.in_field(order)
        if cell.truth is None and cell.prior.choice_order == "top_or_bottom":
            # Leaving ranks out would not leave these orders equally likely.
            order = order_from_ends(np.diff(truth.choice_order)[: cell.n_stages] > 0)
        truth = truth._with_order(order)
    rng = generator(study, cell, replicate, Purpose.REPORTING)
    return truth, cell.reporting.rankings(picks, order, cell.items, rng)
