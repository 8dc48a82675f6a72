"""A tied pair as an outcome: the posterior against an oracle, and all that follows from it."""

import davidson_oracle as oracle
import numpy as np
import pytest
from monte_carlo import LIMIT, assert_mean

import epljax
from epljax import DataWarning, InputError, Prior, Rankings


def figures(log_worth, tie):
    """First and second moments, with that of ν and the worths together."""
    reals = np.concatenate([log_worth, np.log(tie)[..., None]], axis=-1)
    return np.concatenate([reals, reals**2, reals[..., :1] * reals[..., -1:]], axis=-1)


def league(teams, n, seed, *, spread=1.0, home=0.0, tie=0.8):
    """A table of games between random teams."""
    rng = np.random.default_rng(seed)
    log_worth, first = spread * rng.normal(size=teams), rng.integers(teams, size=n)
    second = (first + rng.integers(1, teams, size=n)) % teams
    chance = oracle.chances(log_worth[first] + home, log_worth[second], tie)
    result = (chance.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    games = np.column_stack([first, second, result])
    return games, oracle.table(games, [f"team {k:03}" for k in range(teams)])


def test_a_plain_fit_has_the_exact_posterior(games_fit, exact):
    log_worth, tie, weight = exact
    assert games_fit.converged
    assert_mean(figures(games_fit.log_worth, games_fit.tie), weight @ figures(log_worth, tie))


def test_the_oracle_tells_ties_from_their_neglect(games_fit):
    log_worth, tie, weight = oracle.grid_posterior(games=oracle.GAMES[oracle.GAMES[:, 2] != 1])
    with pytest.raises(AssertionError):
        assert_mean(figures(games_fit.log_worth, games_fit.tie), weight @ figures(log_worth, tie))


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "a", "temper"),
    [("standard", (3, 1, 1), None), ("reverse", (2, 2, 2), None), ("standard", (1, 1, 1), True)],
)
def test_other_priors_and_models_have_the_exact_posterior(games, model, a, temper):
    flipped = oracle.GAMES if model == "standard" else abs(oracle.GAMES - [0, 0, 2])
    log_worth, tie, weight = oracle.grid_posterior(a, flipped)
    fit = epljax.fit(games, Prior(a=a), model, epljax.TunedSampler(temper), min_ess=20_000)
    assert_mean(figures(fit.log_worth, fit.tie), weight @ figures(log_worth, tie))
    win, tied, loss = weight @ oracle.chances(*log_worth[:, :2].T, tie)
    duel = fit.predictive.versus("Ash", "Birch")
    assert (duel.win, duel.tie) == pytest.approx((loss if model == "reverse" else win, tied), 0.02)


def assert_regression(fit, *, ties):
    drawn, weight = oracle.weighted_regression_prior(2_000_000 if ties else 400_000, ties=ties)
    own, effects = fit.parameters, fit.parameters["(1 | item)"]
    pairs = [
        (own["first_side"], drawn["home"]),
        (own["first_side"] ** 2, drawn["home"] ** 2),
        (own["sd(1 | item)"], drawn["sd"]),
        (effects[..., 0] - effects[..., 1], drawn["log_worth"] @ [1, -1, 0]),
        *([(np.log(fit.tie), np.log(drawn["tie"]))] if ties else []),
    ]
    for series, values in pairs:
        mean = weight @ values
        assert_mean(series, mean, np.sqrt(weight**2 @ (values - mean) ** 2))


def test_a_regression_has_the_exact_posterior(home_fit):
    assert home_fit.converged
    assert_regression(home_fit, ties=True)


@pytest.mark.long
def test_unreported_ties_tell_nothing(games):
    options = {"model": "standard", "ties": "unreported", "min_ess": 8_000}
    fit = epljax.fit_regression(games, "(1 | item) + first_side", **options)
    assert_regression(fit, ties=False)
    plain = epljax.fit(games, **options)
    decided = epljax.fit(games[oracle.GAMES[:, 2] != 1], model="standard", min_ess=8_000)
    assert plain.tie is decided.tie is fit.tie is None
    assert_mean(plain.log_worth, decided.log_worth.mean(axis=(0, 1)), 1 / np.sqrt(8_000))
    assert "tell the model nothing" in " ".join(plain.summary().split())
    assert plain.predictive.versus(0, 1).tie == 0


