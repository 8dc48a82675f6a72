"""What the text, the page, JSON, CSV and ArviZ say of fits of each kind, from made-up draws."""

import hashlib
import html
import json
import re
from itertools import permutations

import incomplete_oracle
import numpy as np
import pandas as pd
import pytest
from made_up import made_up, of_draws, rankings, with_data
from matplotlib.figure import Figure

import epljax
from epljax import Prior, Rankings, plots

ITEMS = tuple("ABCDEF")
THETA = np.array([1.5, 1.0, 0.5, 0.0, -0.5, -1.0])


@pytest.fixture
def said(tmp_path, no_pictures, json_of):
    """Every form of a fit's results, each as one line of text; the JSON; and the CSV tables."""

    def said(fit, reference=None):
        fit.to_csv(tmp_path, overwrite=True, reference=reference)
        tables = {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}
        document = json_of(fit, *(["--reference", reference] if reference else []))
        as_json = json.dumps(document)
        fit.report(page := tmp_path / "page.html", overwrite=True, reference=reference)
        texts = [fit.summary(reference), fit._repr_html_(), page.read_text("utf-8"), as_json]
        texts.append(" ".join(tables["notes"]["text"]))
        return [" ".join(text.split()) for text in texts], document, tables

    return said


def everywhere(texts, phrase):
    return all(phrase in text for text in texts)


def test_a_reverse_order_is_explained_and_a_large_worth_is_called_worse(said):
    data = epljax.simulate(np.exp(THETA), range(5, -1, -1), n=60, items=ITEMS)
    texts, document, tables = said(made_up(data, THETA, np.arange(6)[::-1]))
    assert everywhere(texts, "rankers settle last place first, then places 5 to 1 in turn.")
    assert everywhere(texts, "no clear sign of misfit")
    assert "a larger worth means a worse place" in texts[0]
    assert document["worths"]["larger_worth_means"] == "a worse place"
    assert set(tables["worths"]["larger_worth_means"]) == {"a worse place"}
    assert [row["item"] for row in document["standing"]] == list("FEDCBA")
    assert (document["prior_conflict"], document["learned_a"], document["notes"]) == (
        None,
        None,
        [],
    )


def test_misfit_comes_with_the_largest_discrepancy_and_a_next_step(said):
    data = Rankings([range(6), range(5, -1, -1)], [700, 300], ITEMS)
    fit = made_up(data, np.zeros(6), np.arange(6), noise=1e-3)
    texts, document, _ = said(fit)
    assert everywhere(texts, "The model does not fit the data")
    assert everywhere(texts, "in 70% of the rankings, and the model predicts 17%")
    assert "fit_mixture(" in texts[0] and "--groups" in document["checks"]["message"]
    gap = document["checks"]["largest_discrepancy"]
    assert gap["observed"] - gap["predicted"] == fit.predictive.discrepancies().max().max()
    assert ITEMS[gap["position"] - 1] == gap["item"] and document["checks"]["verdict"] == "failed"


def pairs(games, items):
    rows = [[list(game[1:])] if game[0] == "=" else list(game) for game in games]
    return Rankings.from_orderings(
        rows, items=list(items), counts=list(games.values()), incomplete="subsets"
    )


def test_a_failed_check_quotes_the_table_that_failed(said):
    cycle = {"AB": 800, "BA": 200, "BC": 700, "CB": 300, "CA": 750, "AC": 250}
    fit = made_up(pairs(cycle, "ABC"), np.zeros(3), [0, 1], model="standard", noise=0.01)
    texts, document, _ = said(fit)
    quoted = "in pairs: A is ahead of B in 80% of the 1,000 rankings with both, and the model pre"
    assert everywhere(texts, quoted) and not any("may not matter" in text for text in texts)
    assert not any("extended" in text.partition("This Python")[0] for text in texts)
    checks = fit.checks
    assert checks.verdict == "failed" and quoted in repr(checks)
    assert checks.discrepancy._asdict() == document["checks"]["discrepancy"]
    assert checks.discrepancy.observed == pytest.approx(0.8)
    assert fit.predictive.pairwise_discrepancies().loc["A", "B"] == pytest.approx(0.3, abs=0.02)


