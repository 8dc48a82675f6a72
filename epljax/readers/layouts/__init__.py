"""Layouts: from the columns that hold rankings to a draft. Private."""
