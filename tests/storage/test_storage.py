"""Saved fits and checkpoints."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from draws import assert_same_draws
from interrupts import PowerCut, after_writes, power_cut
from made_up import rewritten
from monte_carlo import assert_mean, mean_and_error

import epljax

FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4 = (
    Path(__file__).with_name(f"format_{n}") for n in range(1, 5)
)


@pytest.fixture
def saved(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def assert_same_fit(fit, other):
    assert_same_draws(fit, other)
    for name in ("items", "prior", "model", "sampler", "seed", "converged"):
        assert getattr(fit, name) == getattr(other, name)
    np.testing.assert_array_equal(fit.data.orderings, other.data.orderings)
    np.testing.assert_array_equal(fit.data.counts, other.data.counts)
    pd.testing.assert_frame_equal(fit.diagnostics.acceptance, other.diagnostics.acceptance)
    assert fit.summary() == other.summary()


@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"model": "standard", "seed": 2**40},
        {"sampler": epljax.TunedSampler(temper=True), "prior": epljax.Prior(q=[1, 2, 3, 4, 5])},
        pytest.param(
            {"sampler": epljax.PaperSampler(burn_in=32, poisson_mean=(1, 1, 2, 2, 3))},
            marks=pytest.mark.long,
        ),
    ],
)
def test_a_fit_comes_back_whole_and_goes_on_as_it_would_have(small_data, options, tmp_path):
    names = np.array(["NA", "007", "=1+1", "Räikkönen 🏁", "<b>A&B</b>"])
    data = epljax.Rankings.from_orderings(names[small_data.orderings], np.arange(1, 21))
    fit = epljax.fit(data, draws=50, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = epljax.load(tmp_path / "fit.nc")
    assert_same_fit(loaded, fit)
    assert_same_draws(loaded.extend(40), fit.extend(40))


@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
@pytest.mark.parametrize("name", ["tuned", "paper"])
def test_format_1_opens_whole(name, tmp_path, no_pictures):
    """These files were saved by the first release. Never remake them."""
    fit = epljax.load(FORMAT_1 / f"{name}.nc")
    expected = json.loads((FORMAT_1 / "expected.json").read_text(encoding="utf-8"))[name]
    assert list(fit.items) == expected["items"] and fit.seed == expected["seed"]
    assert fit.prior == epljax.Prior(**expected["prior"])
    assert type(fit.sampler).__name__ == expected["sampler"]
    assert fit.data.orderings.tolist() == expected["orderings"]
    assert fit.data.counts.tolist() == expected["counts"]
    assert list(fit.log_worth.shape) == expected["shape"]
    assert fit.log_worth[-1, -1].tolist() == expected["last_log_worth"]
    assert fit.choice_order[-1, -1].tolist() == expected["last_choice_order"]
    assert fit.log_likelihood.sum(dtype=float) == pytest.approx(expected["log_likelihood_sum"])
    assert fit.diagnostics.acceptance.iloc[0].to_dict() == pytest.approx(expected["acceptance"])
    fit.report(tmp_path / "page.html")
    assert "<dd>epljax 0.1.0</dd>" in (tmp_path / "page.html").read_text("utf-8")
    np.testing.assert_array_equal(fit.extend(4).log_worth[:, :-4], fit.log_worth)


def test_a_checkpoint_of_the_first_release_opens():
    """Never remake it. It has tied shapes, and more anchors than a new fit of 26 items keeps."""
    fit = epljax.load(FORMAT_1 / "checkpoint.nc")
    assert fit.prior == epljax.Prior(a=[2] * 13 + [1] * 13) and not fit.converged
    assert fit.log_worth.shape[::2] == (4, 26)
    assert {"seams", "ties"} <= set(fit.diagnostics.acceptance)


@pytest.mark.long
def test_a_checkpoint_of_the_first_release_resumes(tmp_path):
    path = shutil.copy(FORMAT_1 / "checkpoint.nc", tmp_path)
    old = epljax.load(path)
    settings = {"sampler": old.sampler, "min_ess": 400, "chains": 4}
    fit = epljax.fit(old.data, old.prior, **settings, checkpoint=path)
    assert fit.converged
    assert fit.log_worth[0, 0].tolist() in old.log_worth[0].tolist(), "it started afresh"


@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
@pytest.mark.parametrize("name", ["complete", "incomplete", "mixture"])
@pytest.mark.parametrize("more", [0, pytest.param(4, marks=pytest.mark.long)])
def test_format_2_opens_whole(name, more):
    """These files were saved by release 0.3.0. Never remake them."""
    fit = epljax.load(FORMAT_2 / f"{name}.nc")
    expected = json.loads((FORMAT_2 / "expected.json").read_text(encoding="utf-8"))[name]
    assert type(fit).__name__ == expected["kind"] and fit.seed == expected["seed"]
    assert list(fit.items) == expected["items"] and fit.prior == epljax.Prior(**expected["prior"])
    for key in ("ranks", "present", "counts", "weights"):
        assert getattr(fit.data, key).tolist() == expected[key]
    assert list(fit.log_worth.shape) == expected["shape"]
    for key, value in expected["last_draw"].items():
        assert getattr(fit, key)[-1, -1].tolist() == pytest.approx(np.array(value))
    if name == "mixture":
        assert fit.membership().index.tolist() == expected["ids"]
    if more:
        np.testing.assert_array_equal(
            fit.extend(more).log_likelihood[:, :-more], fit.log_likelihood
        )


def acid_worths(parameters):
    return np.array([[0.5, 0], [0.5, 10], [1, 0], [0, 10], [0, 0]]) @ parameters["beta"]


def acid_prior(parameters):
    return -((parameters["beta"] ** 2).sum() + parameters["a/b"] ** 2) / 2


@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
@pytest.mark.parametrize("name", ["covariates", "mixture", "custom"])
@pytest.mark.parametrize("more", [0, pytest.param(4, marks=pytest.mark.long)])
def test_format_3_opens_whole(name, more):
    """Never remake these files."""
    functions = {"log_worth": acid_worths, "log_prior": acid_prior}
    fit = epljax.load(FORMAT_3 / f"{name}.nc", **functions if more and name == "custom" else {})
    expected = json.loads((FORMAT_3 / "expected.json").read_text(encoding="utf-8"))[name]
    assert type(fit).__name__ == expected["kind"] and fit.seed == expected["seed"]
    assert list(fit.items) == expected["items"] and fit.prior == epljax.Prior(**expected["prior"])
    for key in ("ranks", "present", "counts", "weights"):
        assert getattr(fit.data, key).tolist() == expected[key]
    assert fit.data.covariates.to_csv(lineterminator="\n") == expected["covariates"]
    assert fit.data.covariates.dtypes.map(lambda x: x.kind).tolist() == expected["kinds"]
    assert list(fit.log_likelihood.shape) == expected["shape"]
    for key, value in expected["last_draw"].items():
        drawn = getattr(fit, key) if hasattr(fit, key) else fit.parameters[key]
        np.testing.assert_allclose(drawn[-1, -1], value, rtol=1e-6)
    assert fit.diagnostics.acceptance.iloc[0].dropna().to_dict() == expected["acceptance"]
    if more:
        np.testing.assert_array_equal(
            fit.extend(more).log_likelihood[:, :-more], fit.log_likelihood
        )


@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
@pytest.mark.parametrize("name", ["listed", "divergent"])
def test_format_4_opens_whole(name):
    """Never remake these files."""
    fit = epljax.load(FORMAT_4 / f"{name}.nc")
    expected = json.loads((FORMAT_4 / "expected.json").read_text(encoding="utf-8"))[name]
    assert type(fit).__name__ == expected["kind"] and list(fit.items) == expected["items"]
    assert fit.data.ranks.tolist() == expected["ranks"] and fit.seed == expected["seed"]
    assert list(fit.log_likelihood.shape) == expected["shape"]
    assert fit.log_likelihood[-1, -1] == expected["last_log_likelihood"]
    assert fit.choice_order[-1, -1].tolist() == expected["last_choice_order"]
    assert fit.converged == expected["converged"]
    for key, value in expected["diagnostics"].items():
        assert getattr(fit.diagnostics, key) == value
    if name == "listed":
        assert fit.log_worth[-1, -1].tolist() == expected["last_log_worth"]
        np.testing.assert_array_equal(fit.extend(4).log_worth[:, :-4], fit.log_worth)
    else:
        assert any("diverged" in reason for reason in fit.diagnostics.reasons)
        pytest.importorskip("arviz")
        marks = fit.to_arviz(log_likelihood=False).sample_stats["diverging"]
        assert marks.sum() == expected["marked"] > 0


@pytest.mark.long
@pytest.mark.parametrize(
    "path",
    [FORMAT_1 / "tuned.nc", FORMAT_2 / "complete.nc"],
    ids=lambda path: path.stem,
)
def test_an_older_fit_extends_to_the_posterior_of_a_new_one(path, tmp_path):
    old = epljax.load(path)
    longer, new = old.extend(min_ess=2_000), epljax.fit(old.data, old.prior, old.model, seed=1)
    assert longer.converged
    np.testing.assert_array_equal(longer.log_worth[:, : old.log_worth.shape[1]], old.log_worth)
    assert_mean(longer.worth, *mean_and_error(new.worth))
    longer.save(tmp_path / "again.nc")
    assert_same_draws(epljax.load(tmp_path / "again.nc"), longer)


def test_arviz_opens_the_file(saved, small_fit):
    arviz = pytest.importorskip("arviz")
    worth = arviz.from_netcdf(saved).posterior["worth"]
    assert tuple(worth["item"].values) == small_fit.items
    np.testing.assert_allclose(worth, small_fit.worth, 1e-6)


def test_a_file_is_replaced_only_on_request(saved, small_fit):
    saved.write_text("precious")
    with pytest.raises(epljax.InputError, match="overwrite"):
        small_fit.save(saved)
    assert saved.read_text() == "precious"
    small_fit.save(saved, overwrite=True)
    assert_same_fit(epljax.load(saved), small_fit)


def test_a_write_that_fails_leaves_the_old_file_and_no_litter(saved, small_fit, monkeypatch):
    def half_written(path, content):
        path.write_text("HDF")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(KeyboardInterrupt):
        small_fit.save(saved, overwrite=True)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0.001, 0.5, 0.99])
def test_a_file_cut_short(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(epljax.InputError, match="damaged or incomplete"):
        epljax.load(saved)


def test_one_changed_number_is_noticed(saved):
    with h5py.File(saved, "r+") as file:
        file["posterior/log_worth"][1, 2, 3] += 0.001
    with pytest.raises(epljax.InputError, match="checksum"):
        epljax.load(saved)


def test_a_newer_format(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["epljax_format_version"] = 99
    with pytest.raises(epljax.InputError, match=r"version 99.*Upgrade"):
        epljax.load(saved)


def test_files_that_are_not_fits(tmp_path):
    (tmp_path / "text.nc").write_text("1 2 3\n")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name in ("text.nc", "other.nc"):
        with pytest.raises(epljax.InputError, match="not a fit saved by epljax"):
            epljax.load(tmp_path / name)
    with pytest.raises(epljax.InputError, match="Check the path"):
        epljax.load(tmp_path / "missing.nc")


def resumed(path, writes, *arguments, **options):
    """A fit whose process dies after each of these numbers of writes, and is run again."""
    for count in writes:
        with after_writes(count, power_cut), pytest.raises(PowerCut):
            epljax.fit(*arguments, **options, checkpoint=path)
        assert not epljax.load(path).converged
    return epljax.fit(*arguments, **options, checkpoint=path)


@pytest.mark.parametrize("writes", [[1], [2], [1, 1, 1]], ids=str)
@pytest.mark.parametrize("length", [{"min_ess": 40_000}, {"draws": 2_000}], ids=["ESS", "draws"])
def test_a_run_resumes_to_the_same_draws(small_data, tmp_path, writes, length):
    fit = resumed(tmp_path / "run.nc", writes, small_data, **length)
    assert_same_fit(fit, epljax.fit(small_data, **length))


@pytest.mark.filterwarnings("ignore::epljax.ConvergenceWarning")
def test_a_ladder_resumes_to_the_same_draws(small_data, tmp_path):
    options = {"sampler": epljax.TunedSampler(temper=True), "min_ess": 1_000}
    fit = resumed(tmp_path / "run.nc", [1, 1], small_data, **options)
    assert_same_fit(fit, epljax.fit(small_data, **options))


@pytest.mark.long
@pytest.mark.parametrize("writes", [[2], [1, 3, 3]], ids=str)
def test_a_run_that_changes_its_sampler_resumes_to_the_same_draws(tmp_path, writes):
    """Independent jumps suit so small a shape badly, so other moves take over."""
    data = epljax.Rankings([range(6), [1, 0, 2, 3, 5, 4]], [60, 2], range(6))
    whole = epljax.fit(data, prior := epljax.Prior(a=0.3))
    assert len(whole.diagnostics.acceptance.columns) > 1
    assert_same_fit(resumed(tmp_path / "run.nc", writes, data, prior), whole)


def test_a_checkpoint_with_no_tuning_keeps_its_draws_however_often_it_is_cut(small_data, tmp_path):
    """So it is with one from an earlier release."""
    with after_writes(1, power_cut), pytest.raises(PowerCut):
        epljax.fit(small_data, draws=2_000, checkpoint=(path := tmp_path / "run.nc"))
    with h5py.File(path, "r+") as file:
        del file["tuning"]
    old, fit = epljax.load(path).log_worth, resumed(path, [1], small_data, draws=2_000)
    assert fit.converged and fit.log_worth.shape[1] == 2_000
    np.testing.assert_array_equal(fit.log_worth[:, : old.shape[1]], old)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"min_ess": 2_001},
        {"model": "reverse"},
        {"prior": epljax.Prior(a=2)},
        {"sampler": epljax.PaperSampler()},
        {"data": epljax.Rankings.from_orderings([range(5)])},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_checkpoint_of_another_run_is_refused(saved, small_data, change):
    before = saved.read_bytes()
    with pytest.raises(epljax.InputError, match=f"differs in {next(iter(change))}\\."):
        epljax.fit(**{"data": small_data, "min_ess": 2_000} | change, checkpoint=saved)
    assert saved.read_bytes() == before


@pytest.mark.parametrize("fate", ["renamed", "newer", "damaged", "removed"])
def test_draws_open_and_extend_whatever_becomes_of_the_tuning(saved, small_fit, fate):
    if fate == "renamed":
        rewritten(saved, "tuning", lambda x: json.loads(json.dumps(x).replace("chains.", "old.")))
    elif fate == "newer":
        rewritten(saved, "tuning", lambda header: header | {"version": header["version"] + 1})
    with h5py.File(saved, "r+") as file:
        if fate == "damaged":
            file["tuning/state"][0] ^= 1
        elif fate == "removed":
            del file["tuning"]
    loaded = epljax.load(saved)
    assert_same_fit(loaded, small_fit)
    assert_same_draws(loaded.extend(), small_fit)
    made, longer = small_fit.log_worth.shape[1], loaded.extend(min_ess=4_000)
    assert longer.converged and longer.diagnostics.ess >= 4_000
    np.testing.assert_array_equal(longer.log_worth[:, :made], small_fit.log_worth)
    assert (longer.log_worth != small_fit.extend(min_ess=4_000).log_worth).any()
    repeated = np.isin(longer.log_worth[:, made:], small_fit.log_worth).all(axis=2)
    assert repeated[:, 1:].mean() < 0.001, "the second warm-up replayed the first one's stream"


def test_a_whole_file_that_is_not_understood_is_not_called_damaged(saved):
    rewritten(saved, "/", lambda header: header | {"sampler": "from the future"})
    with pytest.raises(epljax.InputError, match=r"is whole, but .*from the future.*Upgrade"):
        epljax.load(saved)
