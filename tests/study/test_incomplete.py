"""Studies of top-k, tied and subset rankings."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from studies import data_sets

from epljax import InputError, PaperSampler, Prior, study


def test_cells_are_cut_from_the_rankings_of_the_complete_study():
    whole = study.Study(K=5, n=[4, 9])
    [_, (truth, complete)] = data_sets(whole)
    cells = data_sets(replace(whole, top=[2, 7], field=[5, 3]))
    assert len(cells) == 8
    for (_, few), (own, data) in zip(cells[::2], cells[1::2], strict=True):
        assert np.array_equal(own.log_worth, truth.log_worth)
        assert np.array_equal(few.ranks, data.ranks[:4])
    assert np.array_equal(cells[3][1].ranks, np.where(complete.ranks < 2, complete.ranks, -1))
    assert np.array_equal(cells[7][1].orderings, complete.orderings)
    assert cells[1][0].choice_order.tolist() == [r for r in truth.choice_order if r < 3]


@pytest.mark.parametrize(
    ("prior", "chances"),
    [
        (Prior(choice_order="top_or_bottom"), {"012": 1, "021": 1, "201": 1, "210": 1}),
        (
            Prior(choice_order={(3, 0, 2, 1): 1, (0, 2, 1, 3): 2, (1, 0, 2, 3): 1}),
            {"021": 3, "102": 1},
        ),
        (Prior(q=[2, 1, 1, 9]), {"012": 3, "021": 3, "102": 2, "201": 2, "120": 1, "210": 1}),
    ],
)
def test_a_smaller_field_draws_from_the_prior_that_it_is_fitted_with(prior, chances):
    design = study.Study(K=4, n=1, field=3, priors={"own": prior}, replicates=600)
    seen = Counter("".join(map(str, truth.choice_order)) for truth, _ in data_sets(design))
    expected = np.array(list(chances.values())) * 600 / sum(chances.values())
    assert stats.chisquare([seen[order] for order in chances], expected).pvalue > 1e-4


@pytest.mark.long
@pytest.mark.parametrize(
    ("stated", "fitted"),
    [
        (Prior(q=[2, 1, 1, 9]), Prior(q=[2, 1, 1])),
        (Prior(choice_order="top_or_bottom"), Prior(choice_order="top_or_bottom")),
        (
            Prior(choice_order={(3, 0, 2, 1): 1, (0, 2, 1, 3): 2, (1, 0, 2, 3): 1}),
            Prior(choice_order={(0, 2, 1): 0.75, (1, 0, 2): 0.25}),
        ),
    ],
)
def test_a_smaller_field_is_fitted_with_its_own_ranks_of_the_prior(stated, fitted):
    design = study.Study(K=4, n=5, field=3, priors={"own": stated})
    [(_, fit)] = data_sets(design, study.Method())
    assert fit.prior == fitted


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": [2, 2]}, "top must list one or more numbers, each once"),
        ({"tied": [0.1, 1]}, "tied is the chance"),
        ({"field": 2}, 'field 2: Each ranking .* choice_order = "standard"'),
        ({"K": 20, "top": 3}, 'K = 20, .* top 3: .* a prior with choice_order = "standard"'),
        ({"field": 3, "priors": {"own": Prior(a=[1, 2, 3, 4, 5])}}, "Unequal a"),
        ({"top": 2, "sampler": PaperSampler()}, "PaperSampler"),
    ],
)
def test_a_study_that_cannot_run_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        study.Study(**{"K": 5, "n": 10} | options)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
@pytest.mark.parametrize(
    "kind",
    [{"top": 2}, {"tied": 0.4}, {"field": 4}, {"priors": {"learned": Prior(a="learn")}}],
    ids=["top", "tied", "field", "learned"],
)
def test_calibration(kind, tmp_path):
    design = study.Study(K=5, n=20, replicates=1_000, calibration=True, **kind)
    results = study.run(design, tmp_path)
    tests = results.calibration()
    print(results.summary().T, tests, sep="\n")
    # Any change to the sampler draws afresh, and a correct one should not fail once in a hundred.
    assert (tests["fits"] == 1_000).all() and tests["adjusted_p_value"].min() > 1e-3
