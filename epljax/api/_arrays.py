"""Many data sets in one array, whose models are made on the device."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from epljax.common._checks import whole_number
from epljax.common._errors import Argument, InputError
from epljax.data._rankings import Rankings
from epljax.engine._model import Model
from epljax.fitting._batch import Fitted, Sets, fit_all, wave_size
from epljax.fitting._precision import safe_precision, widest_spread
from epljax.fitting._samplers import PaperSampler
from epljax.fitting._settings import Settings
from epljax.fitting._stages import stages
from epljax.maths._trees import cast, joined, select
from epljax.models._from_arrays import OfLists, are_lists, few_orders
from epljax.models.plain._model import suits_listing
from epljax.parameters._prior import Prior, checked_prior, prior_arrays
from epljax.parameters._prior_arrays import PriorArrays
from epljax.runtime._settings import neutral
from epljax.runtime._workers import Resources

# The host checks this many entries at a time.
_ENTRIES_AT_ONCE = 2**21


def _by_set(values: Any, count: int, size: int, name: str) -> Any:
    """A prior's `a` or `q`, as a table if it has an entry for each set."""
    if name == "a" and isinstance(values, tuple) and size != len(values) == count:
        return np.array(values)[:, None]
    if isinstance(values, np.ndarray) and len(values) != count:
        raise InputError(
            Argument(name), f" has {len(values):,} rows for {count:,} data sets. Give one for each."
        )
    return values


def prior_by_set(prior: Prior | None, count: int, size: int) -> Prior:
    """The prior of so many sets of `size` items, checked."""
    prior = checked_prior(prior)
    return replace(prior, **{x: _by_set(getattr(prior, x), count, size, x) for x in ("a", "q")})


def prior_of_set(prior: Prior, index: int) -> Prior:
    """One set's part of a `prior_by_set`."""
    own = {x: getattr(prior, x) for x in ("a", "q") if isinstance(getattr(prior, x), np.ndarray)}
    return (
        replace(prior, **{name: values[index].squeeze() for name, values in own.items()})
        if own
        else prior
    )


class Stack(NamedTuple):
    """Data sets of one size. The prior's arrays have a first axis of sets too."""

    lists: Int[np.ndarray, "set row k"]
    weights: Float[np.ndarray, "set row"] | None
    prior: PriorArrays

    def rankings(self, index: int, items: tuple[str, ...]) -> Rankings:
        """One of the sets, without its padding."""
        lists, weights = self.lists[index], None if self.weights is None else self.weights[index]
        if weights is not None:
            lists, weights = lists[weights > 0], weights[weights > 0].astype(float)
        ranks = np.full(
            (len(lists), len(items)), -1 if lists.shape[1] < len(items) - 1 else len(items) - 1
        )
        np.put_along_axis(ranks, lists, np.arange(lists.shape[1]), axis=1)
        return Rankings._from_arrays(ranks, np.ones(ranks.shape, bool), items, weights=weights)


def _refuse(set_: int, row: int, text: str) -> InputError:
    return InputError(f"datasets[{set_}], row {row}: {text}")


