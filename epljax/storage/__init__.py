"""Saved fits and their migrations, ArviZ and CSV. Private."""
