"""The sections of scripts/benchmark.py. Each has `COLUMNS`, and `rows(options)` to fill them."""