def checked_lists(lists: Any, weights: Any, n_items: int | None) -> tuple[np.ndarray, Any, int]:
    """The array, its weights and K. An error names the first bad set."""
    lists = np.asarray(lists)
    if lists.ndim != 3 or not lists.size or lists.dtype.kind not in "iu":
        raise InputError(
            "An array of data sets must hold integers by (set, row, position); got "
            f"{lists.dtype} of shape {lists.shape}. For one set, use epljax.fit."
        )
    size = whole_number(n_items or lists.shape[2], "n_items", least=max(2, lists.shape[2]))
    if weights is not None:
        weights = np.asarray(weights)
        if weights.shape != lists.shape[:2] or weights.dtype.kind not in "biuf":
            text = (
                f" must be numbers by (set, row), of shape {lists.shape[:2]}; got {weights.shape}."
            )
            raise InputError(Argument("weights"), text)
    step = max(1, _ENTRIES_AT_ONCE // lists[0].size)
    for first in range(0, len(lists), step):
        own = lists[first : first + step]
        is_bad = ~are_lists(own, size)
        if weights is not None:
            counted = weights[first : first + step]
            if (is_wrong := ~((counted >= 0) & (counted < np.inf))).any():
                set_, row = np.argwhere(is_wrong)[0]
                raise _refuse(
                    first + set_, row, f"the weight is {counted[set_, row]}. It must be 0 or more."
                )
            if not (has_rows := counted.any(axis=1)).all():
                raise InputError(f"datasets[{first + has_rows.argmin()}]: every weight is 0.")
            is_bad &= counted > 0
        if is_bad.any():
            set_, row = np.argwhere(is_bad)[0]
            raise _refuse(
                first + set_,
                row,
                f"{own[set_, row].tolist()} must hold different items, numbered from 0 to "
                f"{size - 1}. Give padding a weight of 0, and give n_items if the rows list only "
                "the best few.",
            )
    return lists, weights, size


def stacked(lists: np.ndarray, weights: Any, prior: PriorArrays) -> Stack:
    """The stack, with no copy of a prior that all the sets share."""

    def for_each_set(values: np.ndarray, axes: int = 1) -> np.ndarray:
        return np.broadcast_to(values, (len(lists), *values.shape[-axes:]))

    own = jax.tree.map(for_each_set, replace(prior, table=None))
    return Stack(lists, weights, replace(own, table=for_each_set(prior.table, 2)))


def keys_of(stream: bytes, numbers: np.ndarray, stack: Stack) -> np.ndarray:
    """Each set's random key, from its number and a hash of its data and its prior."""
    words = np.frombuffer(hashlib.sha256(stream).digest(), "<u8")
    mixed = words[0] + (words[1] | np.uint64(1)) * numbers.astype(np.uint64)
    reals = [x for x in (stack.weights, stack.prior.shape, stack.prior.q) if x is not None]
    for values in stack.lists, *(x.astype(np.float32).view(np.uint32) for x in reals):
        flat = values.reshape(len(values), -1).astype(np.uint64)
        odd = np.random.default_rng(0).integers(
            2**64, size=flat.shape[1], dtype=np.uint64
        ) | np.uint64(1)
        mixed = (mixed + flat @ odd) * (words[2] | np.uint64(1))
    return mixed.view(np.uint32).reshape(-1, 2)


@lru_cache(64)
def _example(build: OfLists, structure: Any, shapes: tuple) -> Model:
    with neutral(double=build.precision.dtype == np.float64):
        return jax.eval_shape(build, jax.tree.unflatten(structure, shapes))


class Block(NamedTuple):
    """Some sets of a stack, as a machine is given them."""

    labels: Int[np.ndarray, " set"]  # each one's number, which with the seed fixes its stream
    stack: Stack
    rows: Int[np.ndarray, " set"]  # where each lies in the stack


@dataclass(frozen=True)
class ArrayWork:
    """All that a machine needs to fit any sets of one stack.

    Attributes:
        build: From one set's arrays to its model.
        settings: Of every fit.
        n: The weight of the largest set.
        count: The sets in all, which decides the size of a wave.
        stream: What tells this batch's random numbers from another's.
        finish: As for `Sets`.
    """

    build: OfLists
    settings: Settings
    n: float
    count: int
    stream: bytes
    finish: Callable

    @classmethod
    def of(
        cls, stack: Stack, settings: Settings, finish: Callable, count: int | None = None
    ) -> "ArrayWork":
        """In arithmetic that is safe for every set, even if all its rankings agree."""
        n = (
            stack.lists.shape[1]
            if stack.weights is None
            else float(stack.weights.sum(axis=1).max())
        )
        shapes, first = stack.prior.shape, select(stack.prior, 0)
        extremes = (
            replace(first, shape=shapes[x]) for x in (shapes[:, -1].argmin(), shapes[:, 0].argmax())
        )
        precision = max(
            (safe_precision(n, widest_spread(n, math.inf, x), x) for x in extremes),
            key=lambda own: (own.logarithmic, np.dtype(own.dtype).itemsize),
        )
        size, top = shapes.shape[1], stack.lists.shape[2]
        least = n if stack.weights is None else stack.weights.sum(axis=1).min()
        picks = np.full(size, least) if top >= size - 1 else None
        groups = settings.groups if (settings.groups or 1) > 1 else None
        rows = isinstance(settings.sampler, PaperSampler)
        listing = suits_listing(first, shapes[:, -1].min(), picks)
        build = OfLists(size, precision, listing, few_orders(first), groups, rows)
        stream = repr((settings.seed, first.space, first.table.tolist(), first.learned, groups))
        return cls(build, settings, n, count or len(shapes), stream.encode(), finish)

    def _typed(self, stack: Stack) -> Stack:
        dtype, narrow = self.build.precision.dtype, np.min_scalar_type(-self.build.n_items)
        weights = None if stack.weights is None else stack.weights.astype(dtype)
        return Stack(stack.lists.astype(narrow), weights, cast(stack.prior, dtype))

    def sets(self, block: Block, resources: Resources, extra: Any = None) -> Iterator[Sets]:
        """The block, a wave at a time. `extra` has arrays for `finish`, with a row a label."""
        leaves, structure = jax.tree.flatten(self._typed(select(block.stack, slice(1))))
        shapes = tuple(jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in leaves)
        example = _example(self.build, structure, shapes)
        own = stages(example, self.settings, self.n, on_cpu=resources.on_cpu, in_batch=True)
        size = wave_size(example, own[0], self.count, resources)
        for first in range(0, len(block.labels), size):
            part = slice(first, first + size)
            data = self._typed(select(block.stack, block.rows[part]))
            yield Sets(
                labels=block.labels[part],
                build=self.build,
                data=data,
                key=keys_of(self.stream, block.labels[part], data),
                example=example,
                stages=own,
                size=size,
                finish=self.finish,
                extra=select(extra, part),
            )

    def __call__(self, blocks: Iterable[Block], resources: Resources) -> Iterator[Fitted]:
        if len(blocks := list(blocks)) > 1:
            labels, stack, _ = joined(*blocks)
            blocks = [Block(labels, stack, np.arange(len(labels)))]
        return fit_all((x for block in blocks for x in self.sets(block, resources)), resources)


def stack_of(lists: np.ndarray, weights: Any, size: int, prior: Prior, model: str) -> Stack:
    """Checked lists of `size` items, under a `prior_by_set`."""
    return stacked(lists, weights, prior_arrays(prior, model, item_names(size), by_set=True))


def item_names(size: int) -> tuple[str, ...]:
    """The items of an array are named by their numbers, from 1."""
    return tuple(str(number + 1) for number in range(size))
