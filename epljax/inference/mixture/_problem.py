"""A mixture's problem: that of the plain model, with a number of groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epljax.inference._problem import Problem
from epljax.inference.mixture._model import MixtureModel
from epljax.inference.models._model import Model
from epljax.model._groups import ABSENT

_EXAMPLES = 512


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureProblem(Problem):
    groups: int

    @cached_property
    def model(self) -> Model:
        # A systematic sample of the rows, in proportion to their weights.
        row = np.searchsorted(
            self.count.cumsum(), (np.arange(_EXAMPLES) + 0.5) * self.n / _EXAMPLES
        )
        in_field = self.grouped.pattern[row] != ABSENT
        examples = np.where(in_field, self.grouped.ordering[row], -1).astype(np.int32)
        return MixtureModel(**self.density_fields(), groups=self.groups, examples=examples)

    @cached_property
    def kind(self) -> tuple:
        return *super().kind, self.groups

    def _identity(self) -> list[np.ndarray]:
        return [*super()._identity(), np.array(self.groups)]
