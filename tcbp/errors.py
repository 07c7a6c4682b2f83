"""The error and the warning that name a mistake in the input."""


class DataError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The input was used, but may not mean what was intended."""
