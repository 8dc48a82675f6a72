"""Every example in the README and the manual runs, and the site builds with no broken link."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import epljax
from epljax import datasets

ROOT = Path(__file__).parent.parent
EXAMPLES = runpy.run_path(str(ROOT / "scripts" / "make_examples.py"))
run_page = EXAMPLES["run_page"]
WORKED = [p for p in sorted(ROOT.glob("docs/*.md")) if EXAMPLES["has_output"](p.read_text("utf-8"))]


def parts():
    """Each page up to the point where it is slow, and then whole as a long test.

    A page with output runs whole in the test of that.
    """
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        text = page.read_text(encoding="utf-8")
        quick, long, _ = text.partition(EXAMPLES["LONG"])
        if EXAMPLES["has_examples"](quick):
            yield pytest.param(page, quick, id=page.name)
        if long and not EXAMPLES["has_output"](text):
            yield pytest.param(page, text, id=f"all of {page.name}", marks=pytest.mark.long)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    def no_download(name):
        pytest.skip(f"the rest of the page needs the {name} data: see docs/datasets.md")

    monkeypatch.setattr(datasets, "_download", no_download)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize(("page", "text"), list(parts()))
def test_the_examples_of_a_page_run(page, text, empty_folder):
    run_page(page, text)


@pytest.mark.long
@pytest.mark.parametrize("page", WORKED, ids=lambda page: page.name)
def test_the_output_of_a_page_is_what_the_code_prints(page, empty_folder):
    text = page.read_text(encoding="utf-8")
    remedy = f"Run: python scripts/make_examples.py {page.stem}"
    assert EXAMPLES["STAMP"].search(text), f"The page does not say what made it. {remedy}"
    stale = EXAMPLES["stale_lines"](text, run_page(page, text))
    assert not stale, "\n".join([remedy, *stale])


def test_figures_go_stale_where_the_page_was_made_and_words_anywhere():
    stale_lines, here = EXAMPLES["stale_lines"], EXAMPLES["stamp"]()
    page, redrawn, reworded = "The best has 0.51.\n", "The best has 0.52.\n", "The top has 0.51.\n"
    assert not stale_lines(page + here, page + here)
    assert stale_lines(page + here, redrawn + here)
    assert not stale_lines(page, redrawn)
    assert stale_lines(page, reworded)


def test_examples_run_in_order_and_a_failing_command_is_noticed(empty_folder):
    text = (
        "```python\nname = 'version.txt'\n```\n"
        "```py\n1 / 0\n```\n```console\nepljax nonsense\n```\n"
        "```sh\npip install epljax\nepljax \\\n  --version > version.txt  # a comment\n```\n"
        "- In a list:\n  ```python\n  import os\n  os.rename(name, 'seen.txt')\n  ```\n"
        "```sh\nepljax fit missing.csv\n```\n"
    )
    with pytest.raises(AssertionError, match=r"page\.md:21: `epljax fit missing\.csv` gave 2"):
        run_page(Path("page.md"), text)
    assert (empty_folder / "seen.txt").read_text().startswith("epljax ")


def test_an_output_block_takes_what_the_example_before_it_printed():
    page = '```python\nprint(1)\n```\n```python\nprint(6 * 7)\n```\n```text title="Output"\n{}```\n'
    assert run_page(Path("page.md"), page.format("stale\n")) == page.format("42\n")


def test_the_site_builds_strictly_with_every_public_name(tmp_path):
    words = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "reference.html").read_text(encoding="utf-8")
    guide = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in set(epljax.__all__) - {"__version__"}:
        assert f'id="epljax.{name}"' in reference
        assert f"`{name}" in guide
    assert b"Plackett-Luce" in (tmp_path / "search" / "search_index.json").read_bytes()