@pytest.mark.long
@pytest.mark.parametrize(("teams", "formula"), [(60, None), (700, None), (60, "(1 | item)")])
def test_many_pairs_have_the_same_likelihood(read_games, teams, formula):
    """The means of the log posterior's gradient are 0 under the right posterior alone."""
    played, table = league(teams, 40 * teams, seed=1)
    data, options = read_games(table), {"model": "standard", "min_ess": 1_000}
    if formula:
        fit = epljax.fit_regression(data, formula, **options)
        log_worth = fit.parameters[formula].reshape(-1, teams)
    else:
        fit = epljax.fit(data, **options)
        log_worth = fit.log_worth.reshape(-1, teams).astype(float)
    tie, shape = fit.tie.ravel(), fit.tie.shape
    assert fit.converged
    values = np.log(oracle.chance_of_games(log_worth[:20], tie[:20], played)).sum(axis=1)
    np.testing.assert_allclose(fit.log_likelihood.ravel()[:20], values, atol=0.02)
    sides = played[:, :2].T
    ties = [oracle.chances(*x[sides], nu)[:, 1].sum() for x, nu in zip(log_worth, tie, strict=True)]
    slope = (played[:, 2] == 1).sum() - np.array(ties) - np.log(tie) / oracle.TIE_SCALE**2
    assert_mean(slope.reshape(shape), 0)


@pytest.mark.long
def test_worths_may_lie_too_far_apart_for_single_precision(read_games):
    played, _ = league(60, 2_400, seed=2)
    played[played[:, 0] == 0, 2], played[played[:, 1] == 0, 2] = 2, 0
    data = read_games(oracle.table(played, [f"team {k:03}" for k in range(60)]))
    with pytest.warns(epljax.ConvergenceWarning):
        fit = epljax.fit(data, Prior(a=0.002), "standard", draws=2_000, chains=16, min_ess=10**6)
    log_worth, tie = fit.log_worth.reshape(-1, 60).astype(float), fit.tie.ravel()
    far = np.flatnonzero((log_worth[:, 0] < -160) & (log_worth[:, 0] > -600))[:20]
    values = np.log(oracle.chance_of_games(log_worth[far], tie[far], played)).sum(axis=1)
    assert far.size
    np.testing.assert_allclose(fit.log_likelihood.ravel()[far], values, atol=0.05)


def test_a_duel_has_three_chances(games_fit):
    log_worth, tie = games_fit.log_worth.reshape(-1, 3), games_fit.tie.ravel()
    win, tied, loss = oracle.chances(log_worth[:, 2], log_worth[:, 0], tie).mean(axis=0)
    duel, pair = games_fit.predictive.versus("Cedar", "Ash"), games_fit.predictive.among([2, 0])
    assert (duel.win, duel.tie, duel.loss) == pytest.approx((win, tied, loss), abs=1e-6)
    assert duel.ahead == pytest.approx(win / (win + loss)) and duel.lower < duel.ahead < duel.upper
    assert "tie=0." in repr(duel)
    assert pair.probability(["Cedar", "Ash"]) == pytest.approx(win)
    assert pair.top_probability(["Ash"]) == pytest.approx(loss) == pair.mode().probability
    table = pair.distribution().set_index("ordering")
    assert table["probability"].sum() == pytest.approx(1)
    assert table["observed"].to_dict() == {
        ("Ash", "Cedar"): 2,
        ("Cedar", "Ash"): 1,
        (("Cedar", "Ash"),): 1,
    }
    ranks = pair.simulate(10).ranks
    assert abs((ranks.sum(axis=1) == 0).mean() - tied) < LIMIT * np.sqrt(0.25 / len(ranks))
    assert abs(ranks[:, 1].mean() - win) < LIMIT * np.sqrt(0.25 / len(ranks))


def test_a_regression_predicts_each_side(home_fit):
    own = {name: np.concatenate(draws) for name, draws in home_fit.parameters.items()}
    first, second = own["(1 | item)"][:, 1] + own["first_side"], own["(1 | item)"][:, 0]
    expected = oracle.chances(first, second, home_fit.tie.ravel()).mean(axis=0)
    field = {"item": ["Birch", "Ash"], "first_side": [1, 0]}
    duel = home_fit.predict(field).versus("Birch", "Ash")
    assert (duel.win, duel.tie, duel.loss) == pytest.approx(expected, abs=1e-6)
    assert home_fit.predictive.row(4).versus("Birch", "Ash").tie == pytest.approx(duel.tie, 0.02)


def test_the_elpd_scores_ties(games, games_fit, exact):
    log_worth, tie, weight = exact
    each = oracle.chance_of_games(log_worth, tie)
    np.testing.assert_allclose(games_fit.elpd(games).pointwise, np.log(weight @ each), atol=0.04)
    np.testing.assert_allclose(games_fit.elpd().pointwise, -np.log(weight @ (1 / each)), atol=0.1)
    np.testing.assert_allclose(
        games_fit.predictive.log_probability(games), games_fit.elpd(games).pointwise
    )


def test_arviz_gets_every_game(games_fit, home_fit):
    pytest.importorskip("arviz")
    for fit in games_fit, home_fit:
        pointwise = fit.to_arviz().log_likelihood["ordering"]
        assert pointwise.sizes["ranking"] == len(oracle.GAMES)
        np.testing.assert_allclose(pointwise.sum("ranking"), fit.log_likelihood, atol=1e-4)


