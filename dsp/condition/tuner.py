"""Deciding where the signal is, and bringing it to the centre.

Every decision is made on a window at a fixed place in the stream, so none depends on how the stream is cut up.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray
from dsp.condition.mixer import Mixer
from dsp.condition.search import REACH, WIDEST, Carrier, FrameSearch, Sighting
from dsp.frame.layout import FrameFormat

LEFT_TO_RECEIVER = 0.205
"""The carrier offset, in symbol rates, that is left to the receiver: its 0.2, and the error of a sighting."""
_LONGEST_REST = 512  # windows left out between checks on a signal that stays put, which then cost under 1% of RX
_LONGEST_WAIT = 1 << 15  # symbols held back in case a nearer signal shows itself, if two frames are longer than that
_REMEMBERED = 256  # retunings: far more than can fall among the frames that a receiver has in hand


class Piece(NamedTuple):
    """Centred samples, and the offset that is left in them, in symbol rates."""

    samples: ComplexArray
    residual: float


class Tuner:
    """Until frames are in sight, samples are held back and searched, so that the first frame is tuned in too. After
    that they pass at once, and a window is checked now and then. If the frames have gone, the search starts again.

    The signal nearest to `offset_hz` is preferred, and without `search` no other is taken. `stride` searches only one
    window in so many, for a stream that is too fast for more. `found` is the latest carrier that was sighted.
    """

    _held: ComplexArray

    def __init__(
        self,
        rate_hz: float,
        symbol_rate_hz: float,
        format: FrameFormat,
        offset_hz: float,
        *,
        search: bool,
        stride: int,
        tolerance: float = LEFT_TO_RECEIVER,
    ) -> None:
        self.found: Carrier | None = None
        self._rate_hz, self._symbol_rate_hz, self._per_symbol = rate_hz, symbol_rate_hz, rate_hz / symbol_rate_hz
        self._everywhere, self._stride, self._tolerance = search, stride, tolerance
        self._search = FrameSearch(rate_hz, symbol_rate_hz, format) if self._per_symbol <= WIDEST else None
        self._frame_symbols = format.length
        self._mixer = Mixer(rate_hz, Carrier(offset_hz))
        self._history = deque([(0, self._mixer.carrier)], _REMEMBERED)
        self._residual = 0.0
        self._in_sight = False
        self._rest = 1
        self._unseen = 0  # samples searched since the last sighting
        self._other: tuple[Carrier, int] | None = None  # a signal elsewhere, and the index at which it will be taken
        self._released = self._end = self._window_start = 0
        self._begin(0)

    def add_format(self, format: FrameFormat) -> None:
        self._frame_symbols = max(self._frame_symbols, format.length)
        if self._search:
            self._search.add_format(format)

    def carrier_at(self, index: float) -> Carrier:
        """What was taken out of the sample at this stream index."""
        return next((carrier for start, carrier in reversed(self._history) if start <= index), self._history[0][1])

    def push(self, samples: ComplexArray) -> list[Piece]:
        self._held = np.concatenate([self._held, samples]) if len(self._held) else samples
        self._end += len(samples)
        pieces: list[Piece] = []
        while self._search and (window_end := self._window_start + self._search.window) <= self._end:
            if self._in_sight:
                pieces += self._release(window_end)
            pieces += self._examine(self._search)
        if self._in_sight or not self._search:
            pieces += self._release(self._end)
        needed = min(self._released, self._window_start) if self._search else self._released
        self._held = self._held[max(len(self._held) - (self._end - needed), 0) :].copy()
        return pieces

    def skip(self, count: int) -> list[Piece]:
        """Give up all that is held. The next sample comes `count` later."""
        pieces: list[Piece] = []
        while self._search and not self._in_sight and self._window_start + self._search.lead < self._end:
            pieces += self._examine(self._search)
        if self._other:
            self._take(self._other[0])
        pieces += self._release(self._end)
        self._begin(self._end + count)
        return pieces

    def expect(self, offset_hz: float) -> list[Piece]:
        """The radio has been retuned, so that from the next sample the signal should be at this offset."""
        pieces = self.skip(0)
        self._tune(Carrier(offset_hz, self._mixer.carrier.swapped))
        self._in_sight, self._residual = False, 0.0
        self._begin(self._end)
        return pieces

    def recheck(self) -> None:
        """The frames may have moved: search from the next sample on, without waiting for the next check."""
        if self._in_sight:
            self._in_sight = False
            self._window_start = min(self._window_start, self._end)

    def _begin(self, index: int) -> None:
        rest = max(self._window_start - self._end, 0) if self._in_sight else 0
        self._held = np.empty(0, np.complex64)
        self._released = self._end = index
        # One sample more, for a frame whose preamble is the very first thing.
        self._window_start = index + (rest or (-self._search.lead - 1 if self._search else 0))

    def _read(self, begin: int, end: int) -> ComplexArray:
        first = self._end - len(self._held)
        return self._held[max(begin - first, 0) : end - first]

    def _release(self, end: int) -> list[Piece]:
        begin, self._released = self._released, max(self._released, min(end, self._end))
        if begin == self._released:
            return []
        return [Piece(self._mixer.mix(self._read(begin, self._released), begin), self._residual)]

    def _examine(self, search: FrameSearch) -> list[Piece]:
        start, tuned, was_in_sight = self._window_start, self._mixer.carrier, self._in_sight
        heard = self._read(start, start + search.window)
        before = max(self._end - len(self._held) - start, 0)
        window = np.pad(heard, (before, search.window - before - len(heard)))
        swaps = [] if was_in_sight else [Carrier(sign * tuned.offset_hz, not tuned.swapped) for sign in (1, -1)]
        sightings = search.find(window, [tuned, *swaps], everywhere=self._everywhere and not was_in_sight)
        sighting = self._choose([each for each in sightings if each.has_pilot], [tuned, *swaps])
        if sighting:
            self._take(sighting)
            self._rest = min(2 * self._rest, _LONGEST_REST) if was_in_sight else 2
            self._window_start += self._rest * self._stride * search.hop
        elif was_in_sight:
            self._unseen += search.hop
            self._in_sight = self._unseen < 2 * self._frame_symbols * self._per_symbol + search.hop
            self._window_start += search.hop
        else:
            self._window_start += (1 if self._other else self._stride) * search.hop
        self._mixer.calibrate(heard)
        # This window is kept until the next has been searched, which may find the frame after one that was too faint.
        return [] if self._in_sight or self._other else self._release(start)

    def _choose(self, sightings: list[Sighting], near: list[Carrier]) -> Carrier | None:
        for each in sightings:
            if any(self._distance(each.carrier, carrier) <= REACH for carrier in near):
                return each.carrier
        if sightings and not self._other and not self._in_sight:
            wait = round(min(2 * self._frame_symbols, _LONGEST_WAIT) * self._per_symbol)
            self._other = sightings[0].carrier, self._window_start + wait
        return self._other[0] if self._other and self._window_start >= self._other[1] else None

    def _take(self, carrier: Carrier) -> None:
        if self._distance(carrier, self._mixer.carrier) > self._tolerance:
            is_centred = abs(carrier.offset_hz) <= self._tolerance * self._symbol_rate_hz
            self._tune(Carrier(0.0, carrier.swapped) if is_centred else carrier)
        self.found, self._residual = carrier, self._shift(carrier, self._mixer.carrier)
        self._in_sight, self._unseen, self._other = True, 0, None

    def _tune(self, carrier: Carrier) -> None:
        self._mixer.tune(carrier)
        self._history.append((self._released, carrier))

    def _shift(self, carrier: Carrier, origin: Carrier) -> float:
        """In symbol rates, and the short way round the band."""
        return (((carrier.offset_hz - origin.offset_hz) / self._rate_hz + 0.5) % 1 - 0.5) * self._per_symbol

    def _distance(self, carrier: Carrier, origin: Carrier) -> float:
        return abs(self._shift(carrier, origin)) if carrier.swapped == origin.swapped else np.inf
