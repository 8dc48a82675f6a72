"""Scores, cast-vote records, pairs, best and worst, and tables with a ranking in each column."""

import pytest
from reading import tally

from epljax import DataWarning, InputError, Rankings

TWO = ["B > C > A", "C > A > B"]


@pytest.mark.parametrize(
    "text",
    ["task,A,B,C\nx,-1.5,93.1,0\ny,0.5,0.25,0.50000001\n", "A;B;C\n1,5;99;20%\n2,5;0;1.000,5\n",
     'id,A,B,C\n1,"1,100","2,500.5",1200\n2,5,4,6\n', "1,3,2\n2,1,3\n",
     "dataset,A,B,C\niris,950,970,960\nwine,980,960,990\n", "0.1,0.3,0.2\n7.5,6.5,8.5\n",
     "dataset,model,accuracy\nx,A,.1\nx,B,.3\nx,C,.2\ny,A,.5\ny,B,.4\ny,C,.6\n",
     "task,method,score\nx,A,1\nx,B,3\nx,C,2\ny,A,5\ny,B,4\ny,C,6\n",
     "race,runner,time\n1,A,59.9\n1,B,1:00:00\n1,C,1:00.5\n2,A,2:10\n2,B,2:09\n2,C,2:11\n"],
)  # fmt: skip
def test_scores(read, say, text):
    items = None if "A" in text else [*"ABC"]
    assert say(read(text, layout="scores", best="high", items=items)) == TWO
    assert say(read(text, layout="scores", best="low", items=items)) == [x[::-1] for x in TWO]
    with pytest.raises(InputError, match="never guessed"):
        read(text, layout="scores")


@pytest.mark.parametrize("label", ["Race {}", "2025-05-0{}", "{}"])
def test_scores_beside_labels_of_occasions_are_read_by_row(read, say, label):
    text = f",A,B,C\n{label.format(0)},1,3,2\n{label.format(1)},2,1,3\n"
    assert say(read(text, best="high")) == TWO


def test_a_single_race_is_told_its_layout(read, say):
    text = "Name,Time\nA,1:10.0\nB,59.0\nC,1:02.5\n"
    with pytest.raises(InputError, match='layout="columns"'):
        read(text, layout="scores", best="low")
    assert say(read(text, layout="columns", best="low")) == TWO[:1]


def test_equal_scores_tie_and_blanks_are_asked_about(read, say):
    text = "race,A,B,C,D\n1,9.5,9.5,3,DNF\n2,1,,2,0\n"
    assert say(read("A,B,C\n7,7,1\n", best="low")) == ["C > A = B"]
    with pytest.raises(InputError, match='"subsets"'):
        read(text, best="low")
    assert say(read(text, best="low", incomplete="subsets")) == ["C > A = B > D", "D > A > C"]
    assert say(read(text, best="high", incomplete="keep", missing=0))[1] == "C > A > (2 unranked)"


def test_thousands_are_not_taken_for_decimals(read, say):
    for text in ("A;B\n1,200;98\n", "A;B\n1.200;980\n"):
        with pytest.raises(InputError, match="line 2 is a decimal mark or separates thousands"):
            read(text, best="high")
    assert say(read("A;B\n1.200;2\n", best="high")) == ["B > A"]


def test_which_scores(read, say):
    long = "race,driver,time,points\n1,A,5,1\n1,B,4,2\n2,A,3,2\n2,B,6,1\n"
    with pytest.raises(InputError, match="2 ranking questions"):
        read(long, best="low")
    assert say(read(long, best="low", question="time")) == ["B > A", "A > B"]
    assert say(read(long, best="high", columns="race,driver,points")) == ["B > A", "A > B"]
    text = "Model,qa,sums,Average\nA,10,55,32\nB,30,50,40\nC,20,60,40\n"
    assert say(read(text, layout="columns", best="high", summaries=True)) == TWO
    with pytest.raises(InputError, match='include "Total"'):
        read("id,A,B,Total\n1,5,7,12\n2,6,3,9\n", best="high")
    assert say(read("who,x,y\nA,1,5\nB,3,4\nC,2,6\n", layout="columns", best="high")) == TWO


