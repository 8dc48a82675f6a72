"""What a user can do with a mixture. Its data have four items, as in test_mixture_posterior.py."""

import json
import warnings

import h5py
import mixture_oracle
import numpy as np
import oracle
import pandas as pd
import pytest
from click.testing import CliRunner
from interrupts import after_writes, keyboard
from made_up import of_draws
from matplotlib.figure import Figure
from scipy.special import softmax

import epljax
from epljax import plots
from epljax.cli import main

ITEMS = ["Ash", "Elm", "<b>Oak", "=Yew"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    worths, orders = [(27, 9, 3, 1), (1, 3, 9, 27)], [(0, 1, 2, 3), (0, 3, 1, 2)]
    orderings, group = mixture_oracle.simulate(0, (280, 120), worths, orders)
    table = pd.DataFrame(orderings.argsort() + 1, columns=ITEMS)
    table.insert(0, "id", [f"{'xy'[own]}{row}" for row, own in enumerate(group)])
    path = tmp_path_factory.mktemp("groups") / "trees.csv"
    table.sample(frac=1, random_state=0).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def mixture(source):
    return epljax.fit_mixture(epljax.read(source, layout="ranks"), 2)


def with_draws(mixture, **changes):
    own = {name: getattr(mixture, name) for name in ("data", "log_worth", "choice_order", "share")}
    return of_draws(**own | changes)


def run(*words, code=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_the_arrays_have_an_axis_of_groups_with_the_largest_first(mixture):
    shape = (*mixture.log_likelihood.shape, 2)
    assert mixture.share.shape == shape and mixture.converged and mixture.distinct
    assert mixture.worth.shape == mixture.choice_order.shape == (*shape, 4)
    np.testing.assert_allclose(mixture.worth.sum(axis=3), 1)
    draws = np.log(mixture.share[0]), mixture.log_worth[0], mixture.choice_order[0]
    total = mixture_oracle.log_prob(mixture.data.orderings, *draws).sum(axis=1)
    np.testing.assert_allclose(mixture.log_likelihood[0], total, atol=0.01)
    shares = mixture.shares()
    assert shares.index.tolist() == [1, 2] and shares["lower"][1] < 0.7 < shares["upper"][1]
    assert mixture.diagnostics.table["ess"].min() == mixture.diagnostics.ess >= 2_000


def test_the_labels_that_the_draws_came_with_do_not_matter(mixture):
    switch = np.random.default_rng(0).random(mixture.share.shape).argsort()
    index = (*np.indices(switch.shape)[:2], switch)
    names = "log_worth", "choice_order", "share"
    again = with_draws(mixture, **{name: getattr(mixture, name)[index] for name in names})
    np.testing.assert_array_equal(again.log_worth, mixture.log_worth)


def test_twins_are_said_to_be_alike(mixture):
    noise = np.random.default_rng(0).normal(0, 0.05, mixture.log_worth.shape)
    twins = with_draws(
        mixture,
        log_worth=mixture.log_worth[:, :, [0, 0]] + noise,
        choice_order=mixture.choice_order[:, :, [0, 0]],
    )
    assert not twins.distinct and twins.shares()["alike"].tolist() == [(2,), (1,)]
    assert "Groups 1 and 2 are alike" in twins.summary()


def test_chains_that_disagree_have_not_converged(mixture):
    log_worth = mixture.log_worth.copy()
    log_worth[0, :, 1] = log_worth[0, :, 1, ::-1]
    assert "do not yet agree" in " ".join(
        with_draws(mixture, log_worth=log_worth).diagnostics.reasons
    )


def test_memberships_follow_the_file_and_its_ids(mixture, source):
    table, rows = mixture.membership(), pd.read_csv(source)
    assert table.index.name == "id" and table.index.tolist() == rows["id"].tolist()
    draws = mixture.log_worth, mixture.choice_order
    joint = np.log(mixture.share)[..., None] + oracle.log_prob(mixture.data.orderings[:20], *draws)
    np.testing.assert_allclose(table[:20].T, softmax(joint, axis=2).mean(axis=(0, 1)), atol=0.02)
    assert np.mean((table[2] > 0.5) == table.index.str.startswith("y")) > 0.9

    new = mixture.membership(np.array(ITEMS)[mixture.data.orderings[:20]])
    expected = np.exp(joint).mean(axis=(0, 1))
    np.testing.assert_allclose(new.T, expected / expected.sum(axis=0), atol=0.02)
    assert mixture.membership(ITEMS).loc[1, 1] > 0.95


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("ids", ["text", "numbers", None])
@pytest.mark.parametrize("gaps", [False, True])
def test_memberships_join_the_table_that_pandas_reads(mixture, source, tmp_path, ids, gaps):
    table, path = pd.read_csv(source), tmp_path / "survey.csv"
    if ids != "text":
        table = table.assign(id=table["id"].str[1:]) if ids else table.drop(columns="id")
    lines = table.to_csv(index=False).splitlines()
    if gaps:  # A blank line, which pandas skips, and a row that the reader leaves out.
        lines[3:3] = ["", "999," * bool(ids) + "1,2,,"]
    path.write_text("\n".join(lines))
    data = epljax.read(path, layout="ranks", incomplete="drop", ids=ids and "id")
    epljax.fit(data, min_ess=400).save(saved := tmp_path / "fit.nc")
    joined = with_draws(mixture, data=data, read_as=saved).join(pd.read_csv(path))
    assert joined.index[joined["group 1"].isna()].tolist() == [2] * gaps
    np.testing.assert_allclose(joined["group 2"].dropna(), mixture.membership()[2], atol=1e-6)


def test_a_table_that_cannot_be_matched_is_refused(mixture, source):
    shuffled = pd.read_csv(source).sort_values("id")
    expected = mixture.membership().loc[shuffled["id"], 1]
    np.testing.assert_array_equal(mixture.join(shuffled)["group 1"], expected)
    with pytest.raises(epljax.InputError, match="which is which"):
        mixture.join(shuffled[ITEMS][5:])


@pytest.mark.long
def test_a_mixture_gives_the_answers_of_a_fit(mixture):
    predictive = mixture.predictive
    assert isinstance(mixture, epljax.Fit) and mixture.checks.verdict == "passed"
    assert predictive.standing()["best"].sum() == pytest.approx(1)
    ahead = predictive.pairwise_probabilities().loc["Ash", "Elm"]
    assert predictive.versus("Ash", "Elm").ahead == pytest.approx(ahead, abs=3e-3)
    first = predictive.rank_probabilities().loc[1, "Elm"]
    assert predictive.top_probability(["Elm"]) == pytest.approx(first)
    expected = predictive.log_probability(mixture.data[:20])
    np.testing.assert_allclose(mixture.elpd(mixture.data[:20]).pointwise, expected)
    assert "Against Elm" in mixture.summary("Elm") and not hasattr(mixture.group(0), "elpd")
    table = epljax.compare(epljax.fit(mixture.data, min_ess=400), mixture, by="elpd")
    assert table["clearly_worse"].to_dict() == {"extended": True, "extended, 2 groups": False}


def test_a_group_answers_as_a_fit_does_and_the_contrasts_agree(mixture):
    first, second = mixture.group(0), mixture.group(1)
    assert first.top_choice_orders(1)["choice_order"][1] == (1, 2, 3, 4)
    assert first.worth_summary()["mean"].is_monotonic_decreasing
    assert "Group 2 of a mixture" in repr(second) and "Worths" in repr(second)
    own, other = (x.predictive.standing()["mean_position"] for x in (first, second))
    contrasts = mixture.contrasts().loc[1]
    assert contrasts["difference"].abs().is_monotonic_decreasing
    np.testing.assert_allclose(contrasts["difference"], (own - other)[contrasts.index], atol=0.01)
    assert mixture.predictive.p_values(200)["p_value"].min() > 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: epljax.fit_mixture(x.data, 0), "groups must be a whole number, at least 1"),
        (lambda x: epljax.fit_mixture(x.data, 10**9), "groups can be at most"),
        (
            lambda x: epljax.fit_mixture(epljax.Rankings.from_orderings([ITEMS] * 9), 2),
            "only 1 dis",
        ),
        (lambda x: epljax.fit_mixture(epljax.simulate([1] * 100, range(100), n=30), 15), "memory"),
        (lambda x: epljax.fit_mixture([ITEMS], 2), "must be Rankings"),
        (lambda x: epljax.compare_groups(x.data, 3), "two or more numbers"),
        (lambda x: epljax.compare_groups(x.data, range(3)), "at least 1"),
        (lambda x: x.group(2), "from 0 to 1"),
        (lambda x: x.top_choice_orders(), r"mixture\.group\(0\)"),
        (lambda x: plots.worths(x), r"mixture\.group\(0\)"),
        (lambda x: plots.groups(x.group(0)), "of a mixture"),
        (lambda x: epljax.compare(x), "compare_groups"),
    ],
)
def test_refusals_name_the_cause(mixture, call, message):
    with pytest.raises(epljax.InputError, match=message):
        call(mixture)


