"""The known samples of a frame. They have a constant envelope, so they never set the frame's peak power."""

import hashlib
from functools import cache

import numpy as np

from dsp.arrays import ComplexArray, Labels
from dsp.constellations import constellation
from dsp.frame.layout import POSTAMBLE, PREAMBLE

_POSTAMBLES = 251


def random_bytes(name: str, count: int) -> Labels:
    """SHAKE-128 of `name`. Unlike a library's generator, a standard hash gives the same bytes in every release."""
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(count), np.uint8)


def random_qpsk(name: str, count: int) -> ComplexArray:
    return constellation("qpsk").map(random_bytes(name, count) & np.uint8(3))


@cache
def preamble() -> ComplexArray:
    """A chirp across the band. A frequency shift moves its correlation peak but hardly lowers it."""
    time = np.arange(PREAMBLE) - PREAMBLE / 2
    return np.exp(1j * np.pi * time**2 / PREAMBLE).astype(np.complex64)


@cache
def training_samples(pilot: int) -> ComplexArray:
    """The preamble and a pseudo-random pilot of `pilot` samples, which tells delay from Doppler as a chirp cannot."""
    return np.concatenate([preamble(), random_qpsk(f"pilot {pilot}", pilot)])


@cache
def _postambles() -> ComplexArray:
    return random_qpsk("postamble", _POSTAMBLES * POSTAMBLE).reshape(_POSTAMBLES, POSTAMBLE)


def postamble(number: int) -> ComplexArray:
    """The end of frame `number`. It shows that no samples were lost on the way, and how far the clock has drifted."""
    return _postambles()[number % _POSTAMBLES]
