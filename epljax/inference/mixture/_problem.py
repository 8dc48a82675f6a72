"""A mixture's problem: a single model's, with a likelihood of several groups."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from epljax.inference._problem import Problem
from epljax.model._groups import alike_ranks
from epljax.model.likelihoods._mixture import Mixed

# An iteration evaluates each group about this many times as often as a single fit's does its one.
_EVALUATIONS = 2
# The work of each group's moves, whatever the data, in cells for each item.
_OVERHEAD = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureProblem(Problem):
    groups: int

    @classmethod
    def of(cls, single: Problem, groups: int) -> "MixtureProblem":
        own: dict = {field.name: getattr(single, field.name) for field in fields(single)}
        own["counted"] = False
        return cls(**own, groups=groups)

    @cached_property
    def likelihood(self) -> Mixed:
        return Mixed(self.rows, self.groups)

    @property
    def dimension(self) -> int:
        return self.groups * (self.size + 1)

    @property
    def cells(self) -> int:
        return _EVALUATIONS * self.likelihood.cells + _OVERHEAD * self.dimension

    @property
    def kind(self) -> tuple:
        return *super().kind, self.groups

    @cached_property
    def exposure(self) -> Float[np.ndarray, " K"]:
        return self.count @ self.present

    @cached_property
    def alike(self) -> Int[np.ndarray, " M"] | None:
        possible = self.rows.sums_completions and self.prior.space == "all"
        return alike_ranks(self.grouped.pattern).astype(np.int32) if possible else None