def test_a_saved_mixture_opens_and_extends_as_it_would_have(mixture, tmp_path):
    mixture.save(tmp_path / "mixture.nc")
    loaded = epljax.load(tmp_path / "mixture.nc")
    assert isinstance(loaded, epljax.Mixture) and loaded.membership().equals(mixture.membership())
    longer, draws = loaded.extend(16, min_ess=400), mixture.share.shape[1]
    assert isinstance(longer, epljax.Mixture) and longer.share.shape[1] == draws + 16
    np.testing.assert_array_equal(longer.log_worth, mixture.extend(16, min_ess=400).log_worth)
    np.testing.assert_array_equal(longer.log_worth[:, :draws], mixture.log_worth)
    with h5py.File(tmp_path / "mixture.nc", "r+") as file:
        del file["tuning"]
    untuned = epljax.load(tmp_path / "mixture.nc").extend(16, min_ess=400)
    assert untuned.converged and untuned.share.shape == longer.share.shape


def test_an_interrupted_run_resumes_from_its_checkpoint(mixture, tmp_path):
    path, stopped = (
        tmp_path / "checkpoint.nc",
        pytest.warns(epljax.ConvergenceWarning, match="stopped"),
    )
    with keyboard() as press, after_writes(1, press), stopped:
        epljax.fit_mixture(mixture.data, 2, checkpoint=path)
    with pytest.raises(epljax.InputError, match="differs in groups"):
        epljax.fit_mixture(mixture.data, 3, checkpoint=path)
    resumed = epljax.fit_mixture(mixture.data, 2, checkpoint=path)
    np.testing.assert_array_equal(resumed.log_worth, mixture.log_worth)


