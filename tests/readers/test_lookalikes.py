"""Columns, rows and names that look like part of a ranking, or like none, and are not."""

import io

import numpy as np
import pandas as pd
import pytest
from reading import answers

import epljax
from epljax import InputError, Rankings

RANKS = "\n3,1,2\n2,3,1\n2,1,3\n"
NAMES = "\nB,C,A\nC,A,B\nB,A,C\n"
THREE = ["B>C>A", "C>A>B", "B>A>C"]


@pytest.mark.parametrize(
    "header",
    ["primero,segundo,tercero", "Erster,Zweiter,Dritter", "premier,deuxième,troisième",
     "第一,第二,第三", "one,two,three", "high,mid,low", "col_a,col_b,col_c", "X,X.1,X.2",
     "1st candidate,2nd candidate,3rd candidate"],
)  # fmt: skip
def test_names_that_may_be_places_are_not_taken_for_items(read, header):
    with pytest.raises(InputError, match="orderings or ranks"):
        read(header + RANKS)


def test_a_title_of_k_words_in_an_ssv_file_is_not_taken_for_items(read, spell):
    text = "My data set\n2 3 1\n3 1 2\n"
    with pytest.raises(InputError, match="orderings or ranks"):
        read(text, "data.ssv")
    assert spell(read(text, "data.ssv", layout="orderings")) == ["2>3>1", "3>1>2"]


@pytest.mark.parametrize(
    "text",
    ["Q (3 = best) [A],Q (3 = best) [B],Q (3 = best) [C]" + RANKS,
     "points_A,points_B,points_C" + RANKS,
     "A,B,C" + RANKS.replace("1", "1 (worst)"), "A,B,C" + RANKS.replace("3", "3 - most liked")],
)  # fmt: skip
def test_points_are_not_taken_for_ranks(read, text):
    with pytest.raises(InputError, match="highest number is the best"):
        read(text)
    assert read(text, layout="ranks").orderings[0].tolist() == [1, 2, 0]


@pytest.mark.parametrize("question", ["1 = most; 3 = least", "Rank pain points", "Top 3 best"])
def test_a_scale_that_runs_the_usual_way_is_read(read, spell, question):
    assert spell(read(",".join(f"{question} [{item}]" for item in "ABC") + RANKS)) == THREE


@pytest.mark.parametrize(
    "header",
    ["1 (worst),2,3 (best)", "worst_1,worst_2,worst_3", "Liked least?,In between?,Liked most?",
     "1st eliminated,2nd eliminated,3rd eliminated", "loser,other,winner"],
)  # fmt: skip
def test_positions_that_start_with_the_worst_are_refused(read, spell, header):
    with pytest.raises(InputError, match=r"(?s)State the roles"):
        read(header + NAMES)
    assert spell(read(header + NAMES, columns="3-1")) == [row[::-1] for row in THREE]


@pytest.mark.parametrize(
    "text",
    ["A,B,C,aantal\n3,1,2,5\n2,3,1,2\n", "A,B,C,0\n3,1,2,5\n2,3,1,2\n",
     "A,B,C,Count of ID\n3,1,2,5\n2,3,1,2\n",
     "A,B,C,Number surveyed,region,wave\n3,1,2,5,x,May\n2,3,1,2,x,May\n",
     "A,B,C,votes,id,age\n3,1,2,5,11,30\n2,3,1,2,15,41\n"],
)  # fmt: skip
def test_a_count_by_any_name_is_asked_about(read, text):
    with pytest.raises(InputError, match="counts=False"):
        read(text)
    assert read(text, counts=np.int64(4)).n == 7


def test_columns_beside_single_responses_are_no_counts(read):
    assert read("id,A,B,C,income\n1,3,1,2,50\n2,2,3,1,20\n").n == 2
    assert read("A,B,C,income,sex,town\n3,1,2,50,f,x\n3,1,2,20,m,y\n").n == 2


def test_long_form_does_not_trust_vague_names(read):
    rows = "\nx,A,1,2\nx,B,2,2\ny,A,1,2\ny,B,2,2\n"
    with pytest.raises(InputError, match="counts=False"):
        read("judge,item,rank,n" + rows)
    with pytest.raises(InputError, match='layout="long"'):
        read("judge,item,order,score" + rows)


@pytest.mark.parametrize("name", ["weight", "group", "N", "Expert"])
def test_a_constant_that_completes_the_ranks_is_asked_about(read, name):
    text = f"A,B,C,{name}\n3,1,2,4\n2,3,1,4\n"
    with pytest.raises(InputError, match=f'include "{name}"'):
        read(text)
    assert read(text, columns="1-4").items[-1] == name


def test_a_named_column_is_no_rival_of_a_constant(read, spell):
    assert spell(read("1 1 2 3\n1 1 3 2\n", counts=1)) == ["1>2>3", "1>3>2"]
    assert spell(read("1 2 3 1\n1 3 2 1\n", counts=4)) == ["1>2>3", "1>3>2"]


