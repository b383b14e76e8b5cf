"""What a built-in waveform tells the kernels of itself."""

from typing import NamedTuple

FRESNEL, SINGLE_CARRIER, OFDM, AFDM, OTFS, GENERAL = range(6)
"""Families of transforms. The kernels have a fast form and a sparse channel for each but the last, a plug-in's."""
MODULATE, DEMODULATE, OVER_SPECTRA, OVER_ENVELOPES = range(4)
"""What the kernels ask of a general transform: either direction, or a mean over each symbol's spectrum or envelope."""


class Structure(NamedTuple):
    """`m` is the number of interleaved transforms in a block, and `slope` is 2K times the rate of a chirp on it."""

    family: int
    m: int = 1
    slope: int = 0
