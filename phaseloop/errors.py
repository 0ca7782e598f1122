"""The error that users see."""


class UserError(ValueError):
    """Bad input. The message names the cause and the remedy."""