def test_fits_with_ties_are_compared_by_elpd_alone(games, games_fit, home_fit):
    table = epljax.compare(games_fit, home_fit, by="elpd")
    assert table["elpd"].iloc[0] == games_fit.elpd().value
    with pytest.raises(InputError, match='by="elpd", or fit with ties="unreported"'):
        epljax.compare(games_fit, games_fit)
    with pytest.raises(InputError, match="3 items, and this fit is of pairs"):
        games_fit.elpd(Rankings.from_orderings([oracle.TEAMS]))


def test_a_saved_fit_keeps_its_ties(games_fit, home_fit, tmp_path, json_of, no_pictures):
    for fit in games_fit, home_fit:
        fit.save(tmp_path / "fit.nc", overwrite=True)
        again = epljax.load(tmp_path / "fit.nc")
        np.testing.assert_array_equal(again.tie, fit.tie)
        assert again.summary("Ash") == fit.summary("Ash")
        assert "4 of the 14 rankings (28.6%) are tied pairs. A tie is an outcome" in fit.summary()
    document = json_of(games_fit, "--reference", "Ash")
    assert document["tie"]["mean"] == pytest.approx(games_fit.tie.mean())
    assert document["silent_rankings"] == 0 and 0 < document["standing"][1]["tie"] < 1
    games_fit.report(tmp_path / "fit.html")
    assert "ties=&#39;outcome&#39;" in (tmp_path / "fit.html").read_text("utf-8")


@pytest.mark.long
def test_a_fit_with_ties_goes_on_and_joins_a_batch(games, games_fit, home_fit, exact):
    for fit in games_fit, home_fit:
        longer = fit.extend(100)
        np.testing.assert_array_equal(longer.tie[:, :-100], fit.tie)
    log_worth, tie, weight = exact
    for fit in epljax.fit_many([games, games], model="standard", min_ess=2_000):
        assert_mean(figures(fit.log_worth, fit.tie), weight @ figures(log_worth, tie))
    [plain] = epljax.fit_many([games], model="standard", ties="unreported")
    with pytest.raises(InputError, match="only one takes a tie for an outcome"):
        epljax.compare(games_fit, plain, by="elpd")
    with pytest.warns(DataWarning, match="an order that was not reported"):
        epljax.log_evidence(games, model="standard")


@pytest.mark.long
def test_the_checks_see_a_home_advantage_until_it_is_modelled(read_games):
    played, table = league(20, 2_000, seed=3, home=0.6)
    checks = epljax.fit(data := read_games(table), model="standard").checks
    assert checks.verdict == "failed" and checks.p_values["first side"] == 0
    assert checks.discrepancy.observed == pytest.approx((played[:, 2] == 0).mean())
    assert "first_side" in checks.message
    fit = epljax.fit_regression(data, "(1 | item) + first_side", model="standard")
    assert fit.checks.verdict == "passed" and fit.checks.p_values["first side"] > 0.2


def test_the_checks_count_ties_and_sides(games_fit):
    log_worth, tie = games_fit.log_worth.reshape(-1, 3), games_fit.tie.ravel()
    first, second, result = oracle.GAMES.T
    each = oracle.chances(log_worth[:, first], log_worth[:, second], tie[:, None])
    expected, table = each.mean(axis=0).sum(axis=0), games_fit.predictive.p_values(4_000)

    def distance(counts):
        return 4 * ((np.sqrt(counts) - np.sqrt(expected)) ** 2).sum(axis=-1)

    assert list(table.index) == ["positions", "pairs", "first place", "first side"]
    assert table["observed"]["first side"] == pytest.approx(distance(np.bincount(result)), 1e-3)
    again = distance(np.random.default_rng(0).multinomial(1, each).sum(axis=1))
    error = again.std() * np.sqrt(2 / 4_000)
    assert abs(table["replicated"]["first side"] - again.mean()) < LIMIT * error


def test_simulated_ties_follow_the_worths():
    data = epljax.simulate([9, 1, 1], [0, 1], n=60_000, field=2, tie=1.5)
    for pair in (0, 1), (1, 2):
        ranks = data.ranks[data.present[:, pair].all(axis=1)][:, pair]
        shares = np.bincount(1 + ranks[:, 0] - ranks[:, 1]) / len(ranks)
        expected = oracle.chances(*np.log([9, 1, 1])[list(pair)], 1.5)
        np.testing.assert_allclose(shares, expected, atol=LIMIT * np.sqrt(0.25 / len(ranks)))


def test_what_cannot_have_ties_as_outcomes_is_refused(games, small_data):
    for call, message in [
        (lambda: epljax.fit(small_data, ties="outcome"), "a ranking here has 5 items"),
        (lambda: epljax.fit(games, ties="half"), 'must be "outcome" or "unreported"'),
        (lambda: epljax.fit(games, Prior(a=[2, 1, 1]), "reverse"), "all equal or all different"),
        (lambda: epljax.fit_many([games], groups=2, ties="outcome"), "A mixture takes no tie"),
        (lambda: epljax.simulate([3, 2, 1], [0, 1, 2], tie=1), "tie is for pairs"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
