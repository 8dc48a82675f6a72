"""What `fit_many` collects: whole fits, or only their summaries."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epljax.api._batches import Batch
from epljax.api._mixture import Mixture
from epljax.api._result import Fit
from epljax.common._errors import Argument, InputError
from epljax.engine._model import Model
from epljax.engine._state import Layout, Run
from epljax.fitting._batch import Fitted
from epljax.fitting._plan import recorded
from epljax.maths._trees import select
from epljax.runtime._devices import Place
from epljax.summaries._draws import draws_of


class Fits(Sequence):
    """The fits of many data sets. Each is made from their arrays when it is asked for."""

    def __init__(self, batch: Batch, place: Place) -> None:
        self._batch, self._place = batch, place
        self._parts: list[Fitted] = []
        self._where = np.full((batch.count, 2), -1)  # each one's part, and its place in that
        self.converged = np.zeros(batch.count, bool)
        """Whether each fit has converged."""

    def add(self, fitted: Fitted) -> None:
        self._where[fitted.labels, 0] = len(self._parts)
        self._where[fitted.labels, 1] = np.arange(len(fitted.labels))
        self._parts.append(fitted)
        self.converged[fitted.labels] = fitted.results.verdict.converged(
            self._batch.settings.min_ess
        )

    def returned(self) -> Sequence:
        """A list of `Rankings` gets a list of fits."""
        return list(self) if self._batch.is_list else self

    def __len__(self) -> int:
        return len(self._where)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(number := range(len(self))[index], range):
            return [self[each] for each in number]
        part, place = self._where[number]
        if part < 0:
            return None
        _, kernel, results = self._parts[part]
        record = recorded(self._batch.plan(number), kernel, select(results, place))
        return (Fit if record.settings.groups is None else Mixture)(record, self._place)

    def __repr__(self) -> str:
        return f"<{len(self):,} fits, of which {self.converged.sum():,} have converged>"


@dataclass(frozen=True)
class Summarise:
    """The `finish` that applies a user's function to each fit's draws."""

    function: Callable

    def __call__(self, layout: Layout, model: Model, run: Run, extra: None) -> tuple:
        draws = draws_of(layout, model, run)
        try:
            return jax.tree.map(jnp.asarray, self.function(draws)), draws.converged
        except TypeError as error:
            raise InputError(
                Argument("summarise"),
                " must be a JAX function that returns arrays, or a dictionary or a tuple of them. "
                f"Use jax.numpy, and no Python test of a value. It raised: {error}",
            ) from error

    def describe(self, traced: Any) -> str:
        """What it computes, as text that is the same in every process."""
        constants = [np.asarray(each).tobytes().hex() for each in traced.consts]
        return re.sub(r"0x[0-9a-f]+", "", str(traced.jaxpr)) + "".join(constants)


class Summaries:
    """The results of a user's function, stacked as they come."""

    def __init__(self, count: int) -> None:
        self.converged = np.zeros(count, bool)
        self._stacked: Any = None

    def add(self, fitted: Fitted) -> None:
        own, self.converged[fitted.labels] = fitted.results
        if self._stacked is None:
            count = len(self.converged)
            self._stacked = jax.tree.map(lambda x: np.zeros((count, *x.shape[1:]), x.dtype), own)
        for whole, part in zip(*map(jax.tree.leaves, (self._stacked, own)), strict=True):
            if whole.shape[1:] != part.shape[1:]:
                raise InputError(
                    Argument("summarise"),
                    f" gave the shape {part.shape[1:]} for datasets[{fitted.labels[0]}], and "
                    f"{whole.shape[1:]} for another. Give one shape, or fit the sizes apart.",
                )
            whole[fitted.labels] = part

    def returned(self) -> Any:
        return self._stacked
