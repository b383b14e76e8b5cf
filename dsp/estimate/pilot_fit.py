"""The paths that explain a frame's pilot.

A greedy search takes the strongest peaks of the residual's delay-Doppler scan. Each path is then refitted against what
the others leave: its Doppler by a Newton step, and its gain by least squares. Paths of one delay that are too close in
Doppler to be told apart count as one, whose gain may drift.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.estimate.envelope import NODES, Shape, from_moments, from_nodes, shape_at, shape_power
from dsp.estimate.scan import Scan, delay_doppler, highest
from dsp.kernels.compile import routine
from dsp.kernels.functions import Signal, first, squared, tone
from dsp.kernels.simd import LANES, conj, lane_numbers, load, power, splat, store, total
from dsp.kernels.struct import Struct

FAINTEST = 1e-5
"""The least power of a path, and of the noise, beside a signal of unit power."""

_THRESHOLD = 13.0
"""A path's correlation over that of noise. A scan of noise alone passes it about one time in thirty."""
_LONG_PILOT = 2048
"""A scan of more samples has more cells for noise to pass in, so the threshold rises by the logarithm of the ratio."""
_CANDIDATE = 0.75
"""A peak is tried from this share of the threshold, since the scan's grid takes that much off one between its bins."""
_SIDELOBES = 6.0
"""The pilot's sidelobes reach this many times 1 / its length, beside their path's power."""
_CONFIRMED = 0.3
"""A peak must keep this share of its height once the stronger paths are taken out."""
_APART, _MERGED = 1.2, 0.7
"""In cycles over the pilot: a new path must be this far from another of its delay, and one that comes nearer than the
second is dropped."""
_DRIFT_THRESHOLD = 6.0
"""A gain's slope or curve over that of noise, which passes it about once in 400."""
_WORTH_TURNING, _LEAST_TURN = 0.5, 0.02
"""A Doppler is refitted if that explains this many samples' noise, or turns the pilot's end by this many radians."""
_MOST_ROUNDS, _SETTLED = 8, 0.03
"""Of refitting, which ends with a round that changes the residual by less than this share."""
_SWEEPS, _NO_GAIN = 8, 0.7
"""Of scanning. A scan that leaves more than this share of the residual has shown all there is."""


class Span(NamedTuple):
    """The residual, the template, and the samples of both that are in use. The residual is zero outside them."""

    residual: Signal
    template: Signal
    begin: int
    end: int


class Fit(Struct):
    delay: IntArray
    doppler: FloatArray
    shape: ComplexArray
    leader: IntArray  # the first of the paths that are followed together with this one


def fit(room: int) -> Fit:
    delay = np.zeros(room, np.int64)
    return Fit(delay, np.zeros(room), np.zeros((room, 3), complex), delay.copy())


@routine
def _threshold(samples: int) -> float:
    return _THRESHOLD + math.log(max(samples / _LONG_PILOT, 1.0))


@routine
def project(span: Span, delay: int, doppler: float) -> Shape:
    """The residual's Legendre coefficients along one path, whose phase is zero in the middle of the span."""
    count = span.end - span.begin
    carrier, step = tone(-doppler * (count - 1) / 2, doppler)
    u = (lane_numbers() - (count - 1) / 2) * (2 / count)
    sums, linear, quadratic = splat(0j), splat(0j), splat(0j)
    for t in range(span.begin, span.end, LANES):
        value = first(load(span.residual, t), span.end - t) * conj(load(span.template, t - delay) * carrier)
        sums += value
        linear += value * u
        quadratic += value * (u * u)
        carrier *= step
        u += 2 * LANES / count
    return from_moments(total(sums), total(linear), total(quadratic), count)


@routine
def subtract(span: Span, delay: int, doppler: float, a: complex, b: complex, c: complex) -> float:
    """Take a path out of the residual. Returns the residual's mean power."""
    count = span.end - span.begin
    carrier, step = tone(-doppler * (count - 1) / 2, doppler)
    u, energy = (lane_numbers() - (count - 1) / 2) * (2 / count), splat(0.0)
    for t in range(span.begin, span.end, LANES):
        path = load(span.template, t - delay) * carrier * ((a - 0.5 * c) + u * (b + u * (1.5 * c)))
        value = first(load(span.residual, t) - path, span.end - t)
        store(span.residual, t, value)
        energy += power(value)
        carrier *= step
        u += 2 * LANES / count
    return total(energy) / count


@routine
def restore(span: Span, paths: Fit, path: int) -> float:
    """Put a path back into the residual."""
    a, b, c = paths.shape[path]
    paths.shape[path, 0] = paths.shape[path, 1] = paths.shape[path, 2] = 0
    return subtract(span, paths.delay[path], paths.doppler[path], -a, -b, -c)


@routine
def refit(span: Span, paths: Fit, path: int, noise: float, drifting: bool) -> float:
    """Improve one path. Returns the residual's mean power."""
    count, delay, shape = span.end - span.begin, paths.delay[path], paths.shape[path]
    a, b, c = project(span, delay, paths.doppler[path])
    a, b, c = a + shape[0], b + shape[1], c + shape[2]
    turn = (b * a.conjugate()).imag / max(squared(a) + squared(b) / 6, 1e-30)  # radians over half the span
    if turn**2 * squared(a) > min(_WORTH_TURNING * noise / count, _LEAST_TURN**2 * squared(a)):
        restore(span, paths, path)
        paths.doppler[path] += min(max(turn, -1.0), 1.0) / (math.pi * count)
        a, b, c = project(span, delay, paths.doppler[path])
    least = _DRIFT_THRESHOLD * noise / count if drifting else np.inf
    b, c = b if squared(b) > 3 * least else 0j, c if squared(c) > 5 * least else 0j
    left = subtract(span, delay, paths.doppler[path], a - shape[0], b - shape[1], c - shape[2])
    shape[0], shape[1], shape[2] = a, b, c
    return max(left, FAINTEST)


