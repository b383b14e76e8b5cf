"""A frame with its level made even, for following the channel through steps in gain, which would pass for fast
fading."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.estimate.model import FrameChannel
from dsp.kernels.functions import Signal

_RUN, _RUNS = 32, 7
"""The level is the median power of this many runs of this many samples. A median keeps a step sharp."""
_DEEPEST = 1e-4
"""No stretch is raised by more than 40 dB."""


def levelled(signal: Signal, start: int, length: int, given: FrameChannel | None) -> Signal:
    """A copy in which these samples have about unit power everywhere, or that of a `given` channel."""
    runs = signal[:, start : start + length // _RUN * _RUN].reshape(2, -1, _RUN)
    power = np.einsum("prt,prt->r", runs, runs) / _RUN
    if given is not None:
        times = start + _RUN * (np.arange(len(power)) + 0.5)
        power /= np.interp(times, given.grid.knot_times, given.power()[1][: given.grid.knots]) + _DEEPEST
    level = np.median(sliding_window_view(np.pad(power, _RUNS // 2, "edge"), _RUNS), axis=1)
    gain = (level + _DEEPEST * np.median(level) + 1e-30).repeat(_RUN) ** -0.5
    return signal * np.pad(gain, (start, signal.shape[1] - start - len(gain)), "edge").astype(np.float32)
