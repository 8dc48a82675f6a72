"""Each plot shows the numbers of its table, under the right names, as typed."""

import subprocess
import sys
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from made_up import made_up, with_data
from matplotlib.figure import Figure

from epljax import InputError, Rankings, plots

NAMES = ("<b>A&B</b>", "$5 $10", "_x", r"$\frac{$", "Kimi Räikkönen")


@pytest.fixture(scope="module")
def fit(small_fit):
    return with_data(small_fit, items=NAMES)


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def texts(labels):
    return [label.get_text() for label in labels]


def test_importing_the_plots_does_not_load_matplotlib():
    code = "import sys, epljax.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


OF_OTHER_FITS = "groups", "ratings", "effects", "standing_against", "walks", "calibration"


@pytest.mark.parametrize(
    "plot",
    [
        *(getattr(plots, name) for name in plots.__all__ if name not in OF_OTHER_FITS),
        partial(plots.discrepancies, pairwise=True),
        partial(plots.trace, item=NAMES[3]),
    ],
)
def test_every_plot_draws_on_the_given_axes_and_changes_nothing_else(plot, fit, ax):
    before = dict(matplotlib.rcParams), plt.get_fignums()
    assert plot(fit, ax=ax) is ax
    ax.figure.draw_without_rendering()  # The fourth name would fail here as mathematics.
    assert (dict(matplotlib.rcParams), plt.get_fignums()) == before


def test_heat_maps_pair_each_name_with_its_numbers(fit):
    predictive = fit.predictive
    for plot, table in [
        (plots.rank_probabilities, predictive.rank_probabilities().T),
        (plots.discrepancies, predictive.discrepancies(signed=True).T),
        (plots.pairwise_probabilities, predictive.pairwise_probabilities()),
    ]:
        ax = plot(fit, ax=Figure().subplots())
        rows, columns = texts(ax.get_yticklabels()), texts(ax.get_xticklabels())
        assert sorted(rows) == sorted(NAMES)
        expected = table.rename(columns=str).loc[rows, columns]
        np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), expected)


def test_the_marked_choice_order_is_outlined(fit, ax):
    plots.stage_probabilities(fit, mark=[1, 2, 0, 4, 3], ax=ax)
    np.testing.assert_array_equal(ax.images[0].get_array(), fit.stage_probabilities())
    centres = [patch.get_center().tolist() for patch in ax.patches]
    assert centres == [[1, 0], [2, 1], [0, 2], [4, 3], [3, 4]]


def test_worths_are_given_the_most_probable_choice_order(fit, ax):
    plots.worths(fit, ax=ax)
    medians = fit.worth_summary()["median"][texts(ax.get_yticklabels())]
    np.testing.assert_allclose(np.exp(ax.lines[0].get_xdata()), medians, rtol=1e-4)


def test_the_standing_is_drawn_with_its_intervals(fit, ax):
    plots.standing(fit, ax=ax)
    table = fit.predictive.standing().loc[texts(ax.get_yticklabels())]
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), table["mean_position"])
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_array_equal(ends, table[["lower", "upper"]])


def test_observed_orderings_are_marked_at_their_observed_share(fit, ax):
    plots.predictive_distribution(fit, ax=ax)
    table = fit.predictive.distribution()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), table["probability"])
    seen = table["observed"][table["observed"] > 0]
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [seen.index, seen / fit.data.n])


def test_the_ladder_is_drawn_for_one_temperature_or_many():
    def ladder(beta, rate):
        diagnostics = SimpleNamespace(inverse_temperatures=beta, swap_rate=rate)
        return plots.swap_rates(SimpleNamespace(diagnostics=diagnostics), ax=Figure().subplots())

    assert "no swaps" in ladder([1.0], []).texts[0].get_text()
    assert [bar.get_height() for bar in ladder([1, 0.5, 0], [0.3, 0.6]).patches] == [0.3, 0.6]


def test_twenty_long_names_neither_overlap_nor_leave_the_figure():
    names = [f"Driver {k} of twenty Ångström de la Peña Żółć" for k in range(20)]
    data = Rankings([range(20)], [1], names)
    ax = plots.worths(made_up(data, np.zeros(20), np.arange(20)))
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    plt.close(ax.figure)
    assert len(boxes) == 20
    assert min(box.x0 for box in boxes) >= 0
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))
    assert "Larger means a better place" in ax.get_xlabel()


def test_long_names_keep_both_ends(fit, ax):
    plots.standing(with_data(fit, items=["First " + "x" * 99 + " last", *"bcde"]), ax=ax)
    assert "First " + "x" * 13 + "…" + "x" * 15 + " last" in texts(ax.get_yticklabels())


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (plots.trace, {"item": "nobody"}, "not an item"),
        (plots.trace, {"item": 5}, "from 0 to 4"),
        (plots.trace, {"ax": [None]}, "one matplotlib Axes"),
        (plots.stage_probabilities, {"mark": [1, 2, 3, 4, 5]}, "subtract 1"),
        (plots.discrepancies, {"limit": 0}, "positive"),
    ],
)
def test_bad_input_is_refused(fit, plot, options, message):
    with pytest.raises(InputError, match=message):
        plot(fit, **options)
