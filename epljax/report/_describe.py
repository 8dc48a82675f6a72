"""A fit in words, for someone new to the model."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from epljax._text import printable
from epljax.analysis._summary import frequent_orders, intervals, stage_probabilities

if TYPE_CHECKING:
    from epljax.inference._posterior import Posterior

_TITLES = {"extended": "Extended", "standard": "Standard", "reverse": "Reverse"}
_ORDERS_SHOWN = 5
# With fewer draws of one choice order than this, intervals given it would be mostly noise.
_LEAST_DRAWS_FOR_WORTHS = 100


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 88)


def _ranks(order: np.ndarray) -> str:
    return " ".join(str(rank + 1) for rank in order)


def _stage_lines(fit: "Posterior") -> list[str]:
    lines = _wrapped("No single choice order stands out. The likeliest ranks at each stage are:")
    for stage, chances in enumerate(stage_probabilities(fit.choice_order), start=1):
        likeliest = [rank for rank in np.argsort(-chances)[:3] if chances[rank] >= 0.005]
        shown = ", ".join(f"{rank + 1} ({chances[rank]:.0%})" for rank in likeliest)
        lines.append(f"  stage {stage:>{len(str(len(chances)))}}: rank {shown}")
    return lines


def _worth_lines(fit: "Posterior", order: np.ndarray, worth: np.ndarray) -> list[str]:
    table = intervals(worth, 0.95)
    lines = _wrapped(
        f"Worths, given the choice order {_ranks(order)}. An item with a larger worth tends to be "
        "picked at an earlier stage, and so to take that stage's rank."
    )
    lines.append(f"  {'worth':>9}  {'95% interval':^22}  modal rank  item")
    for stage, item in enumerate(np.argsort(-table["median"], kind="stable")):
        mean, lower, upper = (table[column][item] for column in ("mean", "lower", "upper"))
        figures = f"{mean:>#9.3g}  {lower:>#9.3g} to {upper:<#9.3g}  {order[stage] + 1:>10}"
        lines.append(f"  {figures}  {printable(fit.items[item])}")
    return lines


def describe(fit: "Posterior") -> str:
    chains, draws, size = fit.choice_order.shape
    rankings = f"{fit.data.n:,} ranking{'s' * (fit.data.n != 1)}"
    sections = [
        [
            f"{_TITLES[fit.model]} Plackett-Luce model of {rankings} of {size} items: "
            f"{chains} chain{'s' * (chains != 1)} of {draws:,} draws.",
            repr(fit.diagnostics),
        ]
    ]
    top = frequent_orders(fit.choice_order, _ORDERS_SHOWN)
    if not fit._order_is_fixed:
        lines = _wrapped(
            "The choice order lists the ranks (1 is best) in the order that rankers fill them. "
            "The most probable, with Monte Carlo errors:"
        )
        lines += [
            f"  {p:.4f} ± {error:.4f}   {_ranks(order)}"
            for order, p, error in zip(*top, strict=True)
        ]
        sections.append(lines)
        if top.probability[0] < 0.05:
            sections.append(_stage_lines(fit))

    given = fit.log_worth[(fit.choice_order == top.orders[0]).all(axis=2)]
    if len(given) >= min(_LEAST_DRAWS_FOR_WORTHS, chains * draws):
        sections.append(_worth_lines(fit, top.orders[0], np.exp(given, dtype=np.float64)))
    else:
        sections.append(
            _wrapped(
                "Worths have a meaning only given a choice order, and none was drawn often enough "
                "to show them. Read the items' standing from the predicted ranks."
            )
        )
    return "\n\n".join("\n".join(lines) for lines in sections)
