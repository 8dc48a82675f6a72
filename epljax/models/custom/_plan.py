"""From a user's own model to a job that fits it."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epljax.common._errors import Message
from epljax.data._rankings import Rankings
from epljax.engine._model import Model
from epljax.fitting._data_limits import linking_cautions, settle
from epljax.fitting._plan import Plan
from epljax.fitting._problem import Problem, require_rankings
from epljax.fitting._settings import Settings, check_size, require_tuned, with_unreported_ties
from epljax.likelihoods._plan import Table
from epljax.maths._trees import cast
from epljax.models.custom._functions import (
    Functions,
    check_shapes,
    checked_order_prior,
    checked_start,
    probe_functions,
)
from epljax.models.custom._model import CustomModel
from epljax.models.custom._position import CustomPosition
from epljax.models.custom._snapshot import snapshot
from epljax.models.plain._plan import PlainProblem, prepare
from epljax.parameters._prior import Prior
from epljax.runtime._settings import lenient, neutral


@dataclass(frozen=True, eq=False, kw_only=True)
class CustomProblem(Problem):
    plain: PlainProblem  # of the same rankings
    functions: Functions
    start: CustomPosition
    by_row: bool
    fingerprint: list[float]

    @cached_property
    def model(self) -> Model:
        functions, start = cast((self.functions, self.start), self.dtype)
        return CustomModel(
            **self.density_fields(),
            plain=None if self.prior.space == "fixed" else self.plain.model,
            worth_function=functions.log_worth,
            prior_function=functions.log_prior,
            start=start,
        )

    def _identity(self) -> list[np.ndarray]:
        return [*super()._identity(), np.array(self.fingerprint, np.float32)]


def with_every_row(problem: PlainProblem, data: Rankings) -> PlainProblem:
    """The problem with no rows merged or dropped, as worths by row need."""
    table = Table.of(data.ranks.astype(np.int16), data.present)
    return replace(problem, table=table, count=data.counts * data.weights, needs_rows=True)


def used_worths(data: Rankings, by_row: bool) -> np.ndarray:
    """Which log worths the likelihood reads."""
    return np.asarray(data.present) if by_row else np.ones(data.n_items, bool)


def plain_problem(data: Rankings, prior: Prior, model: str) -> PlainProblem:
    """The plain model's problem, in arithmetic that suits any worths.

    Nothing bounds them, so it is in double precision. A proposal whose worths lie over 1,300 nats
    apart overflows, and is rejected.
    """
    return replace(prepare(data, prior, model, dtype=np.float64), spread=math.inf)


def plan_custom(
    data: Rankings, prior: Prior | None, settings: Settings, functions: Functions, start: object
) -> Plan:
    """Check a user's model against the data, and plan its fit."""
    prior = checked_order_prior(prior)
    plain = plain_problem(data, prior, settings.model)
    position = checked_start(start, plain.prior.table[0])
    check_size(settings, len(position.reals))
    # In the user's own precision, since JAX never lets go of the arrays of a trace that fails.
    with lenient(), warnings.catch_warnings(action="ignore"):
        by_row = check_shapes(functions, position, len(data.counts), data.n_items)
    with neutral(double=True):
        functions = Functions(*(snapshot(each, position) for each in functions))
        fingerprint = probe_functions(functions, position, used_worths(data, by_row))
    problem = CustomProblem.of(
        with_every_row(plain, data) if by_row else plain,
        plain=plain,
        functions=functions,
        start=position,
        by_row=by_row,
        fingerprint=fingerprint,
    )
    custom = {"start": position.reals.tolist(), "fingerprint": fingerprint}
    return Plan(data=data, prior=prior, settings=settings, problem=problem, custom=custom)


def ask_custom(
    data: Rankings, prior: Prior | None, settings: Settings, functions: Functions, start: object
) -> tuple[Plan, list[Message]]:
    """The plan for a user's own data, and what they should know before it runs."""
    require_tuned(settings, "A model of your own")
    settings = with_unreported_ties(settings, "A model of your own takes no tie for an outcome")
    fitted, model, reasons = settle(require_rankings(data), prior, settings.model)
    plan = plan_custom(data, fitted, replace(settings, model=model), functions, start)
    return plan, reasons + linking_cautions(data, own_model=True)


def with_fixed_order(plan: Plan, order: np.ndarray, settings: Settings) -> Plan:
    """The plan for the same functions and data, given one choice order."""
    problem, prior = plan.problem, Prior(choice_order=order)
    assert isinstance(problem, CustomProblem)
    plain = plain_problem(plan.data, prior, settings.model)
    start = problem.start.with_choice_order(plain.prior.table[0])
    problem = replace(problem, prior=plain.prior, plain=plain, start=start)
    return replace(plan, prior=prior, settings=settings, problem=problem)
