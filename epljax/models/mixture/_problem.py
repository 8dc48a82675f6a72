"""A mixture's problem: that of the plain model, with a number of groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epljax.engine._model import Model
from epljax.fitting._problem import Problem
from epljax.models.mixture._model import MixtureModel


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureProblem(Problem):
    groups: int

    @cached_property
    def model(self) -> Model:
        return MixtureModel(**self.density_fields(), groups=self.groups)

    @cached_property
    def kind(self) -> tuple:
        return *super().kind, self.groups

    def _identity(self) -> list[np.ndarray]:
        return [*super()._identity(), np.array(self.groups)]
