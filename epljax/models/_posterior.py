"""What the draws of every kind of model answer, whatever its worths and their prior are.

BasePosterior                the data, diagnostics and predictions
  ├─ SingleOrderPosterior    one choice order in each draw, and its tables
  │    ├─ Posterior          worths by item with a Gamma prior: a plain fit, or one group
  │    ├─ CustomPosterior    the parameters of a model that the user wrote
  │    └─ RegressionPosterior
  └─ MixturePosterior        a choice order and worths for each group
"""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._arguments import field_indices
from epljax.analysis._draws import BaseDraws, Draws, RowDraws
from epljax.analysis._support import Support
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import linking_cautions
from epljax.fitting._diagnostics import Diagnostics
from epljax.fitting._record import Record
from epljax.fitting._samplers import Sampler
from epljax.fitting._settings import OUTCOME
from epljax.maths._groups import alike_ranks, grouped
from epljax.parameters._prior import EITHER_END, prior_arrays
from epljax.parameters._prior_arrays import PriorArrays
from epljax.runtime._devices import Place

if TYPE_CHECKING:
    from epljax.analysis._predictive import Predictive
    from epljax.analysis._row_predictive import RowPredictive


def read_only(array: np.ndarray) -> np.ndarray:
    """A view through which a user cannot change the fit."""
    view = array.view()
    view.flags.writeable = False
    return view


class BasePosterior:
    """A record of draws, with what needs no file and no picture."""

    def __init__(self, record: Record, place: Place | None = None) -> None:
        self._place = place or Place()
        self._record, self._settings, self._stopped = record, record.settings, record.stopped
        self.data, self.prior = record.data, record.prior
        self.diagnostics: Diagnostics = Diagnostics(record)

    @property
    @abstractmethod
    def _pooled(self) -> Draws | RowDraws:
        """The draws with the chains end to end, which is all that the analyses see of a model."""
        raise NotImplementedError

    @property
    def items(self) -> tuple[str, ...]:
        """The items' names, in the order of every array's axis of items."""
        return self.data.items

    @property
    def model(self) -> str:
        """The model that was fitted: "extended", "standard" or "reverse"."""
        return self._settings.model

    @property
    def sampler(self) -> Sampler:
        """The sampler that made the draws."""
        return self._settings.sampler

    @property
    def seed(self) -> int:
        """The seed of the draws, and of any simulation behind the predictions."""
        return self._settings.seed

    @property
    def choice_order(self) -> Int[np.ndarray, "chain draw stage"]:
        """The rank that each stage allocates, counted from 0, by (chain, draw, stage)."""
        return read_only(self._record.draws.position.choice_order)

    @property
    def log_likelihood(self) -> Float[np.ndarray, "chain draw"]:
        """That of all the rankings, by (chain, draw)."""
        return read_only(self._record.draws.log_likelihood)

    @property
    def tie(self) -> Float[np.ndarray, "chain draw"] | None:
        """Davidson's ν by (chain, draw), where a tied pair is an outcome; and otherwise None.

        Two equal items tie with the chance ν / (2 + ν).
        """
        return (
            np.exp(self._record.draws.position.reals[..., -1], dtype=float)
            if self._has_ties
            else None
        )

    @property
    def _has_ties(self) -> bool:
        return self._settings.ties == OUTCOME

    @property
    def _log_tie(self) -> Float[np.ndarray, " draw"] | None:
        """With the chains end to end."""
        return None if (tie := self.tie) is None else np.log(tie).ravel()

    @property
    def converged(self) -> bool:
        """Whether the draws passed every check. If not, `diagnostics.reasons` says why."""
        return self._record.converged

    @cached_property
    def predictive(self) -> "Predictive | RowPredictive":
        """The standing, other predictions and the model checks. See also `RowPredictive`."""
        from epljax.analysis._row_predictive import RowPredictive

        if isinstance(draws := self._pooled, RowDraws):
            return RowPredictive(self.data, draws, self.seed % 2**32)
        return self._predictive_by_item(self.data, draws)

    def _predictive_by_item(self, data: Rankings | tuple[str, ...], draws: Draws) -> "Predictive":
        from epljax.analysis._predictive import Predictive

        seed, fixed = self.seed % 2**32, self._order_is_fixed
        return Predictive(data, draws, seed, fixed_order=fixed, support=self._support)

    def _draws_for(self, rankings: Rankings) -> BaseDraws:
        """The draws of the model of new rankings, over their rows and in their order of items.

        A fit that can work out the worths of new rows overrides this, and returns `RowDraws`.
        """
        if not isinstance(draws := self._pooled, Draws):
            raise InputError(
                "This fit's worths belong to the rows of its own data, so it cannot predict other "
                "rankings. Use elpd() with no argument, which leaves out each row in turn."
            )
        return draws.of_items(field_indices(rankings.items, self.items))

    @cached_property
    def _support(self) -> Support:
        return Support(self.data, ties=self._has_ties)

    @cached_property
    def _conflict(self) -> bool:
        """Whether the prior is known to be in conflict with the data."""
        return False

    @cached_property
    def _prior_arrays(self) -> PriorArrays[np.ndarray]:
        return prior_arrays(self.prior, self.model, self.items, self.data._n_stages)

    @property
    def _order_is_fixed(self) -> bool:
        return self._prior_arrays.space == "fixed"

    @cached_property
    def _alike(self) -> Int[np.ndarray, " M"]:
        """For each rank, the first one that no ranking tells apart from it."""
        # Orders that run from one end are named whole, as the standard and the reverse.
        if self.data.complete or self._order_is_fixed or self.prior.choice_order == EITHER_END:
            return np.arange(self.data._n_stages)
        (_, ranks, present, _), weight, _ = self.data._distinct_fields()
        pattern = grouped(ranks[weight > 0], present[weight > 0]).pattern
        return alike_ranks(pattern[:, : self.data._n_stages])

    @cached_property
    def _data_cautions(self) -> list[str]:
        cautions = linking_cautions(
            self.data, self._support.group, own_model=self._record.custom is not None
        )
        return ["".join(map(str, x)) for x in cautions]
