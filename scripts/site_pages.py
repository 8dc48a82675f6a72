"""A MkDocs hook for the site's two made pages: the README, and the API from the docstrings."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import epljax


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = Path(config.config_file_path).with_name("README.md").read_text(encoding="utf-8")
    names = sorted(set(epljax.__all__) - {"__version__"}, key=str.lower)
    entries = "".join(f"\n::: epljax.{name}\n" for name in names)
    pages = {"index.md": readme.replace("](docs/", "]("), "reference.md": f"# Reference\n{entries}"}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
