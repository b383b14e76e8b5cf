"""Signals and a one-call emulator for the channel tests."""

import numpy as np

from dsp.channel.emulator import ChannelEmulator
from dsp.channel.impairments import Impairments
from dsp.paths import Paths

RATE_HZ = 1e6


def paths_of(*rows):
    """From rows of (gain, delay, doppler)."""
    gain, delay, doppler = zip(*rows, strict=True)
    return Paths(np.array(gain, complex), np.array(delay, float), np.array(doppler, float))


WIRE = paths_of((1, 0, 0))


def white(count, seed=0):
    return (np.random.default_rng(seed).standard_normal(2 * count).view(complex) / np.sqrt(2)).astype(np.complex64)


def tones(times, frequencies=(-0.33, -0.1, 0.02, 0.21, 0.35)):
    """A band-limited signal of unit power that is known between its samples too."""
    return np.exp(2j * np.pi * np.outer(times, frequencies)).sum(axis=1) / np.sqrt(len(frequencies))


def emulate(samples, paths=WIRE, noise_variance=0.0, oversample=1, seed=1, **faults):
    emulator = ChannelEmulator(seed, RATE_HZ, oversample)
    emulator.set(paths, noise_variance, Impairments(**faults))
    return np.concatenate([emulator.push(samples), emulator.flush()])


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))
