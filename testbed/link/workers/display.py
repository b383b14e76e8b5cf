"""RX's display data, thinned out to what a viewer can use."""

import numpy as np

from dsp.arrays import ComplexArray
from dsp.frame.pilots import pilots
from dsp.receive.results import ReceivedFrame
from testbed.link.telemetry import FrameView, Spectrum
from testbed.scenario import path_specs

SPECTRUM_BINS = 256
MOST_SEGMENTS = 32
MOST_SYMBOLS = 512
_WINDOW = np.hanning(SPECTRUM_BINS + 1)[:-1]
_FLOOR = 1e-20


def spectrum_of(samples: ComplexArray, rate_hz: float) -> Spectrum:
    """The mean periodogram of at least `SPECTRUM_BINS` samples. The controller adds its serial and the clipping."""
    count = min(len(samples) // SPECTRUM_BINS, MOST_SEGMENTS)
    segments = samples[: count * SPECTRUM_BINS].astype(complex).reshape(count, SPECTRUM_BINS)
    segments[~np.isfinite(segments)] = 0
    power = np.mean(np.abs(np.fft.fft(segments * _WINDOW)) ** 2, axis=0) / np.sum(_WINDOW**2)
    power_db = 10 * np.log10(np.fft.fftshift(power) + _FLOOR)
    return Spectrum(0, rate_hz, power_db.tolist(), float(10 * np.log10(power.mean() + _FLOOR)), 0.0)


def view_of(frame: ReceivedFrame, sample_rate_hz: float) -> FrameView:
    window = frame.format.windows[-1]
    symbols, places = frame.symbols[window.start :], pilots(frame.format).within(window).places
    symbols = np.delete(symbols, places) if len(places) else symbols.ravel()
    # An odd stride visits every position in a block, where an even one might keep to a few.
    shown = symbols[:: len(symbols) // MOST_SYMBOLS | 1][:MOST_SYMBOLS]
    return FrameView(
        frame.number,
        shown.real.tolist(),
        shown.imag.tolist(),
        list(path_specs(frame.paths, sample_rate_hz)),
        frame.iterations.tolist(),
        float(frame.beyond_prefix),
    )
