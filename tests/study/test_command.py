"""`epljax study`."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from epljax import study
from epljax.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(text, *flags):
        (tmp_path / "study.toml").write_text(f"K = 5\nn = 5\n{text}")
        return CliRunner().invoke(main, ["study", "study.toml", "--out", "out", *flags])

    return invoke


def test_text_then_json_and_csv(command, tmp_path):
    result = command("replicates = 3", "--device", "cpu", "--memory", "2GB")
    [cell] = study.load("out").summary().to_dict("records")
    assert result.exit_code == 0
    assert f"{cell['probability']:.3f} ± {cell['probability_se']:.3f}" in result.stdout
    document = json.loads(command("replicates = 3", "--json", "--csv").stdout)
    assert document["summary"] == [cell] and document["converged"] is True
    assert (tmp_path / "out" / "results.csv").is_file()


def test_methods_are_compared_with_the_first(command):
    text = "replicates = 3\nmethod = [{name = 'flat'}, {name = 'even', prior = {a = 50}}]"
    printed = command(text).stdout.partition('Each method less "flat"')[2]
    [row] = study.load("out").paired("coverage", against="flat").to_dict("records")
    assert f"{row['difference']:.3f} ± {row['difference_se']:.3f}" in printed
    assert json.loads(command(text, "--json").stdout)["paired"]["coverage"] == [row]


def test_unconverged_fits_exit_with_3(command):
    result = command("max_iterations = 8", "--json")
    assert result.exit_code == 3 and "1 not converged" in result.stderr
    assert json.loads(result.stdout)["summary"][0]["probability_se"] is None
    assert "cap" in study.load("out").table["message"][0]


def test_the_verdict_of_calibration(command):
    text = "calibration = true\nreplicates = 20\n"
    passed = command(text)
    assert passed.exit_code == 0 and "Calibration passed all 12 tests" in passed.stdout
    failed = command(text + "method = [{name = 'flat'}, {name = 'even', prior = {a = 50}}]")
    count = (~study.load("out").calibration()["passed"]).sum()
    assert failed.exit_code == 3 and f"CALIBRATION FAILED in {count} of 24" in failed.stdout


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("miness = 9", [], 'nearest valid key is "min_ess"'),
        ("min_ess = 0", [], "study.toml: min_ess must be"),
        ("", ["--memory", "lots"], "must be a number of bytes"),
        ("", ["--device", "cpu:99"], "no 'cpu:99'"),
        ("", ["--scheduler", ""], "--scheduler"),
        ("", ["--scheduler", "nonsense://"], "Dask"),
    ],
)
def test_bad_input_exits_with_2(command, tmp_path, text, flags, message):
    result = command(text, *flags)
    assert result.exit_code == 2 and message in result.stderr
    assert not (tmp_path / "out").exists()


def test_the_module_imports_nothing_heavy():
    code = "import sys, epljax.cli._study; print({'numpy', 'jax', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