@routine
def _twins(paths: Fit, count: int, delay: int, doppler: float, apart: float) -> int:
    """How many of the first `count` paths have this delay and a Doppler within `apart` of this one."""
    twins = 0
    for other in range(count):
        twins += paths.delay[other] == delay and abs(paths.doppler[other] - doppler) < apart
    return twins


@routine
def _take_peaks(
    span: Span, scan: Scan, centre: tuple[int, float], paths: Fit, count: int, noise: float
) -> tuple[int, float]:
    """Add the scan's peaks, strongest first, each checked against the residual that the stronger ones leave."""
    samples, floor = span.end - span.begin, 0.0
    while count < len(paths.delay):
        index = highest(scan)
        height, delay = scan.power[index] / samples, index - scan.reach - centre[0]
        doppler = scan.doppler[index] - centre[1]
        floor = max(floor, _SIDELOBES * height / samples)
        if not height > max(_CANDIDATE * _threshold(samples) * noise, floor, FAINTEST * samples):
            break
        scan.power[index] = 0
        if abs(delay) > scan.reach or _twins(paths, count, delay, doppler, _APART / samples):
            continue
        if squared(project(span, delay, doppler)[0]) * samples < max(
            _CANDIDATE * _threshold(samples) * noise, _CONFIRMED * height
        ):
            continue
        paths.delay[count], paths.doppler[count] = delay, doppler
        paths.shape[count, 0] = paths.shape[count, 1] = paths.shape[count, 2] = 0
        noise = refit(span, paths, count, noise, False)
        count += 1
    return count, noise


@routine
def _drop_false(span: Span, paths: Fit, count: int, noise: float) -> int:
    samples, kept = span.end - span.begin, 0
    for path in range(count):
        a, b, c = paths.shape[path]
        faint = shape_power((a, b, c)) < max(_threshold(samples) * noise / samples, FAINTEST)
        if faint or _twins(paths, kept, paths.delay[path], paths.doppler[path], _MERGED / samples):
            restore(span, paths, path)
        else:
            paths.delay[kept], paths.doppler[kept] = paths.delay[path], paths.doppler[path]
            paths.shape[kept, 0], paths.shape[kept, 1], paths.shape[kept, 2] = a, b, c
            kept += 1
    return kept


@routine
def settle(span: Span, paths: Fit, count: int, noise: float) -> float:
    """Refit the paths in turn until the residual stops falling. Returns its mean power."""
    twins = 0
    for path in range(count):
        twins += _twins(paths, path, paths.delay[path], paths.doppler[path], math.inf)
    # Where paths share a delay, tones get the first chance: one's drift would half explain the other.
    for drifting in (False, True):
        for _ in range(_MOST_ROUNDS if drifting or twins else 0):
            before = noise
            for path in range(count):
                noise = refit(span, paths, path, noise, drifting)
            if abs(noise - before) < _SETTLED * before:
                break
    return noise


@routine
def find_paths(span: Span, scan: Scan, begin: int, end: int, located: bool, paths: Fit) -> tuple[int, float]:
    """Fill `paths`, given the samples in `span.residual` and their template's extent. Returns the number of paths and
    the residual's mean power. If `located`, `scan` is of these samples before they were centred on its peak."""
    count, noise = 0, max(subtract(span, 0, 0.0, 0j, 0j, 0j), FAINTEST)
    for sweep in range(_SWEEPS):
        before, old_noise, centre = count, noise, (0, 0.0)
        if sweep == 0 and located:
            centre = highest(scan) - scan.reach, np.float64(scan.doppler[highest(scan)])
        else:
            delay_doppler(scan, span.residual, span.template, begin, end)
        count, noise = _take_peaks(span, scan, centre, paths, count, noise)
        while count != before:
            noise = settle(span, paths, count, noise)
            before, count = count, _drop_false(span, paths, count, noise)
        if noise > _NO_GAIN * old_noise and (sweep > 0 or not located):
            break
    return count, noise


@routine
def carry_over(old: Span, new: Span, paths: Fit, count: int) -> float:
    """Express the paths over a slightly different span, and take them out of its samples. Returns the power left."""
    moved, left = (new.begin + new.end - old.begin - old.end) / 2, 1.0
    middle, reach = 2 * moved / (old.end - old.begin), NODES[2] * (new.end - new.begin) / (old.end - old.begin)
    for path in range(count):
        shape, turn = paths.shape[path], cmath.exp(2j * math.pi * paths.doppler[path] * moved)
        was = shape[0] * turn, shape[1] * turn, shape[2] * turn
        a, b, c = from_nodes(shape_at(was, middle - reach), shape_at(was, middle), shape_at(was, middle + reach))
        shape[0], shape[1], shape[2] = a, b, c
        left = subtract(new, paths.delay[path], paths.doppler[path], a, b, c)
    return max(left, FAINTEST)


@routine
def timing_error(span: Span, paths: Fit, count: int) -> float:
    """How many samples late the path at delay 0 is, by what it spills into its two neighbours."""
    if count == 0 or paths.delay[0] != 0:
        return 0.0
    doppler, cycles = paths.doppler[0], span.end - span.begin
    spill = project(span, 1, doppler)[0] - project(span, -1, doppler)[0]
    for path in range(count):
        if abs(paths.delay[path]) == 1:
            spill += paths.delay[path] * paths.shape[path, 0] * np.sinc((paths.doppler[path] - doppler) * cycles)
    return (spill * paths.shape[0, 0].conjugate()).real / (2 * squared(paths.shape[0, 0]) + 1e-30)
