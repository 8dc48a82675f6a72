"""From a table of cells to rankings, once the role of each column is known. Nothing is guessed."""
