"""Stated roles, guesses that must explain the table, and advice that ends in the right rankings."""

import json
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import epljax
from epljax import InputError
from epljax.cli import main
from epljax.common._errors import Argument

FILES = Path(__file__).parent / "files" / "failing"
CASES = json.loads((FILES / "expected.json").read_text(encoding="utf-8"))["cases"]
pytestmark = pytest.mark.filterwarnings("ignore::epljax.common._errors.DataWarning")


def tally(data):
    """Each ranking's count, as "A > B = C", with the unranked items as a last tie."""
    counts = Counter()
    for ranks, present, count in zip(data.ranks, data.present, data.counts, strict=True):
        places = np.where(ranks < 0, data.n_items, ranks)
        groups = (np.flatnonzero(present & (places == x)) for x in np.unique(places[present]))
        ties = (" = ".join(sorted(data.items[k] for k in group)) for group in groups)
        counts[" > ".join(ties)] += int(count)
    return dict(counts)


def suggestions(error):
    """The calls in a message. Arguments that only a comma, "with" or "and" parts are one call."""
    calls, joint = [], None
    for part in error._parts:
        if not isinstance(part, Argument):
            joint = joint if joint is None else joint + str(part)
            continue
        if joint not in (", ", " with ", " and "):
            rival = joint == " or " and part.name in calls[-1]
            calls.append(dict(calls[-1]) if rival else {})
        calls[-1] |= {} if part.value is None else {part.name: part.value}
        joint = ""
    return [call for call in calls if call]


def follow(source, options, depth=4):
    """Yield the options at the end of each chain of advice, and its rankings or last refusal."""
    try:
        yield options, epljax.read(source, **options)
    except epljax.InputError as error:
        further = [options | call for call in suggestions(error) if options | call != options]
        if not further or not depth:
            yield options, error
        for each in further if depth else ():
            yield from follow(source, each, depth - 1)


# These hold nothing that the reader takes, so the refusal says how to write them instead.
UNREAD = {
    "votekit_profile.csv": "VoteKit profile. Write each ballot",
    "mark_columns.csv": "marks of 0 and 1.*Export the ballots",
    "ranks_in_a_cell.csv": "each whole cell.*Give each item a column",
}
# What the owner of the file knows, where a question is fair and has several answers.
KNOWN = {
    "zero_based_ties.csv": {"first_rank": 0},
    "bookkeeping_column.csv": {"incomplete": "keep"},
    "late_trait.csv": {"question": "scent"},
}


@pytest.mark.parametrize("name", CASES)
def test_a_file_is_read_rightly_or_asked_about(name):
    case = CASES[name]
    if "by_roles" in case:
        assert tally(epljax.read(FILES / name, **case["by_roles"])) == case["rankings"]
    try:
        found = tally(epljax.read(FILES / name, **case["options"]))
    except InputError as error:
        assert case["may_ask"] or "rankings" not in case
        assert case.get("message_has", "") in str(error)
    else:
        assert found == case["rankings"]


@pytest.mark.parametrize("name", [x for x in CASES if "rankings" in CASES[x] and x not in UNREAD])
def test_all_advice_ends_in_the_right_rankings(name):
    case, known = CASES[name], KNOWN.get(name, {})
    ends = [*follow(FILES / name, case["options"]), *follow(FILES / name, {})]
    ends = [(x, end) for x, end in ends if all(x.get(k, known[k]) == known[k] for k in known)]
    assert ends
    for options, end in ends:
        assert not isinstance(end, InputError), options
        if name == "ranker_in_two_columns.csv" and "question" in options:  # One trait of the two.
            assert end.n == 2 and tally(end).items() <= case["rankings"].items()
        else:
            assert tally(end) == case["rankings"], options


@pytest.mark.parametrize("name", UNREAD)
def test_what_cannot_be_read_is_refused_whatever_is_left_out(name):
    for incomplete in (None, "keep", "subsets"):
        with pytest.raises(InputError, match=UNREAD[name]):
            epljax.read(FILES / name, incomplete=incomplete)


