"""What every plot shares: sizes, colours, and item names that stay plain text."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from epljax.common._checks import permutations, whole_number
from epljax.common._errors import InputError
from epljax.common._text import printable

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

BLUE, ORANGE, GREY = "#2166ac", "#d95f02", "#666666"
# A name is the user's text, in which a dollar sign starts no mathematics.
AS_TYPED: dict = {"parse_math": False, "usetex": False}
CHART_SIZE = (6.2, 3.4)
# The names of more items than this cannot be read beside one picture.
MOST_NAMED = 70
_LONGEST_NAME, _LONGEST_ORDER = 40, 50
_MOST_FOOTNOTE_LINES = 3


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """The caller's axes, or new ones from pyplot, so that `plt.show()` and notebooks find them."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def shortened(name: str) -> str:
    """A name that fits beside a plot. Both ends are kept, since either may tell names apart."""
    text, half = printable(name), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"


def shortened_order(text: str) -> str:
    """A choice order that fits beside a plot, cut between two ranks.

    >>> shortened_order(" ".join(map(str, range(30, 0, -1))))
    '30 29 28 27 26 25 24 … 10 9 8 7 6 5 4 3 2 1'
    """
    if len(text) <= _LONGEST_ORDER:
        return text
    head, tail = text[: _LONGEST_NAME // 2 + 1], text[-_LONGEST_NAME // 2 - 1 :]
    return f"{head.rpartition(' ')[0]} … {tail.partition(' ')[2]}"


def in_fields(conditions: Mapping, before: str = " ") -> str:
    """The end of a title, for a table whose `attrs` say that it is of random fields."""
    return f"{before}in random fields of {conditions['field']}" if "field" in conditions else ""


def footnote(conditions: Mapping, width: int = 64) -> str:
    """Further lines for an axis's label, which say what a regression's prediction holds for."""
    lines = textwrap.wrap(conditions.get("note", ""), width, max_lines=_MOST_FOOTNOTE_LINES)
    return "".join(f"\n{line}" for line in lines)


def name_inches(names: Sequence[str]) -> float:
    """Roughly the room that the longest name takes."""
    if len(names) > MOST_NAMED:
        return 0.5
    return 0.075 * max(len(shortened(name)) for name in names)


def side_inches(n_rows: int) -> float:
    """The length of an axis that has a label on each of `n_rows` rows."""
    return 5.5 if n_rows > MOST_NAMED else min(max(0.24 * n_rows, 2.8), 12.0)


def label(
    axis: "Axis", names: Sequence[str], *, upright: bool = False, order: str = "the standing"
) -> None:
    """Put `names` at 0, 1, ..., as typed: a dollar sign starts no mathematics.

    Too many to read are numbered instead, by their place in the `order` that they are in.
    """
    if len(names) > MOST_NAMED:
        number(axis, len(names))
        axis.set_label_text(f"Item's place in {order}")
        return
    size = min(9.0, 0.8 * 72 * side_inches(len(names)) / len(names))
    texts = [shortened(name) for name in names]
    turned = {"rotation": 90, "rotation_mode": "anchor", "ha": "right", "va": "center"}
    style: dict = turned if upright else {}
    axis.set_ticks(range(len(names)), texts, parse_math=False, usetex=False, size=size, **style)


def number(axis: "Axis", count: int) -> None:
    """Number the cells at 0, 1, ... from 1, skipping some where they would touch."""
    step = 1 if count <= 20 else 5 if count <= MOST_NAMED else 10 * -(-count // 150)
    shown = sorted({1, *range(step, count + 1, step)})
    axis.set_ticks([k - 1 for k in shown], map(str, shown), size=9 if count <= 12 else 8)


def one_choice_order(value: object, name: str, n_items: int) -> "np.ndarray":
    order = permutations(value, name, n_items)
    if order.ndim != 1:
        raise InputError(f"{name} must be one zero-based choice order; got shape {order.shape}.")
    return order


def leaders(names: Sequence[str], top: int | None) -> list[str]:
    """The first `top` names, or all of them."""
    return list(names)[: None if top is None else whole_number(top, "top", least=2)]
