"""A regression's posterior by plain Monte Carlo over its prior. It shares no code with the package.

The rankings have counts, weights, a tie, a top-2 list and subsets. The covariates are of items,
of rankers and of entries, and the formula has a term of every kind.
"""

from itertools import permutations

import numpy as np
import pandas as pd

FORMULA = "price + log(shelf) + party:age + (1 | item) + walk(year, party)"
ITEMS = ["Ash", "Birch", "Cedar", "Dogwood"]
PRICE, PARTY = np.array([1.0, 4.0, 2.0, 2.5]), np.array([0, 0, 1, 1])
# From 1. A 0 is unranked, and a −1 is absent.
RANKS = np.array(
    [
        [1, 4, 2, 3],
        [2, 3, 1, 4],
        [1, 2, 2, 4],
        [2, 0, 0, 1],
        [-1, 3, 1, 2],
        [1, -1, -1, 2],
        [3, 4, 1, 2],
    ]
)
COUNTS, WEIGHTS = np.array([2, 1, 1, 1, 1, 1, 1]), np.array([1, 1, 0.5, 1, 1, 1.5, 1])
AGE = np.array([20.0, 35, 60, 41, 28, 55, 33])
YEAR = np.array([2000, 2000, 2001, 2001, 2004, 2004, 2004])
SHELF = 1.0 + (np.arange(28).reshape(7, 4) * 5) % 7
PRESENT = RANKS >= 0
MASS = COUNTS * WEIGHTS


def mean_and_spread(values, within):
    """Over the entries, by weight. The spread is within rankings, or else between them."""
    values, weight = np.broadcast_to(values, RANKS.shape), PRESENT * MASS[:, None]
    mean = np.average(values, weights=weight)
    origin = np.average(values, axis=1, weights=PRESENT)[:, None] if within else mean
    return mean, np.sqrt(np.average((values - origin) ** 2, weights=weight))


def draw_prior(rng, size):
    """Each parameter under its public name, and the choice order."""
    numbers = {"price": (PRICE, True), "log(shelf)": (np.log(SHELF), True)}
    drawn = {x: rng.normal(0, 2.5 / mean_and_spread(*own)[1], size) for x, own in numbers.items()}
    drawn["party:age"] = rng.normal(0, 2.5 / mean_and_spread(AGE[:, None], False)[1], (size, 2))
    for term, levels in ("(1 | item)", 4), ("(1 | party)", 2):
        drawn[f"sd{term}"] = rng.exponential(size=size)
        drawn[term] = drawn[f"sd{term}"][:, None] * rng.normal(size=(size, levels))
    step = drawn["sd(walk(year, party))"] = rng.exponential(size=size) / np.sqrt(4)
    steps = step[:, None, None] * rng.normal(size=(size, 2, 3)) * np.sqrt([0, 1, 3])
    drawn["walk(year, party)"] = steps.cumsum(axis=2).reshape(size, 6)
    drawn["choice_order"] = rng.permuted(np.tile(np.arange(4), (size, 1)), axis=1)
    return drawn


def term_values(drawn, row):
    """What each term adds to the log worths of a row, by (draw, item)."""
    age = AGE[row] - mean_and_spread(AGE[:, None], False)[0]
    time = [2000, 2001, 2004].index(YEAR[row])
    return {
        "price": drawn["price"][:, None] * PRICE,
        "log(shelf)": drawn["log(shelf)"][:, None] * np.log(SHELF[row]),
        "party:age": drawn["party:age"][:, PARTY] * age,
        "(1 | item)": drawn["(1 | item)"],
        "(1 | party)": drawn["(1 | party)"][:, PARTY],
        "walk(year, party)": drawn["walk(year, party)"][:, 3 * PARTY + time],
    }


def chance_of(ordering, log_worth, choice_order):
    """At each draw, that of one ordering of some of the items."""
    order = choice_order[choice_order < len(ordering)].reshape(-1, len(ordering))
    picked = np.take_along_axis(log_worth, np.array(ordering)[order], axis=1)
    worth = np.exp(picked - picked.max(axis=1, keepdims=True))
    return (worth / worth[:, ::-1].cumsum(axis=1)[:, ::-1]).prod(axis=1)


def row_chance(drawn, row):
    """The sum over the orderings that agree with a row."""
    rank = np.where(RANKS[row] == 0, 9, RANKS[row])
    log_worth = sum(term_values(drawn, row).values())
    agreeing = [
        ordering
        for ordering in permutations(np.flatnonzero(PRESENT[row]))
        if (np.diff(rank[list(ordering)]) >= 0).all()
    ]
    return sum(chance_of(each, log_worth, drawn["choice_order"]) for each in agreeing)


def weighted_prior(size, seed=0, choice_order=None):
    """Draws from the prior, and the weights that make them the posterior."""
    drawn = draw_prior(np.random.default_rng(seed), size)
    if choice_order is not None:
        drawn["choice_order"][:] = choice_order
    weight = np.prod([row_chance(drawn, row) ** MASS[row] for row in range(len(RANKS))], axis=0)
    return drawn, weight / weight.sum()


def long_table():
    """The same data, with a row for each entry."""
    row, item = np.nonzero(PRESENT)
    return pd.DataFrame(
        {
            "row": row,
            "item": np.array(ITEMS)[item],
            "price": PRICE[item],
            "party": np.array(["left", "right"])[PARTY[item]],
            "age": AGE[row],
            "year": YEAR[row],
            "shelf": SHELF[row, item],
        }
    )
