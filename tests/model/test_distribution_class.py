"""`ExtendedPlackettLuce`, its NumPyro form, and `Rankings` as a pytree."""

import subprocess
import sys

import incomplete_oracle as naive
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import oracle
import pytest
from numpyro.distributions.batch_util import promote_batch_shape
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats

import epljax
from epljax import ExtendedPlackettLuce
from epljax.data._likelihood import likelihood_of
from epljax.maths._arithmetic import Precision

RNG = np.random.default_rng(0)
LOG_WORTH, ORDER = np.log([0.7, 3.0, 0.2, 1.5]), np.array([2, 0, 3, 1])
ORDERINGS, KEY = oracle.all_orders(4), jax.random.key(0)
long = pytest.mark.long


def rankings(ranks, present, **options):
    return epljax.Rankings._from_arrays(ranks, present, tuple("abcd"), **options)


MIXED = rankings(*naive.random_rows(RNG, 4, 7, fields=[3, 4]), counts=range(1, 8))


def naive_lists(lists, log_worth, order):
    ranks = np.full(4, -1)
    ranks[lists] = range(len(lists))
    return naive.log_prob([ranks], [np.ones(4, bool)], log_worth, order)[0]


@pytest.mark.parametrize("top", [4, 2])
def test_leading_axes_broadcast(top):
    lists, order = ORDERINGS[:6, :top].reshape(2, 1, 3, top), ORDERINGS[5:10, None]
    log_worth = RNG.normal(size=(3, 4))
    model = ExtendedPlackettLuce(log_worth, order)
    expected = np.vectorize(naive_lists, signature="(t),(k),(k)->()")(lists, log_worth, order)
    found = jax.jit(lambda model, lists: model.log_prob(lists, top=top))(model, lists)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert jax.eval_shape(lambda: model.sample(KEY, 7, top=top)).shape == (7, 5, 3, top)


def test_each_distribution_of_a_batch_has_its_own_draws_and_mode():
    model = ExtendedPlackettLuce([LOG_WORTH, LOG_WORTH[::-1] + 1e3], [ORDER, ORDER[::-1]])
    drawn, mode = jax.jit(lambda own: (own.sample(KEY, (20_000,)), own.mode))(model)
    for own in range(2):
        chance = np.exp(oracle.log_prob(ORDERINGS, model.log_worth[own], model.choice_order[own]))
        seen = (np.array(drawn)[:, own, None] == ORDERINGS).all(axis=-1).sum(axis=0)
        assert stats.chisquare(seen, 20_000 * chance).pvalue > 1e-4
        assert mode[own].tolist() == ORDERINGS[chance.argmax()].tolist()


def test_a_key_draws_the_same_orderings_cut_or_whole():
    whole, cut = (epljax.sample(KEY, np.exp(LOG_WORTH), ORDER, 6, top=top) for top in (None, 2))
    np.testing.assert_array_equal(cut, whole[:, :2])


def test_rankings_are_an_argument_of_jit_and_stack_for_vmap():
    renamed = rankings(MIXED.ranks[:, ::-1], MIXED.present[:, ::-1])
    both = jax.tree.map(lambda *leaves: np.stack(leaves), MIXED, renamed)
    each = jax.jit(jax.vmap(ExtendedPlackettLuce.log_prob, (None, 0)))
    expected = [naive.log_prob(x.ranks, x.present, LOG_WORTH, ORDER) for x in (MIXED, renamed)]
    found = each(ExtendedPlackettLuce(LOG_WORTH, ORDER), both)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("data", [MIXED, rankings(ORDERINGS, ORDERINGS >= 0)])
def test_rankings_come_back_from_a_program_whole(data):
    back = jax.jit(lambda own: own)(data)
    for name in "ranks", "present", "counts", "weights", "items", "complete":
        np.testing.assert_array_equal(getattr(back, name), getattr(data, name))


