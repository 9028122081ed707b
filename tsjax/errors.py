"""What tsjax raises and warns about."""


class TsjaxError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class TsjaxWarning(UserWarning):
    """A result that stands, but deserves less trust than usual."""
