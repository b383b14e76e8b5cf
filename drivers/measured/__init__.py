"""Files of measured channels: reading them in pieces, and writing what a receiver estimated."""
