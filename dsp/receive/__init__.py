"""The receiver: the stream, the workers, and the loop over the stages."""
