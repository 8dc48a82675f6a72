"""Tables that cells cannot prove: the question's answers lead to the right rankings."""

import json
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from reading import answers, follow, tally, to_csv

import epljax
from epljax import InputError
from epljax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::epljax.DataWarning")
FILES = Path(__file__).parent / "files"
CASES = {
    folder / name: case
    for folder in (FILES / "failing", FILES / "misread")
    for name, case in json.loads((folder / "expected.json").read_text("utf-8"))["cases"].items()
}
# These hold nothing that the reader takes.
UNREAD = ("votekit_profile.csv", "mark_columns.csv", "ranks_in_a_cell.csv")


def ends(path, options):
    return [(x, tally(end)) for x, end in follow(path, options) if not isinstance(end, InputError)]


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.name)
def test_a_file_is_read_rightly_or_asked_about(path):
    case = CASES[path]
    if "by_roles" in case:
        assert tally(epljax.read(path, **case["by_roles"])) == case["rankings"]
    try:
        found = tally(epljax.read(path, **case["options"]))
    except InputError as error:
        assert case["may_ask"] or "rankings" not in case
        assert case.get("message_has", "") in str(error)
        assert "scores=['season']" not in str(error)
        if "rankings" in case and path.name not in UNREAD:
            assert case["rankings"] in [found for _, found in ends(path, case["options"])]
    else:
        assert found == case["rankings"]


@pytest.mark.parametrize("name", UNREAD)
@pytest.mark.parametrize("incomplete", [None, "keep", "subsets"])
def test_what_cannot_be_read_is_refused_whatever_is_left_out(name, incomplete):
    with pytest.raises(InputError):
        epljax.read(FILES / "failing" / name, incomplete=incomplete)


def test_points_are_read_only_as_scores_or_wins():
    found = ends(FILES / "failing" / "points_as_ranks.txt", {})
    assert found and all(x.get("best") == "high" or x["layout"] == "wins" for x, _ in found)


def test_the_refusal_shows_the_columns_a_tried_call_and_the_roles():
    with pytest.raises(InputError) as caught:
        epljax.read(FILES / "misread" / "season_as_score.csv")
    [call] = answers(caught.value)
    assert call["outcomes"] == {"1": "first", "-1": "second", "0": "tie"}
    for words in '4 "result": 1, -1, 0, 1', "First ranking (line 2): Heron > Ibis", "best-worst":
        assert words in str(caught.value)


NAMES = ["Żuraw", "Ибис", "Geai", "Milan", "Lerche", "雲雀", "Uil"]


def ranked(*groups):
    return " > ".join(" = ".join(sorted(group)) for group in groups if len(group))


def match(cells, numbered=False):
    """Two sides, and then the cells for the goals that each scored."""

    def rows(rng, i):
        a, b = (str(k + 1) if numbered else NAMES[k] for k in rng.choice(7, 2, replace=False))
        x, y = ((2, 1), (0, 3), (1, 1))[i] if i < 3 else rng.integers(0, 4, 2)
        way = 0 if x > y else 1 if x < y else 2
        return [cells(a, b, x, y, way, i)], (f"{a} > {b}", f"{b} > {a}", ranked([a, b]))[way]

    return rows


def shown(cells, order):
    """Four of the items. `order` gives the ranking when the first is best and the last worst."""

    def rows(rng, i):
        items = [NAMES[k] for k in rng.choice(7, 4, replace=False)]
        return cells(items, rng, i), order(items)

    return rows


def ends_only(items):
    return ranked(items[:1], items[1:-1], items[-1:])


def in_turn(items):
    return " > ".join(items)


def long(cells):
    return lambda items, rng, i: [cells(items[r], r, rng, i) for r in rng.permutation(4)]