def test_the_verdict_allows_for_three_checks():
    """The data stray further and further from a fair coin."""
    verdicts = set()
    for wins in range(108, 126, 2):
        data = Rankings([[0, 1], [1, 0]], [wins, 200 - wins], ["A", "B"])
        checks = of_draws(data, [0, 0], [0, 1]).checks
        assert checks.p_value == pytest.approx(min(1, 3 * checks.p_values.min()))
        level = np.searchsorted([0.01, 0.05], checks.p_value, "right")
        assert checks.verdict == ["failed", "doubtful", "passed"][level]
        verdicts.add(checks.verdict)
    assert len(verdicts) == 3


def test_advice_names_only_a_model_that_can_be_fitted():
    items = [f"c{k}" for k in range(20)]
    ballots = Rankings.from_orderings(
        [items[:2], items[2:4]], items=items, counts=[50, 50], incomplete="keep"
    )
    with pytest.raises(epljax.InputError, match="too much unsaid"):
        epljax.fit(ballots, Prior(q=range(1, 21)))
    advice = made_up(ballots, np.zeros(20), range(20), model="standard").checks.message
    assert "extended" not in advice and 'try model="reverse"' in advice
    assert 'fit_mixture(data, groups=2, model="standard")' in advice
    alike = Rankings([range(6)], [50], ITEMS)
    advice = made_up(alike, np.zeros(6), range(6), model="standard").checks.message
    assert "let the extended model" in advice and "groups" not in advice


def test_pairs_lead_with_ratings_ranks_and_what_told_nothing(said):
    games = {"AB": 30, "BA": 20, "BC": 30, "CB": 20, "AC": 35, "CA": 15, "=AB": 12, "CD": 1}
    theta = [0.4, 0, -0.4, -1, -2]
    fit = made_up(pairs(games, "ABCDE"), theta, [0, 1], model="standard")
    texts, document, tables = said(fit, "B")
    assert everywhere(texts, "A is the best (probability")
    assert everywhere(texts, "12 of the 163 rankings (7.4%) are tied pairs")
    assert everywhere(texts, "2 items (D, E) rests much on the prior")
    assert everywhere(texts, "No ranking compares E with any other item")
    for text in texts[:3]:
        assert "rating is the log odds" in text and "groups that no" not in text
        assert not re.search("rankers settle|mean position|omes first|95%", text)
    assert "Against B, with a probability of at least 0.95: 1 higher, 3 lower" in texts[0]
    assert 'id="reference"' in texts[2] and document["silent_rankings"] == 12
    ratings, versus = fit.ratings("B"), fit.predictive.versus("A", "B")
    for table in pd.DataFrame(document["standing"]), tables["standing"]:
        assert table["appearances"].tolist() == [112, 112, 101, 1, 0]
        np.testing.assert_allclose(table["rating_lower"], ratings["lower"])
        assert table.loc[0, "ahead":"stands_higher"].tolist() == pytest.approx(versus[2:6])


def test_a_summary_of_many_items_stays_short_and_its_pictures_legible(tmp_path, no_pictures):
    theta = np.linspace(1, -1, 80)
    data = epljax.simulate(np.exp(theta), [0, 1], n=900, field=2)
    fit = made_up(data, theta, [0, 1], model="standard")
    assert len(repr(fit).splitlines()) < 40 and "65 more. fit.ratings() lists" in repr(fit)
    fit.report(tmp_path / "page.html")
    standing = (tmp_path / "page.html").read_text("utf-8").partition('<h2 id="fit"')[0]
    shown = [" ".join(x.split()[:4]) for x in re.findall('alt="(.*?)"', standing)]
    assert shown == ["The leaders.", "All the items. The", "The probability that the"]
    assert len(epljax.plots.ratings(fit, ax=Figure().subplots()).get_yticks()) < 15
    ax = epljax.plots.ratings(fit, "1", "elo", top=5, ax=Figure().subplots())
    leaders = fit.ratings("1", "elo")["rating"][:5]
    assert [label.get_text() for label in ax.get_yticklabels()] == list(leaders.index)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), leaders)


def test_stages_are_described_where_no_order_stands_out():
    data = epljax.simulate(np.ones(6), range(6), n=20, items=ITEMS)
    fit = made_up(data, THETA, [(*x, 1, 0) for x in permutations(range(2, 6))])
    text = " ".join(repr(fit).split())
    assert "No single choice order stands out" in text and "±" not in text
    assert "the worse places before the better" in text
    assert "stage 3-4: rank 3-6 (100%) stage 5: rank 2 (100%) stage 6: rank 1 (100%)" in text
    assert "none was drawn often enough" in text


