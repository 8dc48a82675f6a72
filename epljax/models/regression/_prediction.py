"""The draws of the model of a new field, averaged over the contexts that the data supply.

To the analyses, the contexts of one draw are the groups of a mixture. So every answer is first
averaged over the contexts, and only then summarised over the draws.

Many contexts would cost too much, so each draw takes a stratified sample of its own. The sample is
then shifted until each item's mean log worth is exactly that of all the contexts. What is left of
its error is of the second order, differs from draw to draw, and averages out.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from epljax.analysis._draws import Draws
from epljax.common._text import in_words, quote, shorten
from epljax.models.regression._design import Design
from epljax.models.regression._new_fields import NewFields, evenly_spaced
from epljax.models.regression._novelty import as_given, new_levels, outside_range
from epljax.models.regression._worths import Part, TermDraws, log_worths, new_parts

# The more rankings, the narrower the posterior, and the more contexts a draw needs for their error
# to stay small beside it. It wants one for every few rankings, and at least the second number.
_RANKINGS_A_CONTEXT, _WANTED_CONTEXTS = 2, 64
# A context costs K² steps, each about 32 times as dear unless the choice order runs from one end.
# A draw may take as many contexts as make so many steps, within these bounds.
_STEPS, _DEARER, _CONTEXTS = 2**17, 32, (16, 1_024)
# There are then as many draws as make so many steps, and so many states, within these bounds.
_ALL_STEPS, _STATES, _DRAWS = 2**28, 2**18, (400, 2_000)
_MOST_NAMED = 8


def _mean_log_worths(
    parts: list[Part], entries: Int[np.ndarray, "context item"], weight: np.ndarray
) -> Float[np.ndarray, "draw item"]:
    item, total = np.indices(entries.shape)[1].ravel(), 0.0
    for coefficients, level, number in parts:
        cells = (weight[:, None] * number[entries]).ravel(), (level[entries].ravel(), item)
        total += coefficients @ sparse.csr_array(cells, (coefficients.shape[1], entries.shape[1]))
    return np.asarray(total)


def _sampled_log_worths(
    parts: list[Part],
    entries: Int[np.ndarray, "context item"],
    weight: Float[np.ndarray, " context"],
    chosen: Int[np.ndarray, "draw sample"],
) -> Float[np.ndarray, "draw sample item"]:
    own, draw = entries[chosen], np.arange(len(chosen))[:, None, None]
    sample: Any = sum(x.coefficients[draw, x.level[own]] * x.number[own] for x in parts)
    return sample + (_mean_log_worths(parts, entries, weight) - sample.mean(axis=1))[:, None]


def _effort(design: Design, fields: NewFields, orders: np.ndarray) -> tuple[int, int]:
    """How many contexts each draw takes, and how many draws there are."""
    if len(fields.weight) == 1:
        return 1, len(orders)
    cost = len(fields.names) ** 2 * (1 if (abs(np.diff(orders)) == 1).all() else _DEARER)
    wanted = max(design.entries.data.n // _RANKINGS_A_CONTEXT, _WANTED_CONTEXTS)
    groups = min(len(fields.weight), wanted, int(np.clip(_STEPS // cost, *_CONTEXTS)))
    count = np.clip(min(_ALL_STEPS // cost, _STATES) // groups, *_DRAWS)
    return groups, min(int(count), len(orders))


def field_draws(
    design: Design,
    terms: list[TermDraws],
    drawn: Draws,
    fields: NewFields,
    seed: int,
    most: int | None = None,
) -> list[Draws]:
    """At `most` so many draws for each setting. The settings share the draws and the contexts."""
    rng, weight, size = np.random.default_rng(seed), fields.weight, len(fields.names)
    groups, count = _effort(design, fields, drawn.choice_order)
    count = min(count, most or count)
    kept = np.arange(count) * drawn.size // count
    terms = terms if count == drawn.size else [term.at(kept) for term in terms]
    states = drawn.at(np.repeat(kept, groups))
    parts = new_parts(design, terms, fields.lookup, fields.entries.size, rng)
    if groups == len(weight):
        share = np.tile(weight, count)
        settings = [log_worths(parts, slice(None), entries) for entries in fields.entries]
    else:
        share = np.full(count * groups, 1 / groups)
        chosen = evenly_spaced(weight, (np.arange(groups) + rng.random((count, groups))) / groups)
        settings = [_sampled_log_worths(parts, x, weight, chosen) for x in fields.entries]
    centred = ((x - x.max(axis=2, keepdims=True)).reshape(-1, size) for x in settings)
    return [replace(states, log_worth=x, weight=share, groups=groups) for x in centred]


def conditions(design: Design, fields: NewFields) -> dict[str, Any]:
    """What a prediction holds for, as the `attrs` of its tables."""
    fixed = [{name: as_given(x, 0) for name, x in each.items()} for each in fields.fixed]
    found: dict[str, Any] = {
        "fixed": fixed[0] if len(fixed) == 1 else fixed,
        "given": fields.given,
        "averaged": fields.averaged,
        "new_levels": new_levels(design, fields.lookup, fields.entries.size),
        "outside_range": outside_range(design, fields.lookup),
    }
    settings = [", ".join(f"{shorten(x)} = {_shown(each[x])}" for x in each) for each in fixed]
    between = "; then ".join(each or "nothing" for each in settings) if any(settings) else ""
    own = [name for name in fields.averaged if name not in design.ranker_columns]
    averaged = [name for name in fields.averaged if name not in own]
    averaged += [f"each item's own {shorten(name)}" for name in own]
    clauses = {
        "Fixed": between,
        "From the table": _listed(fields.given),
        "Averaged over the observed rankings": in_words(averaged, ", ", width=None),
        "New to the fit": "; ".join(
            f"{shorten(name)} {in_words(list(map(quote, levels)), ', ', _MOST_NAMED, None)}"
            for name, levels in found["new_levels"].items()
        ),
        "Outside the data": "; ".join(
            f"{shorten(name)} = {_listed(list(map(_shown, each['values'])))}, where they run from "
            + " to ".join(map(_shown, each["range"]))
            for name, each in found["outside_range"].items()
        ),
    }
    return found | {"note": " ".join(f"{key}: {text}." for key, text in clauses.items() if text)}


def _listed(names: Sequence[str]) -> str:
    return in_words(names, ", ", _MOST_NAMED)


def _shown(value: float | str) -> str:
    return quote(value) if isinstance(value, str) else f"{value:.10g}"
