"""The TX, air and RX processes."""
