"""A MkDocs hook for the site's made pages: the README, the changelog and the reference."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import epljax


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.config_file_path).parent
    readme, changes = (
        (root / name).read_text(encoding="utf-8").replace("](docs/", "](")
        for name in ("README.md", "CHANGELOG.md")
    )
    names = sorted(set(epljax.__all__) - {"__version__"}, key=str.lower)
    entries = "".join(f"\n::: epljax.{name}\n" for name in names)
    pages = {"index.md": readme, "CHANGELOG.md": changes, "reference.md": f"# Reference\n{entries}"}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