def test_the_page_the_notebook_and_the_plot_show_each_group(mixture, tmp_path):
    mixture.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "fit_mixture(data, groups=2" in page and "Mollica and Tardella" in page
    for text in page, mixture._repr_html_():
        assert "Group 2" in text and "&lt;b&gt;Oak" in text and "<b>" not in text
    ax = plots.groups(mixture, ax=Figure().subplots())
    standing = mixture.group(1).predictive.standing()["mean_position"]
    names = [label.get_text() for label in ax.get_yticklabels()]
    np.testing.assert_allclose(ax.lines[1].get_xdata(), standing[names])


@pytest.mark.long
def test_the_comparison_agrees_with_arviz_and_finds_two_groups(mixture):
    arviz = pytest.importorskip("arviz")
    table = epljax.compare_groups(mixture.data, (2, 1), min_ess=1_000)
    assert table.attrs["recommended"] == 2 and table["difference"][2] == 0
    assert table["difference"][1] < -4 * table["difference_error"][1] < 0
    exported = mixture.to_arviz()
    assert exported.posterior["share"].dims == ("chain", "draw", "group")
    with warnings.catch_warnings(action="ignore"):
        theirs = arviz.loo(exported, reff=1.0)
    elpd = theirs.elpd_loo if hasattr(theirs, "elpd_loo") else theirs.elpd
    assert table["elpd"][2] == pytest.approx(elpd, abs=0.5)
    assert table["standard_error"][2] == pytest.approx(theirs.se, rel=0.01)


def test_the_commands_fit_summarise_and_extend(mixture, source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read = source, "--layout", "ranks"
    document = json.loads(run("fit", *read, "--groups", 2, "--json", "--out", "m.nc").stdout)
    assert [group["share"] for group in document["groups"]] == mixture.shares()["share"].tolist()
    assert document["distinct"] and document["groups"][0]["standing"][0]["item"] == "Ash"
    assert "Group 2: " in run("summary", "m.nc", "--csv", "tables").stdout
    members = pd.read_csv("tables/membership.csv")
    assert list(members) == ["id", "group 1", "group 2", "most_probable", "line"]
    assert members["id"].equals(pd.read_csv(source)["id"])
    assert "'=Yew" in set(pd.read_csv("tables/contrasts.csv")["item"])
    run("extend", "m.nc", "--draws", 16, "--out", "longer.nc")
    assert epljax.load("longer.nc").share.shape[1] == mixture.share.shape[1] + 16


@pytest.mark.long
def test_the_command_compares_numbers_of_groups(mixture, source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mixture.save("m.nc")
    read = source, "--layout", "ranks"
    assert "Recommended: 2 groups" in run("compare", *read, "--groups", "1-2").stdout
    short = run(
        "compare",
        "m.nc",
        "--groups",
        "1,2",
        "--max-iterations",
        8,
        "--min-ess",
        5000,
        "--json",
        code=3,
    )
    assert not json.loads(short.stdout)["groups"][1]["reliable"] and "unreliable" in short.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit --groups 0", "whole number from 1"),
        ("fit --groups 99", "--groups can be at most"),
        ("fit --groups 2 --sampler paper", "Leave out --sampler"),
        ("compare --groups 3", "nothing to compare"),
        ("compare --groups 5-1", "not a range"),
        ("compare --groups 0-2", "at least 1"),
        ("compare --min-ess 50", "--min-ess applies only with --groups"),
    ],
)
def test_the_commands_refuse_bad_groups(source, words, message):
    assert message in run(*words.split(), source, "--layout", "ranks", code=2).stderr