def test_the_first_question_is_one_whose_examples_hold():
    with pytest.raises(InputError, match="may count from 0"):
        epljax.read(FILES / "zero_based_ties.csv")


def test_points_are_read_only_as_scores():
    ends = follow(FILES / "points_as_ranks.txt", {})
    read = [options for options, end in ends if not isinstance(end, InputError)]
    assert read and all(options["best"] == "high" for options in read)


TEAMS = ("Ash", "Elm", "Oak", "Yew", "Fir", "Box")
# Each side in turn meets each other, and they score 0 to 3.
GAMES = [(a, b, (a * b + a) % 4, (a + 2 * b) % 4) for a in range(6) for b in range(6) if a != b]
TABLES = {
    "home,away,home_goals,away_goals": "{a},{b},{x},{y}",
    "home_id,away_id,home_goals,away_goals": "{i},{j},{x},{y}",
    "Visitor,PTS,Home,PTS": "{a},10{x},{b},10{y}",
    "team,opponent,margin": "{a},{b},{lead}",
    "home,away,score": "{a},{b},{x}-{y}",
    "Div,HomeTeam,AwayTeam,FTHG,FTAG,FTR": "E0,{a},{b},{x},{y},{letter}",
    "white,black,result": "{a},{b},{chess}",
    "stim1,stim2,response": "{i},{j},{share}",
    "school1,school2,win1,win2,tied": "{a},{b},{won:d},{lost:d},{tied:d}",
    "i,j,r_ij,w_ij,w_ji,t_ij": "{i},{j},1,{won:d},{lost:d},{tied:d}",
    "# Two names and then two scores": "{a},{b},{x},{y}",
    "# Each name before its score": "{a},{x},{b},{y}",
}


def league(path, header):
    """Write the games under one of the headers, and return their right tally."""
    lines, right = [header], Counter()
    for i, j, x, y in GAMES:
        way = 0 if x > y else 1 if x < y else 2
        cells = {
            "a": TEAMS[i],
            "b": TEAMS[j],
            "i": i + 1,
            "j": j + 1,
            "x": x,
            "y": y,
            "lead": x - y,
        }
        cells |= {"won": x > y, "lost": x < y, "tied": x == y, "letter": "HAD"[way]}
        cells |= {"chess": ("1-0", "0-1", "1/2-1/2")[way], "share": (1, 0, 0.5)[way]}
        lines.append(TABLES[header].format(**cells))
        a, b = (str(cells[key]) for key in ("ij" if "{i}" in TABLES[header] else "ab"))
        right[(f"{a} > {b}", f"{b} > {a}", " = ".join(sorted([a, b])))[way]] += 1
    path.write_text("\n".join(lines))
    return right


@pytest.mark.parametrize("header", TABLES)
@pytest.mark.parametrize("incomplete", [None, "keep", "subsets"])
def test_an_outcome_is_never_left_over(tmp_path, header, incomplete):
    right = league(path := tmp_path / "games.csv", header)
    with pytest.raises(InputError, match=r"(?s)who won is never guessed.*The columns are"):
        epljax.read(path, incomplete=incomplete)
    for options, end in follow(path, {"incomplete": incomplete}):
        assert tally(end) == right, options


@pytest.mark.parametrize("header", TABLES)
def test_the_flags_of_the_advice_read_the_same(tmp_path, header):
    league(path := tmp_path / "games.csv", header)
    for options, end in follow(path, {}):
        flags = " ".join(Argument(*option).as_flag() for option in options.items())
        result = CliRunner().invoke(main, ["inspect", str(path), *shlex.split(flags), "--json"])
        assert json.loads(result.stdout)["reading"] == end.reading


def test_ranks_of_lettered_items_are_no_pairs(read):
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(1, 11), (8, 1)), axis=1)
    rows = [",".join(map(str, [i + 1, *row, i % 2])) for i, row in enumerate(ranks)]
    data = read("\n".join(["id,A,B,C,D,E,F,G,H,I,J,response", *rows]))
    assert (data.ranks + 1 == ranks).all()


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
