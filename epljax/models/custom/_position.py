"""The position of a model that the user writes: named arrays of reals, and a choice order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from epljax.parameters._position import Watched, stage_names, stages

# The name and the shape of each parameter, in the user's order.
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CustomPosition:
    """The parameters lie end to end in `reals`. No shift of them is known to be harmless."""

    reals: Any
    choice_order: Any
    shapes: Shapes = field(metadata={"static": True})

    @property
    def parameters(self) -> dict[str, Any]:
        """The reals by name, each in its own shape after any leading axes."""
        parameters, start = {}, 0
        for name, shape in self.shapes:
            end = start + math.prod(shape)
            parameters[name] = self.reals[..., start:end].reshape((*self.reals.shape[:-1], *shape))
            start = end
        return parameters

    def with_reals(self, reals: Any) -> "CustomPosition":
        return replace(self, reals=reals)

    def with_choice_order(self, choice_order: Any) -> "CustomPosition":
        return replace(self, choice_order=choice_order)

    def with_prior_mode(self, prior_mode: Any) -> "CustomPosition":
        return self

    def normalised(self) -> "CustomPosition":
        return self

    def watched(self) -> Watched:
        return Watched(self.reals, stages(self.choice_order))

    def watched_names(self, items: Sequence[str]) -> list[str]:
        """Entries count from 1, as in "beta[2]"."""
        names = []
        for name, shape in self.shapes:
            for index in np.ndindex(shape):
                entry = ", ".join(str(place + 1) for place in index)
                names.append(f"{name}[{entry}]" if shape else name)
        return names + stage_names(self.choice_order)
