"""The receiver: from a stream of samples to detected frames."""
