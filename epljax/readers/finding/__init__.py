"""Finding: which rows and columns of a grid hold the rankings. Private."""