CVR = """Record,Precinct,Mayor 1st Choice Ward 2,Mayor 2nd Choice Ward 2,Mayor 3rd Choice Ward 2
1,N,A,A,B
2,N,undervote,C,D
3,N,B,overvote,C
4,S,A|D,B,undervote
5,S,C,,A
6,S,D,skipped,Skipped.
"""


def test_cast_vote_records(read, say):
    for options in ({"incomplete": "keep"}, {"layout": "ballots"}):
        data = read(CVR, **options)
        assert say(data) == [
            *("A > B > (2 unranked)", "C > D > (2 unranked)", "B > (3 unranked)"),
            *("A = D > B > C", "C > A > (2 unranked)", "D > (3 unranked)"),
        ]
        for rule in ("move up: 1 ballot.", "skipped place: 2", "a tie: 1", "ends the ballot: 1"):
            assert rule in data.reading
    with pytest.raises(InputError, match="items are A, B, C, D"):
        read(CVR)


def test_a_blank_is_a_gap_unless_the_table_is_of_ballots(read, say):
    text = "1st,2nd,3rd,4th\nA,,,B\nD,C,B,A\n"
    assert say(read(text, incomplete="keep"))[0] == "A > (2 unranked) > B"
    assert say(read(text, layout="ballots"))[0] == "A > B > (2 unranked)"
    with pytest.raises(InputError, match=r'A appears twice.*layout="ballots"'):
        read(text + "A,A,B,C\n", incomplete="keep")
    assert say(read("A,B,C,D\n1,4,,\n2,2,,3\n", layout="ballots", columns="1-4")) == [
        "A > B > (2 unranked)",
        "A = B > D > C",
    ]
    assert say(read("Choice 1,Choice 2\n7,7\n,4\n2,7\n", layout="ballots"))[1] == "4 > (2 unranked)"
    given = read("1st,2nd\nundervote,A\nA,undervote\n", items=["A", "undervote"])
    assert given.n_items == 2


@pytest.mark.parametrize(
    ("text", "options"),
    [("winner,loser\nA,B\nC,A\nB,C\n", {}), ("LOSER;WINNER\nB;A\nA;C\nC;B\n", {}),
     ("date,winner_name,winner_age,loser_name,loser_age\n"
      "1 May,A,20,B,30\n2 May,C,25,A,20\n3 May,B,30,C,25\n", {}),
     ("A,B\nC,A\nB,C\n", {"layout": "pairs"}), ("A,B\nC,A\nB,C\n", {"incomplete": "subsets"}),
     ("x,y\nB,A\nA,C\nC,B\n", {"layout": "pairs", "columns": ["y", "x"]}),
     ("home,away,winner\nA,B,A\nA,C,C\nC,B,B\n", {}),
     ("player1,player2,winner\nA,B,A\nA,C,C\nC,B,B\n", {}),
     ("model_a,model_b,winner\nA,B,model_a\nA,C,model_b\nC,B,model_b\n", {})],
)  # fmt: skip
def test_pairs(read, say, text, options):
    data = read(text, **options)
    assert say(data) == ["A > B", "C > A", "B > C"] and data.present.sum() == 6


def test_pairs_with_counts_draws_and_slips(read, say):
    assert read("winner,loser,count\nA,B,3\nC,A,2\n", incomplete="keep").present.sum() == 4
    assert say(read("team_a,team_b,winner\nA,B,tie\nA,C,C\nB,C,B\n"))[0] == "A = B"
    with pytest.raises(InputError, match="A appears twice on line 3"):
        read("winner,loser\nA,B\nA,A\nC,A\n")


