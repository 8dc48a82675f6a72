"""Stated roles: they are the whole truth, and there is one for each table that people bring."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from reading import follow, tally

import epljax
from epljax import DataWarning, InputError
from epljax.cli import main

TEAMS = ("Ash", "Elm", "Oak", "Yew", "Fir", "Box")


@pytest.mark.parametrize("name", ["count", "votes", "n", "Freq", "# of voters", "weight"])
def test_a_column_that_is_not_named_never_counts(read, name):
    text = f"town,{name},A,B\nx,10,1,2\ny,20,2,1\n"
    roles = {"layout": "ranks", "columns": ["A", "B"]}
    with pytest.raises(InputError, match=f'counts="{name}".*counts=False'):
        read(text, **roles)
    assert read(text, **roles, counts=name).n == 30
    assert read(text, **roles, counts=False).covariates[name].tolist() == [10, 10, 20, 20]


def test_two_sides_beside_their_winner_draw_a_warning(read):
    with pytest.warns(DataWarning, match='wins every row.*"champion" names the winner'):
        read("a,b,champion\nAsh,Elm,Elm\nElm,Oak,Oak\n", layout="pairs", columns=["a", "b"])


MAXDIFF = "who,set,item,most,least\n1,1,Ash,,x\n1,1,Elm,x,\n1,1,Oak,,\n1,1,Yew,,\n"
MAXDIFF += "1,2,Ash,TRUE,FALSE\n1,2,Fir,FALSE,FALSE\n1,2,Oak,FALSE,FALSE\n"
FLAGGED = {"layout": "long", "columns": [["who", "set"], "item", "most", "least"]}


def test_flags_for_the_best_and_the_worst(read, say):
    assert say(read(MAXDIFF, **FLAGGED)) == ["Elm > Oak = Yew > Ash", "Ash > (2 unranked)"]
    for old, new, words in [
        ("Oak,,", "Oak,1,", "line 3 flags two best"),
        ("Elm,x,", "Elm,x,x", "two worst"),
        ("TRUE,FALSE", "1,1", "line 6 flags one as both"),
        ("Yew,,", "Yew,2,", '"2" on line 5 is not a flag'),
    ]:
        with pytest.raises(InputError, match=words):
            read(MAXDIFF.replace(old, new), **FLAGGED)


def test_one_choice_a_row_with_each_alternatives_attributes(read, say):
    text = "mode,fare.rail,fare.bus,fare.air,income\nbus,30,10,90,2\nrail,35,12,80,5\n"
    roles = {"layout": "choice", "columns": ["mode"], "sides": {"fare": "2-4"}}
    with pytest.raises(InputError, match="List the alternatives in items"):
        read(text, **roles)
    data = read(text, **roles, items=["rail", "bus", "air"])
    assert say(data) == ["bus > (2 unranked)", "rail > (2 unranked)"]
    assert data.covariates.loc[1].to_dict("index") == {
        mode: {"income": 5, "fare": fare} for mode, fare in (("rail", 35), ("bus", 12), ("air", 80))
    }


def test_a_choice_among_the_items_shown(read, say):
    text = "x,y,z,pick,px,py,pz\nOak,Ash,Elm,2,3,1,2\nYew,Oak,,1,7,8,\n"
    data = read(text, layout="choice", columns="1-4", sides={"price": ["px", "py", "pz"]})
    assert say(data) == ["Ash > (2 unranked)", "Yew > Oak"]
    assert data.covariates["price"].tolist() == [1, 2, 3, 8, 7]


@pytest.mark.parametrize("form", ["dta", "sav"])
@pytest.mark.parametrize("names", [["Price", "Taste", "Look"], ["Q1_1", "Q1_2", "Q1_3"]])
def test_ranks_whose_codes_have_labels(tmp_path, say, form, names):
    path, table = tmp_path / f"survey.{form}", pd.DataFrame([[2, 1, 3], [1, 3, 2]], columns=names)
    labels = {x: {1: "Most important", 2: "In between", 3: "Least important"} for x in names}
    if form == "dta":
        table.to_stata(path, value_labels=labels, write_index=False)
    else:
        pytest.importorskip("pyreadstat").write_sav(table, str(path), variable_value_labels=labels)
    with pytest.raises(InputError, match=r'(?s)grades.*layout="ranks"'):
        epljax.read(path)
    a, b, c = names
    assert say(epljax.read(path, layout="ranks", columns=names)) == [
        f"{b} > {a} > {c}",
        f"{a} > {c} > {b}",
    ]
    assert epljax.read(path, layout="ranks").n == 2


GAMES = "home,away,hg,ag,result,hw,aw,tied,hr,ar\n"
GAMES += "Oak,Ash,2,1,H,1,0,0,3,7\nAsh,Elm,0,0,D,0,0,1,4,5\nElm,Oak,0,1,A,0,1,0,6,\n"
DECIDED = [
    {"scores": ["hg", "ag"], "best": "high"},
    {"wins": ["hw", "aw", "tied"]},
    {"columns": ["home", "away", "result"], "outcomes": {"H": "first", "A": "second", "D": "tie"}},
]


@pytest.mark.parametrize("roles", DECIDED)
def test_pairs_keep_their_sides_and_their_ties(read, say, roles):
    data = read(GAMES, **{"columns": ["home", "away"], "sides": {"rest": ["hr", "ar"]}} | roles)
    assert say(data) == ["Oak > Ash", "Ash = Elm", "Oak > Elm"]
    table = data.covariates[["first_side", "rest"]].fillna(-1)
    assert [(*entry, *values) for entry, values in zip(table.index, table.values, strict=True)] == [
        *((0, "Ash", 0, 7), (0, "Oak", 1, 3), (1, "Ash", 1, 4), (1, "Elm", 0, 5)),
        *((2, "Elm", 1, 6), (2, "Oak", 0, -1)),
    ]
    assert "hr" not in data.covariates and data[2:].covariates["first_side"].tolist() == [1, 0]


def test_each_count_of_wins_keeps_its_sides(read):
    text = "a,b,x,y,pa,pb\nElm,Ash,3,2,u,v\nAsh,Elm,0,0,v,v\nAsh,Elm,0,4,w,u\n"
    data = read(text, columns=["a", "b"], wins=["x", "y"], sides={"kit": ["pa", "pb"]})
    assert data.counts.tolist() == [3, 2, 4]
    assert data.covariates["first_side"].tolist() == [0, 1, 0, 1, 1, 0]
    assert "".join(data.covariates["kit"]) == "vuvuwu"


def test_only_two_sides_get_first_side(read):
    assert "first_side" in read("home,away,winner\nAsh,Elm,Elm\nElm,Oak,Elm\n").covariates
    assert "first_side" not in read("winner,loser\nAsh,Elm\nElm,Oak\n").covariates
    own = read("home,away,winner,first_side\nAsh,Elm,Elm,x\nElm,Oak,Elm,y\n")
    assert "".join(own.covariates["first_side"]) == "xxyy"
    with pytest.raises(InputError, match='"rest" 1 columns'):
        read(GAMES, columns=["home", "away"], wins=["hw", "aw"], sides={"rest": ["hr"]})


def test_the_flag_for_sides():
    flags = "inspect - --columns home,away --wins hw,aw,tied --sides rest=hr+ar --sides goals=hg+ag"
    result = CliRunner().invoke(main, flags.split(), input=GAMES)
    sides = {"rest": ["hr", "ar"], "goals": ["hg", "ag"]}
    data = epljax.read(io.StringIO(GAMES), columns="home,away", wins="hw,aw,tied", sides=sides)
    assert data.reading.partition("\n")[2] in result.stdout and 'ignored: "result".' in data.reading


def test_ranks_of_lettered_items_are_no_pairs(read):
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(1, 11), (8, 1)), axis=1)
    rows = [",".join(map(str, [i + 1, *row, i % 2])) for i, row in enumerate(ranks)]
    data = read("\n".join(["id,A,B,C,D,E,F,G,H,I,J,response", *rows]))
    assert (data.ranks + 1 == ranks).all()


@pytest.mark.parametrize("items", ["ABC", "123"])
def test_a_winner_beside_the_other_places_is_no_pick_of_a_side(read, items):
    orders = [[items[k] for k in order] for order in ([0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0])]
    data = read("\n".join(map(",".join, [["Winner", "Runner-up", "Third"], *orders * 2])))
    assert [[data.items[k] for k in np.argsort(row)] for row in data.ranks] == orders * 2


def test_a_choice_among_alternatives_is_long_form(tmp_path):
    rows = [f"{i},{TEAMS[k]},{k == i % 2:d},{3 * i + k}" for i in range(1, 7) for k in range(3)]
    (path := tmp_path / "choices.csv").write_text("\n".join(["id,alt,chosen,price", *rows]))
    [(_, data)] = follow(path, {})
    assert tally(data) == {"Ash > Elm = Oak": 3, "Elm > Ash = Oak": 3}
    assert data.covariates["price"].tolist() == list(range(3, 21))


@pytest.mark.parametrize("corner", ["", "winner"])
@pytest.mark.parametrize("diagonal", ["", "-", "X", "0", "NA"])
def test_a_matrix_of_wins(tmp_path, corner, diagonal):
    text = f"{corner},Ash,Elm,Oak\nElm,12,?,4\nAsh,?,7,0\nOak,5,9,?\n"
    (path := tmp_path / "wins.csv").write_text(text.replace("?", diagonal))
    with pytest.raises(InputError, match='layout="wins"'):
        epljax.read(path)
    right = {"Elm > Ash": 12, "Elm > Oak": 4, "Ash > Elm": 7, "Oak > Ash": 5, "Oak > Elm": 9}
    assert tally(epljax.read(path, layout="wins")) == right


@pytest.mark.parametrize("last", ["Oak", "Yew"])
def test_comparisons_with_the_local_variety_are_pairs(read, say, last):
    text = "item_a,item_b,item_c,best,worst,la,lb,lc,plot\nAsh,Elm,Oak,C,A,Worse,,Better,north\n"
    text += f"{last},Ash,Elm,B,C,Better,Better,Worse,south\n"
    data = read(text, local=["la", "lb", "lc"])
    assert say(data) == [
        *("Oak > Elm > Ash", "Local > Ash", "Oak > Local"),
        *(f"Ash > {last} > Elm", f"{last} > Local", "Ash > Local", "Local > Elm"),
    ]
    assert data.covariates["plot"].groupby("row").first().tolist() == 3 * ["north"] + 4 * ["south"]
    assert "no ranking places" not in data.reading


@pytest.mark.parametrize(
    ("rows", "roles", "words"),
    [
        ("Ash,Elm,H\nElm,Oak,X", {"outcomes": {"H": "first"}}, '"X" on line 3 is not among'),
        ("Ash,Elm,H", {"outcomes": {"H": "home"}}, "first"),
        ("Ash,Elm,\nElm,Oak,", {"outcomes": {"H": "first"}}, 'No row has a result in "c"'),
        ("Ash,Elm,3", {"scores": "c", "best": "high"}, 'not two scores such as "2-1"'),
        ("Ash,Elm,2-1", {"scores": "c"}, "best"),
    ],
)
def test_roles_that_do_not_fit_are_refused(read, rows, roles, words):
    columns = ["a", "b", "c"][: 2 if "scores" in roles else 3]
    with pytest.raises(InputError, match=words):
        read(f"a,b,c\n{rows}\n", layout="pairs", columns=columns, **roles)
