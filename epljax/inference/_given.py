"""The worths given one choice order, and the prior shape that they ask for."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from epljax.analysis._conflict import likeliest_shape, suggested_shape
from epljax.analysis._diagnostics import Mixing
from epljax.data._rankings import Rankings
from epljax.inference._diagnostics import faults
from epljax.inference._ensemble import Ensemble, TaskRunner, WarmUpResult
from epljax.inference._plan import Plan, planned
from epljax.inference._point_estimates import find_worths
from epljax.inference._prior import Prior
from epljax.inference._problem import prepare
from epljax.inference._record import Record
from epljax.inference._samplers import TunedSampler
from epljax.inference._settings import Settings, checked_settings
from epljax.inference.models._model import Found
from epljax.inference.warmup._layout import Layout, is_expensive, lay_out
from epljax.inference.warmup._phases import learn_step, retune, start_at_modes
from epljax.inference.warmup._runner import ROUND
from epljax.inference.warmup._trial import autocorrelation_time
from epljax.model._parameters import Parameters
from epljax.runtime._devices import find_devices
from epljax.runtime._driver import Resources, drive_one
from epljax.runtime._task import Job, select
from epljax.sampling._kernels import TunedKernel

# With fewer draws than this, each end of a 95% interval rests on under five of them.
ENOUGH_DRAWS = 200
# At this ESS, Monte Carlo error moves those ends by under 2% of the interval's width.
_ESS = 2_000
# The arithmetic must hold the worths of any shape that the search may reach.
_ROOM_BELOW = 10


class Given(NamedTuple):
    """Draws of the log worths given a choice order."""

    order: Int[np.ndarray, " M"]
    log_worth: Float[np.ndarray, "draw K"]
    separate: bool  # whether they come from a run of their own
    enough: bool


def hold_at(
    order: np.ndarray, width: int, model: Any, settings: Settings, key: np.ndarray, layout: Layout
) -> Job[WarmUpResult]:
    """Warm up chains that stay at one choice order, as they make no move that changes it."""
    runner = TaskRunner(TunedKernel(), width, layout.on_cpu)
    mode = yield from model.find_modes(runner, model.starts_at(order[None]))
    found = Found(model.shortlist_modes(mode), select(mode.position, np.zeros(2 * width, int)))
    tuned = start_at_modes(model, key, found)
    tuned = tuned._replace(ladder=retune(tuned.ladder, sweeps=False, far_moves=0))
    tuned, trace = yield from learn_step(runner, model, tuned, 2 * ROUND)
    time = autocorrelation_time(Mixing(trace.log_likelihood, trace.position))
    return WarmUpResult(Ensemble(model, runner, tuned.ladder, tuned.state), time)


def _by_own_programs(record: Record, order: np.ndarray, settings: Settings) -> Plan | None:
    """The fit's own sampler with the order held still, where that spares more than it costs."""
    if record.settings.model != "extended" or not isinstance(record.settings.sampler, TunedSampler):
        return None
    plan = planned(record.data, record.prior, settings)
    model = plan.problem.model
    if model.prior.space != "all" or model.prior.informative or is_expensive(model):
        return None
    if model.prior.fillers:
        order = np.insert(order + 1, 0, 0)
    width = lay_out(model, record.settings).width
    return replace(plan, warm_up=partial(hold_at, order, width))


def sampled_given(record: Record, order: Int[np.ndarray, " M"]) -> Given:
    """A short run on the same data, with the choice order fixed."""
    seed, sampler = record.settings.seed, TunedSampler(temper=False)
    settings = checked_settings("extended", sampler, None, None, None, None, seed, default_ess=_ESS)
    plan = _by_own_programs(record, order, settings) or planned(
        record.data,
        Prior(a=record.prior.a, choice_order=order),
        replace(settings, sampler=TunedSampler()),
    )
    resources = Resources(find_devices(None))
    run = drive_one(plan.job(resources), resources)
    log_worth = run.draws.position.log_worth.reshape(-1, record.data.n_items)
    return Given(order, log_worth.astype(float), separate=True, enough=not faults(run))


def suited_shape(
    data: Rankings, log_worth: Float[np.ndarray, "draw K"], order: Int[np.ndarray, " M"]
) -> float:
    """The `a` to suggest in place of the one that gave these draws."""
    least = max(likeliest_shape(log_worth) / _ROOM_BELOW, 1e-4)
    problem = prepare(data, Prior(a=least, choice_order=order), "extended", dtype=np.float64)
    start = Parameters(np.zeros((1, data.n_items)), order[None], problem.prior.mode[None])

    def mode(a: float) -> np.ndarray:
        search = find_worths(problem, start, np.full((1, data.n_items), a), tolerance=1e-4)
        return drive_one(search, Resources(find_devices(None))).position.log_worth[0]

    return suggested_shape(log_worth, mode)
