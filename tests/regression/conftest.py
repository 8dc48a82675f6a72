"""One small data set with every kind of ranking and of covariate, and its one compiled fit."""

import numpy as np
import pytest
import regression_oracle as oracle
from made_up import rankings

import epljax


@pytest.fixture(scope="session")
def shop():
    ranks = np.where(oracle.RANKS > 0, oracle.RANKS - 1, -1)
    data = rankings(
        ranks, oracle.PRESENT, tuple(oracle.ITEMS), counts=oracle.COUNTS, weights=oracle.WEIGHTS
    )
    return data.with_covariates(
        items={"price": oracle.PRICE, "party": np.array(["left", "right"])[oracle.PARTY]},
        rankings={"age": oracle.AGE, "year": oracle.YEAR, "sex": list("fmffmmf")},
        entries={"shelf": oracle.SHELF},
    )


@pytest.fixture(scope="session")
def shop_fit(shop):
    return epljax.fit_regression(shop, oracle.FORMULA, min_ess=2_000)
