"""The plain model's unknowns, and their prior. Private."""
