site_name: epljax
strict: true
use_directory_urls: false
hooks: [scripts/site_pages.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: true }
            docstring_section_style: list
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - getting-started.md
  - Worked analyses: [song.md, f1.md, election.md, leaderboard.md, matches.md, mixtures.md, drivers.md, beans.md]
  - Data: [input.md, formats.md, reading-incomplete.md, datasets.md]
  - Models: [results.md, incomplete.md, regression.md, priors.md, diagnostics.md]
  - Running: [cli.md, saving.md, studies.md, study-reference.md, running.md]
  - Python: [api.md, jax.md, distribution.md, reference.md]
  - Background: [other-packages.md, paper.md, performance.md, glossary.md, CHANGELOG.md]
  - Contributing: [architecture.md, adding-a-model.md]