def test_rankings_that_are_closed_over_take_worths_by_draw_and_row():
    log_worth, order = np.where(MIXED.present, RNG.normal(size=(2, 7, 4)), np.nan), ORDERINGS[7:9]
    found = jax.jit(lambda *state: ExtendedPlackettLuce(*state).log_prob(MIXED))
    expected = naive.log_prob(
        MIXED.ranks, MIXED.present, np.nan_to_num(log_worth), order[:, None].repeat(7, 1)
    )
    np.testing.assert_allclose(
        found(log_worth, order[:, None]), expected.diagonal(axis1=1, axis2=2), atol=1e-5
    )


@pytest.mark.parametrize("complete", [True, pytest.param(False, marks=long)])
def test_the_likelihood_of_traced_rankings_has_their_counts_and_weights(complete):
    rows = (ORDERINGS[:7], ORDERINGS[:7] >= 0) if complete else (MIXED.ranks, MIXED.present)
    data = rankings(*rows, counts=range(1, 8), weights=RNG.random(7))

    def value(data):
        return likelihood_of(data, Precision(np.float32)).value(np.float32(LOG_WORTH), ORDER)

    expected = naive.log_prob(*rows, LOG_WORTH, ORDER) @ (data.counts * data.weights)
    np.testing.assert_allclose(
        [jax.jit(value)(data), jax.jit(lambda: value(data))()], expected, 1e-5
    )


