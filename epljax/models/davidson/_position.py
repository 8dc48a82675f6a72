"""The unknowns of Davidson's model, and the prior of its tie parameter ν."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from epljax.maths._permutations import library
from epljax.parameters._position import Watched, stage_names, stages

# The standard deviation of log ν. Between equals, 90% of the prior puts ties at 1% to 97%.
TIE_SCALE = 2.5


def tie_log_prior(log_tie: Any) -> Any:
    """The log density of log ν, up to a constant."""
    return -((log_tie / TIE_SCALE) ** 2) / 2


class TiedParameters(NamedTuple):
    """A `Position` whose reals are the log worths and then log ν."""

    log_worth: Any
    log_tie: Any
    choice_order: Any

    @property
    def reals(self) -> Any:
        both = self.log_worth, self.log_tie[..., None]
        return library(*both).concatenate(both, axis=-1)

    def with_reals(self, reals: Any) -> "TiedParameters":
        return self._replace(log_worth=reals[..., :-1], log_tie=reals[..., -1])

    def with_choice_order(self, choice_order: Any) -> "TiedParameters":
        return self._replace(choice_order=choice_order)

    def with_prior_mode(self, prior_mode: Any) -> "TiedParameters":
        return self

    def normalised(self) -> "TiedParameters":
        return self._replace(log_worth=jax.nn.log_softmax(self.log_worth))

    def watched(self) -> Watched:
        return Watched(self.reals, stages(self.choice_order))

    def watched_names(self, items: Sequence[str]) -> list[str]:
        worths = [f"log worth of {item}" for item in items]
        return [*worths, "log tie", *stage_names(self.choice_order)]

    def axes(self) -> dict[str, tuple[str, ...]]:
        """The names of the axes of each field that is recorded."""
        return {"log_worth": ("item",), "log_tie": (), "choice_order": ("stage",)}