@pytest.mark.parametrize(
    "picks", ["Yam,Oca|Taro,Yam", "C,A|B,C", "3,1|2,3", "c,a|variety_b,Variety C"]
)
def test_best_and_worst_of_three(read, say, picks):
    first, second = picks.split("|")
    text = f"farm,variety_a,variety_b,variety_c,best,worst\n1,Oca,Ube,Yam,{first}\n"
    text += f"2,Ube,Taro,Yam,{second}\n"
    assert say(read(text)) == ["Yam > Ube > Oca", "Taro > Ube > Yam"]


def test_other_tables_of_best_and_worst(read, say):
    traits = "item_A,item_B,item_C,item_D,yield_pos,yield_neg,taste_pos,taste_neg\n"
    traits += "p,q,r,s,A,B,D,A\nq,r,s,t,B,,C,C\n"
    with pytest.raises(InputError, match="2 ranking questions"):
        read(traits)
    assert say(read(traits, question="yield")) == ["p > (2 unranked) > q", "r > (3 unranked)"]
    with pytest.raises(InputError, match="s appears twice on line 3"):
        read(traits, question="taste")
    with pytest.raises(InputError, match='"z" on line 2 is not one of that row\'s items'):
        read("u,v,w,x,y\np,q,r,z,p\n", layout="best-worst", columns="1-5", header=True)
    ends = "id,Best,Worst\n1,A,B\n2,C,D\n3,B,A\n"
    assert say(read(ends, incomplete="keep"))[0] == "A > (2 unranked) > B"
    assert say(read(ends, incomplete="subsets"))[0] == "A > B"
    three = "best,middle,worst\nA,B,C\nD,A,B\nC,D,A\n"
    assert say(read(three, layout="orderings", columns="1-3", incomplete="subsets")) == [
        "A > B > C",
        "D > A > B",
        "C > D > A",
    ]


def test_a_ranking_in_each_column(read, say):
    text = "Loaf,J1,J2,Place\nA,3,2,3\nB,1,3,1\nC,2,1,2\n"
    assert read(text, layout="columns", columns="2-4").n == 3
    with pytest.raises(InputError, match='include "Uitslag"'):
        read(text.replace("Place", "Uitslag"))
    short = "Loaf,ann,bob\nA,,2\nB,1,\nC,1,1\nD,,\n"
    expected = ["B = C > (2 unranked)", "C > A > (2 unranked)"]
    assert say(read(short, layout="columns", incomplete="keep")) == expected
    with pytest.raises(InputError, match="each row or each column"):
        read(short, incomplete="keep")
    assert say(read("ann,bob\nB,C\nC,A\nA,B\n", layout="columns")) == TWO
    assert say(read("Position,Spa,Monza\n1,B,C\n2,C,D\n3,A,\n", incomplete="subsets"))[1] == "C > D"


def test_a_second_column_of_ranks_is_never_passed_over(read):
    rows = "\n1,A,1,2\n1,B,2,3\n1,C,3,1\n2,A,2,1\n2,B,1,3\n2,C,3,2\n"
    with pytest.raises(InputError, match="2 ranking questions"):
        read("race,driver,final_pos,rank" + rows)
    assert read("race,driver,position,grid" + rows).orderings[0].tolist() == [0, 1, 2]


def test_tick_boxes_are_ranks_only_on_the_callers_word(read):
    for rows in ("1,2,\n1,,3\n,2,3\n", "1,1,\n1,,1\n,1,\n"):
        with pytest.raises(InputError, match="State the roles"):
            read("A,B,C\n" + rows, incomplete="subsets")
    assert read("A,B,C\n1,2,\n1,,3\n,2,3\n", incomplete="subsets", layout="ranks").n == 3
    assert Rankings.from_ranks([[1, 2, None], [1, None, 3]] * 2, incomplete="subsets").n == 4


