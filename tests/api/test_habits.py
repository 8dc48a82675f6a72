"""The fit functions share their keywords, and their results share their answers."""

import inspect
import re

import numpy as np
import pytest
from made_up import made_up, of_draws, with_slope

import epljax

FUNCTIONS = epljax.fit_many, epljax.fit_mixture, epljax.fit_regression, epljax.fit_model
KINDS = epljax.Fit, epljax.Mixture, epljax.Regression, epljax.ModelFit


def public(owner):
    return {name: getattr(owner, name) for name in dir(owner) if not name.startswith("_")}


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_function_takes_the_keywords_of_fit_with_the_same_defaults(function):
    _, *shared = inspect.signature(epljax.fit).parameters.values()
    own = inspect.signature(function).parameters
    assert [(own[x.name].default, own[x.name].kind) for x in shared] == [
        (x.default, x.kind) for x in shared
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_each_result_has_the_answers_of_the_base_with_the_same_arguments(kind):
    assert issubclass(kind, epljax.BaseFit) and hasattr(kind, "ratings")
    for name, method in public(epljax.BaseFit).items():
        if inspect.isfunction(method):
            own = inspect.signature(getattr(kind, name))
            assert own.parameters.keys() == inspect.signature(method).parameters.keys()


def test_every_class_of_ours_that_is_returned_is_exported():
    exported = {name: getattr(epljax, name) for name in epljax.__all__}
    members = [
        x for each in exported.values() if inspect.isclass(each) for x in public(each).values()
    ]
    named = set()
    for each in *exported.values(), *members:
        function = getattr(each, "fget", getattr(each, "func", each))
        if inspect.isfunction(function) and function.__module__.startswith("epljax"):
            returned = str(function.__annotations__.get("return"))
            named |= set(re.findall(r"(?<![\w.])(?:epljax[\w.]*\.)?([A-Z][a-z]\w+)", returned))
    of_others = {"Array", "Float", "Int", "Bool", "None", "Exported", "Any"}
    assert named - of_others - set(exported) == set()
    assert {"Predictive", "Elpd", "Checks", "Evidence", "Regression"} <= named


@pytest.mark.parametrize("kind", ["plain", "mixture", "own", "own by row"])
def test_each_result_gives_its_text_tables_and_page(kind, small_data, tmp_path, no_pictures):
    rng, theta = np.random.default_rng(0), np.linspace(1, -1, 5)
    if kind == "plain":
        fit = made_up(small_data, theta, range(5))
    elif kind == "mixture":
        draws = [theta, -theta] + 0.1 * rng.normal(size=(4, 100, 2, 5))
        fit = of_draws(small_data, draws, range(5), [0.7, 0.3])
    else:
        x = theta if kind == "own" else theta + rng.normal(size=(20, 5))
        fit = with_slope(small_data, x, 1 + 0.1 * rng.normal(size=(4, 600)), range(5))
    fit.report(tmp_path / "page.html")
    fit.to_csv(tmp_path)
    page = (tmp_path / "page.html").read_text("utf-8")
    for text in fit.summary(), fit._repr_html_(), page, (tmp_path / "notes.csv").read_text("utf-8"):
        assert "p-values" in text and ("Apple is the" in text) == (kind != "own by row")
    assert (tmp_path / "standing.csv").exists() == (kind != "own by row")
    if kind.startswith("own"):
        assert "epljax.fit_model(data, " in page and "beta" in page
        assert "beta" in (tmp_path / "parameters.csv").read_text("utf-8")
    if kind == "own by row":
        with pytest.raises(epljax.InputError, match="no one standing"):
            fit.summary("Date")
    else:
        assert "Against Date" in fit.summary("Date")
