"""When a run is checked."""

from epljax.inference import _run
from epljax.inference.warmup import _trial

import epljax


def test_a_long_way_is_checked_early_and_still_reaches_its_goal(small_data, monkeypatch):
    checks, converged = [], _run.Run.converged

    def watched(run, min_ess):
        checks.append(run.iterations)
        return converged(run, min_ess)

    monkeypatch.setattr(_run.Run, "converged", watched)
    epljax.fit(small_data, min_ess=40_000)
    usual = checks[0]
    checks.clear()
    monkeypatch.setattr(_run, "_LONG_WAY", 0)
    fit = epljax.fit(small_data, min_ess=40_000)
    assert usual / 2 < checks[0] < usual
    assert fit.converged and fit.diagnostics.ess >= 40_000


def test_a_trial_that_mixes_well_is_the_first_leg(small_data, monkeypatch):
    starts, leg = [], _run._add_leg
    monkeypatch.setattr(_run, "_add_leg", lambda run, *x: starts.append(run.draws) or leg(run, *x))
    fit = epljax.fit(small_data, model="standard", min_ess=20_000)
    assert fit.converged and starts[0] == _trial._LONGEST_FIRST_ATTEMPT
