"""One small study that the other runs are compared with. Most tests share its compiled programs."""

import pytest
from studies import data_sets, first_worth

from epljax import Prior, study


@pytest.fixture(scope="session")
def design():
    priors = {"flat": Prior(), "=1+1 $x^$": Prior(q=[16, 8, 4, 2, 1])}
    return study.Study(K=5, n=[6, 20], replicates=6, priors=priors, seed=3)


@pytest.fixture(scope="session")
def reference(design, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "a" / "b"
    return study.run(design, folder, scores={"@first": first_worth}, csv=True)


@pytest.fixture(scope="session")
def fitted(design):
    """The truth and the fit behind each row of the same study."""
    return data_sets(design, study.Method())
