"""Remake the output and the pictures of the manual's worked analyses.

    python scripts/make_examples.py [song f1 election leaderboard mixtures drivers beans ...]

A page's `python` blocks share one namespace, and the `epljax` lines of its `sh` blocks run among
them, in order, in one empty folder. Blocks marked `py` or `console` are not run. A block titled
"Output" takes what was printed since the example before it began. A picture that an example saves
goes to docs/images if the page shows it. tests/test_docs.py runs every page in the same way,
and its long tests fail if a page's output has gone stale. The tables of paper.md come from
reproduce_paper.py.
"""

import argparse
import contextlib
import difflib
import io
import os
import platform
import re
import runpy
import shlex
import tempfile
import textwrap
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

from epljax.cli import main as command_line

DOCS = Path(__file__).resolve().parents[1] / "docs"
FENCE = re.compile(r"^( *)```(\w*)([^\n]*)\n(.*?)^\1``` *$", re.MULTILINE | re.DOTALL)
OUTPUT = 'title="Output"'
# What follows this line is slow, so only the long tests run it.
LONG = "\n<!-- long -->\n"
PAPER_TABLE = re.compile(r"^(<!-- table: (.+) -->\n\n)(?:\|.*\n)*", re.MULTILINE)
STAMP = re.compile(r"\n<!-- Output made with .* -->\n")


def commands(source: str) -> Iterator[tuple[int, str]]:
    """Each `epljax` command, with the number of lines before it."""
    for command in re.finditer(r"^epljax (?:.*\\\n)*.*", source, re.MULTILINE):
        yield source.count("\n", 0, command.start()), command[0].replace("\\\n", " ")


def has_examples(text: str) -> bool:
    return any(
        block[2] == "python" or (block[2] == "sh" and any(commands(textwrap.dedent(block[4]))))
        for block in FENCE.finditer(text)
    )


def run_command(command: str, where: str) -> None:
    words = shlex.split(command, comments=True)[1:]
    target = None
    if words[-2:-1] == [">"]:
        *words, _, target = words
    unsupported = {"|", "<", ">", ">>", "&", "&&", "||", ";"} & set(words)
    assert not unsupported, f"{where}: only a final `> FILE` can be run; use a console block"
    result = CliRunner().invoke(command_line, words, catch_exceptions=False)
    assert result.exit_code == 0, f"{where}: `{command}` gave {result.exit_code}\n{result.stderr}"
    if target:
        Path(target).write_text(result.stdout, encoding="utf-8")
    else:
        print(result.stdout, end="")


def run_page(page: Path, text: str) -> str:
    """Run the examples of `text` in the current folder, and return it with their output."""
    namespace = {"__name__": "__main__"}
    printed = io.StringIO()

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        indent, language, title, source = block.groups()
        if OUTPUT in title:
            lines = [(indent + line).rstrip() for line in printed.getvalue().rstrip().split("\n")]
            return "\n".join([f"{indent}```{language}{title}", *lines, f"{indent}```"])
        line, source = text.count("\n", 0, block.start(4)) + 1, textwrap.dedent(source)
        with contextlib.redirect_stdout(printed := io.StringIO()):
            if language == "python":
                # The padding makes a traceback point at the page's own line.
                exec(compile("\n" * (line - 1) + source, str(page), "exec"), namespace)
            elif language == "sh":
                for offset, command in commands(source):
                    run_command(command, f"{page.name}:{line + offset}")
        return block[0]

    # The output must not depend on the terminal of whoever runs the page.
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        return with_paper_tables(FENCE.sub(run, text))


def with_paper_tables(text: str) -> str:
    """Put under each `<!-- table: NAME -->` the table of that name from reproduce_paper.py."""
    if not PAPER_TABLE.search(text):
        return text
    script = runpy.run_path(str(Path(__file__).with_name("reproduce_paper.py")))
    tables = {table.name: table.text for table in script["reproduce"](Path())}
    return PAPER_TABLE.sub(lambda found: found[1] + tables[found[2]], text)


def has_output(text: str) -> bool:
    return OUTPUT in text or bool(PAPER_TABLE.search(text))


def stamp() -> str:
    """What decides the rounding, and so the draws, besides the code and the seed."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jaxlib", "numpy", "pandas"))
    vectors = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    processor = " ".join([platform.machine(), *vectors[-1:]])
    return f"\n<!-- Output made with {libraries}, on {processor} -->\n"


def _wording(text: str) -> list[str]:
    """The lower-case words of the sentences, which other draws would leave as they are."""
    sentences = [line for line in text.splitlines() if "  " not in line.strip() and "|" not in line]
    return sorted(set(re.findall(r"\b[a-z]+\b", " ".join(sentences))))


def stale_lines(text: str, fresh: str) -> list[str]:
    """How a page differs from itself with `fresh` output. Empty if it is up to date.

    Other libraries or another processor give other draws, so there only the wording is compared.
    """
    parts = str.splitlines if stamp() in text else _wording
    return list(difflib.unified_diff(parts(text), parts(fresh), "page", "now", n=0, lineterm=""))


def remake(page: Path) -> None:
    from PIL import Image

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = run_page(page, page.read_text(encoding="utf-8"))
        for name in re.findall(r"\]\(images/(.+?\.png)\)", text):
            if os.path.exists(name):
                # A palette makes the file a third of the size.
                picture = Image.open(name).convert("RGB").quantize(256)
                picture.save(page.parent / "images" / name, optimize=True)
    page.write_text(STAMP.sub("", text) + stamp(), encoding="utf-8")


def main() -> None:
    import matplotlib

    worked = [p.stem for p in sorted(DOCS.glob("*.md")) if has_output(p.read_text("utf-8"))]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", help=f"by default, all of: {' '.join(worked)}")
    pages = parser.parse_args().pages or worked
    if unknown := set(pages) - set(worked):
        parser.error(f"{', '.join(sorted(unknown))}: choose from {', '.join(worked)}")
    # The pictures must not depend on the screen of whoever remakes them.
    matplotlib.use("agg")
    for name in pages:
        remake(DOCS / f"{name}.md")
        print(f"Remade docs/{name}.md. Check its conclusions against the new output.")


if __name__ == "__main__":
    main()
