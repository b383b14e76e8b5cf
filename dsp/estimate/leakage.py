"""The transmitter's own carrier, which leaks through its mixer and arrives as a tone on each path.

Strong tones are taken out of the received signal. What the signal hid of them shows later, in the residual.
"""

import cmath
import math

import numpy as np

from dsp.estimate.wiener import ANYWHERE, Wiener, line_search, strongest_line
from dsp.kernels.compile import brief_kernel, routine
from dsp.kernels.functions import Signal, clear, squared, tone
from dsp.kernels.simd import LANES, load, power, splat, store, total

_SUMMED = 64
"""Samples added before the search, which therefore covers ±1/128 of the symbol rate about the carrier."""
_SIGNIFICANT = 25.0
"""A tone's energy over the signal's power. The signal alone passes this about once in a billion frames."""
_MOST_TONES = 12


@routine
def _strongest_tone(signal: Signal, start: int, work: Wiener) -> tuple[complex, float]:
    """Its value at index 0 and its frequency, or zeros if it does not stand out."""
    sums, ones, count, energy = work.signals[0], work.spectrum, work.knots, splat(0.0)
    clear(sums, work.plan.length)
    ones[:count], ones[count:] = 1, 0
    for run in range(count):
        values = splat(0j)
        for t in range(start + run * _SUMMED, start + (run + 1) * _SUMMED, LANES):
            values += load(signal, t)
            energy += power(load(signal, t))
        mean = total(values) / _SUMMED
        sums[0, run], sums[1, run] = mean.real, mean.imag
    gain, frequency = strongest_line(sums, ones, count, work.plan, work.signals[1], ANYWHERE)
    if not squared(gain) * (count * _SUMMED) ** 2 > _SIGNIFICANT * total(energy):
        return 0j, 0.0
    turns = -(start + (_SUMMED - 1) / 2) * frequency / _SUMMED
    return gain / np.sinc(frequency) * cmath.exp(2j * math.pi * turns), frequency / _SUMMED


@brief_kernel
def remove_tones(signals: tuple[Signal, Signal, Signal], count: int, start: int, work: Wiener) -> float:
    """`remove_leakage` for kernels, from the first `count` signals. `work` is from `tone_search`."""
    removed = 0.0
    for _ in range(_MOST_TONES):
        gain, frequency = _strongest_tone(signals[0], start, work)
        if gain == 0:
            break
        for index in range(count):
            signal = signals[index]
            for t in range(0, signal.shape[1] - LANES + 1, LANES):
                store(signal, t, load(signal, t) - tone(t * frequency, frequency)[0] * gain)
        removed += squared(gain)
    return removed


def tone_search(length: int) -> Wiener:
    return line_search(length // _SUMMED)


def remove_leakage(signal: Signal, start: int, length: int, others: tuple[Signal, Signal] | None = None) -> float:
    """Take out, in place, the tones near the carrier that stand out in these samples: from `signal`, and from the
    `others` too. Returns their power."""
    return remove_tones((signal, *(others or (signal, signal))), 3 if others else 1, start, tone_search(length))
