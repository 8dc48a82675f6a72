"""`epljax predict` and `epljax backtest`, and the flags that `epljax fit` has for matches."""

import json
import shlex

import davidson_oracle as oracle
import pandas as pd
import pytest
from click.testing import CliRunner

import epljax
from epljax.cli import main

READ = "games.csv --layout pairs --columns home,away --scores home_goals,away_goals --best high"


@pytest.fixture
def run(tmp_path, monkeypatch, games_fit, home_fit, small_fit):
    monkeypatch.chdir(tmp_path)
    oracle.table().to_csv("games.csv", index=False)
    for name, fit in {"plain": games_fit, "home": home_fit, "race": small_fit}.items():
        fit.save(f"{name}.nc")

    def run(command, code=0):
        result = CliRunner().invoke(main, shlex.split(command))
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in command else result.output

    return run


def three(row):
    return row["win"], row["tie"], row["loss"]


def test_a_match_has_three_chances(run, games_fit, home_fit):
    duel = games_fit.predictive.versus("Birch", "Ash")
    [row] = run("predict plain.nc Birch Ash --json")["predictions"]
    assert three(row) == pytest.approx((duel.win, duel.tie, duel.loss))
    text = run("predict plain.nc Birch Ash")
    assert f"{duel.win:.3f}  {duel.tie:.3f}  {duel.loss:.3f}  Birch against Ash" in text
    for flag, sides in (
        ("", [1, 0]),
        ("--each first_side=0,1", [0, 1]),
        ("--at first_side=0", [0, 0]),
    ):
        duel = home_fit.predict({"item": ["Birch", "Ash"], "first_side": sides}).versus(0, 1)
        [row] = run(f"predict home.nc Birch Ash {flag} --json")["predictions"]
        assert three(row) == pytest.approx((duel.win, duel.tie, duel.loss))


def test_fixtures_are_read_as_the_fit_s_own_file_was(run, tmp_path):
    (tmp_path / "next.csv").write_text("\ufeffaway;venue;home\r\nAsh;=Rome;Birch\r\nCedar;;Ash\r\n")
    rows = run("predict home.nc --fixtures next.csv --json --csv out.csv")["predictions"]
    singly = [
        run(f"predict home.nc {x} --json")["predictions"][0] for x in ("Birch Ash", "Ash Cedar")
    ]
    assert rows == singly
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), pd.DataFrame(rows))
    [turned, _] = run("predict home.nc --fixtures next.csv --columns away,home --json")[
        "predictions"
    ]
    assert (turned["item"], turned["other"]) == ("Ash", "Birch")
    assert "exists" in run("predict home.nc --fixtures next.csv --csv out.csv", 2)
    assert "replace the input" in run("predict home.nc --fixtures next.csv --csv next.csv", 2)


def test_a_race_has_chances_of_a_win_and_a_podium(run, small_fit, tmp_path):
    field = ["Date", "Apple", "Cherry", "Banana"]
    places = small_fit.predictive.among(field).rank_probabilities()
    (tmp_path / "field.csv").write_text("\n".join(["driver", *field]))
    (tmp_path / "races.csv").write_text(
        "\n".join(["race,driver", *(f"Spa,{x}" for x in field), "Monza,Apple", "Monza,Date"])
    )
    for how in " ".join(field), "--field field.csv", "--field races.csv --columns race,driver":
        table = pd.DataFrame(run(f"predict race.nc {how} --json")["predictions"])
        own = table[:4].set_index("item").loc[field]
        assert own["win"].tolist() == pytest.approx(places.loc[1].tolist())
        assert own["podium"].tolist() == pytest.approx(places.loc[:3].sum().tolist())
    assert table["field"].tolist() == ["Spa"] * 4 + ["Monza"] * 2
    assert table["podium"][4:].tolist() == pytest.approx([1, 1])
    assert len(run("predict race.nc --json")["predictions"]) == 5


def test_with_no_field_a_leaderboard_gives_its_ratings(run, games_fit):
    rows = run("predict plain.nc --json")["predictions"]
    ratings = games_fit.ratings()["rating"].to_dict()
    assert {row["item"]: row["rating"] for row in rows} == pytest.approx(ratings)
    assert [row["rests_on_prior"] for row in rows] == [False, False, True]
    assert "? Cedar" in run("predict plain.nc")


