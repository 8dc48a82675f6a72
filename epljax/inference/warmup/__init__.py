"""From a problem to tuned chains. Private."""
