"""`epljax check`: its exact values are right, and it can fail."""

from itertools import permutations

import numpy as np
import oracle
import pytest
from scipy.special import logsumexp

import epljax
from epljax.cli import main
from epljax.cli.check import _exact, _trials


@pytest.mark.parametrize("ballots", [_trials.COMPLETE, _trials.TOP_TWO])
def test_the_quadrature_has_settled_and_agrees_with_draws_from_the_prior(ballots):
    """The command shows only its distance from these values, so they are asked for directly."""
    exact, finer = (_exact.exact_moments(ballots, 4, nodes) for nodes in (32, 44))
    assert (abs(exact.mean - finer.mean) < 0.01 * exact.sd / np.sqrt(_trials._ESS)).all()
    rng, orderings = np.random.default_rng(0), np.array(list(permutations(range(4))))
    worth, order = rng.dirichlet(np.ones(4), 60_000), rng.choice(orderings, 60_000)
    each = oracle.log_prob(orderings, np.log(worth), order)
    log_likelihood = sum(
        count * logsumexp(each[:, (orderings[:, : len(ballot)] == ballot).all(axis=1)], axis=1)
        for ballot, count in ballots.items()
    )
    weight = np.exp(log_likelihood - logsumexp(log_likelihood))
    gaps = _exact.quantities(worth, order) - exact.mean
    assert (abs(weight @ gaps) < 4.5 * np.sqrt(weight**2 @ gaps**2)).all()
    np.testing.assert_allclose(np.sqrt(weight @ gaps**2), exact.sd, rtol=0.15)


@pytest.mark.long
def test_this_machine_passes_and_a_slightly_wrong_posterior_does_not(run, run_json, monkeypatch):
    document = run_json("check", "--device", "cpu")
    assert document["passed"] and document["device"].startswith("1 cpu")
    assert [trial["precision"] for trial in document["trials"]] == ["float32"] * 3
    assert [trial["fits"] for trial in document["trials"]] == [1, 1, 256]
    fit, prior = epljax.fit, epljax.Prior(a=1.2)
    monkeypatch.setattr(epljax, "fit", lambda data, **options: fit(data, prior=prior, **options))
    printed = run("check", code=3).stdout
    assert printed.count("FAILED") == 2 and "Do not rely" in printed


@pytest.mark.parametrize(
    ("converged", "error", "code"), [(2, 4.9, 0), (2, 5.1, 3), (2, np.nan, 3), (1, 0.0, 3)]
)
def test_the_verdict(run, run_json, monkeypatch, converged, error, code):
    trial = _trials.Trial("batch", "float32", 2, converged, 100.0, error)
    monkeypatch.setattr(_trials, "run_trials", lambda *_: [trial])
    assert ("FAILED" in run("check", code=code).stdout) == bool(code)
    assert run_json("check", code=code)["passed"] == (not code)


def test_a_missing_device_is_bad_input(run):
    assert "finds no 'tpu'" in run("check", "--device", "tpu", code=2).stderr


def test_every_command_that_computes_takes_threads():
    flags = {name: {x.name for x in command.params} for name, command in main.commands.items()}
    assert [name for name in flags if "threads" not in flags[name]] == ["inspect"]