def test_a_new_team_must_be_said_to_be_new(run):
    assert 'no item "Brich". Did you mean "Birch"?' in run("predict home.nc Ash Brich", 2)
    assert 'New to the fit: item "Oak"' in run("predict home.nc Ash Oak --new Oak")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict plain.nc Ash", "at least 2"),
        ("predict plain.nc Ash Ash", "named twice"),
        ("predict plain.nc Ash Oak --new Oak", "Only a regression"),
        ("predict plain.nc Ash Birch --at rain=1", 'no covariate "rain"'),
        ("predict home.nc Ash Birch --at first_side=yes", '"yes" is not one'),
        ("predict home.nc Ash Birch --each first_side=1", "1 values for 2 items"),
        ("predict home.nc Ash Birch --fixtures games.csv", "Give one of these"),
        ("predict home.nc --fixtures games.csv --columns home,guest", 'no column "guest"'),
        ("predict home.nc --fixtures games.csv --columns home,date", "line 2: The fit has no item"),
        ("predict home.nc --fixtures nothing.csv", "nothing.csv"),
        (f"backtest {READ} --by date --start 2021-13-01", '"2021-13-01" is not one'),
        (f"backtest {READ} --plot plot.gif", "ends in .png"),
        (f"fit {READ} --where 'year(date) > 2030'", "No ranking has"),
        (f"fit {READ} --where 'year(date)'", "is no condition"),
        (f"fit {READ} --where 'date > \"soon\"'", '"soon" is not one'),
        (f"fit {READ} --ties outcome --groups 2", "A mixture takes no tie"),
        (f"compare {READ} --ties outcome", "Only epljax fit and epljax backtest"),
    ],
)
def test_bad_input_is_refused_by_name(run, command, message):
    assert message in " ".join(run(command, 2).split())


def test_where_keeps_some_rows_and_their_items(run):
    for condition in "year(date) == 2020", 'date < "2021-01-01"':
        text = run(f"inspect {READ} --where {shlex.quote(condition)}")
        assert "Kept the 6 rankings of 2 items" in text


def test_a_backtest_gives_the_library_s_figures(run, games, tmp_path):
    command = f"backtest {READ} --by date --start 2021-01-01 --model standard --min-ess 2000"
    table = epljax.backtest(games, "date", "2021-01-01", model="standard", min_ess=2_000)
    [model] = run(f"{command} --json --csv out.csv --plot out.svg")["models"]
    assert [row["score"] for row in model["scores"]] == pytest.approx(table["score"].tolist())
    assert pd.read_csv("out.csv")["ranking"].tolist() == pytest.approx(
        table.periods["ranking"].tolist()
    )
    assert (tmp_path / "out.svg").read_text().startswith("<?xml")
    both = f"{command} --model reverse"
    assert "The winner, in 6 rankings. Chance scores -0.693." in run(both)
    assert len(run(f"{both} --json")["comparison"]) == 4


@pytest.mark.long
def test_a_walk_is_forecast_at_its_last_time(run):
    run(f"fit {READ} --model standard --formula 'walk(year(date), item)' --out walk.nc --csv out")
    assert 'Fixed: date = "2022-03-01"' in run("predict walk.nc Ash Birch")
    assert '"last May" is not one' in run("predict walk.nc Ash Birch --at 'date=last May'", 2)
    walks, fit = pd.read_csv("out/walks.csv").set_index(["level", "time"]), epljax.load("walk.nc")
    ratings = fit.ratings(reference="Birch", at={"date": "2021-06-01"})["rating"]
    gap = walks["rating"]["Ash", 2021] - walks["rating"]["Birch", 2021]
    assert gap == pytest.approx(ratings["Ash"], abs=0.1)
    # Cedar, who is weak, first plays in 2021, but counts in the average of 2020 too.
    totals = walks["rating"].groupby("time").sum()
    assert totals[2021] == pytest.approx(0, abs=1e-9) and totals[2020] > 1e-3
    assert "tell the model nothing" in run(f"fit {READ} --model standard --ties unreported")
