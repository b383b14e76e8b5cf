"""The transmitter's own carrier, which leaks through its mixer and arrives as a tone on each path."""

import numpy as np

from dsp.estimate.wiener import Wiener, strongest_line, wiener
from dsp.kernels.compile import fixed_kernel
from dsp.kernels.functions import Signal, clear, squared, tone
from dsp.kernels.simd import LANES, load, power, splat, store, total

_SUMMED = 64
"""Samples added before the search, which therefore covers ±1/128 of the symbol rate about the carrier."""
_SIGNIFICANT = 25.0
"""A tone's energy over the signal's power. The signal alone passes this about once in a billion frames."""
_MOST_TONES = 12


@fixed_kernel
def _remove_tones(signal: Signal, start: int, work: Wiener) -> None:
    sums, ones, count = work.signals[0], work.spectrum, work.knots
    for _ in range(_MOST_TONES):
        clear(sums, work.plan.length)
        ones[:count], ones[count:], energy = 1, 0, splat(0.0)
        for run in range(count):
            values = splat(0j)
            for t in range(start + run * _SUMMED, start + (run + 1) * _SUMMED, LANES):
                values += load(signal, t)
                energy += power(load(signal, t))
            mean = total(values) / _SUMMED
            sums[0, run], sums[1, run] = mean.real, mean.imag
        gain, frequency = strongest_line(sums, ones, count, work.plan, work.signals[1])
        if not squared(gain) * (count * _SUMMED) ** 2 > _SIGNIFICANT * total(energy):
            return
        for t in range(0, signal.shape[1] - LANES + 1, LANES):
            carrier = tone((t - start - (_SUMMED - 1) / 2) * frequency / _SUMMED, frequency / _SUMMED)[0]
            store(signal, t, load(signal, t) - carrier * (gain / np.sinc(frequency)))


def remove_leakage(signal: Signal, start: int, length: int) -> None:
    """Take out, in place, the tones near the carrier that stand out in these samples. Removing a guess would add
    error."""
    _remove_tones(signal, start, wiener(length // _SUMMED))
