"""One small study that the other runs are compared with. All tests share its compiled program."""

import pytest

from epljax import Prior, study


@pytest.fixture(scope="session")
def design():
    priors = {"flat": Prior(), "=1+1 $x^$": Prior(q=[16, 8, 4, 2, 1])}
    return study.Study(K=5, n=[6, 20], replicates=6, priors=priors, seed=3)


@pytest.fixture(scope="session")
def reference(design, tmp_path_factory):
    scores = {"@first": lambda fit, truth: fit.worth[..., 0].mean() - truth.worth[0]}
    return study.run(design, tmp_path_factory.mktemp("study") / "a" / "b", scores=scores, csv=True)
