"""A regression as text, pictures, files and commands, and as a study's method."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import regression_oracle as oracle
from click.testing import CliRunner
from matplotlib.figure import Figure

import epljax
from epljax import InputError, plots
from epljax.cli import main

FORMAT_3 = Path(__file__).parents[1] / "storage" / "format_3"
pytestmark = pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")


def run(*words, code=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture(scope="module")
def saved(shop_fit, tmp_path_factory):
    shop_fit.save(path := tmp_path_factory.mktemp("regression") / "shop.nc")
    return path


def test_the_summary_and_the_notebook_give_the_standing_and_then_the_effects(shop_fit):
    text = str(shop_fit)
    parts = "Standing, best first", "price from 1 to 2.5", "Coefficients of the log worth"
    assert sorted(parts, key=text.index) == list(parts)
    assert "pseudo-posterior" in text and "sd(1 | item)" in text
    for shown in " ".join(text.split()), shop_fit._repr_html_():
        assert "shelf from" in shown and "Averaged over the observed rankings: age, year" in shown
    assert "Against Ash, with a probability" in shop_fit.summary("Ash")


def test_the_plots_draw_the_tables(shop_fit):
    ax = plots.effects(shop_fit, "(1 | item)", on="first", ax=Figure().subplots())
    table = shop_fit.effects().loc["(1 | item)"].sort_values("position")
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table["first"])
    line = plots.walks(shop_fit, levels=["right"], ax=Figure().subplots()).lines[0]
    path = shop_fit.walks().xs(("walk(year, party)", "right"))["position"]
    np.testing.assert_allclose(line.get_xydata().T, [[2000, 2001, 2004], path])
    line = plots.standing_against(shop_fit, "age", items=["Ash"], ax=Figure().subplots()).lines[0]
    age, position = line.get_xydata()[-1]
    standing = shop_fit.predict(at={"age": age}).standing()
    assert position == pytest.approx(standing.loc["Ash", "mean_position"], abs=0.15)
    with pytest.raises(InputError, match='no covariate "price" to draw'):
        plots.standing_against(shop_fit, "price")


def test_an_item_keeps_its_colour_in_every_plot(shop_fit):
    def colours(covariate, items):
        ax = plots.standing_against(shop_fit, covariate, items=items, ax=Figure().subplots())
        assert "Averaged over the observed rankings: shelf" in ax.get_xlabel()
        legend = zip(ax.get_legend().get_texts(), ax.get_legend().legend_handles, strict=True)
        return {name.get_text(): line.get_color() for name, line in legend}

    by_age = colours("age", None)
    assert len(set(by_age.values())) == 4
    assert colours("year", ["Dogwood", "Birch"]).items() < by_age.items()


def test_arviz_gets_the_parameters_by_level(shop_fit):
    pytest.importorskip("arviz")
    exported = shop_fit.to_arviz(thin=8)
    found = exported.posterior["(1 | item)"].sel({"(1 | item)_level": "Birch"})
    np.testing.assert_array_equal(found, shop_fit.parameters["(1 | item)"][:, ::8, 1])
    assert exported.log_likelihood["ordering"].shape[2] == 8


def test_a_saved_regression_predicts_and_goes_on_with_no_code(shop_fit, saved):
    fit = epljax.load(saved)
    pd.testing.assert_frame_equal(fit.coefficients(), shop_fit.coefficients())
    pd.testing.assert_frame_equal(fit.predict().standing(), shop_fit.predict().standing())
    longer, draws = fit.extend(8), fit.log_likelihood.shape[1]
    np.testing.assert_array_equal(longer.parameters["price"][:, :draws], fit.parameters["price"])
    np.testing.assert_array_equal(longer.log_likelihood, shop_fit.extend(8).log_likelihood)


def test_a_checkpoint_is_of_one_formula_and_its_covariates(shop, tmp_path):
    options = {"checkpoint": tmp_path / "run.nc"}
    first = epljax.fit_regression(shop, oracle.FORMULA, **options)
    again = epljax.fit_regression(shop, oracle.FORMULA, **options)
    np.testing.assert_array_equal(first.log_likelihood, again.log_likelihood)
    moved = shop.with_covariates(entries={"shelf": oracle.SHELF[::-1]})
    for data, formula in (moved, oracle.FORMULA), (shop, "price"):
        with pytest.raises(InputError, match="of another run"):
            epljax.fit_regression(data, formula, **options)


def test_the_regression_of_format_3_opens_whole():
    """Never remake this file. The parameters are worked out from the sampler's own reals."""
    fit = epljax.load(FORMAT_3 / "regression.nc")
    expected = json.loads((FORMAT_3 / "regression.json").read_text(encoding="utf-8"))
    assert (fit.formula, fit.scale) == (expected["formula"], expected["scale"])
    assert list(fit.parameters) == list(expected["last_draw"])
    for name, value in expected["last_draw"].items():
        np.testing.assert_allclose(fit.parameters[name][-1, -1], value, atol=1e-9)
    last = {name: x[-1, -1:] for name, x in fit.parameters.items()}
    last["choice_order"] = fit.choice_order[-1, -1:]
    total = sum(oracle.MASS[row] * np.log(oracle.row_chance(last, row)) for row in range(7))
    assert fit.log_likelihood[-1, -1] == pytest.approx(total[0])