def test_an_item_that_never_moves_is_read_and_pointed_out(read, spell, recwarn):
    data = read("1 2 3 4\n2 3 1 4\n3 1 2 4\n" * 2, "data.ssv")
    assert spell(data)[:2] == ["1>2>3>4", "2>3>1>4"] and not recwarn
    assert "Column 4 is the same in every row" in data.reading


def test_marks_within_quoted_names_separate_nothing(read, spell):
    text = '"V1" "V2"\n"1" "Lee, M" "Kay; A"\n"2" "Kay; A" "Lee, M"\n'
    assert spell(read(text, incomplete="keep")) == ["Lee, M>Kay; A", "Kay; A>Lee, M"]
    assert spell(read('id order\n1 "B > A"\n2 "A > B"\n', incomplete="keep")) == ["B>A", "A>B"]


def test_two_items_are_not_mixed_up_with_a_neighbour(read, spell):
    rows = "\n2,1,2\n1,2,1\n2,1,2\n"
    with pytest.raises(InputError, match='include "smoker"'):
        read("A,B,smoker" + rows)
    rows = "\n1,2,1\n2,1,2\n1,2,2\n2,1,2\n"
    for header in ("Mood,Q [A],Q [B]", "Happy?,A,B"):
        with pytest.raises(InputError, match=r"tie between A and B|State the roles"):
            read(header + rows, counts=False)


def test_an_item_named_like_a_summary_stays(read, spell):
    assert spell(read("1st,2nd\nShell,Total\nTotal,Shell\n")) == ["Shell>Total", "Total>Shell"]


def test_a_table_on_its_side_may_have_ties_and_gaps(read, spell):
    for last in ("A,3,2,1\nB,1,3,2\nC,2,1,2\n", "A,3,2,1\nB,1,3,\nC,2,1,2\n"):
        with pytest.warns(UserWarning, match="Dropped 1 of 3 .* column 4"):
            assert spell(read("item,ann,bob,cy\n" + last, incomplete="drop")) == THREE[:2]


@pytest.mark.parametrize(
    "text",
    ["Bb,Cc,A" + NAMES, "5x A > B > C\n2x C > A > B\n", "A > B > C * 5\nC > A > B * 2\n",
     "5:A>B>C\n2:C>A>B\n"],
)  # fmt: skip
def test_an_odd_first_ranking_is_not_taken_for_a_header(read, text):
    with pytest.raises(InputError, match=r"line 1|counts=1|header=True|State the roles"):
        read(text)


@pytest.mark.parametrize(
    ("header", "incomplete"), [("V1,V2", "subsets"), ("1st,2nd", "keep"), ("winner,loser", None)]
)
def test_a_first_ranking_of_rare_items_is_no_second_header(read, header, incomplete):
    rows = "\nYew,Box\nAsh,Fir\nAsh,Elm\nElm,Oak\nOak,Ash\nElm,Ash\n"
    assert read(header + rows, incomplete=incomplete).n == 6
    disjoint = "\nYew,Box\nAsh,Fir\nElm,Oak\n"
    assert read(header + disjoint, layout="pairs", columns="1-2").n == 3


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [("A,B,C,count\n3,1,2,4\n2,3,1,4\n", {}, "B > C > A"),
     ("id,A,B,C\n4,3,1,2\n", {}, "B > C > A"),
     ("A_rank,B_rank,C_rank\n3,1,2\n2,3,1\n", {}, "B > C > A"),
     ("Last,1st,2nd\n3,1,2\n1,2,3\n", {}, "1 > 2 > 3"),
     ("Lee, M > Kay, A\n" * 3, {}, "Lee, M > Kay, A"),
     ("Position,x,y\n1,2,3\n2,3,1\n3,1,2\n", {}, "2 > 3 > 1"),
     ("A,B,C,D\n1,2,,\n2,1,,\n,,2,1\n,,1,2\n", {"question": 2, "incomplete": "drop"}, "D > C"),
     ("task,G (s),G (l),A,B,C\nqa,1.5,2,3,4,5\n", {"best": "low"}, "G (s) > G (l) > A > B > C"),
     ("#a > #b\n#b > #a\nc > #a\n", {"incomplete": "subsets"}, "#a > #b")],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:Dropped")
def test_small_files_that_chance_makes_odd(read, say, text, options, first):
    assert say(read(text, **options))[0] == first


def test_a_misspelt_item_in_long_form_is_named(read):
    text = "judge,item,rank\n" + "".join(f"{j},Tea,1\n{j},Gin,2\n" for j in "xyz")
    with pytest.raises(InputError, match='"Gni" on line 9 is not among'):
        read(text + "w,Tea,1\nw,Gni,2\n", incomplete="top")


def test_an_error_that_leaves_no_ranking_lists_the_items(read):
    with pytest.raises(InputError, match="items are A, B, Bee, C"):
        read("1st,2nd,3rd\nA,B,C\nC,Bee,A\n")


