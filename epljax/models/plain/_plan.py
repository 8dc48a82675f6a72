"""From rankings and a prior to a plan for the plain model's fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float, Int

from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import (
    check_data,
    check_paper_sampler,
    known_orders,
)
from epljax.fitting._plan import Plan
from epljax.fitting._precision import needs_double, safe_precision, widest_spread
from epljax.fitting._problem import Problem, require_rankings
from epljax.fitting._samplers import PaperSampler
from epljax.fitting._settings import Settings, check_size
from epljax.likelihoods._complete import padded_rows
from epljax.likelihoods._pairs import are_many_pairs
from epljax.likelihoods._plan import Table
from epljax.maths._groups import ABSENT
from epljax.maths._trees import cast
from epljax.models.plain._model import PlainModel, is_nearly_normal, suits_listing
from epljax.parameters._prior import Prior, prior_arrays

# The kernels index a block's cells with 32-bit integers.
_MOST_CELLS = 2**31 // 32
# Rankings that tell this much of a complete one behave like complete ones. That matters only past
# so many items: with fewer, the table of modes can hold every choice order of note.
_NEARLY_COMPLETE, _FEW_ITEMS = 0.9, 8
_SHUFFLED_ROWS = 256

AnyProblem = TypeVar("AnyProblem", bound=Problem)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlainProblem(Problem):
    """The other models start from this one."""

    @cached_property
    def model(self) -> PlainModel:
        return PlainModel(**self.density_fields(), **self.plain_fields())

    def plain_fields(self) -> dict:
        """The fields that `PlainModel` adds to `density_fields`."""
        items, ranks, _, size = self.table
        weight = self.count[:, None] * (ranks >= 0)
        picks = np.bincount(np.broadcast_to(items, weight.shape).ravel(), weight.ravel(), size)
        listing = {"suits_listing": suits_listing(self.prior, self.prior.shape.min(), picks)}
        listing["is_nearly_normal"] = is_nearly_normal(self.prior, picks)
        if self.prior.space == "fixed":
            return listing | {"places": None, "follows_rank": False}
        most_told = self.n * math.lgamma(self.size + 1)
        is_nearly_complete = (
            self.n_stages == self.size > _FEW_ITEMS
            and -self._chance_log_likelihood >= _NEARLY_COMPLETE * most_told
        )
        follows_rank = self.table.is_complete or is_nearly_complete
        return listing | {"places": self._places.astype(self.dtype), "follows_rank": follows_rank}

    @property
    def _places(self) -> Float[np.ndarray, "M K"]:
        """The items of a tie are shared evenly among its ranks, as near as a few shuffles come."""
        ordering, pattern = self.grouped
        weight = self.count[:, None] * (pattern != ABSENT)
        if self.table.is_complete:
            return places(ordering, weight, self.size)
        by_group, rng = np.argsort(pattern, axis=1, kind="stable"), np.random.default_rng(0)
        shuffled, tables = np.empty_like(ordering), []
        for _ in range(-(-_SHUFFLED_ROWS // len(ordering))):
            source = np.argsort(pattern + rng.random(pattern.shape) / 2, axis=1)
            np.put_along_axis(shuffled, by_group, np.take_along_axis(ordering, source, 1), 1)
            tables.append(places(shuffled, weight, self.size))
        return np.mean(tables, axis=0)


def places(orderings: Int[np.ndarray, "row M"], weight: np.ndarray, n_items: int) -> np.ndarray:
    """The weight of the rows that put each item (column) at each rank (row)."""
    n_stages = orderings.shape[1]
    cells, weight = np.broadcast_arrays(orderings + n_items * np.arange(n_stages), weight)
    return np.bincount(cells.ravel(), weight.ravel(), n_stages * n_items).reshape(n_stages, -1)


def _check_cells(rows: int, width: int) -> None:
    if padded_rows(rows) * width > _MOST_CELLS:
        raise InputError(
            f"{rows:,} distinct rankings of {width} items are too many to fit. "
            f"Fit a random sample of at most {_MOST_CELLS * 2 // 3 // width:,}."
        )


def prepare(
    data: Rankings,
    prior: Prior | None,
    model: str,
    *,
    in_groups: bool = False,
    dtype: Any = None,
) -> PlainProblem:
    """Check the data against the prior and the model's name, and choose the arithmetic.

    Args:
        data: The rankings. Equal ones are merged, and those with no weight are dropped.
        prior: The prior as the user stated it.
        model: "extended", "standard" or "reverse".
        in_groups: Whether it is for a mixture, one of whose groups may be unanimous, however
            little the whole data agree.
        dtype: The precision, if that is not to be the cheapest that is safe. In double, no term
            is then in single.
    """
    arrays = prior_arrays(prior, model, require_rankings(data).items, data._n_stages)
    check_data(data, arrays)
    distinct, weight, _ = data._distinct_fields()
    (items, ranks, present, size), count = distinct.take(weight > 0), weight[weight > 0]
    _check_cells(*ranks.shape)
    n, agreement = float(count.sum()), math.inf
    if data.complete and not in_groups:
        agreement = np.sum(places(np.argsort(ranks), count[:, None], size) ** 2) / n**2
    spread = widest_spread(n, agreement, arrays)
    table = Table(
        items[:1] if ranks.shape[1] == size else items, ranks.astype(np.int16), present, size
    )
    wants_double = dtype == np.float64
    if dtype is None and not in_groups and are_many_pairs(table, known_orders(arrays)):
        dtype = np.float64 if needs_double(n, arrays) else np.float32  # Any spread is safe there.
    precision = safe_precision(n, spread, arrays, dtype)
    return PlainProblem(
        table=table,
        count=count,
        prior=cast(arrays, precision.dtype),
        precision=precision,
        spread=math.inf if wants_double else spread,
        needs_rows=in_groups,
    )


def reweighted(
    problem: AnyProblem, data: Rankings, weight: Float[np.ndarray, " row"]
) -> AnyProblem:
    """One that `prepare` made of these data, with the same shapes and less weight in some rows."""
    _, whole, of_row = data._distinct_fields()
    return replace(problem, count=np.bincount(of_row, weight)[whole > 0])


def planned(data: Rankings, prior: Prior | None, settings: Settings) -> Plan:
    """The plan for the plain model, with the sampler that the settings name."""
    problem = prepare(data, prior, settings.model)
    check_size(settings, problem.size)
    if isinstance(settings.sampler, PaperSampler):
        check_paper_sampler(data)
        settings.sampler._check(problem.prior)
        problem = replace(problem, needs_rows=True)
    return Plan(data=data, prior=prior or Prior(), settings=settings, problem=problem)
