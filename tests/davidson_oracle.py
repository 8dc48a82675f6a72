"""Davidson's model, written out. It shares no code with the package.

A game is (first side, second side, result), where the result is 0, 1 or 2 for a win of the first
side, a tie and a loss.
"""

import numpy as np
import pandas as pd

TEAMS = ["Ash", "Birch", "Cedar"]
GAMES = np.array(
    [
        *[(0, 1, 0)] * 3,
        *[(0, 1, 1), (1, 0, 0), (1, 0, 1), (1, 0, 2)],
        *[(0, 2, 0), (2, 0, 0), (2, 0, 2), (2, 0, 1)],
        *[(1, 2, 0), (1, 2, 1), (2, 1, 0)],
    ]
)
TIE_SCALE = 2.5


def chances(first, second, tie):
    """Of a win, a tie and a loss, along a new last axis, from two log worths and ν."""
    one, other = np.exp(first), np.exp(second)
    odds = np.stack(np.broadcast_arrays(one, tie * np.sqrt(one * other), other), axis=-1)
    return odds / odds.sum(axis=-1, keepdims=True)


def chance_of_games(log_worth, tie, games=GAMES, home=0.0):
    """By (draw, game)."""
    first, second, result = games.T
    each = chances(log_worth[:, first] + np.c_[home], log_worth[:, second], tie[:, None])
    return each[:, np.arange(len(games)), result]


def grid_posterior(a=(1, 1, 1), games=GAMES, points=71):
    """The log worths of three teams and ν at each point of a grid, and its exact probability."""
    axis = np.linspace(-8, 8, points)
    second, third, log_tie = (x.ravel() for x in np.meshgrid(axis, axis, axis))
    log_worth = np.column_stack([0 * second, second, third])
    log_worth -= np.log(np.exp(log_worth).sum(axis=1, keepdims=True))
    prior = np.exp(log_worth @ a - (log_tie / TIE_SCALE) ** 2 / 2)
    weight = prior * chance_of_games(log_worth, np.exp(log_tie), games).prod(axis=1)
    return log_worth, np.exp(log_tie), weight / weight.sum()


def weighted_regression_prior(size, *, ties=True):
    """Draws from the prior of "(1 | item) + first_side", and weights that make them the posterior.

    The side is 1 or 0 in each game, so its standard deviation is a half.
    """
    rng, games = np.random.default_rng(0), GAMES if ties else GAMES[GAMES[:, 2] != 1]
    sd, home = rng.exponential(size=size), rng.normal(0, 2.5 / 0.5, size)
    log_worth = sd[:, None] * rng.normal(size=(size, 3))
    tie = np.exp(rng.normal(0, TIE_SCALE, size)) * ties
    weight = chance_of_games(log_worth, tie, games, home).prod(axis=1)
    return {"sd": sd, "home": home, "log_worth": log_worth, "tie": tie}, weight / weight.sum()


def table(games=GAMES, teams=TEAMS):
    """The games as a file of results has them, one every other month from January 2020."""
    first, second, result = games.T
    return pd.DataFrame(
        {
            "date": [f"{2020 + k // 6 % 9}-{1 + 2 * (k % 6):02}-01" for k in range(len(games))],
            "home": np.array(teams)[first],
            "away": np.array(teams)[second],
            "home_goals": 2 - result,
            "away_goals": 1,
        }
    )
