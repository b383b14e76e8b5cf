"""The errors that the testbed reports to its user as a message, with no traceback."""


class InputError(ValueError):
    """A scenario, file or option cannot be used. The message names it and says what would work. Exit status 2."""


class LinkError(RuntimeError):
    """A process or device of the link failed. Exit status 3."""
