"""What the host keeps of a run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epljax.engine._buffer import spread_draws, without_burn_in
from epljax.engine._convergence import Verdict
from epljax.engine._iteration import Counts, Trace
from epljax.engine._state import Layout, Run

Arrays = dict[str, Any]
# With these fields of a run, a longer one needs no search and no warm-up.
WARM = ("found", "tuning", "chains")


class Outcome(NamedTuple):
    """The arrays of a run that has ended, or has been stopped."""

    draws: Trace
    counts: Counts
    verdict: Verdict
    iterations: Any  # of each chain, from its first draw to its last
    beta: Any
    starts: Any  # of the search
    hits: Any
    state: Arrays  # see `named_arrays`


def named_arrays(run: Run, fields: tuple[str, ...]) -> Arrays:
    """The arrays in some fields of a run, each under the name of its path."""
    chosen = {name: getattr(run, name) for name in fields}
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(chosen)
    }


def restored(run: Run, fields: tuple[str, ...], arrays: Arrays) -> Run | None:
    """The run with these fields from `named_arrays`; or None if those are not of its shapes."""
    own = named_arrays(run, fields)
    for name, leaf in own.items():
        if name not in arrays or (arrays[name].shape, arrays[name].dtype) != (
            leaf.shape,
            leaf.dtype,
        ):
            return None
    structure = jax.tree.structure({name: getattr(run, name) for name in fields})
    return run._replace(**jax.tree.unflatten(structure, [np.array(arrays[x]) for x in own]))


def _outcome(run: Run, draws: Trace, iterations: Any, fields: tuple[str, ...]) -> Outcome:
    found, ladder = run.found, getattr(run.tuning, "ladder", run.tuning)
    return Outcome(
        draws=draws._replace(position=draws.position.with_prior_mode(None)),
        counts=run.buffer.counts,
        verdict=run.verdict,
        iterations=iterations,
        beta=getattr(ladder, "beta", np.ones(1, np.float32)),
        starts=np.int32(0) if found is None else found.starts + found.earlier_starts,
        hits=np.int32(0) if found is None else found.hits,
        state=named_arrays(run, fields),
    )


def finished(layout: Layout, model: object, run: Run, extra: None = None) -> Outcome:
    """The outcome of a run that is done. This is a pure function."""
    buffer = run.buffer
    draws = spread_draws(buffer, layout.draws, adjacent=not layout.may_thin)
    apart = without_burn_in(buffer.filled) if layout.may_thin else layout.draws
    return _outcome(run, draws, jnp.int32(apart * buffer.thin), WARM)


def stopped(run: Run, fields: tuple[str, ...]) -> Outcome:
    """The outcome of a run that is sampling. With all its `fields`, it can go on exactly."""
    run = jax.tree.map(np.array, run._replace(earlier=None))
    filled = int(run.buffer.filled)
    kept = without_burn_in(filled)
    draws = jax.tree.map(lambda x: x[:, filled - kept : filled], run.buffer.trace)
    return _outcome(run, draws, kept * run.buffer.thin, fields)
