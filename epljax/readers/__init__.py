"""From a file or a table to `Rankings`. Private."""
