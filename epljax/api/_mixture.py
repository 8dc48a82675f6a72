"""Fit a mixture, whose groups of rankers each have a model of their own."""

from typing import TYPE_CHECKING, cast

from epljax.api._base_fit import BaseFit
from epljax.api._join import joined_to_source
from epljax.api._result import Fit
from epljax.api._running import carried_out
from epljax.common._files import PathLike
from epljax.data._rankings import Rankings
from epljax.fitting._samplers import Sampler
from epljax.fitting._settings import checked_settings
from epljax.models.mixture._group import GroupPosterior
from epljax.models.mixture._plan import asked
from epljax.models.mixture._posterior import MixturePosterior
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Device, Place

if TYPE_CHECKING:
    import pandas as pd

    from epljax.report._group_words import GroupWords


class Group(GroupPosterior):
    """One group of a `Mixture`: its `share`, choice orders, worths and `predictive`."""

    def summary(self) -> str:
        """Its share, standing, choice order and worths, as text."""
        from epljax.report._describe_groups import describe_group

        return describe_group(self)

    def __repr__(self) -> str:
        return self.summary()


# It counts as a `Fit` for `isinstance`, though it has no one choice order and no one set of worths.
@Fit.register
class Mixture(MixturePosterior, BaseFit):
    """The posterior of groups of rankers. Made by `epljax.fit_mixture` and `epljax.load`.

    It has the answers of every `BaseFit`, for a new ranker of any group, and `group(i)` has those
    of one group. The largest group is first in every draw, once Stephens's (2000) method has
    matched their labels. Arrays and `group` count the groups from 0, and tables from 1.
    """

    _group_type = Group

    def group(self, index: int) -> Group:
        """One group's choice orders, worths and predictions. The largest is `group(0)`."""
        return cast(Group, super().group(index))

    def join(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """The table that the rankings were read from, with each ranker's `membership` added.

        The new columns are "group 1", "group 2" and so on. Rows are matched by the column of IDs,
        if the rankings have one. Otherwise the table's rows must be in the source's order, as
        from `pd.read_csv`. A row that was not fitted gets NaN.
        """
        return joined_to_source(table, self.data, self.membership().add_prefix("group "))

    def _words(self, command: bool = False, reference: str | None = None) -> "GroupWords":
        from epljax.report._group_words import GroupWords

        return GroupWords(self, command, reference)

    def _described(
        self, *, command: bool = False, predict: bool = True, reference: str | None = None
    ) -> str:
        from epljax.report._describe_groups import describe_mixture

        return describe_mixture(self._words(command, reference), predict=predict)


def fit_mixture(
    data: Rankings,
    groups: int = 3,
    prior: Prior | None = None,
    model: str = "extended",
    sampler: Sampler | None = None,
    *,
    ties: str | None = None,
    min_ess: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Device = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Mixture:
    """Fit groups of rankers, each of which has its own worths and its own choice order.

    Pr(x) = Σ_g ω_g · EPL(x | λ_g, σ_g), as Mollica and Tardella (2014) proposed. The groups' shares
    ω have a flat Dirichlet prior. The arguments that are not listed here are those of `fit`.

    Args:
        data: The rankings.
        groups: The number of groups. `compare_groups` helps to choose it.
        prior: That of each group.
        model: That of each group: "extended", "standard" or "reverse".
        sampler: Only the default, `TunedSampler()`, can fit a mixture.
        ties: A tie is always an order that was not reported, so "outcome" is refused.
    """
    settings = checked_settings(model, sampler, min_ess, draws, chains, max_iterations, seed, ties)
    plan, cautions = asked(data, prior, settings, groups)
    place = Place(device, threads)
    return Mixture(carried_out(plan, place, progress, cautions, checkpoint), place)
