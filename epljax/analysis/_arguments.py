"""The rankings and fields that users ask a prediction about, as arrays."""

from difflib import get_close_matches

import numpy as np
from jaxtyping import Bool, Int

from epljax.common._checks import permutations, whole_number
from epljax.common._errors import InputError
from epljax.data._rankings import Rankings


def _index(name: object, index: dict[str, int]) -> int:
    if not isinstance(name, str) or name not in index:
        near = get_close_matches(str(name), index, n=1)
        guess = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(f"{name!r} is not an item. Use the names in fit.items.{guess}")
    return index[name]


def item_index(item: object, items: tuple[str, ...]) -> int:
    """One item, given by name or zero-based index."""
    return int(field_indices([item], items, least=1)[0])


def field_indices(field: object, items: tuple[str, ...], least: int = 2) -> Int[np.ndarray, " m"]:
    """At least `least` different items, given by name or zero-based index."""
    if isinstance(field, str | bytes) or not np.iterable(field):
        raise InputError(f"items must be a list of names, such as {list(items[:2])}.")
    given = list(field)
    if any(isinstance(each, str) for each in given):
        index = {name: k for k, name in enumerate(items)}
        found = [_index(name, index) for name in given]
    else:
        found = [whole_number(k, "An item's index", least=0, most=len(items) - 1) for k in given]
    if len(found) < least:
        raise InputError(f"Name at least {least} item{'s' * (least > 1)}; got {len(found)}.")
    if len(set(found)) < len(found):
        raise InputError(f"{items[np.bincount(found).argmax()]!r} is named twice. Name it once.")
    return np.array(found)


def relabelled(
    data: Rankings, items: tuple[str, ...]
) -> tuple[Int[np.ndarray, "row K"], Bool[np.ndarray, "row K"]]:
    """`ranks` and `present` over `items`. One that the rankings lack is outside their fields."""
    columns, shape = field_indices(data.items, items), (len(data.counts), len(items))
    ranks, present = np.full(shape, -1), np.zeros(shape, bool)
    ranks[:, columns], present[:, columns] = data.ranks, data.present
    return ranks, present


def ordering_indices(orderings: object, items: tuple[str, ...]) -> Int[np.ndarray, "*row K"]:
    """Zero-based orderings of all the items, from names or indices."""
    if isinstance(orderings, np.ndarray) and orderings.dtype.kind in "iu":
        return permutations(orderings, "orderings", len(items))
    cells = np.array(orderings, dtype=object)
    if cells.ndim == 0 or cells.shape[-1] != len(items):
        raise InputError(
            f"An ordering is a sequence of all {len(items)} items, best first; got shape "
            f"{cells.shape}. For part of a ranking, pass a Rankings made with incomplete=, or "
            "use among() for fewer items."
        )
    if not any(isinstance(cell, str) for cell in cells.flat):
        return permutations(cells, "orderings", len(items))
    index = {name: k for k, name in enumerate(items)}
    found = np.array([_index(cell, index) for cell in cells.flat]).reshape(cells.shape)
    for row in cells.reshape(-1, len(items)):
        if missing := sorted(set(items) - set(row)):
            raise InputError(f"An ordering leaves out {missing[0]!r}. Name every item once.")
    return found
