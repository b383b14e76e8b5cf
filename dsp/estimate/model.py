"""The channel over a whole frame, as a sum of components that each vary slowly about one Doppler shift:

    y[t] = Σ_c g_c(t) · e^(j2π·doppler_c·t) · x[t − delay_c] + noise.

Each envelope g_c is a quadratic B-spline with one knot in the middle of each segment of the frame.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.channel import Channel
from dsp.detect.taps import Taps
from dsp.kernels.compile import brief_kernel, fixed_kernel, inline, kernel, routine, shared
from dsp.kernels.functions import Signal, cleared, copy, element, first, planes, row, tone, unfilled, zeros
from dsp.kernels.simd import LANES, Vec, conj, fma, lane_numbers, load, power, splat, store, total
from dsp.kernels.tiles import empty_tile, put_tile
from dsp.kernels.workspace import growing

_TONE_RUN = 64 * LANES
"""A tone is started afresh this often, before float32's rounding can add up."""
_LEAST_MARGIN = 6
"""Samples of the prefix that are left ahead of the first path if they can be spared: its pulse starts that early."""


class Grid(NamedTuple):
    """`segments` of `spacing` samples, a multiple of 16, from `start`. Knot i lies in the middle of segment i − 1, so
    there is one more at each end."""

    start: int
    spacing: int
    segments: int

    @classmethod
    def covering(cls, start: int, end: int, spacing: int) -> "Grid":
        segments = -(-(end - start) // spacing)
        return cls(end - segments * spacing, spacing, segments)

    @property
    def knots(self) -> int:
        return self.segments + 2

    @property
    def starts(self) -> IntArray:
        return np.arange(self.start, self.start + self.segments * self.spacing, self.spacing)

    @property
    def knot_times(self) -> FloatArray:
        return self.start - (self.spacing + 1) / 2 + self.spacing * np.arange(self.knots)


class FrameChannel(NamedTuple):
    """`delays` are whole samples after the strongest path, `dopplers` are in cycles a sample, and `knots` holds each
    component's as planes."""

    grid: Grid
    delays: IntArray
    dopplers: FloatArray
    knots: Signal

    @classmethod
    def silent(cls, grid: Grid, delays: IntArray, dopplers: FloatArray) -> "FrameChannel":
        return cls(grid, delays, dopplers, cleared(unfilled(len(delays), 2, grid.knots)))

    @property
    def envelopes(self) -> ComplexArray:
        """The knots as plain rows."""
        return self.knots[:, 0, : self.grid.knots] + 1j * self.knots[:, 1, : self.grid.knots]

    def times(self, gain: "FrameChannel") -> "FrameChannel":
        """This channel followed by a `gain`: one component on the same grid, with no delay or Doppler shift."""
        return self._replace(knots=planes(self.envelopes * gain.envelopes))

    def powers(self) -> FloatArray:
        """Each component's mean power."""
        return self.power()[0]

    def power(self) -> tuple[FloatArray, FloatArray]:
        """Each component's mean power, and the whole channel's at each knot."""
        by_component, by_knot = np.empty(len(self.delays)), row(self.grid.knots)
        _power(self.knots, self.grid.segments, by_component, by_knot)
        return by_component, by_knot

    def residual(self, sent: Signal, received: Signal, out: Signal | None = None) -> Signal:
        """What is left of `received` once the channel's output for `sent` is taken out, over the grid."""
        out = np.empty_like(received) if out is None else out
        _subtract(self, sent, received, echo_scratch(self.grid.segments * self.grid.spacing), out)
        return out

    def output(self, sent: Signal) -> Signal:
        """What the channel makes of `sent`, over the grid."""
        negated = self.residual(sent, np.zeros_like(sent))
        return np.negative(negated, out=negated)

    def blocks(self, starts: IntArray, origin: int, length: int, noise_variance: FloatArray) -> Channel:
        """The channel of the blocks that begin at `starts` on a path of delay `origin`."""
        shape = len(starts), len({(delay - origin) % length for delay in self.delays.tolist()})
        planes, bins = unfilled(*shape, 2, length), np.empty((*shape, 2), np.int64)
        delays, size = np.empty(shape[1], np.int64), np.empty(1, np.int64)
        _fill_blocks(self, origin, starts, np.empty_like(self.delays), (length, size, delays, bins, planes))
        return Channel(length, delays, planes, bins, noise_variance)


def droop(cycles_a_knot: FloatArray) -> FloatArray:
    """The spline's gain for a tone in its knots."""
    return np.sinc(cycles_a_knot) ** 3


@inline
def spline(knots: Signal, segment: int) -> tuple[Vec, Vec, Vec]:
    """The envelope over a segment as a + b·u + c·u², where u runs from −½ to ½."""
    before = splat(np.complex64(element(knots, np.uintp(segment))))
    own = splat(np.complex64(element(knots, np.uintp(segment + 1))))
    after = splat(np.complex64(element(knots, np.uintp(segment + 2))))
    curve = (before + after) * 0.5 - own
    return fma(curve, 0.25, own), (after - before) * 0.5, curve


@routine
def echo(sent: Signal, grid: Grid, delay: int, doppler: float, scratch: Signal) -> tuple[Signal, int]:
    """x[t − delay] · e^(j2π·doppler·t) over the grid, as a signal and the index of the grid's start in it."""
    if doppler == 0:
        return sent, grid.start - delay
    length = grid.segments * grid.spacing
    for run in range(0, length, _TONE_RUN):
        carrier, step = tone(doppler * (grid.start + run), doppler)
        for t in range(run, min(run + _TONE_RUN, length), LANES):
            store(scratch, t, load(sent, grid.start - delay + t) * carrier)
            carrier *= step
    return scratch, 0


@routine
def subtract_echo(
    source: Signal, offset: int, grid: Grid, knots: Signal, used: FloatArray | None, residual: Signal
) -> None:
    """Take an envelope times an `echo` out of the residual, but not in the segments where `used` is 0."""
    first_u, step = (lane_numbers() - (grid.spacing - 1) / 2) * (1 / grid.spacing), splat(LANES / grid.spacing)
    for segment in range(grid.segments):
        if used is not None and used[segment] == 0:
            continue
        (a, b, c), u, at = spline(knots, segment), first_u, segment * grid.spacing
        a, b, c = 0 - a, 0 - b, 0 - c
        for t in range(at, at + grid.spacing, LANES):
            gain = fma(fma(c, u, b), u, a)
            store(residual, grid.start + t, fma(gain, load(source, offset + t), load(residual, grid.start + t)))
            u += step


@routine
def _subtract_still(channel: FrameChannel, sent: Signal, received: Signal, residual: Signal) -> None:
    """For all the components with no Doppler shift at once, which spares each a pass over the residual."""
    grid, step = channel.grid, 2 * LANES / channel.grid.spacing
    first_u = (lane_numbers() - (grid.spacing - 1) / 2) * (1 / grid.spacing)
    for segment in range(grid.segments):
        at, u = grid.start + segment * grid.spacing, first_u
        for t in range(at, at + grid.spacing, 2 * LANES):
            one, other, later = splat(0j), splat(0j), u + step / 2
            for index in range(len(channel.delays)):
                if channel.dopplers[index] == 0:
                    (a, b, c), source = spline(channel.knots[index], segment), t - channel.delays[index]
                    one = fma(fma(fma(c, u, b), u, a), load(sent, source), one)
                    other = fma(fma(fma(c, later, b), later, a), load(sent, source + LANES), other)
            store(residual, t, load(received, t) - one)
            if t + LANES < at + grid.spacing:
                store(residual, t + LANES, load(received, t + LANES) - other)
            u += step


@brief_kernel
def _subtract(channel: FrameChannel, sent: Signal, received: Signal, scratch: Signal, residual: Signal) -> None:
    grid = channel.grid
    copy(received, residual, grid.start)
    for t in range(grid.start + grid.segments * grid.spacing, received.shape[1]):
        residual[0, t], residual[1, t] = received[0, t], received[1, t]
    _subtract_still(channel, sent, received, residual)
    for index in range(len(channel.delays)):
        if channel.dopplers[index] != 0:
            source, offset = echo(sent, grid, channel.delays[index], channel.dopplers[index], scratch)
            subtract_echo(source, offset, grid, channel.knots[index], None, residual)


@growing
def echo_scratch(length: int) -> Signal:
    return zeros(2, length)


@routine
def _band(knots: Signal, grid: Grid) -> tuple[float, float]:
    """The middle and the half width of an envelope's spectrum, in cycles a sample, as if it were Jakes's."""
    products, energy = splat(0j), splat(1e-30)
    for i in range(0, grid.segments + 1, LANES):
        own, following = first(load(knots, i), grid.segments + 1 - i), load(knots, i + 1)
        products = fma(following, conj(own), products)
        energy += (power(own) + power(following)) * 0.5
    correlation, radians = total(products) / total(energy), 2 * math.pi * grid.spacing
    return cmath.phase(correlation) / radians, 2 * math.sqrt(max(1 - abs(correlation), 0.0)) / radians


@shared
def assign_taps(channel: FrameChannel, origin: int, tap_of: IntArray, taps: Taps) -> None:
    """Set all of `taps` but the gains, for blocks that begin on a path of delay `origin`, and each component's tap."""
    count, length = 0, taps.length
    for index in range(len(channel.delays)):
        delay, tap = (channel.delays[index] - origin) % length, 0
        while tap < count and taps.delay[tap] != delay:
            tap += 1
        middle, spread = _band(channel.knots[index], channel.grid)
        middle += channel.dopplers[index]
        lowest, highest = round((middle - spread) * length), round((middle + spread) * length)
        if tap < count:
            lowest, highest = min(lowest, taps.bins[tap, 0]), max(highest, taps.bins[tap, 1])
        taps.delay[tap], taps.bins[tap, 0], taps.bins[tap, 1] = delay, lowest, highest
        tap_of[index], count = tap, max(count, tap + 1)
    taps.size[0] = count


@shared
def fill_block(channel: FrameChannel, tap_of: IntArray, start: int, taps: Taps) -> None:
    """Set the gains of the block that begins at `start`, after `assign_taps`."""
    grid, length, filled = channel.grid, taps.length, 0
    # A vector that straddles two segments takes the polynomial of the one that its middle is in.
    at, step = start - grid.start, LANES / grid.spacing
    first_segment = (at + LANES // 2) // grid.spacing
    for index in range(len(channel.delays)):
        gain, is_new, doppler = taps.gain[tap_of[index]], tap_of[index] == filled, channel.dopplers[index]
        carrier, turn = tone(doppler * start, doppler) if doppler else (splat(0j), splat(0j))
        filled, t, segment = filled + is_new, 0, first_segment
        while t < length:
            own, end = min(max(segment, 0), grid.segments - 1), (segment + 1) * grid.spacing - at - LANES // 2
            a, b, c = spline(channel.knots[index], own)
            u = fma(lane_numbers(), step / LANES, (at + t + 0.5) * (step / LANES) - own - 0.5)
            while t < min(end, length):
                value = fma(fma(c, u, b), u, a)
                if doppler:
                    value *= carrier
                    carrier *= turn
                store(gain, t, value if is_new else value + load(gain, t))
                u += step
                t += LANES
            segment += 1
        put_tile(gain, t, empty_tile())  # `convolve` works on whole tiles, and stray values could be slow ones


@fixed_kernel
def _fill_blocks(
    channel: FrameChannel,
    origin: int,
    starts: IntArray,
    tap_of: IntArray,
    out: tuple[int, IntArray, IntArray, IntArray, Signal],
) -> None:
    length, size, delays, bins, planes = out
    for block in range(len(starts)):
        taps = Taps(length, size, delays, bins[block], planes[block])
        if block == 0:
            assign_taps(channel, origin, tap_of, taps)
        for tap in range(size[0]):
            bins[block, tap, 0], bins[block, tap, 1] = bins[0, tap, 0], bins[0, tap, 1]
        fill_block(channel, tap_of, starts[block], taps)


@routine
def spline_powers(knots: Signal, segments: int, by_component: FloatArray, by_knot: FloatArray) -> None:
    """Set each component's mean power, and add the whole channel's to each knot."""
    for index in range(len(knots)):
        energy, own = splat(0.0), knots[index]
        for i in range(0, segments, LANES):
            middle = first(fma(load(own, i) + load(own, i + 2), 1 / 8, load(own, i + 1) * (6 / 8)), segments - i)
            store(by_knot, i + 1, load(by_knot, i + 1) + power(middle))
            energy += power(middle)
        by_component[index] = total(energy) / segments
    by_knot[0], by_knot[segments + 1] = by_knot[1], by_knot[segments]


@brief_kernel
def _power(knots: Signal, segments: int, by_component: FloatArray, by_knot: FloatArray) -> None:
    spline_powers(knots, segments, by_component, by_knot)


@kernel
def prefix_origin(delays: IntArray, powers: FloatArray, cp: int) -> int:
    """The delay to line the prefix's start up with: the one that puts the most power inside the prefix, with some of
    any slack ahead of the first path."""
    best, origin = -1.0, 0
    for earliest in delays:
        inside, latest = 0.0, 0
        for index in range(len(delays)):
            if 0 <= delays[index] - earliest <= cp and powers[index] > 0:
                inside += powers[index]
                latest = max(latest, delays[index] - earliest)
        if inside > best:
            slack = cp - latest
            best, origin = inside, earliest - min(slack // 2, max(_LEAST_MARGIN, slack // 4))
    return origin
