"""Calls that may read a table. None is used, or even shown, until it has been tried."""
