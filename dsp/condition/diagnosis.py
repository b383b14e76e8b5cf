"""Why no frame is received, as far as the samples themselves can tell."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.condition.search import WIDEST, Carrier, FrameSearch, Sighting
from dsp.fourier import fft
from dsp.frame.layout import FrameFormat

Kind = Literal["silence", "not samples", "noise", "tone", "other signal", "other rate", "other pilot", "frames"]

MOST_SAMPLES = 1 << 21
"""Of an excerpt: a second's work to search."""

_BINS = 512
_STANDS_OUT = 1.6  # 2 dB over the floor, which the averaged spectrum of an excerpt of noise does not reach
_SCATTER = 6.0  # and room for that spectrum's own scatter, in its standard deviations before the taper
_NEAR = 1024  # bins that share one mean
_IMPROPER = 0.98  # |E[x²]| / E[|x|²], which is 1 for real values and near 0 for anything that a radio hears
_ABSURD = 1e12  # other bytes read as floats spread over 76 decades, and no converter spans 12
_LINE = 25.0  # times the mean near it: noise reaches that once in 10^11 bins
_COMMON_RATIOS = (1, 2, 4)  # samples a symbol at which an unshaped signal, which has no line, is often saved


@dataclass(frozen=True)
class Cause:
    """What an excerpt holds, at a power of `level_db` against full scale. `match` is a `Sighting`'s, if it has frames.

    | `kind` | Means | With |
    |---|---|---|
    | frames | Preamble and pilot are there | `carrier` |
    | other pilot | The preamble is followed by another format's pilot | |
    | other rate | Frames are there if the samples are taken to have another rate | `rate_hz` |
    | other signal | A band stands out from the noise | `carrier`, `width_hz` |
    | tone | Only a tone does | `carrier` |
    | noise, silence | A flat spectrum; one value throughout | |
    | not samples | Values that no converter gives | |
    """

    kind: Kind
    level_db: float = -np.inf
    carrier: Carrier = Carrier()  # noqa: RUF009
    rate_hz: float = 0.0
    width_hz: float = 0.0
    match: float = 0.0


class Excerpt:
    """Keeps the loudest stretch of a stream, and the index at which it starts."""

    def __init__(self, length: int) -> None:
        self.length, self.start = length, 0
        self._best: ComplexArray = np.empty(0, np.complex64)
        self._energy = -1.0
        self._filling: list[ComplexArray] = []
        self._taken = self._filled = 0

    @property
    def samples(self) -> ComplexArray:
        self._compare()
        return self._best

    def push(self, samples: ComplexArray) -> None:
        self._filling.append(samples)
        self._filled += len(samples)
        if self._filled >= self.length:
            self._compare()

    def _compare(self) -> None:
        if self._filled:
            samples = np.concatenate(self._filling)
            parts = samples.view(np.float32)
            with np.errstate(over="ignore", invalid="ignore"):
                energy = float(np.nan_to_num(np.einsum("i,i", parts, parts)))
            if energy > self._energy:
                self._best, self._energy, self.start = samples, energy, self._taken
        self._taken, self._filling, self._filled = self._taken + self._filled, [], 0


def excerpt_length(rate_hz: float, symbol_rate_hz: float, format: FrameFormat) -> int:
    """The samples that `diagnose` wants: enough for a preamble and its line even if the true rate is 4 times higher."""
    return min(round(5 * format.length * rate_hz / symbol_rate_hz), MOST_SAMPLES)


def best_sighting(samples: ComplexArray, rate_hz: float, symbol_rate_hz: float, format: FrameFormat) -> Sighting | None:
    """The preamble whose pilot matches best."""
    if not 0.999 < rate_hz / symbol_rate_hz <= WIDEST:
        return None
    finite = np.where(np.isfinite(samples), samples, np.complex64(0))
    search = FrameSearch(max(rate_hz, symbol_rate_hz), symbol_rate_hz, format)
    return max(search.scan(finite), key=lambda sighting: sighting.match, default=None)