def test_words_for_no_answer(read, say):
    text = "id,A,B,C,count\n1,3,1,2,1\n7,Weiß nicht,7,1,7\n"
    with pytest.raises(InputError, match=r"missing=.*Weiß nicht"):
        read(text, incomplete="keep", layout="ranks", columns="2-4", counts="count")
    data = read(
        text,
        incomplete="keep",
        layout="ranks",
        columns="2-4",
        counts="count",
        missing=["weiß NICHT", 7],
    )
    assert (say(data)[1], data.n) == ("C > (2 unranked)", 8)
    lists = Rankings.from_orderings([["a", "b", "x"], ["b", "a", "x"]], missing="X")
    assert lists.items == ("a", "b")


def test_a_rating_beside_short_rankings_is_asked_about(read):
    rows = "1,2,,1\n2,1,3,3\n,1,2,2\n3,2,1,1\n1,,2,2\n2,3,1,3\n" * 2
    with pytest.raises(InputError, match='include "Mood"'):
        read("A,B,C,Mood\n" + rows, incomplete="keep")
    assert read("Q [A],Q [B],Q [C],Mood\n" + rows, incomplete="keep", counts=False).n_items == 3


def test_tabs_that_mark_blank_cells_are_no_mere_white_space(read, say):
    data = read("1\t2\t\n\t1\t2\n", "a.txt", layout="ranks", incomplete="subsets")
    assert say(data) == ["1 > 2", "2 > 3"]


def test_wide_ranks_beside_a_ranker_and_a_product_are_not_long_form(read, say):
    text = "judge,product,rank_A,rank_B,rank_C\nx,jam,3,1,2\nx,tea,2,3,1\n"
    assert say(read(text)) == TWO
    assert say(read(text + "y,jam,,1,\n", incomplete="keep"))[2] == "B > (2 unranked)"


def test_a_code_fence_and_wide_digits_make_no_difference(read, say):
    assert say(read("```csv\ntask,A,B,C\nx,１．５,3,2\ny,2,1,3\n```\n", best="high")) == TWO
    with pytest.warns(DataWarning, match='"A" and "A." are taken as two items'):
        read("A > B\nA. > C\n", incomplete="keep")


@pytest.mark.parametrize("corner", ["Model", "Loaf", "", "Name"])
def test_scores_beside_unknown_labels_bring_a_question(read, say, corner):
    text = f"{corner},qa,sums\nA,10,55\nB,30,50\nC,20,60\n"
    with pytest.raises(InputError, match=r'(?s)each row or each column.*layout="columns"'):
        read(text, layout="scores", best="high")
    assert say(read(text, layout="columns", best="high")) == TWO
    assert say(read(text, layout="scores", best="high", ids=1)) == ["sums > qa"] * 3


def test_whole_scores_are_not_taken_for_column_names(read, say):
    text, roles = "A,10,55\nB,30,50\nC,20,60\n", {"layout": "columns", "best": "high"}
    assert say(read(text, **roles)) == say(read(",2019,2020\n" + text, **roles, header=True)) == TWO
    with pytest.raises(InputError, match="header=True or header=False"):
        read("Loaf,2019,2020\n" + text, **roles)
    with pytest.raises(InputError, match='ids="Loaf"'):
        read("Loaf,qa,sums\n101,.1,.55\n205,.3,.5\n330,.2,.6\n", **roles)


@pytest.mark.parametrize(
    "text",
    ["Skater,Club,J1,J2,Overall\nA,x,3,2,3\nB,x,1,3,2\nC,y,2,1,1\n",
     "Place,Name,Draw,ann,bob\n1,C,2,2,1\n2,B,3,1,3\n3,A,1,3,2\n",
     "judge,A,B,C\nFinal place,3,2,1\nann,3,1,2\nbob,2,3,1\n",
     "judge,item,rank\nx,A,3\nx,B,1\nx,C,2\ny,A,2\ny,B,3\ny,C,1\nOverall,A,3\nOverall,B,2\n"
     "Overall,C,1\n"],
)  # fmt: skip
def test_a_summary_is_no_judge(read, text):
    with pytest.raises(InputError, match="summaries=True or summaries=False"):
        read(text)
    assert tally(read(text, summaries=True)) == dict.fromkeys(TWO, 1)
    assert read(text, summaries=False).n > 2
