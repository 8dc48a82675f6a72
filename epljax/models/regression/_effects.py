"""What each term of a regression does to an item's mean position and chance of first place.

Each effect compares two values of a term for one entry of the observed rankings, with its other
terms and its rivals as they were. The values are set relative to the term's mean over the field.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from epljax.analysis._response import (
    Response,
    batches,
    empty_tallies,
    response_of,
    sample_entries,
    tally_waits,
)
from epljax.models.regression._design import CodedTerm, Entries, Number
from epljax.models.regression._expressions import label_of
from epljax.models.regression._plan import is_margin
from epljax.models.regression._worths import Part, TermDraws, log_worths

AGAINST_AVERAGE = "against the average"


class Effect(NamedTuple):
    """The rows of one term in the table of effects."""

    levels: list[str]
    contrasts: list[str]
    values: Float[np.ndarray, "2 draw level"]  # the changes in position, and in first place


def _group_means(values: np.ndarray, keys: list) -> tuple[dict, np.ndarray]:
    """The mean of the columns with each key; and for each column, the mean of its own."""
    members: dict = {}
    for column, key in enumerate(keys):
        members.setdefault(key, []).append(column)
    means = {key: values[:, columns].mean(axis=1) for key, columns in members.items()}
    return means, np.column_stack([means[key] for key in keys])


def identified(terms: list[TermDraws]) -> list[TermDraws]:
    """The same likelihood, from coefficients with less of what only the prior decides.

    Levels among which a shift would cancel have their mean taken away. So do those of a fixed
    interaction, such as item:sex, whose mean then goes to its margin, if the formula has that.
    """
    values = [term.coefficients.copy() for term in terms]
    for place in np.argsort([-len(term.coded.categories) for term in terms], kind="stable"):
        coded, own = terms[place].coded, values[place]
        factors = [category.factor for category in coded.categories]
        if coded.times is None and not any(x.varies_in_rankings for x in coded.numbers):
            of_ranker = [not category.varies_in_rankings for category in coded.categories]
            keys = [tuple(np.compress(of_ranker, level)) for level in coded.levels]
            own -= _group_means(own, keys)[1]
        for margin, theirs in zip(terms, values, strict=True):
            if is_margin(margin.coded, coded):
                shared = [factors.index(x.factor) for x in margin.coded.categories]
                keys = [tuple(level[each] for each in shared) for level in coded.levels]
                means, of_each = _group_means(own, keys)
                own -= of_each
                theirs += np.column_stack([means[level] for level in margin.coded.levels])
    return [term._replace(coefficients=own) for term, own in zip(terms, values, strict=True)]


def respond(
    terms: list[TermDraws], changed: list[TermDraws], entries: Entries, orders: np.ndarray
) -> Response:
    """The response of an entry whose `changed` terms are at their mean over its field."""
    parts, own_parts = ([Part.fitted(term) for term in each] for each in (terms, changed))
    tallies = empty_tallies(len(orders))
    for seed, draws in enumerate(batches(len(orders))):
        samples = sample_entries(entries.row, entries.weight, seed)
        count = sum(len(sample.entries) for sample in samples)
        for sample in samples:
            theta, part = (log_worths(x, draws, sample.entries) for x in (parts, own_parts))
            own = theta[..., 0] - part[..., 0] + part.mean(axis=2)
            tallies[:, draws] += tally_waits(sample, own, theta[..., 1:], orders[draws]) / count
    return response_of(tallies)


def _quartiles(number: Number, entries: Entries) -> tuple[float, str]:
    """The rise of a number between its quartiles, or its ends if those are equal; and its words."""
    values = number.factor.evaluate(entries.lookup).values
    order = np.argsort(values, kind="stable")
    total = np.cumsum(entries.weight[order])
    ends = order[np.searchsorted(total, np.array([0.25, 0.75]) * total[-1])]
    if values[ends[0]] == values[ends[1]]:
        ends = order[[0, -1]]
    name, shown = number.factor.name, number.factor.evaluate(entries.lookup)
    if len(columns := number.factor.columns) == 1 and len(np.unique(values)) > 2:
        name, shown = columns[0], entries.lookup(columns[0])
    is_float = shown.values.dtype.kind == "f"
    low, high = (f"{shown.values[x]:.4g}" if is_float else label_of(shown, x) for x in ends)
    return float(values[ends[1]] - values[ends[0]]), f"{name} from {low} to {high}"


def term_effect(
    term: TermDraws, terms: list[TermDraws], entries: Entries, orders: np.ndarray
) -> Effect:
    """A level against the average one, or a number between its quartiles. A walk's is its drift."""
    coded = term.coded
    if coded.times is not None:
        return _walk_effect(coded, walk_path(term, terms, entries, orders))
    response, contrast = respond(terms, [term], entries, orders), AGAINST_AVERAGE
    before, after = np.zeros_like(term.coefficients), term.coefficients
    if coded.numbers:
        rises, words = zip(*(_quartiles(x, entries) for x in coded.numbers), strict=True)
        after, contrast = term.coefficients * np.prod(rises) / 2, " and ".join(words)
        before = -after
    for walk in (other.coded.term for other in terms):
        if walk.time is not None and coded.term.is_start_of(walk):
            contrast = f"{AGAINST_AVERAGE}, at its first {walk.time.name}"
    change = response.at(after) - response.at(before)
    return Effect(coded.labels, [contrast] * len(coded.levels), change)


