"""Fit many data sets: in waves where that pays, and otherwise one to a core."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from epljax.engine._model import Model
from epljax.engine._state import Phase
from epljax.fitting import _outcome
from epljax.fitting._one import Fitter, described
from epljax.fitting._plan import Kernel, Plan
from epljax.fitting._stages import Stage, next_stages, stages
from epljax.fitting._waves import WIDE, Wave
from epljax.maths._trees import select
from epljax.runtime._program import Program
from epljax.runtime._settings import neutral
from epljax.runtime._workers import Resources, Worker, run_jobs

# On a CPU, waves pay only for fits as quick as listed ones, and only for enough of those to repay
# programs that single fits cannot share. They then have this size.
_FEWEST_FOR_WAVES, _WAVE_ON_A_CPU = 256, 64
# An accelerator is full long before this. Its later stages, which few runs need, have small waves.
_LARGEST_WAVE, _LATER_WAVE = 2**16, 64
# Peak memory in floats: for each value that a run's buffer holds, and for each cell of a chain's
# likelihood. A listed leg has this many times the cells of one chain.
_FLOATS_A_VALUE, _FLOATS_A_CELL, _LISTED_LEG = 2, 12, 32


def as_given(model: Model) -> Model:
    """The `build` of sets whose data are models already."""
    return model


@dataclass(frozen=True, eq=False, kw_only=True)
class Sets:
    """Data sets of one shape. Each array has a first axis of sets.

    Attributes:
        labels: Whatever tells the caller which they are.
        build: A pure function from one set's `data` to its model. Equal ones share their programs.
        data: Arrays for `build`.
        key: Each set's random key.
        example: A model of their shape, which needs no values.
        stages: Those of each fit.
        size: The runs in a wave, or 1 to fit them one by one. See `wave_size`.
        finish: A pure function `(layout, model, run, extra)`, whose result is all that is kept.
        extra: Arrays for `finish`.
    """

    labels: np.ndarray
    build: Callable[[Any], Model]
    data: Any
    key: np.ndarray
    example: Model
    stages: list[Stage]
    size: int
    finish: Callable = _outcome.finished
    extra: Any = None
    found: Any = None  # by an earlier stage's search

    def at(self, index: Any) -> "Sets":
        """Some of them."""
        names = "labels", "data", "key", "extra", "found"
        return replace(self, **{name: select(getattr(self, name), index) for name in names})


class Fitted(NamedTuple):
    """Sets that one stage has finished."""

    labels: np.ndarray
    kernel: Kernel
    results: Any  # of their `finish`, along a first axis


def wave_size(example: Model, stage: Stage, count: int, resources: Resources) -> int:
    """How many runs to take at once, of `count` in all."""
    layout, is_listed = stage.layout, stage.layout.kernel.is_listed
    if resources.on_cpu:
        if not is_listed or count < _FEWEST_FOR_WAVES or layout.block != layout.chains:
            return 1
        most = _WAVE_ON_A_CPU
    else:
        share = max(1, count / len(resources.devices))
        most = min(_LARGEST_WAVE, 1 << math.ceil(math.log2(share)))
    values = (
        2 * layout.chains * layout.draws * (example.n_reals + example.n_orders * example.n_stages)
    )
    cells = layout.chains * layout.kernel.temperatures * example.cells * _LISTED_LEG**is_listed
    floats = _FLOATS_A_VALUE * values + _FLOATS_A_CELL * cells * (not resources.on_cpu) // WIDE
    floats += 2 * sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(example))
    affordable = max(1, resources.room // (floats * np.dtype(example.dtype).itemsize))
    return min(most, 1 << (affordable.bit_length() - 1))


def _one_by_one(sets: Sets, worker: Worker) -> Iterator[Fitted]:
    build = Program(sets.build, worker.device, sets.example.dtype == np.float64)
    for index in range(len(sets.key)):
        data, key, extra, found = select((sets.data, sets.key, sets.extra, sets.found), index)
        model = jax.device_put(data, worker.device) if sets.build is as_given else build(data)
        fitter = Fitter(model, sets.stages, key, worker)
        result = fitter.finish(fitter.complete(fitter.begin(found)), sets.finish, extra)
        kernel = described(fitter.stages[0], sets.example)
        yield Fitted(
            sets.labels[index : index + 1], kernel, jax.tree.map(lambda x: x[None], result)
        )


def _as_a_wave(sets: Sets, worker: Worker) -> Iterator[Fitted]:
    stage = sets.stages[0]
    wave = Wave(stage.layout, sets.example, sets.size, worker)
    is_done = wave.run(sets.build, sets.data, sets.key, sets.found, stage.goal) == Phase.DONE
    results, left = wave.finish(sets.finish, sets.extra), np.flatnonzero(~is_done)
    later = replace(
        sets.at(left),
        key=sets.key[left] + np.uint32(1),
        stages=next_stages(sets.stages),
        size=1 if worker.on_cpu else min(sets.size, _LATER_WAVE),
        found=wave.found(left) if left.size else None,
    )
    del wave
    handed_on = list(_fit(later, worker))
    if is_done.any():
        kept = results if is_done.all() else select(results, is_done)
        yield Fitted(sets.labels[is_done], described(stage, sets.example), kept)
    yield from handed_on


def _fit(sets: Sets, worker: Worker) -> Iterator[Fitted]:
    """A wave that the device has no room for is fitted as two of half the size."""
    if sets.size == 1:
        yield from _one_by_one(sets, worker)
        return
    for first in range(0, len(sets.key), sets.size):
        own = sets.at(slice(first, first + sets.size))
        try:
            with neutral(double=sets.example.dtype == np.float64):
                fitted = list(_as_a_wave(own, worker))
        except MemoryError:
            fitted = None
        yield from _fit(replace(own, size=sets.size // 2), worker) if fitted is None else fitted


def fit_sets(sets: Sets, worker: Worker) -> list[Fitted]:
    """A job for `run_jobs`. Every set is in one of the results."""
    with neutral(double=sets.example.dtype == np.float64):
        return list(_fit(sets, worker))


def _stacked(entries: list[tuple[int, Plan, Model]], sets: Sets) -> Sets:
    labels, plans, models = zip(*entries, strict=True)
    keys = [x.problem.make_key(x.settings.seed, x.settings.dataset, 0) for x in plans]
    data = jax.tree.map(lambda *each: np.stack(each), *models)
    return replace(sets, labels=np.array(labels), data=data, key=np.array(keys))


def sets_of_plans(
    entries: Iterable[tuple[int, Plan]],
    resources: Resources,
    alike: Counter | None = None,
    finish: Callable = _outcome.finished,
) -> Iterator[Sets]:
    """Gather labelled plans whose models have one shape, as many as make a wave.

    Args:
        entries: Each plan, after a whole number that labels it.
        resources: Where they are to be fitted.
        alike: How many plans there are of each `Problem.kind`. By default all are alike.
        finish: As for `Sets`.
    """
    waiting: dict[Any, tuple[Sets, list]] = {}
    for label, plan in entries:
        # A copy, so that the likelihood's arrays go when the fit ends.
        model, settings = replace(plan.problem).model, replace(plan.settings, dataset=0)
        leaves, structure = jax.tree.flatten(model)
        own = stages(model, settings, plan.problem.n, on_cpu=resources.on_cpu, in_batch=True)
        shape = structure, *((x.shape, x.dtype) for x in leaves), settings, own[-1].layout
        if shape not in waiting:
            count = (resources.jobs or 1) if alike is None else alike[plan.problem.kind]
            size, nothing = wave_size(model, own[0], count, resources), np.zeros(0)
            arrays: dict = {"labels": nothing, "data": None, "key": nothing}
            sets = Sets(
                **arrays, build=as_given, example=model, stages=own, size=size, finish=finish
            )
            waiting[shape] = sets, []
        sets, gathered = waiting[shape]
        gathered.append((label, plan, model))
        if len(gathered) == sets.size:
            yield _stacked(waiting.pop(shape)[1], sets)
    for sets, gathered in waiting.values():
        yield _stacked(gathered, sets)


def fit_all(many: Iterable[Sets], resources: Resources) -> Iterator[Fitted]:
    """Fit them on all the workers, and yield the results as they come."""
    with closing(run_jobs((partial(fit_sets, sets) for sets in many), resources)) as results:
        for fitted in results:
            yield from fitted
