"""Fit a mixture, whose groups of rankers each have a model of their own."""

from typing import TYPE_CHECKING, cast

from epljax.api._join import joined_to_source
from epljax.api._result import Fit, ReportedFit
from epljax.api._running import carried_out
from epljax.common._files import PathLike
from epljax.data._rankings import Rankings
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
class Mixture(MixturePosterior, ReportedFit):
    """A mixture's draws, relabelled by Stephens's (2000) method, with the largest group first.

    Made by `epljax.fit_mixture` and `epljax.load`. It is checked, saved, extended and reported as
    a `Fit` is. Arrays and `group` count the groups from 0, and tables from 1.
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
    *,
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
    """Sample a mixture of Extended Plackett-Luce models, as Mollica and Tardella (2014) proposed.

    Pr(x) = Σ_g ω_g · EPL(x | λ_g, σ_g). The shares ω are Dirichlet(1), and each group has the
    `prior` and the `model`. `compare_groups` helps to choose the number of `groups`.

    Sampling goes on until the effective sample size reaches `min_ess`, 2,000 by default, in
    quantities that ignore the groups' labels. The other arguments are those of `fit`.
    """
    settings = checked_settings(model, None, min_ess, draws, chains, max_iterations, seed)
    plan, cautions = asked(data, prior, settings, groups)
    place = Place(device, threads)
    return Mixture(carried_out(plan, place, progress, cautions, checkpoint), place)
