"""Mixtures: the search for modes, warm-up, and what their draws tell. Private."""
