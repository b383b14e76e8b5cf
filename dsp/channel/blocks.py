"""The MLMD channel on lone blocks, each with paths of its own."""

import math

import numpy as np

from dsp.arrays import ComplexArray
from dsp.paths import Paths


def through_paths(sent: ComplexArray, paths: Paths, length: int) -> ComplexArray:
    """What arrives, without noise, while the last `length` samples of each row of `sent` go out.

    `paths` (blocks, P) have t = 0 at the first of those samples. Their delays are whole, the same in every row, and no
    longer than what precedes t = 0.
    """
    lead = sent.shape[-1] - length
    delays = paths.delay[0].astype(int)
    if (paths.delay != delays).any() or delays.min() < 0 or delays.max() > lead:
        raise ValueError(f"every block must have the same whole delays, from 0 to {lead}, not {paths.delay[0]}")
    # A phasor is the outer product of two short ones, which costs far less than an exponential for each sample.
    side = math.isqrt(length - 1) + 1
    steps = np.arange(side)
    received = np.zeros((len(sent), length), np.complex64)
    for gain, delay, doppler in zip(paths.gain.T, delays, paths.doppler.T, strict=True):
        rate = 2j * np.pi * doppler[:, None]
        coarse = (gain[:, None] * np.exp(rate * (side * steps - delay))).astype(np.complex64)
        fine = np.exp(rate * steps).astype(np.complex64)
        phasor = (coarse[:, :, None] * fine[:, None, :]).reshape(len(sent), -1)
        received += phasor[:, :length] * sent[:, lead - delay : lead - delay + length]
    return received
