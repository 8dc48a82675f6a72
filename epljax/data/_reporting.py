"""How simulated rankers report their rankings: which items they have, and what they leave out."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from epljax.common._checks import numbers, whole_number
from epljax.common._errors import Argument, InputError
from epljax.data._limits import LIMITS
from epljax.data._rankings import Rankings
from epljax.maths._groups import ABSENT, REST, cut


class Reporting(NamedTuple):
    """None leaves a ranking whole, and so does a `top` or `field` that takes in every item."""

    top: int | None = None  # only this many ranks are reported
    tied: float | None = None  # the chance that a reported rank is tied with the next
    field: int | None = None  # each ranker has this many items, at random

    @classmethod
    def checked(cls, top: object = None, tied: object = None, field: object = None) -> "Reporting":
        most, chance = LIMITS["items"], None if tied is None else numbers(tied, "tied")
        if chance is not None and (chance.ndim or not 0 <= chance < 1):
            raise InputError(
                Argument("tied"),
                " is the chance that a rank is tied with the next, so it must be at least 0 and "
                f"below 1; got {tied!r}.",
            )
        return cls(
            top=None if top is None else whole_number(top, "top", least=1, most=most),
            tied=None if chance is None else float(chance),
            field=None if field is None else whole_number(field, "field", least=2, most=most),
        )

    def n_stages(self, size: int) -> int:
        return min(self.field or size, size)

    def in_field(self, choice_order: Int[np.ndarray, "*row K"]) -> Int[np.ndarray, "*row M"]:
        """A smaller field fills its ranks in the same order."""
        kept = choice_order < self.n_stages(choice_order.shape[-1])
        return choice_order[kept].reshape(*choice_order.shape[:-1], -1)

    def rankings(
        self,
        picks: Int[np.ndarray, "row K"],
        choice_order: np.ndarray,
        items: tuple[str, ...],
        rng: np.random.Generator,
    ) -> Rankings:
        """The reports of rankers who would pick all the items in these orders.

        What is hidden does not depend on the picks, as the likelihood assumes. The first rows do
        not depend on how many follow. There is one choice order, or one for each row.
        """
        (rows, size), order = picks.shape, self.in_field(choice_order)
        stages, (for_fields, for_ties) = order.shape[-1], rng.spawn(2)
        if stages < size:
            absent = np.argsort(for_fields.random(picks.shape), axis=1) >= stages
            turn = np.argsort(np.take_along_axis(absent, picks, axis=1), axis=1, kind="stable")
            picks = np.take_along_axis(picks, turn, axis=1)
        placed = np.take_along_axis(picks, np.argsort(np.atleast_2d(order)), axis=1)
        ordering = np.hstack([placed, picks[:, stages:]])
        rank = pattern = np.arange(size, dtype=np.int16)
        top = min(self.top or stages, stages)
        if top == size and not self.tied:
            return Rankings(ordering, np.ones(rows, np.int64), items)
        if self.tied:
            starts = for_ties.random(picks.shape) >= self.tied
            pattern = np.maximum.accumulate(starts * rank, axis=1)
        pattern = np.where(rank < top, pattern, np.where(rank < stages, REST, ABSENT))
        ranks, present = cut(ordering, np.broadcast_to(pattern, picks.shape))
        return Rankings._from_arrays(ranks, present, items)
