"""Studies of top-k, tied and subset rankings, and the versions that a study records."""

import json
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from epljax import InputError, PaperSampler, Prior, study
from epljax.study import _run, _versions
from epljax.study._design import Grid
from epljax.study._scores import alike, recovery
from epljax.study._simulate import simulate

FORMAT_2 = Path(__file__).parent / "format_2"
DESIGN = study.Study(K=5, n=20, top=[5, 3], tied=0.4, replicates=2, seed=5)


def data_of(design):
    return [simulate(design, *Grid(design).locate(index)) for index in range(design.fits)]


def checksum(data, truth):
    return ((data.ranks + 1) @ 6 ** np.arange(5)).sum() + truth.worth[0]


def test_cells_are_cut_from_the_rankings_of_the_complete_study():
    whole = study.Study(K=5, n=[4, 9])
    [_, (truth, complete)] = data_of(whole)
    cells = data_of(replace(whole, top=[2, 7], field=[5, 3]))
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
    seen = Counter("".join(map(str, truth.choice_order)) for truth, _ in data_of(design))
    expected = np.array(list(chances.values())) * 600 / sum(chances.values())
    assert stats.chisquare([seen[order] for order in chances], expected).pvalue > 1e-4
    fitted = Grid(design).cells[0].fitted_prior(study.Method())
    assert fitted.q in (None, (2, 1, 1))
    assert fitted.choice_order in (None, "top_or_bottom", {(0, 2, 1): 0.75, (1, 0, 2): 0.25})


def test_ranks_that_are_never_separated_count_as_one():
    [(truth, data)] = data_of(
        study.Study(K=4, n=5, top=2, truth=study.Truth([2, 0, 3, 1], [0] * 4))
    )
    orders = np.array([[2, 0, 3, 1], [3, 0, 2, 1], [0, 1, 2, 3], [0, 2, 1, 3]])
    assert recovery(orders, np.zeros((4, 4)), truth, 0.9, alike(data))["probability"] == 0.5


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


def test_format_2_opens_and_resumes_with_a_warning_of_other_versions(tmp_path):
    """The fixture is an unfinished study, begun under an invented NumPy. Never regenerate it."""
    folder = shutil.copytree(FORMAT_2, tmp_path / "old")
    saved = study.load(folder).table
    for row, (truth, data) in zip(saved.itertuples(), data_of(DESIGN), strict=False):
        assert row.checksum == pytest.approx(checksum(data, truth), abs=1e-9)
    scores = {"checksum": lambda fit, truth: checksum(fit.data, truth)}
    with pytest.raises(InputError, match=r'"tied" \(\[0.4\] there, null here\)'):
        study.run(replace(DESIGN, tied=None), folder, scores=scores)
    with pytest.warns(UserWarning, match=f"numpy 0.0 then, {np.__version__} now"):
        results = study.run(DESIGN, folder, scores=scores)
    assert results.converged and results.table.iloc[: len(saved)].equals(saved)
    assert results.summary()[["top", "tied"]].to_numpy().tolist() == [[3, 0.4], [5, 0.4]]
    legend = results.plot(Figure()).legends[0].get_texts()
    assert [" ".join(text.get_text().split()) for text in legend] == [
        f"K = 5, flat, top {top}, tied 0.4" for top in (3, 5)
    ]
    last = json.loads((folder / "rows.jsonl").read_text().splitlines()[-1])
    assert last["versions"]["numpy"] == np.__version__


def test_versions_are_recorded_and_a_worker_with_others_is_warned_of(tmp_path, monkeypatch):
    def elsewhere(work, indices, resources):
        for index in map(int, indices):
            versions = {**work.began, "jax": "0.0"}
            yield Grid(work.study).labels(index) | {"status": "failed", "versions": versions}

    monkeypatch.setattr(_run.Work, "__call__", elsewhere)
    monkeypatch.setattr(_run, "write_outputs", lambda *_: None)
    with pytest.warns(UserWarning) as caught:
        study.run(study.Study(K=5, n=5, replicates=3), tmp_path)
    assert sum("on a worker: jax" in str(each.message) for each in caught) == 1
    header = json.loads((tmp_path / "study.json").read_text())
    assert header["versions"] == _versions.installed() and "numpy" in header["versions"]
    assert header["format"] == 1 and "top" not in header["study"]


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
