"""Where pickles made by release 0.4 look for `Rankings`."""

from epljax.data._rankings import Rankings

__all__ = ["Rankings"]