def test_ranks_that_no_ranking_separates_are_a_set(said):
    ranks = epljax.simulate(np.exp(THETA), range(6), n=60).ranks
    data = rankings(np.where(ranks < 2, ranks, -1), ranks >= 0, ITEMS)
    fit = made_up(data, THETA, [(0, 1, *x) for x in permutations(range(2, 6))])
    [row] = fit.top_choice_orders().to_dict("records")
    assert (row["choice_order"], row["probability"]) == ((1, 2, 3, 4, 5, 6), 1)
    texts, document, tables = said(fit)
    assert everywhere(texts, "first place first, then 2nd place, then places 3-6.")
    assert everywhere(texts, "No ranking tells the ranks {3-6} apart")
    assert document["choice_order_summary"]["rank_sets"] == [[3, 4, 5, 6]]
    assert tables["choice_orders"]["with_sets"].tolist() == ["1 2 {3-6}"]
    assert fit.worth_summary([0, 1, 5, 4, 3, 2]).attrs["draws"] == 2_400


@pytest.fixture(scope="module")
def subsets():
    """The rows of test_incomplete_predictive, whose likelihood is then compiled once."""
    rng = np.random.default_rng(0)
    rows = incomplete_oracle.random_rows(rng, 6, 15, fields=[3, 4, 4])
    given = {"counts": rng.integers(1, 4, 15), "weights": rng.random(15) + 0.5}
    return made_up(rankings(*rows, ITEMS, **given), THETA, [3, 0, 2, 1])


def test_weighted_subsets_say_what_the_figures_are(subsets, said):
    texts, document, _ = said(subsets)
    assert everywhere(texts, "this is a pseudo-posterior")
    assert (
        "averaged over random fields of 4 items" in texts[0] and "most probable ord" not in texts[2]
    )
    assert (document["consensus"], document["field"]) == (None, 4)
    assert np.shape(document["rank_probabilities"]) == (4, 6)
    assert np.shape(document["stage_probabilities"]) == (4, 4)


def test_the_plots_of_subsets_have_a_column_for_each_rank(subsets):
    for plot in epljax.plots.rank_probabilities, epljax.plots.discrepancies:
        assert plot(subsets, ax=Figure().subplots()).images[0].get_array().shape == (6, 4)
    stages = epljax.plots.stage_probabilities(subsets, mark=range(4), ax=Figure().subplots())
    assert stages.images[0].get_array().shape == (4, 4)


@pytest.mark.filterwarnings("ignore")
def test_loo_leaves_out_one_weighted_incomplete_ranking(subsets):
    arviz, data = pytest.importorskip("arviz"), subsets.data
    exported = subsets.to_arviz()
    each = incomplete_oracle.log_prob(data.ranks, data.present, subsets.log_worth, [3, 0, 2, 1])
    certain = (abs(each) < 1e-9).all(axis=(0, 1))
    assert certain.any()
    expected = (each * data.weights).repeat(data.counts * ~certain, axis=2)
    np.testing.assert_allclose(exported.log_likelihood["ordering"], expected, atol=1e-9)
    loo = arviz.loo(exported)
    elpd = loo.elpd_loo if arviz.__version__.startswith("0.") else loo.elpd
    assert elpd == pytest.approx(-np.log(np.exp(-expected).mean(axis=(0, 1))).sum(), abs=0.01)


def test_a_learned_shape_is_shown(json_of):
    rng = np.random.default_rng(0)
    data = Rankings(rng.permuted(np.tile(np.arange(60), (3, 1)), axis=1), [1] * 3, range(60))
    theta = np.log(rng.gamma(0.3, size=60))
    fit = made_up(data, theta, np.arange(60), prior=Prior(a="learn"))
    learned = (document := json_of(fit))["learned_a"]
    assert 0.15 < learned["lower"] < 0.3 < learned["upper"] < 0.6
    assert f"was learned: {learned['median']:.2g}, with" in " ".join(document["notes"])


@pytest.mark.parametrize(
    ("order", "top", "meaning"),
    [
        ([0, 1, 3, 2], 2, "a better place"),
        ([2, 3, 1, 0], 2, "a worse place"),
        ([0, 3, 2, 1], 4, "picked earlier, not placed better"),
    ],
)
def test_what_a_large_worth_means(order, top, meaning):
    data = rankings([[x if x < top else -1 for x in range(4)]], [[True] * 4], "ABCD")
    assert made_up(data, np.zeros(4), order).worth_summary().attrs["larger_worth_means"] == meaning


