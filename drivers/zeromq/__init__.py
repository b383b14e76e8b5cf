"""IQ to and from GNU Radio, through its ZeroMQ blocks."""
