"""One move a module. Private."""