def test_the_page_holds_a_program_that_repeats_the_fit(small_fit, tmp_path, no_pictures):
    rows = [";".join(row) for row in np.array(small_fit.items)[small_fit.data.orderings]]
    path = tmp_path / "it's <b>.csv"
    path.write_text("\n".join([*rows, "Apple;Date;;;"]))
    with pytest.warns(UserWarning):
        data = epljax.read(path, layout="orderings", incomplete="drop")
    fit = epljax.fit(data, Prior(a=2, q=[1, 2, 3, 4, 5]), seed=7)
    fit.report(tmp_path / "page.html")
    page, names = (tmp_path / "page.html").read_text("utf-8"), {}
    for fact in (
        hashlib.sha256(path.read_bytes()).hexdigest(),
        "line 21",
        "a = 2",
        "<dd>7</dd>",
        epljax.__version__,
    ):
        assert fact in page.partition('id="method"')[2]
    assert "<b>" not in page
    with pytest.warns(UserWarning):
        exec(html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]), names)
    np.testing.assert_array_equal(names["fit"].log_worth, fit.log_worth)


def test_a_data_set_is_named_in_the_program(song_fit, tmp_path, no_pictures):
    song_fit.report(tmp_path / "page.html")
    assert "epljax.datasets.load('song')" in html.unescape(
        (tmp_path / "page.html").read_text("utf-8")
    )


def test_names_stay_text_in_a_notebook(small_fit):
    fit = with_data(small_fit, items=["<script>", "b", "c", "d", "\x1b[31m"])
    for shown in fit._repr_html_(), fit.data._repr_html_():
        assert "&lt;script&gt;" in shown and "<script>" not in shown and "\x1b" not in shown


def games(results, theta):
    items = sorted(set("".join(results)))
    rows, counts = list(map(list, results)), list(results.values())
    data = Rankings.from_orderings(rows, items=items, counts=counts, incomplete="subsets")
    return made_up(data, theta, [0, 1], model="standard", noise=0.3)


def test_an_item_that_rests_on_the_prior_is_listed_apart_and_heads_nothing(said):
    results = {"AB": 12, "BA": 8, "BC": 12, "CB": 8, "DA": 1}
    fit = games(results, [0.4, 0, -0.4, 3])
    assert fit.predictive.standing()["best"]["D"] > 0.99
    texts, document, _ = said(fit)
    best = (fit.log_worth[..., :3].argmax(axis=2) == 0).mean()
    headline = f"data place, A is the likeliest to be the best (probability {best:.3f})"
    assert everywhere(texts, headline) and everywhere(texts[:3], "Not ranked: 1 item")
    ranked, _, apart = fit.summary().partition("Not ranked")
    assert not re.search(r"  D$", ranked, re.M) and re.search(r"  D$", apart, re.M)
    assert {row["item"] for row in document["standing"] if row["rests_on_prior"]} == {"D"}
    for plot in plots.ratings, plots.pairwise_probabilities:
        ax = plot(fit, ax=Figure().subplots())
        assert [label.get_text() for label in ax.get_yticklabels()] == list("ABCD")


def test_sets_that_were_never_compared_are_ranked_only_within_themselves(said):
    fit = games({"AB": 30, "BA": 10, "CD": 36, "DC": 4}, [3, 1, 2, -1])
    assert fit.predictive.standing()["rests_on_prior"].all()
    texts, _, _ = said(fit)
    assert everywhere(texts, "No item can be called the best")
    assert everywhere(texts, "In set 1, A is the best (probability")
    assert everywhere(texts, "In set 2, C is the best (probability")


def test_a_small_set_that_never_met_the_rest_is_listed_apart():
    results = {pair: 10 for x in "BCDEFG" for pair in ("A" + x, x + "A")} | {"XY": 30, "YX": 10}
    fit = games(results, [3, 0, 0, 0, 0, 0, 0, 9, 8])
    flagged = fit.predictive.standing()["rests_on_prior"]
    assert list(flagged.index[flagged]) == ["X", "Y"]
    assert "Of the 7 items that the data place, A is the best" in fit.summary()
