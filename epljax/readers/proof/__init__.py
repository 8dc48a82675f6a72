"""Without roles, find the blocks of columns that the cells prove to be rankings, or else ask."""
