"""Ahead of the receiver: from any sample rate, with the signal anywhere in the band, to baseband at the link's rate."""
