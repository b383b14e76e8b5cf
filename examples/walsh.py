"""A waveform of your own: Walsh-Hadamard spreading, over the whole block or in shorter groups.

gocdm run eva --plugin examples/walsh.py --set waveform.kind=walsh --set receiver.detector=ep
"""

import numpy as np
from scipy.linalg import hadamard

import dsp


def walsh(values: np.ndarray, waveform: dsp.Waveform, *, groups: int = 1) -> np.ndarray:
    """The transform is its own inverse. `groups` is a setting: waveform.options.groups."""
    size = waveform.block_length // groups
    return (values.reshape(-1, size) @ hadamard(size) / np.sqrt(size)).reshape(values.shape)


dsp.register_waveform("walsh", modulate=walsh, demodulate=walsh)
