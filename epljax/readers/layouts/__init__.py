"""One module for each family of layouts. Each reads the columns that it is given."""
