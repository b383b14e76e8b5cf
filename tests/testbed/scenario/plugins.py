"""Plug-ins for tests that only name them."""

import numpy as np
import pytest

import dsp
from dsp.registry import REGISTRIES, plugins


def forget():
    for entry in plugins():
        REGISTRIES[entry.kind].remove(entry.name)


def _flip(values, waveform, *, turn=0.0):
    return np.flip(values, -1)


def _mine(blocks, channel, waveform, prior, *, taps=3, step=0.5, soft=True, window="hann"):
    raise AssertionError("a scenario does not detect")


def _lmmse(blocks, channel, waveform, prior, *, taps=1.0):
    raise AssertionError("a scenario does not detect")


def _flat(received, known, starts, waveform, *, L=1, α=0.1):
    raise AssertionError("a scenario does not estimate")


@pytest.fixture(autouse=True)
def registered():
    forget()
    dsp.register_waveform("flip", _flip, _flip)
    dsp.register_detector("mine")(_mine)
    dsp.register_detector("lmmse")(_lmmse)
    dsp.register_estimator("flat")(_flat)
    yield
    forget()
