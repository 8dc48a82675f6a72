"""The two forms in which `fit_many` takes its data sets: a list of `Rankings`, or one array."""

import hashlib
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epljax.api import _arrays
from epljax.api._arrays import ArrayWork, Block
from epljax.common._errors import Argument, DataWarning, InputError, Message
from epljax.data._rankings import Rankings
from epljax.engine import _run
from epljax.engine._model import Model
from epljax.engine._state import Goal, Layout
from epljax.fitting._batch import Fitted, Sets, fit_all, sets_of_plans
from epljax.fitting._outcome import finished
from epljax.fitting._plan import Plan
from epljax.fitting._settings import Settings, with_unreported_ties
from epljax.maths._trees import select
from epljax.models._plans import asked
from epljax.models.mixture._plan import asked as asked_of_mixture
from epljax.parameters._prior import Prior, is_by_set
from epljax.runtime._devices import Place
from epljax.runtime._program import shapes_of
from epljax.runtime._settings import neutral
from epljax.runtime._workers import Resources

# A Dask task takes whole blocks of so many sets of an array.
_SETS_A_BLOCK = 64
_SETS_HASHED_AT_ONCE = 256


class Batch(ABC):
    """Data sets that have passed every check."""

    count: int
    settings: Settings
    is_list: bool = False
    work: Callable[[Iterable, Resources], Iterator[Fitted]]

    @abstractmethod
    def plan(self, index: int) -> Plan:
        """That of one set."""

    @abstractmethod
    def items(self, left: np.ndarray, is_remote: bool) -> tuple[Iterable, int]:
        """What `work` takes to fit these sets, and its length."""

    @abstractmethod
    def cells(self, item: Any) -> int:
        """The size of the data in one of the `items`."""

    @abstractmethod
    def _first(self) -> Sets:
        """The first set, as the engine is given it."""

    @abstractmethod
    def _content(self) -> Iterator[bytes]:
        """All that decides the posteriors and the runs."""

    def finish_with(self, finish: Callable) -> None:
        """Keep the results of this function, in place of whole outcomes. See `Sets.finish`."""
        self.work = replace(self.work, finish=finish)  # type: ignore[type-var]

    @contextmanager
    def example(self, finish: Callable) -> Iterator[Any]:
        """The shapes of what `finish` gives for the first set, under that set's settings of JAX."""
        sets = self._first()
        with neutral(double=sets.example.dtype == np.float64):
            leaves, structure = jax.tree.flatten(shapes_of((sets.example, sets.stages[0].goal)))
            yield _shapes(finish, sets.stages[0].layout, structure, tuple(leaves))

    def identity(self, fingerprint: str) -> str:
        """A hash of the whole batch, and of the `fingerprint` of what is kept of it."""
        digest = hashlib.sha256(fingerprint.encode())
        for part in self._content():
            digest.update(part)
        return digest.hexdigest()


@lru_cache(64)
def _shapes(finish: Callable, layout: Layout, structure: Any, leaves: tuple) -> Any:
    def at_the_start(model: Model, goal: Goal) -> Any:
        return finish(layout, model, _run.begin(layout, model, jnp.zeros(2, np.uint32), goal), None)

    return jax.eval_shape(at_the_start, *jax.tree.unflatten(structure, leaves))


def _asked(
    data: Rankings, prior: Prior | None, settings: Settings, index: int
) -> tuple[Plan, list[Message]]:
    settings = replace(settings, dataset=index)
    try:
        if settings.groups is None:
            plan, cautions = asked(data, prior, settings)
        else:
            plan, cautions = asked_of_mixture(data, prior, settings, settings.groups)
    except InputError as error:
        raise error._within(f"datasets[{index}]") from None
    return plan, [(f"datasets[{index}]: ", *caution) for caution in cautions]


def _warn(cautions: list[Message]) -> None:
    if cautions:
        more = f" There are {len(cautions) - 1:,} more such warnings." * (len(cautions) > 1)
        warnings.warn(DataWarning(*cautions[0], more), stacklevel=5)


@dataclass(frozen=True)
class _ListWork:
    alike: Counter  # how many plans there are of each kind
    finish: Callable

    def __call__(self, plans: Iterable[Plan], resources: Resources) -> Iterator[Fitted]:
        entries = ((plan.settings.dataset, plan) for plan in plans)
        return fit_all(sets_of_plans(entries, resources, self.alike, self.finish), resources)