def spread(marks, blank):
    return lambda items, rng, i: [
        [1 + i // 3, 1 + i % 3, *(marks[items.index(x)] if x in items else blank for x in NAMES)]
    ]


def mode_choice(rng, i):
    modes = ["bus", "rail", "air"]
    chosen = modes[i % 3]
    cells = [i + 1, chosen, *rng.integers(20, 400, 3), *rng.integers(1, 4, 3), rng.integers(1, 9)]
    return [cells], ranked([chosen], set(modes) - {chosen})


KINDS = {
    "nr,modell_a,modell_b,sieg_a,sieg_b,remis": match(
        lambda a, b, x, y, way, i: [700 + 13 * i, a, b, *np.eye(3, dtype=int)[way]]
    ),
    "próbka_a,próbka_b,woli_a,woli_b,obojętne,osoba": match(
        lambda a, b, x, y, way, i: [a, b, *np.eye(3, dtype=int)[way], f"r{i // 2}"], numbered=True
    ),
    "saison,domicile,extérieur,résultat": match(
        lambda a, b, x, y, way, i: [f"201{i % 3}-1{i % 3 + 1}", a, b, (1, -1, 0)[way]]
    ),
    "thuis,uit,doelpunten_thuis,doelpunten_uit,neutraal": match(
        lambda a, b, x, y, way, i: [a, b, x, y, i % 2]
    ),
    "home_id,away_id,home_goals,away_goals": match(lambda *cells: cells[:4], numbered=True),
    "Visitor,PTS,Home,PTS": match(lambda a, b, x, y, way, i: [a, 100 + x, b, 100 + y]),
    "team,opponent,margin": match(lambda a, b, x, y, way, i: [a, b, x - y]),
    "casa,fora,placar": match(lambda a, b, x, y, way, i: [a, b, f"{x}-{y}"]),
    "Div,HomeTeam,AwayTeam,FTHG,FTAG,FTR": match(
        lambda a, b, x, y, way, i: ["E0", a, b, x, y, "HAD"[way]]
    ),
    "white,black,result": match(lambda a, b, x, y, way, i: [a, b, ("1-0", "0-1", "½-½")[way]]),
    "links,rechts,gewinner": match(lambda a, b, x, y, way, i: [a, b, (a, b, "tie")[way]]),
    "stim1,stim2,response": match(lambda a, b, x, y, way, i: [a, b, (1, 0, 0.5)[way]], True),
    "i,j,r_ij,w_ij,w_ji,t_ij": match(
        lambda a, b, x, y, way, i: [a, b, 1, *np.eye(3, dtype=int)[way]], numbered=True
    ),
    "# Two names and then two scores": match(lambda *cells: cells[:4]),
    "persona,tarea,producto,mejor,peor": shown(
        long(lambda x, r, rng, i: [1 + i // 3, 1 + i % 3, x, int(r == 0), int(r == 3)]), ends_only
    ),
    "Teilnehmer,Satz," + ",".join(NAMES): shown(spread((1, 0, 0, -1), "NA"), ends_only),
    "kierros,erä," + ",".join(NAMES): shown(spread((12, 8, 5, 0), ""), in_turn),
    "fall,alternativ,vald,pris,freq": shown(
        long(lambda x, r, rng, i: [i + 11, x, int(r == 0), rng.random(), rng.integers(1, 6)]),
        lambda items: ranked(items[:1], items[1:]),
    ),
    "rok,porota,píseň,body": shown(
        long(lambda x, r, rng, i: [2000 + i // 3, "ABC"[i % 3], x, (12, 8, 5, 0)[r]]), in_turn
    ),
    "# A database's dump": shown(
        long(lambda x, r, rng, i: [rng.integers(10**6), 100 + i, x, r + 1, "\\N"]), in_turn
    ),
    "tur,valg,pris.bus,pris.rail,pris.air,skift.bus,skift.rail,skift.air,inntekt": mode_choice,
}


def written(path, header, n):
    rng, rows, right = np.random.default_rng(n), [], Counter()
    for i in range(n):
        own, ranking = KINDS[header](rng, i)
        rows += own
        right[ranking] += 1
    path.write_text(f"{header}\n{to_csv(rows)}", "utf-8")
    return right


@pytest.mark.parametrize("header", KINDS, ids=lambda header: header[:24])
@pytest.mark.parametrize("n", [12, 40, 700])
def test_other_names_sizes_and_languages(tmp_path, header, n):
    right = written(path := tmp_path / "table.csv", header, n)
    for incomplete in None, "keep", "subsets":
        with pytest.raises(InputError, match="State the roles") as caught:
            epljax.read(path, incomplete=incomplete, counts=False)
    first = answers(caught.value)[0]
    assert tally(epljax.read(path, **first, incomplete="subsets", counts=False)) == right


@pytest.mark.parametrize("header", KINDS, ids=lambda header: header[:24])
def test_the_command_offers_the_same_call_as_flags(tmp_path, header):
    written(path := tmp_path / "table.csv", header, 40)
    with pytest.raises(InputError) as caught:
        epljax.read(path)
    reading = epljax.read(path, **answers(caught.value)[0], incomplete="subsets").reading
    refusal = CliRunner().invoke(main, ["inspect", str(path)]).stderr
    flags = shlex.split(refusal.partition(", pass\n")[2].partition("\n")[0])
    words = ["inspect", str(path), *flags, "--incomplete", "subsets", "--json"]
    assert json.loads(CliRunner().invoke(main, words).stdout)["reading"] == reading


@pytest.mark.parametrize("blank", ["0", ""])
@pytest.mark.parametrize("incomplete", ["keep", "subsets"])
def test_points_with_many_zeros_never_put_the_top_award_last(read, blank, incomplete):
    rng = np.random.default_rng(0)
    for points in ([12, 10, 8], [5, 3, 1], [3, 2, 1])[: 3 if blank else 2]:
        rows = [rng.permutation([*points, *[blank] * 4]) for _ in range(30)]
        with pytest.raises(InputError, match="scores"):
            read(to_csv([NAMES, *rows]), incomplete=incomplete)
