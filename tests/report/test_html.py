"""The report: what it says, that names stay text, and that it stands alone."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from made_up import made_up, of_draws, with_data

import epljax
from epljax import InputError

NAMES = ("<b>A&B</b>", "$5 $10", "_x", "{{ 7 * 7 }}", "東京 Räikkönen")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def fit(small_fit):
    return with_data(small_fit, items=NAMES)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    # A user's settings neither reach the report nor are changed by it.
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        before = dict(matplotlib.rcParams)
        fit.report(path)
        assert dict(matplotlib.rcParams) == before
    return Page(path)


def test_the_page_leads_with_the_answer(fit, page):
    predictive, first = fit.predictive, fit.top_choice_orders(1).iloc[0]
    answers = [*predictive.standing().index, f"{first['probability']:.3f}", "no clear sign"]
    answers += [f"{p:.3f}" for p in predictive.p_values()["p_value"]] + ["Converged"]
    answers += [f"{predictive.mode().probability:.3f}", *predictive.mode().items]
    answers += [" ".join(map(str, first["choice_order"]))]
    assert re.search(".*".join(map(re.escape, answers)), page.text, re.DOTALL)


def test_the_page_stands_alone(page):
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not page.tags & {"script", "b"}


def test_names_show_as_typed_in_the_pictures(page):
    pictures = [link.partition(",")[2] for link in page.links if link.startswith("data:image/svg")]
    drawn = [set(ElementTree.fromstring(base64.b64decode(svg)).itertext()) for svg in pictures]
    assert sum(texts >= set(NAMES) for texts in drawn) == 5


def test_the_probability_of_a_mode_is_withheld_if_few_draws_lie_behind_it(tmp_path, no_pictures):
    data = epljax.simulate(np.ones(10), range(10), n=5)
    fit = made_up(data, np.zeros(10), range(10), model="standard", noise=4)
    mode = fit.predictive.mode()
    assert not mode.converged and str(mode).endswith("(probability not converged)")
    fit.report(tmp_path / "report.html")
    assert "Its probability is not shown" in Page(tmp_path / "report.html").text


def test_misfit_is_stated_up_front(small_fit, tmp_path, no_pictures):
    counts = np.zeros_like(small_fit.data.counts)
    counts[0] = 10**7
    with_data(small_fit, counts=counts).report(tmp_path / "report.html")
    verdict = "does not fit the data (p-values: positions < 0.004, pairs < 0.004"
    assert verdict in Page(tmp_path / "report.html").text.partition("Convergence")[0]


def test_a_file_is_replaced_only_on_request_and_only_by_a_whole_page(
    fit, tmp_path, monkeypatch, no_pictures
):
    path = tmp_path / "report.html"
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        fit.report(path)
    with monkeypatch.context() as broken, pytest.raises(ZeroDivisionError):
        broken.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
        fit.report(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    fit.report(path, overwrite=True)
    assert "Standing" in Page(path).text


@pytest.mark.parametrize(
    ("log_worth", "shown"),
    [
        ([0, -30, -60], "> 0.999"),
        ([np.log(2), 0, 0], "0.250"),
        ([0] * 8, "2.5e-5"),
        ([0] * 200, "1.3e-375"),
    ],
    ids=["sure", "likely", "rare", "too rare for a float"],
)
def test_probabilities_of_any_size_are_shown(log_worth, shown, tmp_path, no_pictures):
    draws = np.tile(log_worth, (120, 1))
    of_draws(None, draws, range(len(log_worth)), model="standard").report(tmp_path / "page.html")
    assert f"exactly this with probability {shown}" in Page(tmp_path / "page.html").text


def test_past_a_thousand_items_the_outputs_leave_out_only_the_square_tables(tmp_path, json_of):
    fit = of_draws(None, np.random.default_rng(0).normal(size=(8, 1_002)), [0, 1], model="standard")
    document = json_of(fit)
    assert document["rank_probabilities"] is None and document["consensus"] is None
    assert len(document["standing"]) == len(fit.items)
    fit.to_csv(tmp_path)
    assert (tmp_path / "standing.csv").exists()
    assert not list(tmp_path.glob("[rp]*_probabilities.csv"))
    assert "pairwise_probabilities.csv are left out" in (tmp_path / "notes.csv").read_text()
