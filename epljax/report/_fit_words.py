"""What every kind of fit says of how far to trust it: its data, convergence and checks."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epljax.analysis import _orders
from epljax.analysis._observed import Discrepancy
from epljax.analysis._observed_pairs import SIDES
from epljax.analysis._summary import interval
from epljax.analysis._support import silent_rankings
from epljax.common._text import shorten
from epljax.models._posterior import BasePosterior

if TYPE_CHECKING:
    import pandas as pd

# A gap of less than this share of the rankings is seldom of any consequence.
_SMALL_GAP = 0.02


class Note(NamedTuple):
    topic: str
    text: str
    warning: bool = False


def chance(value: float) -> str:
    """A probability that is never rounded to certainty."""
    return "< 0.001" if value < 0.0005 else "> 0.999" if value >= 0.9995 else f"{value:.3f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(share: float, digits: int = 0) -> str:
    return f"{share:.{digits}%}"


@dataclass(frozen=True)
class FitWords:
    """Each part is worked out when it is first asked for. `command` words advice as flags.

    A kind of fit subclasses this to add its own answers, and its own `remedy` for a misfit.
    """

    fit: BasePosterior
    command: bool = False

    def advice(self, python: str, command: str) -> str:
        return command if self.command else python

    @cached_property
    def checks(self) -> "pd.DataFrame":
        return self.fit.predictive.p_values()

    @property
    def verdict(self) -> str:
        return self.fit.predictive._observed.check().verdict

    @cached_property
    def discrepancy(self) -> Discrepancy:
        return self.fit.predictive._observed.worst_discrepancy()

    def p_value(self, value: float) -> str:
        # Rounded up, since it is a bound.
        least = np.ceil(1_000 / self.checks.attrs["replicates"]) / 1_000
        return f"{value:.3f}" if value else f"< {least:.3f}"

    @property
    def check_sentence(self) -> str:
        lead = {
            "failed": "The model does not fit the data",
            "doubtful": "There is some sign that the model misses part of the data",
            "passed": "The checks find no clear sign of misfit",
        }[self.verdict]
        each = ", ".join(f"{name} {self.p_value(p)}" for name, p in self.checks["p_value"].items())
        return f"{lead} (p-values: {each})."

    @property
    def gap_sentence(self) -> str:
        """The largest discrepancy in the table that did worst."""
        data, cell = self.fit.data, self.discrepancy
        if cell.position is None:
            event, held = f"is ahead of {shorten(str(cell.ahead_of))}", "both"
        else:
            same_fields = np.ptp(self.fit.predictive._observed.field_sizes) == 0
            event, held = (
                f"takes {_orders.place(cell.position, data._n_stages * same_fields)}",
                "it",
            )
        whole = "the rankings"
        if self.fit.predictive._observed.has_subsets:
            whole = f"the {counted(cell.rankings, 'ranking')} with {held}"
        digits = int(abs(cell.observed - cell.predicted) < 0.05)
        if cell.table == SIDES:
            return (
                f"The first side wins {percent(cell.observed, digits)} of the {cell.rankings:,} "
                f"pairs, and the model predicts {percent(cell.predicted, digits)}."
            )
        return (
            f"The largest discrepancy in {cell.table}: {shorten(cell.item)} {event} in "
            f"{percent(cell.observed, digits)} of {whole}, and the model predicts "
            f"{percent(cell.predicted, digits)}."
        )

    @property
    def next_step(self) -> str:
        if self.verdict == "passed":
            return ""
        if self.verdict == "doubtful":
            where = self.advice("epljax.plots.discrepancies", "--report")
            return f"To see whether the discrepancies matter to you, draw them with {where}."
        text = "The intervals and probabilities of this fit are therefore too confident."
        # Every table counts here, since a small gap in one says nothing of the others.
        observed = self.fit.predictive._observed
        if max(np.nanmax(abs(gaps)) for gaps in observed.gaps(observed.expected)) < _SMALL_GAP:
            text += " With so many rankings even small gaps show, and these may not matter."
        if self.discrepancy.table == SIDES:
            return f"{text} {self.sides_remedy}"
        if self.fit._conflict:
            return f"{text} First change the prior, which is in conflict with the data."
        return f"{text} {self.remedy}"

    @property
    def sides_remedy(self) -> str:
        """What to try when the first side wins more or less often than predicted."""
        formula = '"(1 | item) + first_side"'
        python = f'epljax.fit_regression(data, {formula}, model="standard")'
        call = self.advice(python, f"--formula {formula} --model standard")
        return f"Next, let the side matter, with {call}."

    @property
    def remedy(self) -> str:
        """What to try when the checks fail. It must be able to run on these data."""
        return "The discrepancies show what the model leaves out."

    @property
    def convergence_note(self) -> Note:
        text = " ".join(repr(self.fit.diagnostics).split())
        return Note("convergence", text, not self.fit.converged)

    @property
    def check_note(self) -> Note:
        text = " ".join(filter(None, [self.check_sentence, self.gap_sentence, self.next_step]))
        return Note("checks", text, self.verdict != "passed")

    @property
    def prior_note(self) -> Note | None:
        """What the data say of the prior, for a kind of fit that can tell."""
        return None

    @property
    def tie(self) -> dict[str, float] | None:
        """The `mean` of ν with its 90% interval, where a tied pair is an outcome."""
        if (draws := self.fit.tie) is None:
            return None
        lower, upper = interval(draws.ravel()).tolist()
        return {"mean": float(draws.mean()), "lower": lower, "upper": upper}

    @property
    def ties_note(self) -> Note | None:
        data, tied = self.fit.data, silent_rankings(self.fit.data, ties=False)
        text = f"{tied:,} of the {data.n:,} rankings ({percent(tied / data.n, 1)}) "
        if self.tie is not None:
            mean, lower, upper = (percent(nu / (2 + nu), 1) for nu in self.tie.values())
            text += (
                "are tied pairs. A tie is an outcome, by Davidson's model: two equal items tie "
                f"{mean} of the time ({lower} to {upper}), and unequal ones less often. Ratings "
                "and the chance of being ahead are of the pairs that are decided."
            )
            return Note("ties", text)
        text += (
            "are tied pairs, which" if data._n_stages == 2 else "put no item ahead of another, so"
        )
        text += " tell the model nothing: it takes a tie for an order that was not reported."
        return Note("ties", text) if tied else None

    @property
    def weights_note(self) -> Note | None:
        data = self.fit.data
        if (data.weights == 1).all():
            return None
        text = (
            "The rankings are weighted, so this is a pseudo-posterior: its intervals are those of "
            f"{data.counts @ data.weights:,.5g} unweighted rankings, the sum of the weights, and "
            "do not allow for the survey's design."
        )
        return Note("weights", text)

    def cautions(self, *, predict: bool = True) -> list[Note]:
        """What a reader must know before the figures. Only `predict` allows any slow work."""
        notes = [self.ties_note, self.weights_note, self.prior_note if predict else None]
        return [*(Note("data", x, True) for x in self.fit._data_cautions), *filter(None, notes)]