def diagnose(samples: ComplexArray, rate_hz: float, symbol_rate_hz: float, format: FrameFormat) -> Cause:
    """Say what these samples hold, which were meant to be frames of this format."""
    is_finite = np.isfinite(samples)
    finite = np.where(is_finite, samples, np.complex64(0)).astype(complex)
    sizes = np.abs(finite[finite != 0])
    if len(sizes) and (sizes.max() > _ABSURD or np.median(sizes) < _ABSURD**-2):
        return Cause("not samples")
    if not len(samples) or (finite == finite[0]).all():
        return Cause("silence" if is_finite.all() else "not samples")
    level_db = float(10 * np.log10(np.mean(np.abs(finite) ** 2)))
    sighting = best_sighting(samples, rate_hz, symbol_rate_hz, format)
    if sighting and sighting.has_pilot:
        return Cause("frames", level_db, sighting.carrier, match=sighting.match)
    rest, tone = _without_tones(finite - finite.mean())
    rates_hz = [per_symbol * symbol_rate_hz for per_symbol in _samples_per_symbol(rest)]
    for other_hz in rates_hz:
        if (other := best_sighting(samples, other_hz, symbol_rate_hz, format)) and other.has_pilot:
            return Cause("other rate", level_db, rate_hz=other_hz, match=other.match)
    if sighting:
        return Cause("other pilot", level_db)
    if band := _occupied_band(rest):
        return Cause("other signal", level_db, Carrier(band[0] * rate_hz), width_hz=band[1] * rate_hz)
    return Cause("noise", level_db) if tone is None else Cause("tone", level_db, Carrier(tone * rate_hz))


def is_real_valued(samples: ComplexArray) -> bool:
    """Whether I and Q carry one and the same signal, or one of them none."""
    finite = samples[np.isfinite(samples)].astype(complex)
    finite -= finite.mean() if len(finite) else 0
    return bool(abs(np.dot(finite, finite)) > _IMPROPER * np.vdot(finite, finite).real)


def _without_tones(samples: ComplexArray) -> tuple[ComplexArray, float | None]:
    """The samples, tapered, less any tones; and the strongest of those in cycles a sample."""
    spectrum = fft(samples * np.hanning(len(samples)))
    power = np.abs(spectrum) ** 2
    is_tone = _over_local_mean(power) > _LINE
    strongest = float(np.fft.fftfreq(len(power))[np.argmax(power * is_tone)]) if is_tone.any() else None
    return np.fft.ifft(np.where(is_tone, 0, spectrum)), strongest


def _over_local_mean(power: FloatArray) -> FloatArray:
    """Each bin of a periodogram over the mean near it, which is judged by the median so that lines do not raise it."""
    groups = max(len(power) // _NEAR, 1)
    size = len(power) // groups
    mean = np.median(power[: groups * size].reshape(groups, size), axis=1).repeat(size) / np.log(2)
    return power / (np.pad(mean, (0, len(power) - len(mean)), "edge") + 1e-300)


def _samples_per_symbol(samples: ComplexArray) -> list[float]:
    """Guesses. The power of shaped pulses has a line at their symbol rate, or at its alias below 2 samples a symbol."""
    power = np.abs(samples) ** 2
    heights = _over_local_mean(np.abs(np.fft.rfft(power - power.mean(), 2 * len(power))) ** 2)
    heights[: len(heights) // 64] = 0  # frames and blocks repeat, and put lines of their own there
    line = int(heights.argmax()) / (2 * len(power))
    guesses = [1 / line, 1 / (1 - line)] if line and heights.max() > _LINE else []
    return [*dict.fromkeys(guesses), *_COMMON_RATIOS]


def _occupied_band(samples: ComplexArray) -> tuple[float, float] | None:
    """The centre and the width of what stands out from the noise, in cycles a sample."""
    if len(samples) < 32 * _BINS:  # too few to average
        return None
    segments = samples[: len(samples) // _BINS * _BINS].reshape(-1, _BINS) * np.hanning(_BINS)
    power = np.fft.fftshift(np.mean(np.abs(fft(segments)) ** 2, axis=0))
    # The outer tenth is left out of the floor, since a radio's own filter falls away there.
    floor = np.quantile(power[_BINS // 10 : -_BINS // 10], 0.1)
    excess = np.where(power > _STANDS_OUT * floor * (1 + _SCATTER / np.sqrt(len(segments))), power - floor, 0)
    if not excess.any():
        return None
    low, high = np.searchsorted(np.cumsum(excess) / excess.sum(), [0.01, 0.99])
    return float((low + high) / 2 / _BINS - 0.5), float(high - low + 1) / _BINS
