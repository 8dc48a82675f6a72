"""An empty working folder with the small data in it, and a way to run commands there."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from epljax.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch, small_data):
    """Holds votes.txt. Its items sort as `small_data` numbers them."""
    rows = np.array(small_data.items)[small_data.orderings]
    (tmp_path / "votes.txt").write_text("".join(" > ".join(row) + "\n" for row in rows))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder):
    def run(*words, code=0, stdin=None):
        result = CliRunner().invoke(main, words, input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def run_json(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return lambda *words, **options: json.loads(
        run(*words, "--json", **options).stdout, parse_constant=refuse
    )


@pytest.fixture
def saved(folder, small_fit):
    small_fit.save(folder / "saved.nc")
    return "saved.nc"
