"""What incomplete rankings cannot tell, and what cannot be fitted to them."""

import warnings
from dataclasses import replace
from typing import NoReturn

import numpy as np
from jaxtyping import Int

from epljax.analysis._support import Groups, linked_groups
from epljax.common._errors import Advice, Argument, DataWarning, InputError, Message
from epljax.common._text import in_words
from epljax.data._rankings import Rankings
from epljax.likelihoods._choose import MOST_BITS, past_limit
from epljax.parameters._prior import EITHER_END, Prior
from epljax.parameters._prior_arrays import PriorArrays

# The rows are examined under each known choice order, so a long table is treated as any order.
_MOST_KNOWN_ORDERS = 64
_MOST_GROUPS_NAMED, _MOST_ITEMS_NAMED = 6, 8
BOTH_ENDS = Advice(f'Prior(choice_order="{EITHER_END}")', "--choice-order standard-or-reverse")
FIXED_ORDERS: Message = (Argument("model", "standard"), " or ", Argument("model", "reverse"))
PAIRS = (
    "Each ranking is of two items at most, so the standard and reverse choice orders have the same "
    "likelihood, with the worths inverted."
)


def only_pairs(data: Rankings) -> bool:
    """Complete rankings of two items do not count: they are the paper's model with K = 2."""
    return not data.complete and data._n_stages <= 2


def settle(
    data: Rankings, prior: Prior | None, model: str
) -> tuple[Prior | None, str, list[Message]]:
    """The prior and the model to fit, where the data cannot bear those asked for; and the reason.

    Pairs cannot choose an order, so they get the standard one. Rankings that are past the limit of
    the exact sum get the choice between the standard order and the reverse.
    """
    if model != "extended" or not isinstance(prior, Prior | None) or data.complete:
        return prior, model, []
    space = None if prior is None else prior.choice_order
    if isinstance(space, dict):
        is_undecided = set(space) == {(0, 1), (1, 0)}
    else:
        is_undecided = space in (None, "top_or_bottom", EITHER_END)
    if only_pairs(data) and is_undecided:
        reason = f"{PAIRS} The standard model is fitted. To say so, give ", FIXED_ORDERS[0], "."
        return prior and replace(prior, choice_order=None), "standard", [reason]
    is_flat = space is None and (prior is None or prior.q is None)
    if is_flat and _rows_past_limit(data).size and not _rows_past_limit(data, _ends(data)).size:
        why = (
            f"Some rankings leave over {MOST_BITS + 1} items unranked or tied, which are too many "
            "to sum over under every choice order. So the fit weighs just two: the standard order "
            "and the reverse. To say so, give ",
            BOTH_ENDS,
            ".",
        )
        return replace(prior or Prior(), choice_order=EITHER_END), model, [why]
    return prior, model, []


def _ends(data: Rankings) -> Int[np.ndarray, "2 M"]:
    return np.array([range(data._n_stages), range(data._n_stages)[::-1]])


def _rows_past_limit(data: Rankings, orders: np.ndarray | None = None) -> Int[np.ndarray, " found"]:
    """The rows that count, and have too many completions under any choice order or `orders`."""
    if data._n_stages <= MOST_BITS + 1:
        return np.zeros(0, int)
    distinct, _, of_row = data._distinct_fields()
    refused = past_limit(distinct.ranks, distinct.present, n_stages=data._n_stages, orders=orders)
    return np.flatnonzero(np.isin(of_row, refused) & (data.counts * data.weights > 0))


def known_orders(prior: PriorArrays) -> Int[np.ndarray, "order M"] | None:
    """All the choice orders that the prior allows, if they are few."""
    if prior.space not in ("fixed", "table"):
        return None
    orders = np.asarray(prior.table)[np.isfinite(prior.table_log_prob)]
    return orders if len(orders) <= _MOST_KNOWN_ORDERS else None


def check_subsets(prior: PriorArrays, *, has_subsets: bool) -> None:
    """Refuse unequal shapes for rankings of subsets, unless the ranks fill from one end."""
    order = prior.table[0]
    from_one_end = prior.space == "fixed" and len(set(np.diff(order).tolist())) <= 1
    if prior.informative and has_subsets and not from_one_end:
        raise InputError(
            "Unequal ",
            Argument("a"),
            " keeps the most probable ordering of all the items the same under each choice order, "
            "which has no meaning when rankings are of subsets. Give one number for ",
            Argument("a"),
            ", or use ",
            *FIXED_ORDERS,
            ".",
        )


