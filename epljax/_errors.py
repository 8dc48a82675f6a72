"""The errors and warnings that the library raises."""


class InputError(ValueError):
    """Bad data, prior, setting or file. The message names the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """A fit ended before its draws could be trusted."""
