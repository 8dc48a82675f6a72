"""When a tied pair is an outcome, and the plan for a plain fit in which it is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epljax.common._errors import Argument, InputError
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import has_tied_pairs
from epljax.fitting._plan import Plan
from epljax.fitting._precision import needs_double
from epljax.fitting._problem import Problem
from epljax.fitting._settings import OUTCOME, UNREPORTED, Settings
from epljax.likelihoods._games import tied_games
from epljax.likelihoods._interface import Likelihood
from epljax.maths._arithmetic import Precision
from epljax.maths._trees import cast
from epljax.models.davidson._model import DavidsonModel


def with_settled_ties(settings: Settings, data: Rankings) -> Settings:
    """The settings with what a tie means. By default it is an outcome, if pairs hold any."""
    if (ties := settings.ties) == OUTCOME and data._n_stages != 2:
        raise InputError(
            f"Only a tied pair can be an outcome, and a ranking here has {data._n_stages} items. ",
            *("Leave out ", Argument("ties", OUTCOME), "."),
        )
    if ties is None:
        ties = OUTCOME if has_tied_pairs(data) else UNREPORTED
    return replace(settings, ties=ties)


def require_fixed_order(problem: Problem) -> None:
    """Complete rankings of two items are the only pairs that may come with a free one."""
    if problem.prior.space != "fixed":
        raise InputError(
            "Where a tie is an outcome the choice order is fixed. Give ",
            *(Argument("model", "standard"), "."),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class DavidsonProblem(Problem):
    @cached_property
    def likelihood(self) -> Likelihood:
        return tied_games(self.table, self.count, self.prior.table[0], self.dtype)

    @cached_property
    def model(self) -> DavidsonModel:
        return DavidsonModel(**self.density_fields())

    def _identity(self) -> list[np.ndarray]:
        return [*super()._identity(), np.frombuffer(OUTCOME.encode(), np.uint8)]


def with_tied_outcomes(plan: Plan) -> Plan:
    """A plan for the plain model, made one for Davidson's if its settings say so."""
    if plan.settings.ties != OUTCOME:
        return plan
    require_fixed_order(plan.problem)
    if plan.problem.prior.latent_mode and plan.problem.prior.table[0, 0]:
        raise InputError(
            *("Where a tie is an outcome, the reverse model needs the shapes in ", Argument("a")),
            *(" to be all equal or all different. Give ", Argument("model", "standard"), ", or "),
            *(Argument("ties", UNREPORTED), "."),
        )
    plain = plan.problem
    dtype = np.float64 if needs_double(plain.n, plain.prior) else np.float32  # Any spread is safe.
    own = DavidsonProblem.of(plain, precision=Precision(dtype), prior=cast(plain.prior, dtype))
    return replace(plan, problem=own)
