"""One cell of a study's grid: its prior, its truth and its kind of data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epljax._errors import Argument, InputError, Part
from epljax._text import quote
from epljax.data._reporting import Reporting
from epljax.inference._data_limits import PAIRS, settled
from epljax.inference._plan import planned
from epljax.inference._prior import Prior
from epljax.inference._settings import Settings
from epljax.study._truth import Truth

Labels = dict
# Rows that stand for a cell's data when it is checked. Only ties make one differ from the next.
_TRIAL_ROWS = 200


class Cell(NamedTuple):
    size: int
    prior_name: str
    reporting: Reporting
    n: int
    prior: Prior  # as stated, over K ranks
    truth: Truth | None

    @property
    def labels(self) -> Labels:
        stated = {key: own for key, own in self.reporting._asdict().items() if own is not None}
        return {"K": self.size, "prior": self.prior_name, **stated, "n": self.n}

    @property
    def items(self) -> tuple[str, ...]:
        return tuple(str(k + 1) for k in range(self.size))

    @property
    def n_stages(self) -> int:
        return self.reporting.n_stages(self.size)

    @property
    def fitted_prior(self) -> Prior:
        """The prior of the ranks that the field has."""
        q, space, stages = self.prior.q, self.prior.choice_order, self.n_stages
        if stages == self.size:
            return self.prior
        if isinstance(space, tuple | dict):
            table, space = space if isinstance(space, dict) else {space: 1.0}, {}
            for order, chance in table.items():
                short = tuple(rank for rank in order if rank < stages)
                space[short] = space.get(short, 0) + chance
        return replace(self.prior, q=q and q[:stages], choice_order=space)

    def check(self, settings: Settings) -> None:
        """Refuse what would make its fits fail."""
        stage, rng = np.arange(self.size), np.random.default_rng(0)
        picks = np.tile(stage, (_TRIAL_ROWS if self.reporting.tied else 1, 1))
        data = self.reporting.rankings(picks, stage, self.items, rng)
        try:
            if settled(data, self.fitted_prior, "extended")[1] != "extended":
                raise InputError(f'{PAIRS} Give the prior choice_order = "standard".')
            planned(data, self.fitted_prior, settings)
        except InputError as error:
            place = f"K = {self.size}, prior {quote(self.prior_name)}", *kind_in_words(self.labels)
            raise InputError(f"{', '.join(place)}: {error._worded(_as_key)}") from None


def _as_key(part: Part) -> str:
    """A study has no `model`: its priors fix the choice order."""
    if isinstance(part, Argument) and part.name == "model":
        return f'a prior with choice_order = "{part.value}"'
    return str(part)


def kind_in_words(labels: Labels) -> list[str]:
    """Such as ["top 3", "field 5"]."""
    return [f"{key} {labels[key]:g}" for key in Reporting._fields if key in labels]


def _stated_size(prior: Prior) -> int | None:
    """The K that a prior is written for, or None if it suits any."""
    order = prior.choice_order
    order = next(iter(order)) if isinstance(order, dict) else order
    return next((len(x) for x in (prior.a, prior.q, order) if isinstance(x, tuple | dict)), None)


def prior_for(size: int, name: str, priors: Sequence[Prior]) -> Prior:
    found = [prior for prior in priors if _stated_size(prior) in (size, None)]
    if len(found) != 1:
        raise InputError(
            f"The prior {quote(name)} has {len(found)} versions that suit K = {size}. Give exactly "
            "one under that name for each K; the lengths of a, q and the choice order tell its K."
        )
    return found[0]


def truth_for(size: int, truths: Sequence[Truth] | None) -> Truth | None:
    if truths is None:
        return None
    found = [truth for truth in truths if len(truth.log_worth) == size]
    if len(found) != 1:
        raise InputError(
            f"truth has {len(found)} entries with {size} items. Give exactly one for each K, "
            "or none at all to draw the parameters from the prior."
        )
    return found[0]
