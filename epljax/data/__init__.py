"""Rankings and the files they come in. Private."""