def _walkers(coded: CodedTerm) -> list[np.ndarray]:
    """The coefficients of each walker."""
    return np.split(np.arange(len(coded.levels)), np.flatnonzero(coded.is_first)[1:])


def _walk_effect(coded: CodedTerm, path: np.ndarray) -> Effect:
    first, last = np.array([own[[0, -1]] for own in _walkers(coded) if len(own) > 1]).T
    assert coded.term.time is not None
    spans = [
        f"{coded.term.time.name} from {coded.levels[start][-1]} to {coded.levels[end][-1]}"
        for start, end in zip(first, last, strict=True)
    ]
    walkers = [":".join(coded.levels[start][:-1]) for start in first]
    return Effect(walkers, spans, path[..., last] - path[..., first])


def _mean_of_walkers(coded: CodedTerm, values: np.ndarray, of_all: bool) -> np.ndarray:
    """At each coefficient's time, the mean of the walkers that have started and not yet ended.

    In the mean `of_all`, each of the others stands at the nearer end of its path.
    """
    assert coded.times is not None
    times, index = np.unique(coded.times, return_inverse=True)
    total, count = np.zeros((len(values), len(times))), np.zeros(len(times))
    for own in _walkers(coded):
        span = slice(None) if of_all else slice(index[own[0]], index[own[-1]] + 1)
        place = np.interp(times[span], coded.times[own], own)
        below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
        total[:, span] += values[:, below] + (place - below) * (values[:, above] - values[:, below])
        count[span] += 1
    return (total / count)[:, index]


def _starts(walk: TermDraws, terms: list[TermDraws]) -> list[TermDraws]:
    return [term for term in terms if term.coded.term.is_start_of(walk.coded.term)]


def walk_values(
    walk: TermDraws, terms: list[TermDraws], *, of_all: bool = False
) -> Float[np.ndarray, "draw level"]:
    """The log worth of each walker at each of its times, with its start, less the average then.

    A rating needs the average `of_all`, or it would fall whenever a weak rival stopped playing.
    """
    coded, starts = walk.coded, _starts(walk, terms)
    an_entry = np.unique(coded.index, return_index=True)[1]
    values = log_worths([Part.fitted(term) for term in (walk, *starts)], slice(None), an_entry)
    if any(category.varies_in_rankings for category in coded.categories):
        return values - _mean_of_walkers(coded, values, of_all)
    return values - _group_means(values, [level[:-1] for level in coded.levels])[1]


def walk_path(
    walk: TermDraws, terms: list[TermDraws], entries: Entries, orders: np.ndarray
) -> Float[np.ndarray, "2 draw level"]:
    """The effect of `walk_values`."""
    values = walk_values(walk, terms)
    response = respond(terms, [walk, *_starts(walk, terms)], entries, orders)
    return response.at(values) - response.at(np.zeros_like(values))