@pytest.mark.parametrize(
    "text",
    ["Q - A,Q - B,Q - C,Q - Display Order\n3,1,2,A|B|C\n2,3,1,C|B|A\n",
     "A,B,C,Q1_DO_1,Q1_DO_2,Q1_DO_3\n3,1,2,1,2,3\n2,3,1,3,1,2\n",
     "Q - Ranks - Top - A - Rank,Q - Ranks - Top - B - Rank,Q - Ranks - Top - C - Rank\n"
     "3,1,2\n2,3,1\n",
     "Who’s best – A,Who's best - B,Who's best - C\n3,1,2\n2,3,1\n",
     '"A" "B" "C" "note"\n"1" 3 1 2 "say \\"hi\\""\n"2" 2 3 1 "no"\n'],
    ids=["display order", "display columns", "grouped ranks", "punctuation", "R escapes"],
)  # fmt: skip
def test_quirks_of_exports(read, spell, text):
    assert spell(read(text)) == THREE[:2]


@pytest.mark.parametrize(
    "row",
    [
        ["NA", "None", "007"],
        ["1.0", "1.5", "2.0"],
        ["1E3", "2B4", "7A1"],
        ["500", "1,000", "2,000"],
    ],
)
def test_labels_that_look_like_numbers_keep_their_spelling(spell, row):
    rows = [row, row[::-1]]
    assert spell(Rankings.from_orderings(rows)) == [">".join(row) for row in rows]


def test_digits_of_other_widths_are_the_same_items(spell):
    assert spell(epljax.read(io.StringIO("1st,2nd\n1,2\n２,1\n"))) == ["1>2", "2>1"]


def test_a_column_of_lists_of_numbers_may_hold_ranks(spell):
    frame = pd.DataFrame({"id": [1, 2], "answer": [[3, 1, 2], [2, 3, 1]]})
    with pytest.raises(InputError, match="orderings or ranks"):
        epljax.read(frame)
    assert spell(epljax.read(frame, layout="ranks")) == ["2>3>1", "3>1>2"]
    assert spell(Rankings.from_orderings(frame[["answer"]])) == ["3>1>2", "2>3>1"]
    assert spell(epljax.read(pd.Series(["B;C;A;", "C;A;B;"]))) == THREE[:2]


def test_a_first_row_that_counts_from_its_row_number_is_data(read, spell):
    assert spell(read(",A,B\n0,1,2\n1,2,1\n2,2,1\n")) == ["A>B", "B>A", "B>A"]
    text = "0,1,2,3\n1,3,1,2\n2,2,3,1\n3,2,1,3\n4,1,3,2\n"
    with pytest.warns(UserWarning, match="line 1 is taken as a ranking"):
        assert spell(read(text, layout="orderings"))[:2] == ["1>2>3", "3>1>2"]


@pytest.mark.parametrize(
    ("text", "columns"),
    [("1 2 3 7\n1 3 2 7\n", [1, 2, 3]), ("2024 1 2 3\n2024 1 3 2\n", [2, 3, 4]),
     ("G,1,2,3\nG,1,3,2\n".replace("1", "A").replace("2", "B").replace("3", "C") * 2, [2, 3, 4])],
)  # fmt: skip
def test_a_constant_without_a_header_is_asked_about(read, text, columns):
    with pytest.raises(InputError, match="whether the rankings include column") as caught:
        read(text)
    assert (
        set(columns) >= set(answers(caught.value)[0]["columns"])
        and read(text, layout="orderings", columns=columns, counts=False).n_items == 3
    )


@pytest.mark.parametrize("label", ["Median", "Overall rank", "TOTAL:"])
def test_a_summary_below_the_table_is_asked_about(read, spell, label):
    text = f"judge,A,B,C\nann,3,1,2\nbob,2,3,1\n{label},2,1,3\n"
    with pytest.raises(InputError, match=f'"{label}", first on line 4.*summaries=True'):
        read(text)
    assert spell(read(text, summaries=True)) == THREE[:2]
    assert spell(read(text, summaries=False)) == THREE


@pytest.mark.parametrize(
    "content",
    [
        "Jabłko,Gruszka\n1,2\n".encode("cp1250"),
        "Кофе,Морс\n1,2\n".encode("cp1251"),
        "1st,2nd\nCafé,Thé\n".encode() + "Thé,Café\n".encode("cp1252"),
        "A,B\n1,2\n".encode("utf-16-be"),
    ],
)
def test_text_in_another_encoding_is_refused(read, content):
    with pytest.raises(InputError, match="encoding="):
        read(content, incomplete="keep")


def test_a_header_alone_is_no_ranking(read):
    for text in ("1st,2nd,3rd\n", "Choice 1,Choice 2\n"):
        with pytest.raises(InputError, match="no rankings below the header"):
            read(text, layout="orderings")


def test_a_rarely_ranked_item_is_no_column_of_words(read):
    rows = "1,2,?!\n2,1,?!\n1,?!,?!\n2,3,1\n1,2,?!\n"
    with pytest.raises(InputError, match=r"is not a rank.*missing=\['\?!'\]"):
        read("A,B,C\n" + rows, incomplete="keep")
    assert read("A,B,C\n" + rows, incomplete="keep", missing="?!").n_items == 3
