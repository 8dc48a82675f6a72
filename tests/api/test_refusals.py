"""Bad input is refused with its cause named, before anything is compiled or sampled."""

import numpy as np
import pytest

import epljax
from epljax import PaperSampler, Prior


@pytest.fixture(autouse=True)
def nothing_runs(monkeypatch):
    monkeypatch.setattr("jax.stages.Compiled.__call__", lambda *_: pytest.fail("a program ran"))


def test_a_row_that_is_no_permutation_is_named():
    with pytest.raises(ValueError, match=r"(?i)row 3"):
        epljax.fit(epljax.Rankings.from_orderings([[1, 2, 3], [3, 2, 1], [1, 1, 2], [2, 1, 3]]))


@pytest.mark.parametrize("bare", [np.array([[0, 1, 2], [2, 1, 0]]), [[1, 2], [2, 1]], "votes.csv"])
def test_a_bare_array_is_sent_to_the_constructors(bare):
    with pytest.raises(ValueError, match=r"from_orderings.*from_ranks"):
        epljax.fit(bare)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"a": [1, 2]}, "a has 2 entries for 5 items"),
        ({"a": [1, 2, -3, 4, 5]}, r"\ba\b.*positive"),
        ({"a": 0}, r"\ba\b.*positive"),
        ({"a": float("nan")}, r"\ba\b"),
        ({"a": {"Apple": 1}}, "no entry for 'Banana'"),
        ({"a": {"Apricot": 1}}, "a names 'Apricot'"),
        ({"q": [1, 2, 3]}, "q has 3 entries for 5 ranks"),
        ({"q": [1, 2, 0, 4, 5]}, r"\bq\b.*positive"),
        ({"q": [1] * 5, "choice_order": "reverse"}, "Give one"),
        ({"choice_order": [1, 2, 3, 4, 5]}, "choice_order"),
        ({"choice_order": [0, 1, 2]}, "3 stages for 5 items"),
        ({"choice_order": {(0, 1, 2, 3, 4): 0}}, "not all 0"),
        ({"choice_order": "forward"}, "'forward' is unknown"),
    ],
)
def test_a_bad_prior(small_data, prior, message):
    with pytest.raises(epljax.InputError, match=message):
        epljax.fit(small_data, Prior(**prior))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws"),
        ({"draws": 2.5}, "draws"),
        ({"draws": 10**9}, "draws asks for"),
        ({"min_ess": 0}, "min_ess"),
        ({"chains": 0}, "chains"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"max_iterations": 100, "sampler": PaperSampler(thin=200)}, "max_iterations"),
        ({"max_iterations": 100, "draws": 100}, "leave out max_iterations"),
        ({"seed": -1}, "seed"),
        ({"model": "plain"}, "'plain' is unknown"),
        ({"model": "reverse", "prior": Prior(choice_order="standard")}, "fixes the choice order"),
        ({"prior": {"a": 1}}, "epljax.Prior"),
        ({"sampler": "paper"}, "PaperSampler"),
        ({"sampler": PaperSampler(worth_step=np.ones((5, 3)))}, "worth_step"),
        ({"sampler": PaperSampler(initial_worth=[1, 2])}, "initial_worth"),
        ({"device": "tpu"}, "no 'tpu' device"),
        ({"device": "cpu:99"}, "no 'cpu:99'"),
        ({"checkpoint": "no/such/folder/run.nc"}, "folder"),
    ],
)
def test_bad_settings(small_data, options, message):
    with pytest.raises(epljax.InputError, match=message):
        epljax.fit(small_data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"temperatures": (1, 0.5)}, "rise from 1"),
        ({"temperatures": (1, 2), "ratio": 2}, "not both"),
        ({"ratio": 1}, "ratio"),
        ({"worth_step": (1, 2)}, "each of 5 temperatures"),
        ({"proposal_probabilities": (1, 1)}, "five numbers"),
        ({"repeats": 1.5}, "repeats"),
        ({"thin": 0}, "thin"),
    ],
)
def test_bad_settings_of_the_paper_sampler(options, message):
    with pytest.raises(epljax.InputError, match=message):
        PaperSampler(**options)


def test_the_gibbs_update_is_for_few_items():
    with pytest.raises(epljax.InputError, match="gibbs"):
        epljax.fit(epljax.Rankings.from_orderings([range(12)]), sampler=PaperSampler(gibbs=True))


def test_a_bad_set_of_a_batch_is_named_before_any_work(small_data):
    other = epljax.Rankings.from_orderings([[0, 1, 2]])
    with pytest.raises(epljax.InputError, match=r"datasets\[2\]: q has 5 entries"):
        epljax.fit_many([small_data, small_data, other], Prior(q=[1, 2, 3, 4, 5]))
    with pytest.raises(epljax.InputError, match=r"datasets\[1\]: .*from_orderings"):
        epljax.fit_many([small_data, [[0, 1]]])
    with pytest.raises(epljax.InputError, match="1 entries for 2 data sets"):
        epljax.fit_many([small_data, other], [Prior()])
    with pytest.raises(epljax.InputError, match="memory must be"):
        epljax.fit_many([small_data], memory="plenty")


@pytest.mark.parametrize("sampler", [PaperSampler(), epljax.TunedSampler(temper=True)])
def test_a_sampler_that_a_model_lacks_is_refused(small_data, sampler):
    calls = [
        lambda: epljax.fit_mixture(small_data, 2, sampler=sampler),
        lambda: epljax.fit_many([small_data], groups=2, sampler=sampler),
        lambda: epljax.fit_regression(small_data, "item", sampler=sampler),
        lambda: epljax.fit_model(small_data, sum, sum, {"x": 0.0}, sampler=sampler),
    ]
    for call in calls if isinstance(sampler, PaperSampler) else calls[:2]:
        with pytest.raises(epljax.InputError, match=r"sampler of its own.*Leave out sampler"):
            call()
