"""How an item's mean position and chance of first place respond to a change in its log worth.

The item is a random entry of the observed rankings, and the rest of its field stays as it was.
Items are picked in the order of exponential waits. Given the others' waits T₁ < T₂ < …, an item of
log worth θ is still unpicked at Tⱼ with chance exp(−Tⱼe^θ). So a function g of its stage has mean

    g(0) + Σⱼ [g(j) − g(j − 1)] · exp(−exp(θ + log Tⱼ)).

That is a sum of shifts of one curve, so it is a convolution, which gives every change of θ at once.

The entries and the waits are a sample. The draws are dealt into batches, each with a sample of its
own. The batches' means are then drawn together, until they differ no more than the posterior's own
spread explains. So the samples' errors average out, and widen no interval.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# The sample has about this many waits, and at least so many entries.
_WAITS, _LEAST_ENTRIES = 2**14, 256
# With so many draws in a batch, its mean shows any error of its sample that would matter.
_DRAWS_IN_A_BATCH = 60
# Changes of the log worth are tabulated up to the first. Beyond the second, θ + log T is clipped.
_WIDEST_CHANGE, _WIDEST, _STEP = 20.0, 30.0, 0.05
_CHANGES = np.arange(-_WIDEST_CHANGE, _WIDEST_CHANGE + _STEP / 2, _STEP)
_NODES = np.arange(-_WIDEST, _WIDEST + _STEP / 2, _STEP)


class Sample(NamedTuple):
    """Entries whose fields have one size. The first of each row is the one that changes."""

    entries: Int[np.ndarray, "sample size"]
    log_waits: Float[np.ndarray, "sample size-1"]  # of the others, at a rate of 1


def batches(draws: int) -> list[slice]:
    """The draws of each batch, which are spread over the whole run."""
    count = max(1, draws // _DRAWS_IN_A_BATCH)
    return [slice(first, None, count) for first in range(count)]


class Response(NamedTuple):
    """The mean position and the chance of first place at each draw, on a grid of changes."""

    curves: Float[np.ndarray, "2 draw change"]

    def at(self, change: Float[np.ndarray, "draw each"]) -> Float[np.ndarray, "2 draw each"]:
        """Both, at these changes of the log worth."""
        place = np.clip((change + _WIDEST_CHANGE) / _STEP, 0, len(_CHANGES) - 1.001)
        below = place.astype(int)[None]
        low, high = (np.take_along_axis(self.curves, below + step, axis=2) for step in (0, 1))
        return _draw_batches_together(low + (place - below) * (high - low))


def _draw_batches_together(values: Float[np.ndarray, "2 draw each"]) -> np.ndarray:
    """Shift each batch, so that their means vary at most as those of independent draws would."""
    parts = [values[:, batch] for batch in batches(values.shape[1])]
    offsets = np.array([part.mean(axis=1) for part in parts]) - values.mean(axis=1)
    explained = np.mean([part.var(axis=1) / part.shape[1] for part in parts], axis=0)
    found = np.mean(offsets**2, axis=0)
    kept = np.sqrt(np.divide(explained, found, out=np.ones_like(found), where=found > explained))
    for part, offset in zip(parts, offsets, strict=True):
        part -= ((1 - kept) * offset)[:, None]
    return values


def sample_entries(
    row: Int[np.ndarray, " entry"],
    weight: Float[np.ndarray, " entry"],
    seed: int,
) -> list[Sample]:
    """Entries in proportion to their weight, by the size of their field. `row` must not fall."""
    from scipy.stats import qmc

    rng, start = np.random.default_rng(seed), np.searchsorted(row, row)
    size = np.bincount(row)[row]
    weight = weight * (size > 1)
    count = max(int(_WAITS / np.average(size, weights=weight)), _LEAST_ENTRIES)
    # By their place in the field, so that an even step cannot keep landing on the same item.
    order = np.argsort(np.arange(len(row)) - start, kind="stable")
    total = np.cumsum(weight[order])
    marks = (np.arange(count) + rng.random()) * total[-1] / count
    chosen = order[np.searchsorted(total, marks)]
    samples = []
    for own in np.unique(size[chosen]):
        entry = chosen[size[chosen] == own, None]
        entries = start[entry] + (entry - start[entry] + np.arange(own)) % own
        uniform = qmc.Halton(own - 1, seed=rng).random(len(entry))
        samples.append(Sample(entries, np.log(-np.log(np.maximum(uniform, 1e-300)))))
    return samples


def empty_tallies(draws: int) -> Float[np.ndarray, "2 draw node"]:
    """To which those of `tally_waits` are added."""
    return np.zeros((2, draws, len(_NODES)))


def tally_waits(
    sample: Sample,
    own: Float[np.ndarray, "draw sample"],
    others: Float[np.ndarray, "draw sample size-1"],
    choice_order: Int[np.ndarray, "draw M"],
) -> Float[np.ndarray, "2 draw node"]:
    """The sum of g(j) − g(j − 1) at each node of θ + log Tⱼ, for the position and for first place.

    `own` and `others` are log worths. g(0) is put at the first node, where no item is yet picked.
    """
    draws, size = len(own), sample.entries.shape[1]
    rank = choice_order[choice_order < size].reshape(draws, size)
    place = (own[..., None] + np.sort(sample.log_waits - others, axis=2) + _WIDEST) / _STEP
    node = np.clip(place + 0.5, 0, len(_NODES) - 1).astype(np.intp)
    node += len(_NODES) * np.arange(draws)[:, None, None]
    tallies = empty_tallies(draws)
    for tally, by_stage in zip(tallies, (rank + 1.0, 1.0 * (rank == 0)), strict=True):
        steps = np.broadcast_to(np.diff(by_stage)[:, None], node.shape)
        tally[:] = np.bincount(node.ravel(), steps.ravel(), tally.size).reshape(tally.shape)
        tally[:, 0] += by_stage[:, 0] * own.shape[1]
    return tallies


def response_of(tallies: Float[np.ndarray, "2 draw node"]) -> Response:
    """From the tallies, as means over the entries."""
    return Response(tallies @ np.exp(-np.exp(_NODES[:, None] + _CHANGES)))
