"""One cell of a study's grid: its truth, its factors, its prior and its kind of data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epljax.common._errors import Argument, InputError, Part
from epljax.common._text import quote
from epljax.data._reporting import Reporting
from epljax.fitting._data_limits import PAIRS, settle
from epljax.fitting._settings import Settings
from epljax.parameters._prior import Prior
from epljax.study._methods import Method, check_method
from epljax.study._truth import Source

Labels = dict
# Rows that stand for a cell's data when it is checked. Only ties make one differ from the next.
_TRIAL_ROWS = 200


class Cell(NamedTuple):
    size: int
    prior_name: str
    reporting: Reporting
    n: int
    prior: Prior  # as stated, over K ranks
    truth: Source | None
    truth_name: str | None
    factors: dict[str, object]

    @property
    def labels(self) -> Labels:
        """The values by which the table, and the saved rows, name the cell."""
        truth = {} if self.truth_name is None else {"truth": self.truth_name}
        kind = {key: own for key, own in self.reporting._asdict().items() if own is not None}
        return {
            "K": self.size,
            **truth,
            **self.factors,
            "prior": self.prior_name,
            **kind,
            "n": self.n,
        }

    @property
    def items(self) -> tuple[str, ...]:
        return tuple(str(k + 1) for k in range(self.size))

    @property
    def n_stages(self) -> int:
        return self.reporting.n_stages(self.size)

    @property
    def is_complete(self) -> bool:
        """Whether its rankings are always reported whole."""
        top, tied, _ = self.reporting
        return self.n_stages == self.size and (top or self.size) >= self.size - 1 and not tied

    def stated_prior(self, method: Method) -> Prior:
        """A method's prior over all K ranks: its own, or else the cell's."""
        if isinstance(method.prior, tuple):
            return prior_for(self.size, "The method's prior", method.prior)
        return self.prior if method.model == "extended" else Prior(a=self.prior.a)

    def fitted_prior(self, method: Method) -> Prior:
        """A method's prior over the ranks that the field has."""
        prior, stages = self.stated_prior(method), self.n_stages
        if stages == self.size:
            return prior
        space = prior.choice_order
        if isinstance(space, tuple | dict):
            table, space = space if isinstance(space, dict) else {space: 1.0}, {}
            for order, chance in table.items():
                short = tuple(rank for rank in order if rank < stages)
                space[short] = space.get(short, 0) + chance
        return replace(prior, q=prior.q and prior.q[:stages], choice_order=space)

    def check(self, name: str | None, method: Method, settings: Settings) -> None:
        """Refuse what would make all of a method's fits fail."""
        stage, rng = np.arange(self.size), np.random.default_rng(0)
        picks = np.tile(stage, (_TRIAL_ROWS if self.reporting.tied else 1, 1))
        data = self.reporting.rankings(picks, stage, self.items, rng)
        try:
            prior = self.fitted_prior(method)
            if settle(data, prior, method.model)[1] != method.model:
                raise InputError(f'{PAIRS} Give the prior choice_order = "standard".')
            check_method(method, data, prior, settings)
        except InputError as error:
            place = [f"K = {self.size}", f"prior {quote(self.prior_name)}"]
            place += [f"{key} {own:g}" for key, own in self.reporting._asdict().items() if own]
            if name is not None:
                place.append(f"method {quote(name)}")
            words = error._worded(_as_key if name is None else str)
            raise InputError(f"{', '.join(place)}: {words}") from None


def _as_key(part: Part) -> str:
    """A study without methods has no `model`: its priors fix the choice order."""
    if isinstance(part, Argument) and part.name == "model":
        return f'a prior with choice_order = "{part.value}"'
    return str(part)


def in_words(labels: Labels) -> str:
    """Some of a cell's labels, as a legend or a message has them.

    >>> in_words({"K": 5, "prior": "flat", "top": 3, "n": 1000})
    'K = 5, flat, top 3, n = 1,000'
    """
    words = []
    for key, value in labels.items():
        if key in ("K", "n"):
            words.append(f"{key} = {value:,}")
        elif key in ("truth", "prior", "method"):
            words.append(value)
        else:
            words.append(f"{key} {value:g}" if isinstance(value, float) else f"{key} {value}")
    return ", ".join(words)


def _stated_size(prior: Prior) -> int | None:
    """The K that a prior is written for, or None if it suits any."""
    order = prior.choice_order
    order = next(iter(order)) if isinstance(order, dict) else order
    return next((len(x) for x in (prior.a, prior.q, order) if isinstance(x, tuple | dict)), None)


def prior_for(size: int, subject: str, priors: Sequence[Prior]) -> Prior:
    """The one of a prior's versions that suits K items. `subject` names it in an error."""
    found = [prior for prior in priors if _stated_size(prior) in (size, None)]
    if len(found) != 1:
        raise InputError(
            f"{subject} has {len(found)} versions that suit K = {size}. Give exactly "
            "one under that name for each K; the lengths of a, q and the choice order tell its K."
        )
    return found[0]


def truth_for(size: int, name: str | None, truths: Sequence[Source]) -> Source | None:
    """The one of a truth's versions that has K items, or None if the study states no truth."""
    if not truths:
        return None
    found = [truth for truth in truths if truth._size == size]
    if len(found) != 1:
        subject = "truth" if name is None else f"The truth {quote(name)}"
        raise InputError(
            f"{subject} has {len(found)} entries with {size} items. Give exactly one for each K, "
            "or none at all to draw the parameters from the prior. Several for one K need a name "
            "each."
        )
    return found[0]
