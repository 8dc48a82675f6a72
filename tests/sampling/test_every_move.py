"""No kernel makes a move that has no case among the tests of invariance.

A move is known by its step, since several share a name. Each case also checks that the move leaves
the log-likelihood and its gradient true, so that the moves compose in any order.
"""

import pytest
from epljax.sampling._kernels import PaperKernel, TunedKernel
from sampling import test_custom_invariance as custom
from sampling import test_invariance as plain
from sampling import test_mixture_invariance as mixture

import epljax
from epljax.models.plain._plan import prepare
from epljax.moves import _seams
from epljax.moves._move import Noise

TUNED = TunedKernel(), TunedKernel(thorough=True)


def leaves(moves):
    """The moves themselves, or those that they are made of."""
    return [leaf for move in moves for leaf in (leaves(move.parts) if move.parts else [move])]


def untested(kernels, models, cases):
    made = leaves(
        x for kernel in kernels for model in models for x in kernel.candidate_moves(model)
    )
    tested = {move.step for move in leaves([_seams.IDLE, *(case.move for case in cases)])}
    return [move.names for move in made if move.step not in tested]


def plain_models():
    """The number of items decides between moves."""
    data = (epljax.Rankings.from_orderings([range(size)]) for size in (5, 100))
    return [prepare(each, None, "extended").model for each in data]


def test_every_move_of_the_plain_model_has_a_case():
    assert not untested(TUNED, plain_models(), plain.CASES)


@pytest.mark.parametrize("gibbs", [False, True])
def test_every_move_of_the_paper_has_a_case(gibbs):
    assert not untested([PaperKernel(gibbs, 1)], plain_models(), plain.CASES)


def test_every_move_of_a_mixture_has_a_case():
    models = [mixture.joint(name).model for name in ("informative", "top")]
    assert not untested(TUNED, models, mixture.CASES)


def test_every_move_of_a_custom_model_has_a_case():
    assert not untested(TUNED, [custom.joint("by row")[0]], custom.CASES)


def test_a_case_does_not_stand_for_another_move_of_its_name():
    others = [case for case in plain.CASES if case.move is not plain._stages.SWEEPS]
    assert ("adjacent stages",) in untested(TUNED, plain_models(), others)


def test_the_idle_move_needs_no_case():
    replica = object()
    assert _seams.IDLE.step(Noise(None, None), replica, None, None)[0] is replica