def check_data(data: Rankings, prior: PriorArrays) -> None:
    """Refuse a prior that has no meaning for these rankings, or a sum that is too large."""
    if data.complete:
        return
    check_subsets(prior, has_subsets=_has_subsets(data))
    if (rows := _rows_past_limit(data, known_orders(prior))).size:
        _refuse_sums(data, rows)


def _has_subsets(data: Rankings) -> bool:
    return data._n_stages < data.n_items or not data._fields.present.all()


def extended_model_applies(data: Rankings, prior: PriorArrays) -> bool:
    """Whether these rankings could be fitted with a free choice order, and these shapes."""
    if data.complete:
        return True
    if only_pairs(data) or (prior.informative and _has_subsets(data)):
        return False
    return not _rows_past_limit(data).size


def _refuse_sums(data: Rankings, rows: np.ndarray) -> NoReturn:
    remedy: Message = (
        "Use ",
        BOTH_ENDS,
        ", or ",
        *FIXED_ORDERS,
        ". They have no such limit here.",
    )
    if (broken := _rows_past_limit(data, _ends(data))).size:
        rows = rows[np.argsort(~np.isin(rows, broken), kind="stable")]
        remedy = (
            "Its unranked items fill ranks that are not adjacent, so every model has this limit. "
            "Keep only the ranks above its first gap, and use ",
            *FIXED_ORDERS,
            ".",
        )
    lines = data._origin.lines
    place = f"ranking {rows[0] + 1:,}" if lines is None else f"on line {lines[rows[0]]:,}"
    raise InputError(
        f"{data.counts[rows].sum():,} of the {data.n:,} rankings leave too much unsaid to sum "
        f"over: one is {data._in_words(int(rows[0]))} ({place}). The work doubles with each "
        f"unranked or tied item, so a ranking may have at most {MOST_BITS + 1} of them, and one "
        "more for each further group that they form. ",
        *remedy,
    )


def check_paper_sampler(data: Rankings) -> None:
    if not data.complete:
        raise InputError(
            Advice("PaperSampler", "--sampler paper"),
            " is the paper's algorithm, which takes only complete rankings. Leave out ",
            Argument("sampler"),
            " to use the default one.",
        )


def linking_cautions(
    data: Rankings, group: Groups | None = None, *, own_model: bool = False
) -> list[Message]:
    """What to say of items, or groups of them, that no ranking compares with the rest.

    A regression gives each item's `group`, since covariates may link items too. So may the
    parameters of a user's `own_model`, which cannot be told from here.
    """
    group = linked_groups(data) if group is None else group
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    linked = [[data.items[k] for k in own] for own in members]
    unless, found = ", unless your model links them" * own_model, list[Message]()
    if unseen := [own[0] for own in linked if len(own) == 1]:
        whose = "its standing is" if len(unseen) == 1 else "their standings are"
        found.append(
            (
                f"No ranking compares {in_words(unseen, ', ', _MOST_ITEMS_NAMED)} with any other "
                f"item, so {whose} the prior's alone{unless}.",
            )
        )
    if len(groups := [own for own in linked if len(own) > 1]) > 1:
        named = [f"({in_words(own, ', ', _MOST_ITEMS_NAMED)})" for own in groups]
        found.append(
            (
                f"The items fall into {len(groups):,} groups that no ranking compares: "
                f"{in_words(named, ', ', _MOST_GROUPS_NAMED, None)}. Only the prior says how items "
                f"of different groups stand to each other{unless}. Compare items within a group, "
                "or add rankings that link the groups.",
            )
        )
    return found


def warn_of_data(data: Rankings, prior: Prior | None, model: str, stacklevel: int = 3) -> None:
    for message in (*settle(data, prior, model)[2], *linking_cautions(data)):
        warnings.warn(DataWarning(*message), stacklevel=stacklevel)


def warn_of_comparison(data: Rankings, stacklevel: int = 3) -> None:
    if only_pairs(data):
        text = f"{PAIRS} The Bayes factors between these models reflect only the prior."
        warnings.warn(DataWarning(text), stacklevel=stacklevel)


def has_tied_pairs(data: Rankings) -> bool:
    """Whether the rankings are pairs, and some that count are tied."""
    return data._n_stages == 2 and bool((data._telling(ties=True) != data._telling()).any())


def warn_of_unreported_ties(data: Rankings, stacklevel: int = 3) -> None:
    """For an answer that cannot take a tied pair for an outcome, as a fit does by default."""
    if has_tied_pairs(data):
        text = "This takes a tied pair for an order that was not reported, as a fit does with "
        warnings.warn(DataWarning(text, Argument("ties", "unreported"), "."), None, stacklevel)
