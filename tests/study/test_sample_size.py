"""The n at which a score's mean reaches a target, on power curves that are known."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from studies import with_rows

import epljax
from epljax import study

SIZES = np.array([20, 40, 60, 80, 120])
EFFECT, CRITICAL = 0.3, stats.norm.ppf(0.95)


@pytest.mark.parametrize("nested", [True, False])
def test_the_interval_covers_the_n_of_a_z_test(nested, tmp_path):
    rng, studies, covered = np.random.default_rng(0), 120, 0
    true = ((CRITICAL + stats.norm.ppf(0.8)) / EFFECT) ** 2
    keys = {"K": 2, "n": SIZES.tolist(), "replicates": 200}
    for _ in range(studies):
        noise = rng.normal(size=(len(SIZES), 200))
        if nested:
            noise = np.cumsum(noise * np.diff(SIZES, prepend=0)[:, None] ** 0.5, 0)
            noise /= SIZES[:, None] ** 0.5
        rejected = noise + EFFECT * SIZES[:, None] ** 0.5 > CRITICAL
        rows = (
            {"n": n, "replicate": replicate, "rejects": own}
            for n, by_replicate in zip(keys["n"], (1.0 * rejected).tolist(), strict=True)
            for replicate, own in enumerate(by_replicate, 1)
        )
        found = with_rows(tmp_path, keys, rows).sample_size("rejects", 0.8, level=0.8).iloc[0]
        covered += found["lower"] <= true <= found["upper"]
    # Rounding the bounds outwards adds a little to the 80%.
    assert stats.binom.ppf(0.001, studies, 0.8) <= covered <= stats.binom.ppf(0.999, studies, 0.85)


def test_each_line_gets_its_n_or_a_note(tmp_path):
    data = epljax.Rankings.from_orderings([[0, 1]])
    design = study.Study(
        K=2,
        n=[10, 40],
        replicates=2,
        factors={"scale": [1, 10, "tiny", None]},
        generate=lambda rng, cell: (data, cell),
        methods={"any": id},
    )
    factor = {1: 1, 10: 10, "tiny": 0.1, None: np.nan}
    scores = {"x": lambda _, cell: factor[cell["scale"]] * np.log2(cell["n"] / 10 * 2)}
    scores["minus"] = lambda *given: -scores["x"](*given)
    results = study.run(design, tmp_path, scores=scores)
    table = results.sample_size("x", 2)
    expected = [[20, 20, 20], [10, 1, 10], [np.nan, 40, np.inf], [np.nan] * 3]
    np.testing.assert_array_equal(table[["n", "lower", "upper"]], expected)
    notes = ["", "reached already at n = 10", "not reached by n = 40", "too few scores"]
    assert table["note"].tolist() == notes and table["method"].tolist() == ["any"] * 4
    assert results.sample_size("minus", -2, falling=True).equals(table)
    assert results.table["scale"].dropna().unique().tolist() == ["1", "10", "tiny"]


def test_a_score_of_0_or_1_gets_wilsons_interval(tmp_path):
    data, power = epljax.Rankings.from_orderings([[0, 1]]), {10: 0, 20: 0.5, 40: 1}
    design = study.Study(
        K=2,
        n=list(power),
        replicates=40,
        generate=lambda rng, cell: (data, (rng.random() < power[cell["n"]], cell["n"])),
        methods={"one": id, "same": id},
    )
    scores = {"rejects": lambda _, truth: truth[0], "place": lambda _, truth: truth[1] // 10}
    results = study.run(design, tmp_path, scores=scores)
    summary = results.summary().query("method == 'one'")
    hits = (40 * summary["rejects"]).round().astype(int)
    wanted = [stats.binomtest(each, 40).proportion_ci(method="wilson") for each in hits]
    np.testing.assert_allclose(summary[["rejects_lower", "rejects_upper"]], wanted, atol=1e-6)
    assert (summary["rejects_se"] > 0.02).all()
    # A score that is 1 in one cell and larger in others is no share.
    assert summary[["place_lower", "place_se"]].to_numpy().tolist() == [[1, 0], [2, 0], [4, 0]]

    bars = results.plot("rejects", Figure()).axes[0].containers[0].lines[2][0]
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], wanted, atol=1e-6)
    paired = results.paired("rejects", against="one")
    np.testing.assert_allclose(
        paired[["higher_upper", "difference_upper"]], wanted[0][1], atol=1e-6
    )
    assert results.sample_size("rejects", 0.99)["upper"].tolist() == [np.inf] * 2
