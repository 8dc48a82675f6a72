"""Formulas, designs and the density. Nothing here is compiled.

A fit would take seconds for each formula, so where only a fit shows what the parser or the design
has made, the tests ask those directly.
"""

import numpy as np
import pandas as pd
import pytest
import regression_oracle as oracle

import epljax
from epljax import InputError
from epljax.models.custom._functions import checked_start
from epljax.models.regression._density import regression_functions
from epljax.models.regression._design import Design
from epljax.models.regression._effects import identified
from epljax.models.regression._formula import parse_formula
from epljax.models.regression._plan import confounding_cautions
from epljax.models.regression._worths import Part, TermDraws, log_worths, walk_at


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("~ 0 + item + item", ["item"]),
        ("1 + a:b + b:a - 1", ["a:b"]),
        ("a*b - a", ["b", "a:b"]),
        ("item:(a + b)", ["item:a", "item:b"]),
        ("(1|item:region)", ["(1 | item:region)"]),
        ("(0 + age | item) + (x - 1 | g)", ["(0 + age | item)", "(0 + x | g)"]),
        ("item + walk(t,item)", ["item", "walk(t, item)"]),
        ("walk(grid)", ["walk(grid)"]),
        ("I(a^2) + I(a**2) + log(1e3*a)", ["I(a ** 2)", "log(1000.0 * a)"]),
        ("(a + b + c)^2", ["a", "b", "c", "a:b", "a:c", "b:c"]),
        ("(1 | a/b/c)", ["(1 | a)", "(1 | a:b)", "(1 | a:b:c)"]),
        ("(x || g)", ["(1 | g)", "(0 + x | g)"]),
        ("a*b:c", ["a", "b:c", "a:b:c"]),
        ("I(a**2)+`unit price`+`b`", ["I(a ** 2)", "`unit price`", "b"]),
    ],
)
def test_a_formula_expands_to_its_terms(formula, names):
    assert [term.name for term in parse_formula(formula)] == names


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "must be text"),
        ("1", "no terms"),
        ("rank ~ price", "only what follows"),
        ("price +", "ends too soon"),
        ("unit price", "between backquotes"),
        ("`price", "never closed"),
        ("price-age", 'takes away "age"'),
        ("price^2", r"power crosses terms.*I\(price \*\* 2\)"),
        ("price/shelf", r"I\(price / shelf\).*a \+ a:b"),
        ("I(party == 'left)", "A ' is never closed"),
        ("log(price", "bracket is never closed"),
        ("I(price = 2)", "write =="),
        ("I(price > 1 & shelf > 2)", "multiply them"),
        ("I(price > 1 | shelf > 2)", "either of two conditions"),
        ("I(price %% 2)", '"%%".*Work it out first'),
        ("I(price.real)", 'no covariate "price.real"'),
        ("price:(1 | item)", "term by itself"),
        ("(" * 2_000 + "price" + ")" * 2_000, "too deeply"),
        ("*".join("abcdefghij"), "over 200 terms"),
        ("np.log(price)", 'cannot call "np.log"'),
        ("I(open('x'))", 'cannot call "open"'),
        ("log(price, 2)", "one argument"),
        ("cost", 'no covariate "cost"'),
        ("age", r'"age" cancels.*"item:age"'),
        ("price + (1 | sex)", r"cancels.*\(1 \| item:sex\)"),
        ("walk(year)", r"cancels.*walk\(year, item\)"),
        ("walk(party, year)", "is text"),
        ("walk(price, item)", "no level is seen at two times"),
        ("log(party)", '"party" is text'),
        ("log(shelf - 1)", "not finite.*shelf is 1"),
        ("item:I(age > 0)", "is 1 throughout"),
        ("I(2)", "is a constant"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_formula_is_refused_by_name(shop, formula, message):
    with pytest.raises(InputError, match=message):
        epljax.fit_regression(shop, formula)


def test_bad_arguments_and_missing_values_are_refused(shop):
    with pytest.raises(InputError, match="scale"):
        epljax.fit_regression(shop, "price", scale=0)
    with pytest.raises(InputError, match="a regression has scale"):
        epljax.fit_regression(shop, "price", prior=epljax.Prior(a=2))
    with pytest.raises(InputError, match='"price" has no finite value for "Birch"'):
        epljax.fit_regression(shop.with_covariates(items={"price": [1, np.nan, 2, 3]}), "price")


def test_a_columns_name_is_never_run(shop, tmp_path):
    name = f"open({str(tmp_path / 'made')!r}, 'w')"
    design = Design.of(shop.with_covariates(items={name: oracle.PRICE}), f"`{name}`", 1.0)
    assert design.terms[0].number[:4].tolist() == oracle.PRICE.tolist()
    assert not list(tmp_path.iterdir())


def test_expressions_levels_and_margins(shop):
    formula = 'I(item == "Ash") + item*sex + price:factor(year) + I(-price / 2)'
    ash, _, by_sex, by_year, halved = Design.of(shop, formula, 1.0).terms
    assert ash.number[:4].tolist() == [1, 0, 0, 0] and halved.number[1] == -2
    assert by_sex.labels[:3] == ["Ash:f", "Ash:m", "Birch:f"]
    assert by_year.labels == ["2000", "2001", "2004"]


def test_worths_are_by_item_only_where_no_term_varies_by_row(shop):
    assert Design.of(shop, "price + (1 | party)", None).entry_of_item is not None
    assert Design.of(shop, "price + item:age", None).entry_of_item is None


def test_terms_that_only_the_prior_tells_apart_are_named(shop):
    [(text,)] = confounding_cautions(Design.of(shop, "item + price + shelf", None))
    assert '"price"' in text and '"shelf"' not in text
    assert not confounding_cautions(Design.of(shop, "item + item:sex + shelf", None))


def log_worths_at(design, reals):
    functions, start = regression_functions(design, None, 1_000)
    named = checked_start(start, None).with_reals(reals).parameters
    parts = [
        Part(own.coefficients(named), coded.index, coded.number)
        for coded, own in zip(design.terms, functions.log_prior.terms, strict=True)
    ]
    entries = np.arange(len(design.entries.row))
    return log_worths(parts, slice(None), entries), functions.log_prior(named)


def test_units_and_origins_do_not_change_the_density(shop):
    formula = "price + item:age + shelf:party + (0 + age | party) + walk(year, item)"
    other = shop.with_covariates(
        items={"price": 100 * oracle.PRICE + 7},
        rankings={
            "age": 12 * oracle.AGE - 1_000,
            "year": pd.Timestamp("1990") + pd.to_timedelta(oracle.YEAR - 2000, "D"),
        },
        entries={"shelf": oracle.SHELF / 1e6 + 3},
    )
    designs = [Design.of(data, formula, None) for data in (shop, other)]
    size = len(checked_start(regression_functions(designs[0], None, 1_000)[1], None).reals)
    reals = np.random.default_rng(0).normal(size=(5, size))
    for one, two in zip(*(log_worths_at(design, reals) for design in designs), strict=True):
        np.testing.assert_allclose(one, two, atol=1e-6)


def test_a_count_is_so_many_rows(shop):
    repeated = shop[np.repeat(np.arange(7), shop.counts)]
    vars(repeated)["counts"] = np.ones(8, int)
    for one, two in zip(*(Design.of(x, oracle.FORMULA, None).terms for x in (shop, repeated))):  # noqa: B905
        assert one.scale == pytest.approx(two.scale)


def test_identified_coefficients_give_the_same_likelihood(shop):
    design = Design.of(shop, "item + item:sex + price + price:sex + (1 | party) + item:age", None)
    rng, entries = np.random.default_rng(0), design.entries
    terms = [TermDraws(x, rng.normal(size=(3, len(x.levels))), np.ones(3)) for x in design.terms]
    tidy = identified(terms)
    before, after = (
        log_worths(list(map(Part.fitted, each)), slice(None), np.arange(len(entries.row)))
        for each in (terms, tidy)
    )
    assert not any(entries.varies_in_rankings(gap.round(9)) for gap in after - before)
    by_sex = tidy[1].coefficients.reshape(3, 4, 2)
    for total in by_sex.sum(axis=1), by_sex.sum(axis=2), tidy[0].coefficients.sum(axis=1):
        np.testing.assert_allclose(total, 0, atol=1e-12)


def test_a_walk_is_bridged_between_its_times_and_runs_on_beyond_them(shop):
    walk, size = Design.of(shop, "walk(year, party)", None).terms[0], 100_000
    term = TermDraws(walk, np.tile([0.0, 1, 4, 0, 0, 0], (size, 1)), np.full(size, 2.0))
    times = [("left", 2001), ("left", 2002), ("left", 2008), ("left", 2009), ("new", 2009)]
    values = walk_at(term, [((name,), time) for name, time in times], np.random.default_rng(0))
    variances = 4 * np.array([0, 2 / 3, 4, 5, 0])
    assert (abs(values.mean(axis=0) - [1, 2, 4, 4, 0]) <= 4.5 * np.sqrt(variances / size)).all()
    np.testing.assert_allclose(values.var(axis=0), variances, rtol=4.5 * np.sqrt(2 / size))
    assert (values[:, 3] - values[:, 2]).var() == pytest.approx(4, rel=4.5 * np.sqrt(2 / size))
