"""Fourteen games among three teams, with one plain fit and one regression."""

import davidson_oracle as oracle
import pytest

import epljax


@pytest.fixture(scope="session")
def read_games():
    sides = {"columns": ["home", "away"], "scores": ["home_goals", "away_goals"]}
    return lambda table: epljax.read(table, layout="pairs", best="high", **sides)


@pytest.fixture(scope="session")
def games(read_games):
    return read_games(oracle.table())


@pytest.fixture(scope="session")
def games_fit(games):
    return epljax.fit(games, model="standard")


@pytest.fixture(scope="session")
def home_fit(games):
    return epljax.fit_regression(games, "(1 | item) + first_side", model="standard")


@pytest.fixture(scope="session")
def exact():
    return oracle.grid_posterior()
