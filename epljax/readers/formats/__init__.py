"""Formats: from bytes or Python objects to a grid of cells, or straight to a draft. Private."""
