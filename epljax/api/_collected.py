"""What `fit_many` collects: whole fits, or only their summaries."""

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from epljax.api._batches import Batch
from epljax.api._mixture import Mixture
from epljax.api._result import Fit
from epljax.common._errors import Argument, InputError
from epljax.engine._model import Model
from epljax.engine._state import Layout, Run
from epljax.fitting._batch import Fitted
from epljax.fitting._plan import recorded
from epljax.maths._trees import select
from epljax.runtime._detached import Detached, detached
from epljax.runtime._devices import Place
from epljax.summaries._draws import Draws, draws_of


class Fits(Sequence):
    """The fits of an array of data sets, from `epljax.fit_many`.

    Index it or loop over it as you would a list. It holds only arrays, and makes each `Fit` or
    `Mixture` when that is asked for, so keep one that you will ask several questions.

    Attributes:
        converged: For each set, whether its fit has converged.
    """

    def __init__(self, batch: Batch, place: Place) -> None:
        self._batch, self._place = batch, place
        self._parts: list[Fitted] = []
        self._where = np.full((batch.count, 2), -1)  # each one's part, and its place in that
        self.converged = np.zeros(batch.count, bool)

    def _add(self, fitted: Fitted) -> None:
        self._where[fitted.labels, 0] = len(self._parts)
        self._where[fitted.labels, 1] = np.arange(len(fitted.labels))
        self._parts.append(fitted)
        min_ess = self._batch.settings.min_ess
        self.converged[fitted.labels] = fitted.results.verdict.converged(min_ess)

    def _returned(self) -> Sequence:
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
    """The `finish` that applies a user's function to each fit's draws.

    Attributes:
        function: The user's.
        callers_double: Whether the user's own JAX code runs in double precision.
        fingerprint: What it computes now. A function may read values that have since changed, so
            being the same function is not enough to share a program or a checkpoint.
    """

    function: Callable
    callers_double: bool
    fingerprint: str = ""

    @classmethod
    def of(cls, function: Callable, batch: Batch) -> "Summarise":
        """Trace it for the first set, so that any fault in it shows before the work starts."""
        plain = cls(function, bool(jax.config.read("jax_enable_x64")))
        with batch.example(_draws) as draws:
            program = plain._traced(draws)
        # Addresses differ between processes.
        digest = hashlib.sha256(re.sub(r"0x[0-9a-f]+", "", str(program.jaxpr)).encode())
        for constant in program.constants:
            is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
            digest.update(
                np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()
            )
        return replace(
            plain, fingerprint=digest.hexdigest() + str(jax.tree.structure(program.result))
        )

    def _traced(self, draws: Draws) -> Detached:
        def arrays(draws: Draws) -> Any:
            if not jax.tree.leaves(result := self.function(draws)):
                raise TypeError("It returned no array.")
            return jax.tree.map(jnp.asarray, result)

        differs = (draws.log_likelihood.dtype == np.float64) != self.callers_double
        try:
            return detached(arrays, draws, in_other_precision=differs)
        except TypeError as error:
            raise InputError(
                Argument("summarise"),
                " must be a JAX function that returns arrays, or a dictionary or a tuple of them. "
                f"Use jax.numpy, and no Python test of a value. {error}",
            ) from error

    def __call__(self, layout: Layout, model: Model, run: Run, extra: None) -> tuple:
        program = self._traced(draws := draws_of(layout, model, run))
        results = jaxpr_as_fun(program.jaxpr)(*jax.tree.leaves(draws))
        return jax.tree.unflatten(jax.tree.structure(program.result), results), draws.converged


def _draws(layout: Layout, model: Model, run: Run, extra: None) -> Draws:
    return draws_of(layout, model, run)


class Summaries:
    """The results of a user's function, stacked as they come."""

    def __init__(self, count: int) -> None:
        self.converged = np.zeros(count, bool)
        self._stacked: Any = None

    def _add(self, fitted: Fitted) -> None:
        def filled(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
            if whole.shape[1:] != part.shape[1:]:
                raise InputError(
                    Argument("summarise"),
                    f" gave the shape {part.shape[1:]} for datasets[{fitted.labels[0]}], and "
                    f"{whole.shape[1:]} for another. Give one shape, or fit the sizes apart.",
                )
            # Some sets of a list may need double precision.
            whole = whole.astype(np.promote_types(whole.dtype, part.dtype), copy=False)
            whole[fitted.labels] = part
            return whole

        own, self.converged[fitted.labels] = fitted.results
        if self._stacked is None:
            count = len(self.converged)
            self._stacked = jax.tree.map(lambda x: np.zeros((count, *x.shape[1:]), x.dtype), own)
        self._stacked = jax.tree.map(filled, self._stacked, own)

    def _returned(self) -> Any:
        return self._stacked
