"""Finding a frame's start at any sample rate and carrier offset, with I and Q either way round.

The preamble is a chirp, which a shift of ν cycles a symbol only moves: its correlation peaks at t₀ − ν·PREAMBLE for a
frame that starts at t₀. So one correlation covers a band half a symbol rate wide, and leaves a line of pairs (t₀, ν).
The pilot is then correlated along that line. It picks one pair, and shows that the chirp was ours.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import ComplexArray
from dsp.fourier import fast_length, fft
from dsp.frame.layout import PREAMBLE, FrameFormat
from dsp.frame.sequences import preamble, training_samples

REACH = 0.375
"""How far from its centre a band finds a carrier, in symbol rates. Bands lie 0.5 apart, so they overlap."""
WIDEST = 1024
"""The most samples a symbol that are searched. A window then takes 100 MB."""

_WINDOW = 8192  # symbols, at least: its overlap with the next is then a sixth of it
_PILOT = 576  # symbols of the pilot that are used: the shortest that a frame has
_SLIDE = round(REACH * PREAMBLE)  # symbols by which a carrier offset can move the chirp's peak
_TAPER = 32  # symbols at each end of a window, which keep a strong tone's skirts narrow
_MARGIN = _TAPER + 2 * _SLIDE
_GROUP = 16  # bins averaged to find tones: noise then seldom reaches _TONE times its median
_TONE = 3.0
_OCCUPIED = 1.15  # a band's power over the noise floor that chance does not reach: an SNR of −8 dB
_CHIRP = 12.0  # noise passes this in one window of 20, which costs only the pilot's correlation
_CLEAR_CHIRP = 40.0  # and this never
_MATCH = 30.0 / _PILOT  # noise passes this with odds of e^−30 in each of some 10,000 cells
_SIDE_LOBE = 0.01  # far above the side lobes, which repeat the symbols a whole number of symbol rates away
_SUMMED = 32  # products added before the FFT over time, which then covers ±4 symbols of error in the chirp's peak


@dataclass(frozen=True)
class Carrier:
    """Where the signal is: `offset_hz` from the centre, once I and Q have been put right if they are `swapped`."""

    offset_hz: float = 0.0
    swapped: bool = False


@dataclass(frozen=True)
class Sighting:
    """A preamble at sample `start`. `match` is the share of its band's power that the pilot explains, from 0 to 1.

    `power` compares the sightings of one window.
    """

    start: int
    carrier: Carrier
    match: float
    power: float

    @property
    def has_pilot(self) -> bool:
        return self.match > _MATCH


class FrameSearch:
    """Searches windows of `window` samples for the preambles that start in the `hop` after the first `lead`."""

    def __init__(self, rate_hz: float, symbol_rate_hz: float, format: FrameFormat) -> None:
        self._rate_hz = rate_hz
        self._pilots = {format.training.pilot}
        self._symbols, self.window = _window_lengths(rate_hz / symbol_rate_hz)
        self._per_symbol = self.window / self._symbols
        self._starts = self._symbols - PREAMBLE - _PILOT - 2 * _MARGIN
        self.lead, self.hop = round(_MARGIN * self._per_symbol), math.floor((self._starts - 2) * self._per_symbol)
        self._ramp = np.sin(np.linspace(0, np.pi / 2, round(_TAPER * self._per_symbol), dtype=np.float32)) ** 2
        chirps = fft([preamble(), preamble().conj()], self._symbols)
        self._matched = np.fft.fftshift(chirps, axes=1).conj()

    def add_format(self, format: FrameFormat) -> None:
        self._pilots.add(format.training.pilot)

    def find(self, window: ComplexArray, near: Iterable[Carrier], *, everywhere: bool) -> list[Sighting]:
        """The preambles within `REACH` of these carriers, or in all the band too. Those with a pilot come first, and
        then the strongest. Each signal has one at most, and its mirror image none."""
        peak = float(np.abs(window.view(np.float32)).max())
        if not 1e-30 < peak < math.inf:
            return []
        scaled = window * np.float32(1 / peak)
        scaled[: len(self._ramp)] *= self._ramp
        scaled[-len(self._ramp) :] *= self._ramp[::-1]
        spectrum = fft(scaled)
        bins_per_hz = self.window / self._rate_hz
        bands = [(round(each.offset_hz * bins_per_hz) * (-1 if each.swapped else 1), each.swapped) for each in near]
        if everywhere:
            bands += [(centre, swapped) for centre in self._occupied(spectrum) for swapped in (False, True)]
        found = [each for band in dict.fromkeys(bands) if (each := self._find_in(spectrum, *band))]
        kept: list[Sighting] = []
        for each in sorted(found, key=lambda each: (not each.has_pilot, -each.power)):
            if not any(self._is_copy(each, other) for other in kept):
                kept.append(each)
        return kept

    def scan(self, samples: ComplexArray) -> Iterator[Sighting]:
        """Every sighting in a stretch of finite samples, anywhere in the band."""
        padded = np.pad(samples.astype(np.complex64, copy=False), (self.lead, self.window))
        for at in range(0, len(samples), self.hop):
            for each in self.find(padded[at : at + self.window], [Carrier()], everywhere=True):
                yield Sighting(at - self.lead + each.start, each.carrier, each.match, each.power)

    def _is_copy(self, sighting: Sighting, of: Sighting) -> bool:
        """The same signal: as a neighbouring band sees it, in its pulses' side lobes, or mirrored by IQ imbalance."""
        apart = abs(sighting.carrier.offset_hz - of.carrier.offset_hz) * self._per_symbol / self._rate_hz
        is_side_lobe = sighting.power < _SIDE_LOBE * of.power and abs(apart - round(apart)) < 1 / PREAMBLE
        is_mirrored = sighting.carrier.swapped != of.carrier.swapped
        is_together = abs(sighting.start - of.start) <= _TAPER * self._per_symbol
        return apart < REACH or is_side_lobe or (is_mirrored and is_together)

    def _occupied(self, spectrum: ComplexArray) -> list[int]:
        """The centres of the bands that hold more than noise, in bins."""
        count = math.ceil(2 * self._per_symbol - 0.01)
        centres = [round(index * self.window / count) for index in range(count)]
        if self._per_symbol < 1.8:  # the signal leaves too little of the band free to show the floor
            return centres
        parts = 8  # of each step from one centre to the next
        edges = np.linspace(0, self.window, parts * count + 1).astype(int)
        power = np.add.reduceat(np.abs(spectrum) ** 2, edges[:-1]) / np.diff(edges)
        inside = power.take(parts * np.arange(count)[:, None] + np.arange(-parts // 2, parts // 2), mode="wrap")
        stands_out = np.sort(inside)[:, parts // 2] > _OCCUPIED * np.sort(power)[len(power) // 10]
        return [centre for centre, chosen in zip(centres, stands_out, strict=True) if chosen]

    def _find_in(self, spectrum: ComplexArray, centre: int, swapped: bool) -> Sighting | None:
        power = np.abs(np.fft.ifft(_band(spectrum, centre, self._symbols) * self._matched[int(swapped)])) ** 2
        first, last = _MARGIN - _SLIDE, _MARGIN + self._starts + _SLIDE
        running = np.cumsum(np.pad(power, PREAMBLE, mode="wrap"), dtype=np.float64)
        floor = (running[2 * PREAMBLE :] - running[: -2 * PREAMBLE]) / (2 * PREAMBLE) + running[-1] * 1e-9 + 1e-30
        heights = power[first:last] / floor[first:last]
        peak = first + int(heights.argmax())
        if heights.max() < _CHIRP:
            return None
        # Two samples a symbol, so that one of them is near the pulse's peak.
        width = min(3 * self._symbols // 2, self.window) // _GROUP * _GROUP
        band = np.pad(_band(spectrum, centre, width), self._symbols - width // 2)
        samples = np.fft.ifft(np.fft.ifftshift(band))[2 * (peak + PREAMBLE - _SLIDE) :][: 4 * _SLIDE + 2 * _PILOT - 1]
        samples = samples.conj() if swapped else samples
        match, strength, delay, shift = max(_match_pilot(samples, pilot) for pilot in self._pilots)
        if not _MARGIN <= peak + delay < _MARGIN + self._starts or (match <= _MATCH and heights.max() < _CLEAR_CHIRP):
            return None
        cycles = ((-centre if swapped else centre) + shift * self._symbols) / self.window
        carrier = Carrier(((cycles + 0.5) % 1 - 0.5) * self._rate_hz, swapped)
        return Sighting(round((peak + delay) * self._per_symbol), carrier, match, strength)


def _window_lengths(per_symbol: float) -> tuple[int, int]:
    """A window's symbols and samples: two lengths that suit the FFT, as near as can be to the given ratio."""
    symbols = {_GROUP * fast_length(groups) for groups in range(_WINDOW // _GROUP, 3 * _WINDOW // _GROUP // 2)}
    pairs = [(count, fast_length(math.floor(count * per_symbol))) for count in sorted(symbols)]
    pairs.append((_WINDOW, round(_WINDOW * per_symbol)))
    # An error of 1e-4 slides the pilot by a twelfth of a symbol, which costs nothing.
    return min(pairs, key=lambda pair: max(abs(pair[1] / pair[0] / per_symbol - 1), 1e-4))


def _band(spectrum: ComplexArray, centre: int, width: int) -> ComplexArray:
    """`width` bins in order of frequency, with any tone in them brought down to the level of the rest."""
    begin = (centre - width // 2) % len(spectrum)
    wrapped = max(begin + width - len(spectrum), 0)
    groups = np.concatenate([spectrum[begin : begin + width], spectrum[:wrapped]]).reshape(-1, _GROUP)
    power = np.einsum("gb,gb->g", groups.view(np.float32), groups.view(np.float32)) + np.float32(1e-20)
    limit = _TONE * np.partition(power, len(power) // 2)[len(power) // 2]
    groups[power > limit] *= np.sqrt(limit / power[power > limit])[:, None]
    return groups.ravel()


@cache
def _pilot_along_line(pilot: int) -> ComplexArray:
    """For each delay from the chirp's peak, in half symbols, the conjugate pilot at the shift that goes with it."""
    shifts = np.arange(-2 * _SLIDE, 2 * _SLIDE + 1) / (2 * PREAMBLE)
    shifted = training_samples(pilot)[PREAMBLE:][:_PILOT] * np.exp(2j * np.pi * np.outer(shifts, np.arange(_PILOT)))
    return shifted.conj().astype(np.complex64).reshape(len(shifts), -1, _SUMMED)


def _match_pilot(samples: ComplexArray, pilot: int) -> tuple[float, float, float, float]:
    """The best match, its |correlation|², its delay from the chirp's peak in symbols, and its shift in symbol rates."""
    known = _pilot_along_line(pilot)
    heard = sliding_window_view(samples, 2 * _PILOT - 1)[:, ::2]
    power = np.abs(fft(np.einsum("dgs,dgs->dg", heard.reshape(known.shape), known), 2 * _SUMMED)) ** 2
    row, column = np.unravel_index(power.argmax(), power.shape)
    delay = int(row) / 2 - _SLIDE
    shift = delay / PREAMBLE + float(np.fft.fftfreq(2 * _SUMMED, _SUMMED)[column])
    turned = samples * np.exp(-1j * np.pi * shift * np.arange(len(samples)))
    symbols = turned[row::2][:_PILOT]
    # A signal one symbol rate away has the same symbols in its skirt, but with the opposite sign in between them.
    between = sum(turned[each::2][:_PILOT] for each in (row - 1, row + 1) if 0 <= each < len(heard))
    sent = training_samples(pilot)[PREAMBLE:][:_PILOT]
    is_centred = (np.vdot(sent, between) * np.vdot(symbols, sent)).real > 0
    match = float(power.max() / (_PILOT * np.vdot(symbols, symbols).real + 1e-30)) if is_centred else 0.0
    return match, float(power.max()), delay, shift
