"""Layouts: which cells of a grid are the ranking, and what they say. Private."""
