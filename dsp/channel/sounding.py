"""From the paths that RX estimated in each frame to one impulse response that varies over a whole run.

Frames are laid end to end on TX's clock, with room for those that were missed, where the response is zero. What all of
a frame's paths share goes into a phase, so that the rest varies slowly and needs few snapshots. Times count symbols.
"""

import math
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray
from dsp.channel.bridge import Bridge
from dsp.channel.interpolation import HALF_WIDTH
from dsp.channel.measured import tap_matrix
from dsp.frame.layout import GUARD, PILOT_START
from dsp.paths import Paths

_WIDEST_WANDER = 64
"""The first path may move this far along the taps before it is put back, which breaks the channel once."""
_SNAPSHOTS_A_CYCLE = 6
"""A cubic spline then follows a tone to −50 dB."""
_LONGEST_SPACING = 32
"""A spline rings for a few snapshots about a jump between two frames. This keeps that out of their data."""
_SNAPSHOTS_A_RESPONSE = 8
"""A room's long response has a longer pilot to ring in, and would make a huge file at that spacing."""
_FAINT = 1e-3
"""A path with under this share of a frame's power does not set the snapshots' rate."""
_BRIDGED = 0.1
"""A bridge covers the preamble on each path with this share of the strongest one's amplitude."""
_EDGE = 48
"""It also covers this much of the estimates on each side, where lines that are fitted to fading ripple."""
_SNAPSHOT_VALUES, _PHASES_AT_ONCE = 1 << 18, 1 << 16


class Sounding(NamedTuple):
    """A frame of `length` symbols, whose symbol u came on a path at `start` + (delay + u) · `stretch`."""

    number: int
    start: float
    length: int
    stretch: float
    paths: Paths


class _Placed(NamedTuple):
    """The frame was sent at `time`, after `missing` others that were missed. Its paths lie `delay` further on."""

    frame: Sounding
    time: int
    delay: float
    missing: int


def _place(frames: Iterable[Sounding]) -> Iterator[_Placed]:
    """RX counts each frame's delays from its own first path. Carrying the difference on keeps every path in place."""
    last = None
    for frame in frames:
        time, delay, missing = 0, 0.0, 0
        if last:
            before = last.frame
            late = (frame.start - before.start) / before.stretch - before.length
            if frame.number != before.number + 1:
                missing = max(round(late / before.length), 1)
            elif abs(last.delay + late) <= _WIDEST_WANDER:
                delay = last.delay + late
            time = last.time + (1 + missing) * before.length
        yield (last := _Placed(frame, time, delay, missing))


