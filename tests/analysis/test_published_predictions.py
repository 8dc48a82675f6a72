"""Predictions on the data of Johnson, Henderson and Boys.

The F1 figures are their tables 2 and 3. The song figures are exact: every choice order was
enumerated and the worths were integrated out by importance sampling.
"""

import numpy as np
import pytest

# fmt: off
CHAMPIONSHIP = (
    "Lewis Hamilton", "Sebastian Vettel", "Kimi Räikkönen", "Max Verstappen", "Valtteri Bottas",
    "Daniel Ricciardo", "Nico Hülkenberg", "Sergio Perez", "Kevin Magnussen", "Carlos Sainz Jr",
    "Fernando Alonso", "Esteban Ocon", "Charles Leclerc", "Romain Grosjean", "Pierre Gasly",
    "Stoffel Vandoorne", "Marcus Ericsson", "Lance Stroll", "Brendon Hartley", "Sergey Sirotkin",
)
OBSERVED = (11, 17, 20), (5, 12, 20), (1, 12, 17), (2, 11, 17), (0, 8, 19), (2, 2, 13)
EXPECTED = {
    "f1_fit": ((10.37, 16.49, 20.19), (4.27, 12.60, 19.39), (1.89, 8.99, 18.45),
               (2.21, 9.70, 18.65), (1.64, 8.36, 18.30), (0.59, 4.90, 16.79)),
    "f1_standard_fit": ((5.20, 12.59, 20.63), (3.03, 8.64, 19.47), (1.31, 4.23, 14.98),
                        (1.35, 4.32, 15.00), (2.29, 6.89, 18.33), (0.76, 2.57, 10.86)),
}
AGGREGATES = {
    "f1_fit": (1, 2, 4, 3, 5, 6, 7, 11, 12, 10, 15, 17, 19, 18, 16, 14, 20, 9, 8, 13),
    "f1_standard_fit": (1, 2, 5, 4, 3, 10, 6, 8, 16, 9, 12, 14, 17, 15, 13, 7, 11, 18, 20, 19),
}
# fmt: on


@pytest.mark.parametrize(
    ("name", "mode", "probability", "discrepancy"),
    [
        ("song_fit", [3, 2, 1, 4, 5], 0.2325, 0.178),
        ("song_standard_fit", [2, 3, 1, 4, 5], 0.1217, 0.345),
    ],
)
def test_song_predictions(request, name, mode, probability, discrepancy):
    predictive = request.getfixturevalue(name).predictive
    assert (predictive.mode().ordering + 1).tolist() == mode
    assert predictive.mode().probability == pytest.approx(probability, abs=0.005)
    assert predictive.discrepancies().max().max() == pytest.approx(discrepancy, abs=0.005)


def test_the_standard_model_fails_the_check_on_the_song_data(song_standard_fit):
    assert song_standard_fit.predictive.p_values().loc["positions", "p_value"] < 0.01


@pytest.mark.parametrize("name", EXPECTED)
def test_f1_expected_counts(request, name):
    counts = request.getfixturevalue(name).predictive.top_counts((1, 3, 10))
    leaders = counts.loc[list(CHAMPIONSHIP[:6])]
    np.testing.assert_array_equal(leaders["observed"], OBSERVED)
    np.testing.assert_allclose(leaders["expected"], EXPECTED[name], rtol=0, atol=0.15)


@pytest.mark.parametrize("name", AGGREGATES)
def test_f1_aggregate_is_at_least_as_probable_as_the_published_one(request, name):
    predictive = request.getfixturevalue(name).predictive
    mode = predictive.mode()
    published = [CHAMPIONSHIP[place - 1] for place in AGGREGATES[name]]
    ours, theirs = predictive.log_probability([mode.items, published])
    assert ours >= theirs
    assert ours == pytest.approx(mode.log_probability)
    assert not mode.exact
