"""The invented files in `files/`, against the results that their `expected.json` states."""

import json
from collections import Counter
from pathlib import Path

import pytest

import epljax
from epljax import InputError

FILES = Path(__file__).parent / "files"
DRINKS = json.loads((FILES / "layouts/expected.json").read_text(encoding="utf-8"))
TRAPS = json.loads((FILES / "traps/expected.json").read_text(encoding="utf-8"))["cases"]
pytestmark = pytest.mark.filterwarnings("ignore::epljax.DataWarning")

ASKED = {
    "last_item_omitted.soi": ('incomplete="top"', {"incomplete": "top"}),
    "incomplete.soi": ("4 of 10 rankings are incomplete, first on line 12", {"incomplete": "drop"}),
    "tied.csv": ("tied, first on line 8", {"incomplete": "drop"}),
    "repeated_item.csv": ("Mocha appears twice on line 4", {"incomplete": "drop"}),
    "ambiguous.csv": (
        "orderings or ranks",
        {"layout": "orderings", "items": ["Espresso", "Café au lait", "Mocha", "Chai"]},
    ),
    "summary_column.csv": ('"Place", first on column 5', {"summaries": True}),
    "finish_column.csv": ('1. "positionOrder"', {"question": "positionOrder"}),
}
REFUSED = {
    "false_prompt.csv": "orderings or ranks",
    "tick_boxes.csv": "The cells do not show where the rankings are",
    "choice_heading.csv": r'(?s)4 of 4 rankings are incomplete.*incomplete="keep"',
    "formula_rows.xlsx": "formulas on row 5 have no stored values",
}


def tally(path, spell, **options):
    if path.name in ASKED:
        with pytest.raises(InputError, match=ASKED[path.name][0]):
            epljax.read(path)
        options |= ASKED[path.name][1]
    return Counter(row.replace(">", " > ") for row in spell(epljax.read(path, **options)))


@pytest.mark.parametrize(
    "name", sorted({x.name for x in FILES.glob("layouts/*")} - {"expected.json"})
)
def test_one_data_set_in_each_layout(spell, name):
    expected = {" > ".join(x["best_to_worst"]): x["count"] for x in DRINKS["orderings"]}
    assert tally(FILES / "layouts" / name, spell) == expected


@pytest.mark.parametrize("name", TRAPS)
def test_files_that_are_easy_to_misread(spell, name):
    path, case = FILES / "traps" / name, TRAPS[name]
    if "rankings" in case:
        assert tally(path, spell, **case["options"]) == case["rankings"]
    else:
        with pytest.raises(InputError, match=REFUSED[name]):
            epljax.read(path, **case["options"])
