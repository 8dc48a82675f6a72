"""Functions of arrays of draws. Private."""
