"""No kernel makes a move that has no case among the tests of invariance.

A move is known by its step, since several share a name. Each case also checks that the move leaves
the log-likelihood and its gradient true, so that the moves compose in any order.
"""

import pytest
from sampling import test_custom_invariance as custom
from sampling import test_invariance as plain
from sampling import test_mixture_invariance as mixture

import epljax
from epljax.engine._paper import PaperKernel
from epljax.engine._tuned import TunedKernel
from epljax.models.plain._plan import prepare

TUNED = TunedKernel(), TunedKernel(thorough=True)


def leaves(moves):
    """The moves themselves, or those that they are made of."""
    return [leaf for move in moves for leaf in (leaves(move.parts) if move.parts else [move])]


def candidates(kernel, model):
    return model.moves(kernel.thorough) if isinstance(kernel, TunedKernel) else kernel.moves(model)


def untested(kernels, models, cases):
    made = leaves(x for kernel in kernels for model in models for x in candidates(kernel, model))
    tested = {move.step for move in leaves(case.move for case in cases)}
    return [move.names for move in made if move.step not in tested]


def plain_models():
    """The numbers of items and of rankings decide between moves."""
    sizes = (5, 1), (100, 1), (5, 10_000)
    data = (epljax.Rankings.from_orderings([range(size)] * n) for size, n in sizes)
    return [prepare(each, None, "extended").model for each in data]


def test_every_move_of_the_plain_model_has_a_case():
    assert not untested(TUNED, plain_models(), plain.CASES)


@pytest.mark.parametrize("gibbs", [False, True])
def test_every_move_of_the_paper_has_a_case(gibbs):
    assert not untested(
        [PaperKernel(epljax.PaperSampler(gibbs=gibbs))], plain_models(), plain.CASES
    )


def test_every_move_of_a_mixture_has_a_case():
    models = [mixture.joint(name).model for name in ("informative", "top")]
    assert not untested(TUNED, models, mixture.CASES)


def test_every_move_of_a_custom_model_has_a_case():
    assert not untested(TUNED, [custom.joint("by row")[0]], custom.CASES)


def test_a_case_does_not_stand_for_another_move_of_its_name():
    others = [case for case in plain.CASES if case.move is not plain._stages.SWEEPS]
    assert ("adjacent stages",) in untested(TUNED, plain_models(), others)
