"""Every example in the README and the manual runs.

A page's `python` blocks share one namespace, and the `epljax` lines of its `sh` blocks run among
them, in order, in one empty folder. Blocks marked `py` or `console` are not run.
"""

import re
import shlex
import sys
import textwrap
from pathlib import Path

import pytest
from click.testing import CliRunner

from epljax import datasets
from epljax.cli import main

ROOT = Path(__file__).parent.parent
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1``` *$", re.MULTILINE | re.DOTALL)


def examples(text):
    """(line number, language, source) for each Python block and each command."""
    for block in FENCE.finditer(text):
        line, source = text.count("\n", 0, block.start(3)) + 1, textwrap.dedent(block[3])
        if block[2] == "python":
            yield line, "python", source
        elif block[2] == "sh":
            for command in re.finditer(r"^epljax (?:.*\\\n)*.*", source, re.MULTILINE):
                offset = source.count("\n", 0, command.start())
                yield line + offset, "sh", command[0].replace("\\\n", " ")


def run_command(command, where):
    words = shlex.split(command, comments=True)[1:]
    target = None
    if words[-2:-1] == [">"]:
        *words, _, target = words
    unsupported = {"|", "<", ">", ">>", "&", "&&", "||", ";"} & set(words)
    assert not unsupported, f"{where}: only a final `> FILE` can be run; use a console block"
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, f"{where}: `{command}` gave {result.exit_code}\n{result.stderr}"
    if target:
        Path(target).write_text(result.stdout, encoding="utf-8")


def run_page(page):
    namespace = {"__name__": "__main__"}
    for line, language, source in examples(page.read_text(encoding="utf-8")):
        if language == "sh":
            run_command(source, f"{page.name}:{line}")
        else:
            # The padding makes a traceback point at the page's own line.
            exec(compile("\n" * (line - 1) + source, str(page), "exec"), namespace)


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if any(examples(page.read_text(encoding="utf-8")))
]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    def no_download(name):
        pytest.skip(f"the rest of the page needs the authors' {name} data: set EPLJAX_DATA_DIR")

    monkeypatch.setattr(datasets, "_download", no_download)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, empty_folder):
    run_page(page)


def test_examples_run_in_order_and_a_failing_command_is_noticed(empty_folder):
    page = empty_folder / "page.md"
    page.write_text(
        "```python\nname = 'version.txt'\n```\n"
        "```py\n1 / 0\n```\n```console\nepljax nonsense\n```\n"
        "```sh\npip install epljax\nepljax \\\n  --version > version.txt  # a comment\n```\n"
        "- In a list:\n  ```python\n  import os\n  os.rename(name, 'seen.txt')\n  ```\n"
        "```sh\nepljax fit missing.csv\n```\n"
    )
    with pytest.raises(AssertionError, match=r"page\.md:21: `epljax fit missing\.csv` gave 2"):
        run_page(page)
    assert (empty_folder / "seen.txt").read_text().startswith("epljax ")
