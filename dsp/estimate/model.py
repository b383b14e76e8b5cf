"""The channel over a whole frame, as a sum of components that each vary slowly about one Doppler shift:

    y[t] = Σ_c g_c(t) · e^(j2π·doppler_c·t) · x[t − delay_c] + noise.

Each envelope g_c is a quadratic B-spline with one knot in the middle of each segment of the frame.
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect.channel import Channel
from dsp.kernels.compile import fixed_kernel, inline, kernel, routine
from dsp.kernels.functions import Signal, element, first, row, tone, unfilled, zeros
from dsp.kernels.simd import LANES, Vec, conj, fma, lane_numbers, load, power, splat, store, total
from dsp.kernels.workspace import per_thread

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
def subtract_echo(source: Signal, offset: int, grid: Grid, knots: Signal, used: FloatArray, residual: Signal) -> None:
    """Take an envelope times an `echo` out of the residual, in the segments where `used` is not 0."""
    first_u, step = (lane_numbers() - (grid.spacing - 1) / 2) * (1 / grid.spacing), splat(LANES / grid.spacing)
    for segment in range(grid.segments):
        if used[segment] == 0:
            continue
        (a, b, c), u, at = spline(knots, segment), first_u, segment * grid.spacing
        a, b, c = 0 - a, 0 - b, 0 - c
        for t in range(at, at + grid.spacing, LANES):
            gain = fma(fma(c, u, b), u, a)
            store(residual, grid.start + t, fma(gain, load(source, offset + t), load(residual, grid.start + t)))
            u += step


@fixed_kernel
def _subtract(
    sent: Signal,
    grid: Grid,
    components: tuple[IntArray, FloatArray, Signal],
    used: FloatArray,
    scratch: Signal,
    residual: Signal,
) -> None:
    delays, dopplers, knots = components
    for index in range(len(delays)):
        source, offset = echo(sent, grid, delays[index], dopplers[index], scratch)
        subtract_echo(source, offset, grid, knots[index], used, residual)


@lru_cache(maxsize=8)
def _everywhere(segments: int) -> FloatArray:
    return np.ones(segments, np.float32)


@per_thread
def echo_scratch(grid: Grid) -> Signal:
    return zeros(2, grid.segments * grid.spacing)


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


@fixed_kernel
def _fill_taps(
    grid: Grid,
    components: tuple[IntArray, FloatArray, Signal],
    starts: IntArray,
    length: int,
    planes: Signal,
    bins: IntArray,
) -> None:
    taps, dopplers, knots = components
    bins[:, :, 0], bins[:, :, 1] = 1 << 30, -(1 << 30)
    for index in range(len(taps)):
        tap, doppler = taps[index], dopplers[index]
        middle, spread = _band(knots[index], grid)
        lowest, highest = round((doppler + middle - spread) * length), round((doppler + middle + spread) * length)
        for block in range(len(starts)):
            gain, own_bins = planes[block, tap], bins[block, tap]
            is_new = own_bins[0] > own_bins[1]
            own_bins[0], own_bins[1] = min(own_bins[0], lowest), max(own_bins[1], highest)
            carrier, step = tone(doppler * starts[block], doppler) if doppler else (splat(0j), splat(0j))
            t = 0
            while t < length:
                # A vector that straddles two segments takes the polynomial of the one that its middle is in.
                at = starts[block] + t - grid.start
                segment = min(max((at + LANES // 2) // grid.spacing, 0), grid.segments - 1)
                end = min(t + max((segment + 1) * grid.spacing - at - LANES // 2, 1), length)
                a, b, c = spline(knots[index], segment)
                u = (lane_numbers() + (at - (segment + 0.5) * grid.spacing + 0.5)) * (1 / grid.spacing)
                while t < end:
                    value = fma(fma(c, u, b), u, a)
                    if doppler:
                        value *= carrier
                        carrier *= step
                    store(gain, t, value if is_new else value + load(gain, t))
                    u += LANES / grid.spacing
                    t += LANES
            store(gain, t, 0j)  # `convolve` works on two vectors at a time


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


@fixed_kernel
def _power(knots: Signal, segments: int, by_component: FloatArray, by_knot: FloatArray) -> None:
    spline_powers(knots, segments, by_component, by_knot)


@dataclass(frozen=True, eq=False)
class FrameChannel:
    """`delays` are whole samples after the strongest path, `dopplers` are in cycles a sample, and `knots` holds each
    component's as planes."""

    grid: Grid
    delays: IntArray
    dopplers: FloatArray
    knots: Signal

    @classmethod
    def silent(cls, grid: Grid, delays: IntArray, dopplers: FloatArray) -> "FrameChannel":
        return cls(grid, delays, dopplers, zeros(len(delays), 2, grid.knots))

    @property
    def envelopes(self) -> ComplexArray:
        """The knots as plain rows."""
        return self.knots[:, 0, : self.grid.knots] + 1j * self.knots[:, 1, : self.grid.knots]

    def powers(self) -> FloatArray:
        """Each component's mean power."""
        return self.power()[0]

    def power(self) -> tuple[FloatArray, FloatArray]:
        """Each component's mean power, and the whole channel's at each knot."""
        by_component, by_knot = np.empty(len(self.delays)), row(self.grid.knots)
        _power(self.knots, self.grid.segments, by_component, by_knot)
        return by_component, by_knot

    def subtract(self, sent: Signal, residual: Signal) -> None:
        """Take what the channel makes of `sent` out of `residual`, over the grid."""
        components, used = (self.delays, self.dopplers, self.knots), _everywhere(self.grid.segments)
        _subtract(sent, self.grid, components, used, echo_scratch(self.grid), residual)

    def output(self, sent: Signal) -> Signal:
        """What the channel makes of `sent`, over the grid."""
        negated = np.zeros_like(sent)
        self.subtract(sent, negated)
        return np.negative(negated, out=negated)

    def blocks(self, starts: IntArray, origin: int, length: int, noise_variance: FloatArray) -> Channel:
        """The channel of the blocks that begin at `starts` on a path of delay `origin`."""
        places: dict[int, int] = {}
        taps = np.array([places.setdefault((delay - origin) % length, len(places)) for delay in self.delays.tolist()])
        shape = len(starts), len(places)
        planes, bins = unfilled(*shape, 2, length), np.empty((*shape, 2), np.int64)
        _fill_taps(self.grid, (taps, self.dopplers, self.knots), starts, length, planes, bins)
        return Channel(length, np.array(list(places)), planes, bins, noise_variance)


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