class _List(Batch):
    is_list = True

    def __init__(self, datasets: list, prior: Any, settings: Settings) -> None:
        self.count, self.settings, self._plans, cautions = len(datasets), settings, [], []
        priors = prior if isinstance(prior, Sequence) else [prior] * self.count
        if isinstance(prior, Prior) and is_by_set(prior):
            by_set = _arrays.prior_by_set(prior, self.count, self.count)
            priors = [_arrays.prior_of_set(by_set, index) for index in range(self.count)]
        if len(priors) != self.count:
            raise InputError(
                f"prior has {len(priors)} entries for {self.count} data sets. "
                "Give one Prior for all, or one for each."
            )
        for index, (data, own) in enumerate(zip(datasets, priors, strict=True)):
            plan, due = _asked(data, own, settings, index)
            self._plans.append(plan)
            cautions += due
        _warn(cautions)
        self.work = _ListWork(Counter(plan.problem.kind for plan in self._plans), finished)

    def plan(self, index: int) -> Plan:
        return self._plans[index]

    def items(self, left: np.ndarray, is_remote: bool) -> tuple[Iterable, int]:
        """Sorted by the program that they need, so that waves fill."""
        return sorted(map(self.plan, left), key=lambda plan: plan.problem.kind), len(left)

    def cells(self, item: Plan) -> int:
        return item.problem.table.ranks.size

    def _first(self) -> Sets:
        return next(sets_of_plans([(0, self._plans[0])], Resources.of(Place())))

    def _content(self) -> Iterator[bytes]:
        for plan in self._plans:
            yield repr(plan.settings).encode() + plan.problem.make_key().tobytes()


class _Array(Batch):
    work: ArrayWork

    def __init__(self, arrays: tuple, prior: Any, settings: Settings, *, is_kept: bool) -> None:
        lists, weights, size = _arrays.checked_lists(*arrays)
        if is_kept:  # The fits read these later, by when the caller may have reused the array.
            lists, weights = lists.astype(np.int16), None if weights is None else weights.copy()
        if isinstance(prior, Sequence):
            raise InputError(
                "With an array, give one Prior, whose a and q may have a row for each set."
            )
        shapes = getattr(prior, "a", None)
        if isinstance(shapes, tuple) and len(set(shapes)) > 1 and len(shapes) == len(lists) == size:
            raise InputError(
                f"There are {size} sets and {size} items, so a could be by set or by item. Give a "
                f"column of shape ({size}, 1) for the sets, or a table by (set, item)."
            )
        self.count, self._items = len(lists), _arrays.item_names(size)
        self._prior = _arrays.prior_by_set(prior, self.count, size)
        self._stack = _arrays.stack_of(lists, weights, size, self._prior, settings.model)
        # What the data can bear depends on their shape, which the first set stands for.
        first, cautions = _asked(
            self._rankings(0), _arrays.prior_of_set(self._prior, 0), settings, 0
        )
        self.settings = first.settings
        if (
            first.prior.choice_order != self._prior.choice_order
            or first.settings.model != settings.model
        ):
            _warn(cautions[:1])
            self._prior = replace(self._prior, choice_order=first.prior.choice_order)
            self._stack = _arrays.stack_of(lists, weights, size, self._prior, self.settings.model)
        self.work = ArrayWork.of(self._stack, self.settings, finished)

    def _rankings(self, index: int) -> Rankings:
        return self._stack.rankings(index, self._items)

    def plan(self, index: int) -> Plan:
        settings, prior = (
            replace(self.settings, dataset=index),
            _arrays.prior_of_set(self._prior, index),
        )
        return Plan(data=self._rankings(index), prior=prior, settings=settings, problem=None)  # type: ignore[arg-type]

    def items(self, left: np.ndarray, is_remote: bool) -> tuple[Iterable, int]:
        if not is_remote:
            return [Block(left, self._stack, left)], 1
        parts = np.split(left, range(_SETS_A_BLOCK, len(left), _SETS_A_BLOCK))
        return (Block(x, select(self._stack, x), np.arange(len(x))) for x in parts), len(parts)

    def cells(self, item: Block) -> int:
        """A set of an array takes a tenth of the time that `Rankings` of its size would."""
        return item.stack.lists.size // 10

    def _first(self) -> Sets:
        first = np.zeros(1, int)
        return next(self.work.sets(Block(first, self._stack, first), Resources.of(Place())))

    def _content(self) -> Iterator[bytes]:
        lists, weights, prior = self._stack
        yield repr((self.settings, lists.shape, self._prior.choice_order, prior.learned)).encode()
        for first in range(0, self.count, _SETS_HASHED_AT_ONCE):
            for values in lists, weights, prior.shape, prior.mode, prior.q:
                if values is not None:
                    yield values[first : first + _SETS_HASHED_AT_ONCE].astype(float).tobytes()


def batch_of(
    datasets: Any,
    weights: Any,
    n_items: int | None,
    prior: Any,
    settings: Settings,
    *,
    is_kept: bool,
) -> Batch:
    """Check every data set. `is_kept` says whether the batch outlives the call."""
    if isinstance(datasets, np.ndarray | jax.Array) and datasets.dtype != object:
        with_unreported_ties(settings, "An array holds no ties")
        return _Array((datasets, weights, n_items), prior, settings, is_kept=is_kept)
    if isinstance(datasets, Rankings | str | dict) or not isinstance(datasets, Iterable):
        raise InputError(
            "datasets must be a list of Rankings, or an array by (set, row, position). For one "
            "set, use epljax.fit."
        )
    for name, given in ("weights", weights), ("n_items", n_items):
        if given is not None:
            raise InputError(
                "Rankings know their own items and weights. Leave out ", Argument(name), "."
            )
    return _List(list(datasets), prior, settings)