class VaryingResponse:
    """It goes through `frames()` once when it is made, and again for the snapshots, so it never holds many.

    There are `oversample` taps to a symbol, and a snapshot every `spacing` symbols. With a `carrier`, in cycles a
    symbol, the phase is that of the frames' stretch, and stands for a drift in delay too. Without one it is their mean
    Doppler shift, and the stretch is taken for the radios' clocks and left out. `gaps` has the start and the end of
    each run of missed frames.
    """

    def __init__(self, frames: Callable[[], Iterable[Sounding]], oversample: int, carrier: float | None) -> None:
        self._frames, self._oversample = frames, oversample
        self.gaps: list[tuple[int, int]] = []
        self.missing = self.length = 0
        self._knots, self._cycles = array("d", [0]), array("d", [0])
        earliest, latest, spread, shift, stretch = math.inf, -math.inf, 0.0, 0.0, 1.0
        lowest, highest = math.inf, -math.inf
        for frame, time, delay, missing in _place(frames()):
            if missing:
                self.gaps.append((self.length, time))
                self.missing += missing
                self._turn((time - self.length) * stretch, shift)
            paths, power = frame.paths, abs(frame.paths.gain) ** 2
            stretch = frame.stretch if carrier else 1.0
            shift = carrier * (1 / stretch - 1) if carrier else float(power @ paths.doppler / power.sum())
            self._turn(frame.length * stretch, shift)
            self.length = time + frame.length
            earliest, latest = min(earliest, delay + paths.delay.min()), max(latest, delay + paths.delay.max())
            spread = max(spread, abs(paths.doppler[power >= _FAINT * power.sum()] - shift).max())
            lowest, highest = min(lowest, shift), max(highest, shift)
        # A drift takes a frame's snapshots away from its own part of the phase, to where another's shift holds.
        spread += highest - lowest if carrier else 0.0
        longest = max(_LONGEST_SPACING, (latest - earliest) / _SNAPSHOTS_A_RESPONSE)
        self.spacing = max(math.floor(1 / max(_SNAPSHOTS_A_CYCLE * spread, 1 / longest)), 1)
        self._earliest = earliest
        self.taps = math.floor((latest - earliest) * oversample) + 2 * HALF_WIDTH + 2
        self.snapshots = math.ceil((self.length + self.taps / oversample) / self.spacing) + 2
        end = self.snapshots * self.spacing
        self._turn(max(end - self._knots[-1], (end - self.length) * stretch), shift)
        self.phase_samples = math.ceil(self._knots[-1] * oversample)

    def phases(self) -> Iterator[tuple[int, FloatArray]]:
        """Pieces of the phase in radians, at the taps' rate, each with the index of its first value."""
        for first in range(0, self.phase_samples, _PHASES_AT_ONCE):
            places = np.arange(first, min(first + _PHASES_AT_ONCE, self.phase_samples))
            yield first, self._phase_at(places / self._oversample)

    def responses(self) -> Iterator[tuple[int, ComplexArray]]:
        """Pieces (snapshots, taps) of the rest, likewise. Those that are left out are zero."""
        ringing: deque[_Placed] = deque()
        done, bridge = 0, None
        for placed in _place(self._frames()):
            until = max((placed.time - GUARD - _EDGE) // self.spacing, 0)  # as far as no bridge to this frame reaches
            yield from self._snapshots(ringing, bridge, done, until)
            bridge = self._bridge(ringing[-1], placed) if ringing and not placed.missing else None
            while ringing and self._last_echo(ringing[0]) < until * self.spacing:
                ringing.popleft()
            ringing.append(placed)
            done = until
        yield from self._snapshots(ringing, bridge, done, self.snapshots)

    def _turn(self, duration: float, shift: float) -> None:
        self._knots.append(self._knots[-1] + duration)
        self._cycles.append(self._cycles[-1] + duration * shift)

    def _phase_at(self, times: FloatArray) -> FloatArray:
        return 2 * np.pi * np.interp(times, np.frombuffer(self._knots), np.frombuffer(self._cycles))

    def _taps(self, placed: _Placed, times: FloatArray, *, is_cut: bool = False) -> ComplexArray:
        """One frame's paths at any times or, if it `is_cut`, only for what was sent in it, as the emulator has them.

        The run's first and last frames reach outwards.
        """
        frame, paths = placed.frame, placed.frame.paths
        delays = paths.delay + placed.delay - self._earliest
        sent = times[:, None] - placed.time - delays - HALF_WIDTH / self._oversample
        turns = np.exp(2j * np.pi * paths.doppler * sent).astype(np.complex64)
        if is_cut:
            is_first, is_last = placed.time == 0, placed.time + frame.length == self.length
            turns *= ((sent >= 0) | is_first) & ((sent < frame.length) | is_last)
        taps = turns @ tap_matrix((delays * self._oversample).round(9), paths.gain)
        return np.pad(taps, ((0, 0), (0, self.taps - taps.shape[1])))

    def _bridge(self, before: _Placed, after: _Placed) -> Bridge | None:
        """RX estimates nothing during a preamble, and lines that it fits to fading hold only within their span."""
        both = before.frame.paths, after.frame.paths
        power, doppler = np.hstack([(abs(paths.gain) ** 2, paths.doppler) for paths in both])
        shift = float(np.average(doppler, weights=power))
        spread = math.sqrt(np.average((doppler - shift) ** 2, weights=power))
        delays = both[1].delay[abs(both[1].gain) >= _BRIDGED * abs(both[1].gain).max()]
        arrival = after.time + after.delay - self._earliest + HALF_WIDTH / self._oversample
        span = arrival + delays.min() - GUARD - _EDGE, arrival + delays.max() + PILOT_START + _EDGE
        bridge = Bridge(partial(self._taps, before), partial(self._taps, after), *span, shift, spread)
        return bridge if bridge.is_better else None

    def _snapshots(
        self, ringing: deque[_Placed], bridge: Bridge | None, first: int, end: int
    ) -> Iterator[tuple[int, ComplexArray]]:
        step = max(_SNAPSHOT_VALUES // max([self.taps, *(len(each.frame.paths) for each in ringing)]), 1)
        for start in range(first, end, step):
            times = np.arange(start, min(start + step, end), dtype=float) * self.spacing
            out = np.zeros((len(times), self.taps), np.complex64)
            for placed in ringing:
                count = np.searchsorted(times, self._last_echo(placed))
                out[:count] += self._taps(placed, times[:count], is_cut=True)
            if bridge:
                inside = (times > bridge.start) & (times < bridge.end)
                out[inside] = bridge(times[inside])
            if out.any():
                yield start, out * np.exp(-1j * self._phase_at(times)).astype(np.complex64)[:, None]

    def _last_echo(self, placed: _Placed) -> float:
        end = placed.time + placed.frame.length
        return math.inf if end == self.length else end + self.taps / self._oversample