def test_the_summary_command_gives_json_and_tables(saved, shop_fit, tmp_path):
    result = run("summary", saved, "--json", "--csv", tmp_path / "tables", "--reference", "Ash")
    document, effects = json.loads(result.stdout), shop_fit.effects()
    assert [row["position"] for row in document["effects"]] == list(effects["position"])
    assert document["formula"] == oracle.FORMULA and len(document["walks"]) == 6
    written = pd.read_csv(tmp_path / "tables" / "effects.csv")
    np.testing.assert_allclose(written["first"], effects["first"])
    assert (tmp_path / "tables" / "walks.csv").is_file()
    standing = pd.read_csv(tmp_path / "tables" / "standing.csv", index_col="item")
    np.testing.assert_allclose(standing["best"], shop_fit.predict().standing()["best"])
    assert standing["ahead"]["Birch"] == pytest.approx(shop_fit.versus("Birch", "Ash").ahead)
    assert [row["item"] for row in document["standing"]] == list(standing.index)
    assert document["standing_conditions"]["averaged"] == ["shelf", "age", "year"]


@pytest.mark.long
def test_the_other_commands_take_a_saved_regression(saved, tmp_path):
    run("report", saved, "--out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.index('id="standing"') < page.index('id="effects"')
    assert page.index('id="effects"') < page.index('id="coefficients"') < page.index('id="fit"')
    assert "epljax.fit_regression(data, " in page

    run("extend", saved, "--draws", 8, "--out", longer := tmp_path / "longer.nc")
    assert "is not clearly worse" in run("compare", saved, longer, "--by", "elpd", code=0).stdout
    assert "--by elpd" in run("compare", saved, longer, code=2).stderr
    assert "Against Ash" in run("summary", saved, "--reference", "Ash").stdout


def test_the_commands_say_what_a_model_of_ones_own_needs(tmp_path):
    path = FORMAT_3 / "custom.nc"
    assert "A model of your own" in run("summary", path, code=3).stdout
    out = "--out", tmp_path / "new"
    for words in ("summary", "--json"), ("report", *out), ("extend", *out), ("compare",):
        assert "holds no code" in run(words[0], path, *words[1:], code=2).stderr


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("votes.csv").write_text("id,<b>A</b>,=B,$C$\nx,1,2,3\ny,2,1,3\nz,1,3,2\n")
    Path("items.csv").write_text("name;price;kind\n$C$;1,5;u\n=B;2,5;v\n<b>A</b>;4;u\n")
    Path("people.csv").write_text("age,id\n30,z\n50,x\n40,y\n")
    return epljax.read("votes.csv", layout="ranks")


def test_files_of_covariates_are_joined_by_name_or_refused(files, shop_fit, monkeypatch):
    given, words = [], ("fit", "votes.csv", "--layout", "ranks", "--formula", "price")
    words += "--item-covariates", "items.csv", "--ranking-covariates", "people.csv"
    monkeypatch.setattr(epljax, "fit_regression", lambda data, **_: given.append(data) or shop_fit)
    run(*words)
    assert given[0].covariates.loc[(2, "=B")].tolist() == [2.5, "v", 30]
    for text, message in [
        ("age,id\n30,p\n50,q\n40,r\n", 'no row for the ID "x"'),
        ("age,id\n30,x\n50,x\n40,y\n", 'two rows for the ID "x"'),
        ("age,sex\n30,f\n50,m\n", "has 2 rows, but needs 3"),
    ]:
        Path("people.csv").write_text(text)
        assert re.search(f"people.csv.*{message}", run(*words, code=2).stderr)


def test_flags_that_do_not_go_together_are_refused(files):
    assert "only with --formula" in run("fit", "votes.csv", "--scale", 2, code=2).stderr
    both = "--formula", "item", "--groups", 2
    assert "--groups does not apply" in run("fit", "votes.csv", *both, code=2).stderr
    over = "--formula", "price", "--item-covariates", "items.csv", "--out", "items.csv"
    assert "replace the input" in run("fit", "votes.csv", *over, "--overwrite", code=2).stderr


@pytest.mark.long
def test_the_command_fits_a_formula_and_keeps_names_as_text(files):
    covariates = "--item-covariates", "items.csv", "--ranking-covariates", "people.csv"
    outputs = "--report", "page.html", "--csv", "tables", "--out", "fit.nc"
    words = "fit", "votes.csv", "--layout", "ranks", "--formula", "price + item:age"
    assert "item:age: age from 30 to 50" in run(*words, *covariates, *outputs).stdout
    assert "<b>A" not in Path("page.html").read_text(encoding="utf-8")
    assert "'=B" in Path("tables/effects.csv").read_text(encoding="utf-8")
    fit = epljax.load("fit.nc")
    plain, mixture = epljax.fit(fit.data), epljax.fit_mixture(fit.data, groups=1)
    table = epljax.compare({"a": fit, "b": plain, "c": mixture}, by="elpd")
    assert table.loc["a", "elpd"] == fit.elpd().value


def test_a_study_keeps_a_regression_among_its_methods():
    study = epljax.study
    method = study.Method(formula="(1 | item)", scale=2, model="reverse")
    design = study.Study(K=4, n=7, replicates=2, methods={"pooled": method})
    assert design.methods["pooled"].formula == "(1 | item)"
    with pytest.raises(InputError, match='no covariate "price"'):
        study.Study(K=4, n=7, replicates=2, methods={"x": study.Method(formula="price")})
    with pytest.raises(InputError, match="neither groups"):
        study.Method(formula="item", groups=2)
