"""The channel, the noise and their uncertainty over a whole frame, and the list of paths."""