def test_rankings_are_a_pytree_though_jax_is_imported_after_them():
    code = (
        "import sys, epljax; data = epljax.Rankings.from_orderings([[0, 1]]);"
        "assert 'jax' not in sys.modules; import jax; assert len(jax.tree.leaves(data)) == 3"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def by_class(orderings, log_worth, order):
    return ExtendedPlackettLuce(log_worth, order).log_prob(orderings)


@pytest.mark.parametrize(
    ("function", "arguments", "said"),
    [
        (epljax.log_prob, (ORDERINGS, np.ones((4, 4)), ORDER), "^worth"),
        (epljax.log_prob, (MIXED, np.ones((4, 4)), ORDER), "^worth"),
        (epljax.log_prob, (ORDERINGS, np.ones(4), ORDERINGS), "^choice_order"),
        (epljax.modal_ordering, (np.ones((4, 4)), ORDER), "^worth"),
        (epljax.mode_preserving_worth, (np.ones(5), ORDER), "^choice_order"),
        (by_class, (ORDERINGS, np.ones((4, 4)), ORDER), r"log_worth has shape \(4, 4\)"),
        (by_class, (MIXED, np.ones((4, 4)), ORDER), r"log_worth has shape \(4, 4\)"),
        (by_class, (ORDERINGS, 1.0, ORDER), "^log_worth"),
        (by_class, (ORDERINGS[:, :2], LOG_WORTH, ORDER), "^orderings.*top=2"),
        (by_class, (ORDERINGS, LOG_WORTH, np.arange(3)), "^choice_order"),
        (by_class, (MIXED, LOG_WORTH, np.arange(3)), "^choice_order"),
        (by_class, (MIXED, LOG_WORTH, ORDERINGS[:7]), "choice_order of their own"),
        (by_class, (MIXED, np.ones(5), np.arange(5)), "5 worths"),
    ],
)
def test_a_wrong_shape_is_named_whether_or_not_it_is_traced(function, arguments, said):
    for call in function, jax.jit(function):
        with pytest.raises(epljax.InputError, match=said):
            call(*arguments)


def test_lists_are_checked_and_have_a_limit_under_a_traced_order():
    with pytest.raises(epljax.InputError, match="row 2 of orderings"):
        epljax.log_prob([[0, 1], [2, 2]], np.ones(4), ORDER, top=2)

    def first_two(order):
        return epljax.log_prob([3, 7], np.ones(20), order, top=2)

    with pytest.raises(epljax.InputError, match="too many"):
        jax.jit(first_two)(np.arange(20))
    assert jax.jit(lambda: first_two(range(20)))() == pytest.approx(-np.log(20 * 19))


@pytest.mark.parametrize("top", [None, pytest.param(2, marks=long)])
def test_numpyro_observes_and_predicts(top):
    def model(observed=None):
        scale = numpyro.sample("scale", numpyro.distributions.Normal())
        own = epljax.numpyro.ExtendedPlackettLuce(scale * LOG_WORTH, ORDER, top=top)
        with numpyro.plate("rankers", 5):
            numpyro.sample("ranking", own, obs=observed)

    lists = ORDERINGS[10:15, :top]
    found = jax.jit(lambda x: log_density(model, (x,), {}, {"scale": 0.5})[0])(lists)
    rows = [naive_lists(own, LOG_WORTH / 2, ORDER) for own in lists]
    assert found == pytest.approx(sum(rows) + stats.norm.logpdf(0.5), rel=1e-5)
    drawn = jax.jit(Predictive(model, {"scale": jnp.array([100.0, 100.0])}))(KEY)["ranking"]
    mode = ExtendedPlackettLuce(LOG_WORTH, ORDER).mode[:top]
    np.testing.assert_array_equal(drawn, np.broadcast_to(mode, (2, *lists.shape)))


@pytest.mark.filterwarnings("ignore:Out-of-support")
def test_the_numpyro_form_is_a_pytree_with_a_support():
    own = epljax.numpyro.ExtendedPlackettLuce(LOG_WORTH, ORDER, validate_args=True)
    found = jax.jit(type(own).log_prob)(own, np.array([[0, 1, 2, 3], [0, 1, 1, 3]]))
    np.testing.assert_allclose(found, [naive_lists(range(4), LOG_WORTH, ORDER), -np.inf], 1e-5)
    assert jax.jit(type(own).log_prob)(own, np.array([0, 1, 2, 4])) == -np.inf


@pytest.mark.parametrize("top", [None, pytest.param(2, marks=long)])
def test_numpyro_sums_over_candidate_orders(top):
    orders, chances, lists = ORDERINGS[[0, 23, 7]], np.array([0.5, 0.3, 0.2]), ORDERINGS[:4, :top]
    mixture = numpyro.distributions.MixtureSameFamily(
        numpyro.distributions.Categorical(chances),
        epljax.numpyro.ExtendedPlackettLuce(LOG_WORTH, orders, top=top),
    )
    each = [[naive_lists(own, LOG_WORTH, order) for order in orders] for own in lists]
    found = jax.jit(type(mixture).log_prob)(mixture, lists)
    np.testing.assert_allclose(np.exp(found), np.exp(each) @ chances, rtol=1e-5)
    drawn = jax.jit(lambda key: mixture.sample(key, (5,)))(KEY)
    assert drawn.shape == (5, top or 4) and mixture.support(drawn).all()


def test_the_numpyro_form_gains_a_batch_axis_under_vmap():
    log_worths = np.outer([1, 2, 3], LOG_WORTH)
    batch = jax.vmap(lambda x: epljax.numpyro.ExtendedPlackettLuce(x, ORDER))(log_worths)
    assert batch.batch_shape == promote_batch_shape(batch).batch_shape == (3,)
    assert jax.eval_shape(batch.expand((5, 3)).sample, KEY).shape == batch.shape((5,)) == (5, 3, 4)
    wanted = [naive_lists(ORDERINGS[5], x, ORDER) for x in log_worths]
    np.testing.assert_allclose(jax.jit(batch.log_prob)(ORDERINGS[5]), wanted, rtol=1e-5)


def test_a_traced_ordering_or_order_that_is_no_permutation_gives_nan():
    lists = np.array([[0, 1, 2, 3], [0, 1, 1, 3], [0, 1, 2, 4], [-1, 1, 2, 3]])
    found = jax.jit(by_class)(lists, LOG_WORTH, ORDER)
    assert np.isnan(found).tolist() == [False, True, True, True]
    assert np.isnan(jax.jit(by_class)(lists, LOG_WORTH, np.array([0, 0, 1, 2]))).all()
