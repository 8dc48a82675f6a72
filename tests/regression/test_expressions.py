"""An expression in a formula has Python's value, and a saved one keeps the value that it had."""

import json
import math
import random
from pathlib import Path

import numpy as np
import pytest

import epljax
from epljax import InputError

FORMAT_3 = Path(__file__).parents[1] / "storage" / "format_3"
FUNCTIONS = {name: getattr(math, name) for name in ("log", "log1p", "sqrt", "exp")} | {"abs": abs}
OPERATORS = ["+", "-", "*", "/", "**"] * 3 + ["==", "!=", "<", "<=", ">", ">="]
ENTRIES = {"x": [0.3, 1.7, 2.9], "y": [-1.2, 2.0, 0.8]}


def assert_values(expression, wanted, **covariates):
    """A term that is the same for every entry is refused with its value, before any sampling."""
    data = epljax.Rankings.from_orderings([[0, 1, 2]])
    data = data.with_covariates(items=ENTRIES | covariates | {"wanted": wanted})
    with pytest.raises(InputError, match="is 1 throughout"):
        epljax.fit_regression(data, f"I(abs(({expression}) - wanted) <= 1e-9 * (1 + abs(wanted)))")


def random_expression(rng, depth):
    """With no brackets but those that chance puts in, so that the order of operations decides."""
    if not depth:
        return rng.choice(["x", "y", "x", "y", "2", "3", "0.5", ".25", "2.", "1e1", "15E-1"])
    inner = random_expression(rng, rng.randrange(depth))
    kind = rng.random()
    if kind < 0.6:
        return inner + rng.choice(OPERATORS) + random_expression(rng, depth - 1)
    if kind < 0.8:
        return rng.choice("--+") + random_expression(rng, depth - 1)
    return f"{rng.choice(['', '', *FUNCTIONS])}({random_expression(rng, depth - 1)})"


def test_every_expression_has_pythons_value():
    rng, checked = random.Random(0), 0
    while checked < 600:
        text = random_expression(rng, 4)
        if text.count("**") > 2:  # A tower of whole numbers would take Python for ever.
            continue
        try:
            points = zip(*ENTRIES.values(), strict=True)
            wanted = [float(eval(text, FUNCTIONS | {"x": x, "y": y})) for x, y in points]
        except (ArithmeticError, ValueError, TypeError):
            continue
        if "abs" in text and "**" in text:  # Python may have passed through a complex number.
            continue
        assert_values(text.replace("**", rng.choice(["**", "^"])), wanted)
        checked += 1


def test_signs_powers_and_chains():
    x = np.array(ENTRIES["x"])
    assert_values("-x**2", -(x**2))
    assert_values("exp(-(x-2)**2/2)", np.exp(-((x - 2) ** 2) / 2))
    assert_values("2**x**2", 2 ** (x**2))
    assert_values("1 < x < 2", [0, 1, 0])
    assert_values("(x > 1) == TRUE", [0, 1, 1])


def test_text_may_hold_the_other_quotation_mark():
    names = ["O'Brien", 'the "Duke"', "OBrien"]
    assert_values('name == "O\'Brien"', [1, 0, 0], name=names)
    assert_values("name == 'the \"Duke\"'", [0, 1, 0], name=names)


def test_a_formula_saved_with_the_old_order_of_operations_keeps_its_covariates(tmp_path):
    """Never remake this file, which has I(-x**2) + (0 + I(2**x**2) | item) + {0.5 < x < 1}."""
    expected = json.loads((FORMAT_3 / "powers.json").read_text(encoding="utf-8"))
    old = epljax.load(FORMAT_3 / "powers.nc")
    old.save(tmp_path / "again.nc")
    for fit in old, epljax.load(tmp_path / "again.nc"):
        assert fit.formula == "I((-x) ** 2) + (0 + I((2 ** x) ** 2) | item) + I((0.5 < x) < 1)"
        for found, value in zip(fit.parameters.values(), expected["last_draw"], strict=True):
            np.testing.assert_allclose(found[-1, -1], value, atol=1e-9)
        standing = fit.predict(expected["field"]).standing()
        assert standing["mean_position"].to_dict() == pytest.approx(expected["mean_position"])
