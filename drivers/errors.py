"""What a back end raises. Every message names the device and the cause, and is fit to show as it is."""


class RadioError(Exception):
    """The device failed: it cannot be reached, it stalled or it vanished."""


class RadioSetupError(RadioError):
    """The request is at fault: a bad device string or file, a value out of range, a library that is not installed."""
