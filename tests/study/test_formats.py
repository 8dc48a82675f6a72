"""Folders of every format open, give their rankings back, and resume. Never remake a fixture."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from studies import borda, data_sets, header, lead, lines, noisy

from epljax import InputError, Prior, study
from epljax.study import Method

pytestmark = pytest.mark.filterwarnings("ignore:This study began under other versions")


@pytest.fixture
def fixture(tmp_path):
    return lambda name: shutil.copytree(Path(__file__).parent / name, tmp_path / name)


def test_format_1_opens_and_resumes(fixture):
    """An unfinished study whose last line is cut short."""
    saved = list(map(json.loads, lines(folder := fixture("format_1"))[:-1]))
    priors = {"early": Prior(a=2, q=[5, 4, 3, 2, 1])}
    design = study.Study(K=5, n=[5, 10], replicates=3, priors=priors, seed=11)
    old = study.load(folder)
    assert old.study == design and not old.complete and len(old.table) == len(saved) == 4

    def checksum(data, truth):
        return (data.orderings @ [1, 5, 25, 125, 625]).sum() + truth.worth[0]

    with pytest.warns(UserWarning, match="epljax 0.1.0 then"):
        scores = {"checksum": lambda fit, truth: checksum(fit.data, truth)}
        table = study.run(design, folder, scores=scores).table
    assert table["fit"].tolist() == [1, 2, 3, 4, 5, 6]
    for row in saved:
        assert table.iloc[row["fit"] - 1][list(row)].to_dict() == row
    # The new rows are nested with the old ones only if the same data are still simulated.
    for row, (truth, _) in zip(table.itertuples(), data_sets(design), strict=True):
        data = old.data(row.replicate, n=row.n)
        assert checksum(data, truth) == pytest.approx(row.checksum, abs=1e-9)


def test_format_1_grows_and_keeps_its_rows(fixture):
    old = study.load(folder := fixture("format_1"))
    saved = old.table.drop(columns="fit")
    grown = replace(old.study, replicates=4, n=[3, 5, 10])
    study.run(grown, folder, scores={"checksum": lambda fit, truth: 0})
    table = study.load(folder).table
    assert table["fit"].tolist() == list(range(1, 13))
    assert table[table["checksum"] != 0].drop(columns="fit").reset_index(drop=True).equals(saved)
    assert header(folder)["format"] == 4 and header(folder)["created_by"] == "epljax 0.1.0"


def test_format_2_opens_and_resumes_with_a_warning_of_other_versions(fixture):
    """An unfinished study, begun under an invented NumPy."""
    old = study.load(folder := fixture("format_2"))
    design, saved = study.Study(K=5, n=20, top=[5, 3], tied=0.4, replicates=2, seed=5), old.table

    def checksum(data, truth):
        return ((data.ranks + 1) @ 6 ** np.arange(5)).sum() + truth.worth[0]

    for row, (truth, _) in zip(saved.itertuples(), data_sets(design), strict=False):
        with pytest.warns(UserWarning, match="under NumPy 0.0, and have no checksum"):
            data = old.data(row.replicate, top=row.top)
        assert row.checksum == pytest.approx(checksum(data, truth), abs=1e-9)
    scores = {"checksum": lambda fit, truth: checksum(fit.data, truth)}
    with pytest.raises(InputError, match=r'"tied" \(\[0.4\] there, null here\)'):
        study.run(replace(design, tied=None), folder, scores=scores)
    with pytest.warns(UserWarning, match=f"numpy 0.0 then, {np.__version__} now"):
        results = study.run(design, folder, scores=scores)
    assert results.converged and results.table.iloc[: len(saved)].equals(saved)
    assert results.summary()[["top", "tied"]].to_numpy().tolist() == [[3, 0.4], [5, 0.4]]
    legend = results.plot(Figure()).legends[0].get_texts()
    assert [" ".join(text.get_text().split()) for text in legend] == [
        f"K = 5, flat, top {top}, tied 0.4" for top in (3, 5)
    ]
    assert json.loads(lines(folder)[-1])["versions"]["numpy"] == np.__version__


def test_format_3_opens_and_resumes(fixture):
    """It grew once, and lacks its last rows."""
    old = study.load(folder := fixture("format_3"))
    truths = {
        "normal": study.Thurstone([2, 1, 0, 0, 0], [1, 1, 2, 1, 1]),
        "camps": study.MixtureTruth(
            [2, 1], [study.Mallows([4, 3, 2, 1, 0], 0.7), study.Truth([0, 4, 1, 3, 2], range(5))]
        ),
    }
    methods = {"early": Method(prior=Prior(q=[5, 4, 3, 2, 1])), "borda": borda}
    design = study.Study(K=5, n=[6, 20], replicates=2, truth=truths, methods=methods, seed=7)
    assert replace(old.study, methods=methods) == design and len(old.table) == 13
    for row in old.table.itertuples():  # Each is checked against the digest in its rows.
        assert old.data(row.replicate, truth=row.truth, n=row.n).n == row.n
    scores = {"first": lambda result, truth: {"fitted": hasattr(result, "worth")}}
    with pytest.raises(InputError, match='lacks its function "borda"'):
        study.run(old.study, folder, scores=scores)
    # The three missing rows share their data with saved ones, whose digests they must match.
    results = study.run(design, folder, scores=scores)
    assert results.converged and results.table.merge(old.table).equals(old.table)


def test_format_3_with_a_generator_resumes_on_the_same_data(fixture):
    old = study.load(folder := fixture("format_3_generated"))
    with pytest.raises(InputError, match='lacks its function "noisy"'):
        old.data(1)
    design = replace(old.study, generate=noisy, methods={"borda": borda, "again": borda})
    results = study.run(design, folder, scores={"lead": lead})
    assert results.table["lead_size"].tolist() == old.table["lead_size"].repeat(2).tolist()
    assert borda(results.data(2))[4] == old.table["lead_size"][1]


def test_format_4_opens_and_resumes(fixture):
    """A calibration with a score in Python, which lacks its last row."""
    old = study.load(folder := fixture("format_4"))
    assert old.study == study.Study(K=5, n=8, replicates=20, calibration=True, seed=13)
    assert len(old.table) == 19 and (old.calibration()["fits"] == 19).all()

    def checksum(fit, truth, base=5):
        return (fit.data.orderings @ base ** np.arange(5)).sum()

    for row in old.table.itertuples():
        assert (old.data(row.replicate).orderings @ 5 ** np.arange(5)).sum() == row.checksum
    results = study.run(old.study, folder, scores={"checksum": checksum})
    assert results.converged and results.table[:19].equals(old.table)
