"""The MLMD channel on lone blocks, each with paths of its own."""

import math

import numpy as np

from dsp.arrays import ComplexArray
from dsp.paths import Paths


def taps(paths: Paths, length: int) -> dict[int, ComplexArray]:
    """For each delay, its gain (blocks, length) at each time of arrival from t = 0.

    `paths` (blocks, P) have whole delays, the same in every block.
    """
    for name in ("gain", "delay", "doppler"):
        if not np.isfinite(getattr(paths, name)).all():
            raise ValueError(f"a path's {name} is not a finite number")
    delays = paths.delay[0].astype(int)
    if (paths.delay != delays).any() or delays.min() < 0:
        raise ValueError(f"every block must have the same whole delays of 0 or more, not {paths.delay[0]}")
    # A phasor is the outer product of two short ones, which costs far less than an exponential for each sample.
    side = math.isqrt(length - 1) + 1
    steps = np.arange(side)
    gains: dict[int, ComplexArray] = {}
    for gain, delay, doppler in zip(paths.gain.T, delays.tolist(), paths.doppler.T, strict=True):
        rate = 2j * np.pi * doppler[:, None]
        coarse = (gain[:, None] * np.exp(rate * (side * steps - delay))).astype(np.complex64)
        fine = np.exp(rate * steps).astype(np.complex64)
        phasor = (coarse[:, :, None] * fine[:, None, :]).reshape(len(gain), -1)[:, :length]
        gains[delay] = gains[delay] + phasor if delay in gains else phasor
    return gains


def through_taps(sent: ComplexArray, gains: dict[int, ComplexArray]) -> ComplexArray:
    """What arrives from t = 0, without noise. Each row of `sent` is a block behind whatever went before it."""
    received = np.zeros_like(next(iter(gains.values())))
    lead = sent.shape[-1] - received.shape[-1]
    if max(gains) > lead:
        raise ValueError(f"a delay of {max(gains)} reaches back beyond the {lead} samples that precede the block")
    for delay, gain in gains.items():
        received += gain * sent[:, lead - delay : sent.shape[-1] - delay]
    return received
