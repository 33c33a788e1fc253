"""The errors that a user can cause, and so can mend."""


class InputError(ValueError):
    """A file, argument or parameter is wrong. The message names the place and the cause."""


class ProblemError(InputError):
    """The problem file, or the model it names, is wrong."""
