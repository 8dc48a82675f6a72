"""Groups of rankers, each with a model of its own. Private."""
