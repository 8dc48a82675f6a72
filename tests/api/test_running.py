"""Ctrl-C, and what a long run says of its progress. The clock is ours, so nothing is timed."""

import re
import time

import numpy as np
import pytest
from interrupts import clock, keyboard
from monte_carlo import assert_mean, mean_and_error

import epljax

LONG = {"draws": 20_000, "chains": 4}
LINE = (
    r"Sampling, after (\d+) (seconds|minutes)\. About (\d+) (seconds|minutes) left at this pace\."
)


def seconds(number, unit):
    return int(number) * (60 if unit == "minutes" else 1)


def test_a_long_run_tells_a_log_how_long_it_has_left(small_data, capsys):
    with clock(0.2):
        epljax.fit(small_data, **LONG)
        whole = time.monotonic()
    lines = [re.fullmatch(LINE, line) for line in capsys.readouterr().err.splitlines()]
    assert [seconds(*line.groups()[:2]) for line in lines] == [30, 60]
    for line in lines:
        after, left = seconds(*line.groups()[:2]), seconds(*line.groups()[2:])
        assert after + left == pytest.approx(whole, abs=5)


def test_a_short_run_or_a_silenced_one_says_nothing(small_data, capsys):
    with clock(0.01):
        epljax.fit(small_data, **LONG)
    with clock(10):
        epljax.fit(small_data, **LONG, progress=False)
    assert capsys.readouterr() == ("", "")
    epljax.fit(small_data, **LONG, progress=True)
    assert "Sampling" in capsys.readouterr().err


def test_ctrl_c_gives_the_draws_so_far_which_can_be_extended(small_data, small_fit):
    stopped = pytest.warns(epljax.ConvergenceWarning, match="stopped before it finished")
    with keyboard() as press, clock(0.01, 12, press), stopped:
        fit = epljax.fit(small_data, **LONG)
    made = fit.log_worth.shape[1]
    assert not fit.converged and 0 < made < 2_000 and "NOT CONVERGED" in fit.summary()
    assert_mean(fit.worth, *mean_and_error(small_fit.worth))
    longer = fit.extend(100)
    assert longer.converged and longer.log_worth.shape[1] == made + 100
    np.testing.assert_array_equal(longer.log_worth[:, :made], fit.log_worth)


def test_ctrl_c_before_any_draw_is_raised(small_data):
    with keyboard() as press, clock(0.01, 2, press), pytest.raises(KeyboardInterrupt):
        epljax.fit(small_data)


def test_ctrl_c_in_an_extension_keeps_the_old_draws_and_the_new(small_fit):
    with keyboard() as press, clock(0.01, 8, press), pytest.warns(epljax.ConvergenceWarning):
        longer = small_fit.extend(20_000)
    made = small_fit.log_worth.shape[1]
    assert made < longer.log_worth.shape[1] < 2_000
    np.testing.assert_array_equal(longer.log_worth[:, :made], small_fit.log_worth)
