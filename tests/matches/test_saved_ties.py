"""Fits of the oracle's games, with what the release that saved them said. Never remake these."""

import json
from pathlib import Path

import davidson_oracle as oracle
import numpy as np
import pytest

import epljax

STORAGE = Path(__file__).parents[1] / "storage"
pytestmark = pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")


def opened(folder, name, games):
    fit = epljax.load(STORAGE / folder / f"{name}.nc")
    said = json.loads((STORAGE / folder / "tied.json").read_text("utf-8"))[name]
    np.testing.assert_allclose(fit.elpd(games).pointwise, said["elpd"], atol=1e-5)
    assert fit.predictive.versus("Ash", "Birch").ahead == pytest.approx(said["ahead"], abs=1e-4)
    return fit, said


@pytest.mark.parametrize("name", ["tied_pairs", "tied_regression"])
@pytest.mark.parametrize("more", [0, pytest.param(4, marks=pytest.mark.long)])
def test_the_ties_of_format_3_stay_unreported(games, name, more, tmp_path):
    fit, said = opened("format_3", name, games)
    np.testing.assert_allclose(np.array(said["elpd"])[oracle.GAMES[:, 2] == 1], 0, atol=1e-5)
    (fit.extend(more) if more else fit).save(tmp_path / "again.nc")
    again = epljax.load(tmp_path / "again.nc")
    assert again.tie is None and again.predictive.versus("Ash", "Birch").tie == 0
    np.testing.assert_array_equal(again.log_likelihood[:, :16], fit.log_likelihood)


def test_the_ties_of_format_4_are_outcomes(games):
    fit, said = opened("format_4", "tied_pairs", games)
    assert fit.tie[-1, -1] == pytest.approx(said["last_tie"])
