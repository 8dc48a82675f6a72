"""Describing a study, in Python and in TOML."""

from dataclasses import replace

import numpy as np
import pytest
from studies import Enough, data_sets, stop

from epljax import InputError, PaperSampler, Prior
from epljax.study import Mallows, Method, MixtureTruth, Study, Thurstone, Truth, load, read, run

FULL = """
K = [3, 2]
n = 10
replicates = 7
nested = false
level = 0.8
min_ess = 500
max_iterations = 9_000
seed = 4
sampler = { kind = "paper", temperatures = [1, 2] }

[[prior]]
name = "sharp"
a = { 1 = 4, 2 = 1, 3 = 2 }
choice_order = { "3 1 2" = 3, "1,2,3" = 1 }

[[prior]]
name = "sharp"
choice_order = [2, 1]

[[prior]]
name = "ends"
a = 2
choice_order = "top_or_bottom"

[[truth]]
choice_order = [3, 1, 2]
worth = [1, 2, 4]

[[truth]]
choice_order = [2, 1]
log_worth = [0, -1]
"""


def from_text(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_text(text, "utf-8")
    return read(path)


def assert_is_saved_whole(design, folder):
    """A function stops each run before it fits, once in place of the methods and once the truth."""
    for name, change in ("methods", {"stop": stop}), ("generate", stop):
        own = replace(design, **{name: change, **({"truth": None} if name == "generate" else {})})
        with pytest.raises(Enough):
            run(own, folder / name)
        assert replace(load(folder / name).study, **{name: change}) == own


def test_toml_is_one_based_and_python_zero_based(tmp_path):
    sharp = Prior(a={"1": 4, "2": 1, "3": 2}, choice_order={(2, 0, 1): 0.75, (0, 1, 2): 0.25})
    found = from_text(tmp_path, "\ufeff" + FULL)
    assert found == Study(
        K=[2, 3],
        n=10,
        replicates=7,
        nested=False,
        level=0.8,
        min_ess=500,
        max_iterations=9000,
        seed=4,
        sampler=PaperSampler(temperatures=[1, 2]),
        priors={
            "sharp": [sharp, Prior(choice_order=[1, 0])],
            "ends": Prior(a=2, choice_order="top_or_bottom"),
        },
        truth=[Truth([2, 0, 1], np.log([1, 2, 4])), Truth([1, 0], [0, -1])],
    )
    truths = [truth for truth, _ in data_sets(replace(found, replicates=1))]
    assert [truth.choice_order.tolist() for truth in truths] == [[1, 0]] * 2 + [[2, 0, 1]] * 2
    drawn = data_sets(replace(found, truth=None, replicates=20))
    orders = [{tuple(x.choice_order) for x, _ in drawn[first:][:20]} for first in (0, 40)]
    assert orders == [{(1, 0)}, set(sharp.choice_order)]


def test_toml_has_every_kind_of_truth_and_of_method(tmp_path):
    text = """
        K = 3
        n = 5
        scores = ["fresh", "elpd"]
        method = [
            { name = "ml", estimator = "maximum_likelihood", model = "reverse" },
            { name = "two", groups = 2, prior = { a = 3 } },
        ]

        [[truth]]
        name = "normal"
        kind = "thurstone"
        mean = [1, 0, 0]

        [[truth]]
        name = "camps"
        kind = "mixture"
        shares = [1, 2]
        group = [
            { kind = "mallows", consensus = [3, 1, 2], concentration = 1 },
            { choice_order = [1, 3, 2], log_worth = [2, 1, 0] },
        ]
    """
    camps = MixtureTruth([1, 2], [Mallows([2, 0, 1], 1), Truth([0, 2, 1], [2, 1, 0])])
    found = from_text(tmp_path, text)
    assert_is_saved_whole(found, tmp_path / "out")
    assert found == Study(
        K=3,
        n=5,
        scores=["elpd", "fresh"],
        truth={"normal": Thurstone([1, 0, 0]), "camps": camps},
        methods={
            "ml": Method(estimator="maximum_likelihood", model="reverse"),
            "two": Method(groups=2, prior=Prior(a=3)),
        },
    )


def test_a_study_survives_being_saved(tmp_path):
    started = Study(K=3, n=5, sampler=PaperSampler(initial_choice_order=[2, 0, 1]))
    built_in = map(read, ("paper", "calibration", "models"))
    for number, design in enumerate([from_text(tmp_path, FULL), started, *built_in]):
        assert_is_saved_whole(design, tmp_path / str(number))


def test_the_built_in_studies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").mkdir()  # As `--out paper` leaves behind.
    paper, calibration = read("paper"), read("calibration")
    assert (paper.K, paper.n, paper.nested) == ((5, 10, 15, 20), (20, 50, 200, 500), True)
    assert paper.truth[0] == Truth([4, 3, 1, 2, 0], [0, 0.49, -0.94, -2.43, -2.38])
    assert replace(paper, K=10, replicates=3).fits == 12
    assert (calibration.K, calibration.replicates, calibration.fits) == ((5, 10), 1000, 4000)
    for prior in calibration.priors["informative"]:
        assert 1 < len(set(prior.a)) < len(prior.a) and len(set(prior.q)) > 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicats = 3", 'nearest valid key is "replicates"'),
        ("k = 3", 'nearest valid key is "K"'),
        ("[[priors]]\nname = 'x'", 'nearest valid key is "prior"'),
        ("[[prior]]\nnmae = 'x'", r'\[\[prior\]\] 1.*nearest valid key is "name"'),
        ("[[prior]]\nname = 'x'\nseed = 1", "Move seed above"),
        ("[[prior]]\na = 2", '"name" is missing'),
        ("[[prior]]\nname = 'x'\nq = [1, 2]", "0 versions that suit K = 3"),
        ("[[prior]]\nname = 'x'\n[[prior]]\nname = 'x'", "2 versions"),
        ("[[prior]]\nname = 'x'\na = -1", "a must be positive"),
        ("[[prior]]\nname = 'x'\na = {x = 1, y = 1, z = 1}", "not among the items"),
        ("[[prior]]\nname = 'x'\nchoice_order = [0, 1, 2]", "counting from 1"),
        ("[[prior]]\nname = 'x'\nchoice_order = {'1 2 3' = 1, '1,2,3' = 2}", "same order twice"),
        ("prior = 'flat'", "as a table"),
        ("[truth]\nchoice_order = [1, 2, 3]\nlogworth = [0, 0, 0]", 'key is "log_worth"'),
        ("[truth]\nchoice_order = [1, 2, 3]", "either worth or log_worth"),
        ("[truth]\nchoice_order = [1, 2, 3]\nworth = [1, 2]", "must have 2 entries"),
        ("[truth]\nchoice_order = [1, 2]\nworth = [1, 2]", "0 entries with 3 items"),
        ("calibration = true\n[truth]\nchoice_order = [1,2,3]\nworth = [1,2,3]", "leave out truth"),
        ("calibration = true", "at least 20 replicates"),
        ("calibration = true\nreplicates = 50\nmin_ess = 50", "min_ess of at least 400"),
        ("sampler = 'fast'", '"tuned" or "paper"'),
        ("[sampler]\nkind = 'paper'\ntemperature = 3", 'key is "temperatures"'),
        ("nested = 'no'", "true or false"),
        ("level = 95", "between 0 and 1"),
        ("replicates = 0", "replicates must be a whole number"),
        ("generate = 'os.system'", "holds no code"),
        ("[[method]]\nname = 'x'\nfunction = 'f'", '"function" is unknown'),
        ("[[method]]\nname = 'x'\n[[method]]\nname = 'x'", "Two methods are named"),
        ("[[method]]\nname = 'x'\nprior = {b = 1}", r"\[\[method.prior\]\] 1"),
        ("[truth]\nkind = 'normal'", "kind must be one of"),
        ("[truth]\nkind = 'mallows'\nconsensus = [1, 2, 3]", '"concentration" is missing'),
        ("scores = ['loo']", "any of evidence, elpd"),
        ("replicates = ", "not valid TOML"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_text(tmp_path, f"K = 3\nn = 5\n{text}")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"K": [5, 5]}, "each once"),
        ({"K": 1}, "K must be"),
        ({"n": []}, "one or more"),
        ({"n": "20"}, "n must be"),
        ({"n": {20: 3}}, "n must be"),
        ({"n": np.array(0)}, "n must be"),
        ({"n": 10**7}, "n can be at most"),
        ({"n": [1, 2], "replicates": 10**8}, "Split it"),
        ({"priors": Prior()}, "map names to priors"),
        ({"priors": {"x": None}}, "must be a Prior"),
        ({"truth": ([0, 1], [1, 2])}, "must be a Truth"),
        ({"K": 9, "sampler": PaperSampler(gibbs=True)}, "K = 9.*gibbs"),
    ],
)
def test_a_bad_study_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Study(**{"K": 5, "n": 20} | change)


def test_a_missing_file_names_the_built_in_studies(tmp_path):
    with pytest.raises(InputError, match="paper, calibration or models"):
        read(tmp_path / "absent.toml")
