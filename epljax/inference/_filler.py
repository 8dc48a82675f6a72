"""Fit an odd number of items as the next even number, so that the two share their programs.

The *filler* is one more item, which every ranking puts first and the first stage always picks. It
multiplies the likelihood by pⁿ, where p is its share of all the worth. Under a Dirichlet prior, p
is independent of the other items' shares of the rest. So their posterior is exactly what it would
be with no filler, at every temperature.

It is item 0, rank 0 and stage 0. The moves start at `PriorArrays.first_free_stage`, and
`PlainModel.drop_padding` takes it out of the draws before they are judged or kept.
"""

import math
from dataclasses import replace

import numpy as np

from epljax.inference._precision import safe_precision
from epljax.inference._problem import Problem
from epljax.model.likelihoods._choose import counts_pay
from epljax.model.likelihoods._plan import Table
from epljax.runtime._task import cast

# With fewer items every choice order is listed, and a filler would multiply their number.
_FEWEST_ITEMS = 7
# A filler doubles the subset counts. Up to this many items they are a small part of an iteration.
_MOST_IF_COUNTED = 7
# With more cells than this, sampling outweighs compilation.
_MOST_CELLS = 2**16
# If the shapes add up to less, the filler's log worth has a long tail, which slows the chains.
_LEAST_TOTAL_SHAPE = 5


def pad_items(problem: Problem) -> Problem:
    """The same posterior in a shape that neighbouring K share, where that costs little.

    The choice rests on this problem alone, so its draws never depend on what else is fitted.
    """
    prior = problem.prior
    has_equal_shapes = not (prior.informative or prior.learned)
    can_share = problem.table.is_complete and prior.space == "all" and has_equal_shapes
    if not can_share or problem.size < _FEWEST_ITEMS:
        return problem
    if problem.size % 2 == 0:
        return replace(problem, prior=replace(prior, fillers=np.array(0, np.int32)))
    return add_filler(problem) if _filler_is_cheap(problem) else problem


def _filler_is_cheap(problem: Problem) -> bool:
    is_counted = counts_pay(problem.rows - 1, problem.size, problem.precision)
    is_small = problem.rows * problem.size <= _MOST_CELLS
    if not is_small or (is_counted and problem.size > _MOST_IF_COUNTED):
        return False
    return bool(problem.prior.shape.sum() >= _LEAST_TOTAL_SHAPE)


def add_filler(problem: Problem) -> Problem:
    """Put a filler before the items of complete rankings, whose prior shapes are all equal."""
    size, shape = problem.size + 1, float(problem.prior.shape[0])
    ranks = np.insert(problem.table.ranks + 1, 0, 0, axis=1)
    prior = replace(
        problem.prior,
        shape=np.full(size, shape),
        mode=np.arange(size),
        tie_start=np.zeros(size, int),
        tie_size=np.full(size, size),
        q=np.insert(problem.prior.q, 0, 1),
        table=np.arange(size)[None],
        fillers=np.array(1),
    )
    # The filler's log worth lies this far above the largest of the others, at most.
    spread = problem.spread + math.log(size + problem.n / shape) + 16 / (problem.size * shape)
    precision = safe_precision(problem.n, spread, prior)
    return Problem(
        table=Table.of(ranks, np.ones(ranks.shape, bool)),
        count=problem.count,
        prior=cast(prior, precision.dtype),
        precision=precision,
        spread=spread,
    )
