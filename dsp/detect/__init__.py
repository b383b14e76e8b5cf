"""Detectors: message passing, expectation propagation and linear MMSE."""
