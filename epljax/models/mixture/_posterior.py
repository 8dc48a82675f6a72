"""A mixture's draws, relabelled, and the tables of its groups and their members."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from epljax.analysis._arguments import ordering_indices, relabelled
from epljax.analysis._draws import Draws, pooled
from epljax.analysis._positions import expected_positions
from epljax.analysis._summary import TAIL, interval
from epljax.common._checks import whole_number
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.fitting._record import Record
from epljax.models._posterior import BasePosterior, read_only
from epljax.models.mixture import _membership
from epljax.models.mixture._group import GroupPosterior
from epljax.models.mixture._position import Groups
from epljax.models.plain._posterior import normalised_worth
from epljax.runtime._devices import Place

if TYPE_CHECKING:
    import pandas as pd

    from epljax.analysis._predictive import Predictive

# Enough for the memberships and the contrasts, whose Monte Carlo errors are then about 0.003.
_DRAWS = 1_000
# A share whose 5% quantile is below this part of its median piles up against 0. For a density
# that is level or falling there it is about a tenth, and for a group of ten rankings over a half.
_PILED_UP = 0.3
# Two groups are alike if a ranking explains less than this of which of them it is from.
_LEAST_SEPARATION = 0.1


def as_groups(record: Record) -> Groups[np.ndarray]:
    """One group is fitted and saved as a single model."""
    found = record.draws.position
    if isinstance(found, Groups):
        return found
    whole = np.zeros_like(record.draws.log_likelihood)
    own: tuple = *(x[:, :, None] for x in (whole, *found[:2])), None
    return Groups(*own)


def pooled_groups(groups: Groups[np.ndarray], place: Place) -> Draws:
    share = np.exp(groups.log_share, dtype=np.float64)
    return pooled(groups.log_worth, groups.choice_order, share, place)


def _relabelled(record: Record, place: Place) -> tuple[Record, Float[np.ndarray, "group group"]]:
    """The record with its groups in one order, the largest first; and their separations."""
    groups = record.draws.position
    if not isinstance(groups, Groups):
        return record, np.zeros((1, 1))
    draws, pivot = pooled_groups(groups, place), int(record.draws.log_likelihood.argmax())
    chances, weight = _membership.sampled_chances(draws, *record.data._distinct()[:3])
    source, mean = _membership.relabelling(chances, weight, pivot)
    share = np.take_along_axis(draws.share.reshape(source.shape), source, axis=1).mean(axis=0)
    largest = np.argsort(-share, kind="stable")
    chain, draw, _ = np.indices(groups.log_share.shape, sparse=True)
    index = chain, draw, source[:, largest].reshape(groups.log_share.shape)
    sorted_out: Groups = Groups._make([*(values[index] for values in groups[:3]), None])
    record = replace(record, draws=record.draws._replace(position=sorted_out))
    return record, _membership.separation(mean[largest], weight)


def _row_labels(data: Rankings) -> "pd.Index":
    import pandas as pd

    origin = data._origin
    if origin.ids is not None:
        return pd.Index(origin.ids.tolist(), name=origin.id_name or "id")
    if origin.lines is not None:
        return pd.Index(origin.lines, name="line")
    return pd.RangeIndex(1, len(data.counts) + 1, name="row")


class MixturePosterior(BasePosterior):
    """The part of `Mixture` that needs no file and no picture."""

    _group_type = GroupPosterior

    def __init__(self, record: Record, place: Place | None = None) -> None:
        record, self._separation = _relabelled(record, place or Place())
        super().__init__(record, place)
        self._groups = as_groups(record)

    @property
    def groups(self) -> int:
        """Their number."""
        return self._groups.log_share.shape[2]

    @property
    def share(self) -> Float[np.ndarray, "chain draw group"]:
        """Each draw sums to 1. The group with the largest mean is first."""
        return self._pooled.share.reshape(self._groups.log_share.shape)

    @property
    def choice_order(self) -> Int[np.ndarray, "chain draw group stage"]:
        """The rank that each stage allocates."""
        return read_only(self._groups.choice_order)

    @property
    def log_worth(self) -> Float[np.ndarray, "chain draw group item"]:
        """The logarithm of `worth`, which stays finite where that underflows."""
        return read_only(self._groups.log_worth)

    @property
    def worth(self) -> Float[np.ndarray, "chain draw group item"]:
        """The worths, each group's summing to 1. Their meaning depends on its choice order."""
        return normalised_worth(self.log_worth)

    @cached_property
    def predictive(self) -> "Predictive":
        """The standing, other predictions for a new ranker of any group, and model checks."""
        return self._predictive_by_item(self.data, self._pooled)

    @property
    def distinct(self) -> bool:
        """Whether no group may be empty and no two are alike. It has no part in `converged`."""
        return not self._empty.any() and not self._twins

    def group(self, index: int) -> GroupPosterior:
        """One group's choice orders, worths and predictions. The largest is `group(0)`."""
        return self._each[whole_number(index, "index", least=0, most=self.groups - 1)]

    def shares(self) -> "pd.DataFrame":
        """Each group's mean `share`, with its 90% interval.

        `may_be_empty` marks a share that cannot be told from 0, and `alike` lists the groups that
        rankings hardly tell from this one.
        """
        import pandas as pd

        share = self.share.reshape(-1, self.groups)
        lower, upper = interval(share)
        alike = [
            tuple(sum(pair) - own + 1 for pair in self._twins if own in pair)
            for own in range(self.groups)
        ]
        columns = {"share": share.mean(axis=0), "lower": lower, "upper": upper}
        return pd.DataFrame(columns | {"may_be_empty": self._empty, "alike": alike}, self._numbers)

    def ratings(self, reference: str | int | None = None, scale: str = "log") -> "pd.DataFrame":
        """Each group's `ratings`, one after another, under the standard or the reverse model."""
        import pandas as pd

        tables = {group._number: group.ratings(reference, scale) for group in self._each}
        return pd.concat(tables, names=["group"])

    def contrasts(self) -> "pd.DataFrame":
        """What separates each group from the others, the largest `difference` first.

        It is an item's `mean_position` in the group less that among the `others`, so a negative
        one means that the group ranks the item higher. `lower` and `upper` are its 90% interval.
        """
        return self._contrasts.copy()

    def membership(self, rankings: ArrayLike | Rankings | None = None) -> "pd.DataFrame":
        """The probability that each row is of each group (column, from 1).

        The rows are the data's, in their order. They are labelled by their IDs, or else by their
        lines in the file, which are not pandas's row numbers: to put them beside the source's
        other columns, use `join`. New `rankings` are given as for `predictive.probability`.
        """
        import pandas as pd

        if rankings is None:
            return pd.DataFrame(self._membership, _row_labels(self.data), self._numbers, copy=True)
        if isinstance(rankings, Rankings):
            (ranks, present), rows = relabelled(rankings, self.items), _row_labels(rankings)
        else:
            ranks = ordering_indices(rankings, self.items).argsort().reshape(-1, len(self.items))
            present, rows = np.ones(ranks.shape, bool), pd.RangeIndex(1, len(ranks) + 1, name="row")
        self.predictive._require_field(int(present.sum(axis=1).max(initial=0)))
        draws = self.predictive._posterior.thinned(_DRAWS)
        chances = _membership.memberships(draws, ranks, present, new=True)
        return pd.DataFrame(chances, rows, self._numbers)

    def _of_a_group(self, *_: object, **__: object) -> NoReturn:
        """Not for a mixture: use `group(index)`, which has it."""
        raise InputError(
            "Each group of a mixture has its own choice order and worths. Use mixture.group(0) in "
            "place of the mixture, and so on for the other groups."
        )

    top_choice_orders = stage_probabilities = worth_summary = _of_a_group

    @property
    def _pooled(self) -> Draws:
        return pooled_groups(self._groups, self._place)

    @property
    def _numbers(self) -> "pd.Index":
        import pandas as pd

        return pd.RangeIndex(1, self.groups + 1, name="group")

    @cached_property
    def _each(self) -> list[GroupPosterior]:
        shares = np.moveaxis(self.share, 2, 0)
        return [self._group_type(self, self._groups, *own) for own in enumerate(shares)]

    @cached_property
    def _empty(self) -> Bool[np.ndarray, " group"]:
        low, median = np.quantile(self.share, [TAIL, 0.5], axis=(0, 1))
        # The largest group holds someone, even if the data are too few to say how many.
        return (low < _PILED_UP * median) & (np.arange(self.groups) > 0)

    @cached_property
    def _twins(self) -> list[tuple[int, int]]:
        alike = (self._separation < _LEAST_SEPARATION) & ~(self._empty | self._empty[:, None])
        return [(int(one), int(other)) for one, other in np.argwhere(np.triu(alike, 1))]

    @cached_property
    def _conflict(self) -> bool:
        return any(group._conflict for group in self._each)

    @cached_property
    def _membership(self) -> Float[np.ndarray, "row group"]:
        ranks, present, _, of_row = self.data._distinct()
        draws = self._pooled.thinned(_DRAWS)
        return _membership.memberships(draws, ranks, present, new=False)[of_row]

    @cached_property
    def _contrasts(self) -> "pd.DataFrame":
        import pandas as pd

        draws = self.predictive._posterior.thinned(_DRAWS)
        own = expected_positions(replace(draws, weight=None, groups=1))
        own, share = (
            own.reshape(draws.size, self.groups, -1),
            draws.share.reshape(draws.size, 1, -1),
        )
        rest = share * (1 - np.eye(self.groups))
        with np.errstate(invalid="ignore"):  # One group has no others.
            others = rest @ own / rest.sum(axis=2, keepdims=True)
        lower, upper = interval(own - others)
        gap = (own - others).mean(axis=0)
        columns = {"mean_position": own.mean(axis=0), "others": others.mean(axis=0)}
        columns |= {"difference": gap, "lower": lower, "upper": upper}
        index = pd.MultiIndex.from_product([self._numbers, self.items], names=["group", "item"])
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return table.iloc[np.lexsort((-np.abs(gap).ravel(), index.codes[0]))]
