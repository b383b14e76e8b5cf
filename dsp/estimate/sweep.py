"""Rounds of refitting a frame's components in turn, each against what the others leave (Gauss-Seidel).

Each segment is weighed by the inverse of the misfit that the present estimate leaves there. Data that is still unknown,
a burst and a dip then all count for little, with no rule of their own.
"""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.model import FrameChannel, Grid, echo, echo_scratch, subtract_echo
from dsp.estimate.wiener import Wiener, smooth_envelope, wiener
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import Signal, clear, row, stretch_power, zeros
from dsp.kernels.simd import LANES, conj, fma, largest, load, maximum, power, splat, store, total, where_above
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread

MOST_SWEEPS = 8
SETTLED = 0.1
"""Sweeps end with one that explains less than this share of the misfit. The next would explain about a tenth of
that."""
CHANCE = 0.7
"""A segment's misfit is taken to be at least this share of the noise: less is chance, or overfitting."""
EVENED = 0.4
"""The share of the segments, the most precise, that are brought down to one precision while spectra are learnt."""
NOT_EXPECTED = np.zeros(0)
_BISECTIONS, _RANGE = 12, 1e-8
"""That precision is sought down to this share of the greatest, and so found to half a percent."""


class Refit(NamedTuple):
    """`moved` is the power of the change at each knot, and `errors` the variance of each component's error, which is 0
    where the component was found to be nothing. The fit absorbed the share `absorbed` of the noise."""

    moved: FloatArray
    errors: FloatArray
    absorbed: float


class _Workspace(Struct):
    wiener: Wiener
    energy: FloatArray  # by segment: of what was sent
    weights: FloatArray


@per_thread
def _workspace(grid: Grid) -> _Workspace:
    return _Workspace(wiener(grid.knots), zeros(grid.segments), zeros(grid.segments))


@routine
def _weigh(residual: Signal, grid: Grid, noise: float, colour: float, work: _Workspace) -> tuple[int, float]:
    """Set the weights and the evenness. Returns the number of segments in use, and the sum of their precisions."""
    used, highest, sums = 0, splat(1e-30), splat(0.0)
    for segment in range(grid.segments):
        work.weights[segment] = 0
        if work.energy[segment] > 0:
            misfit = stretch_power(residual, grid.start + segment * grid.spacing, grid.spacing)
            work.weights[segment] = 1 / (max(misfit, CHANCE * noise) + (colour - 1) * max(misfit - noise, 0.0))
            used += 1
    for i in range(0, grid.segments, LANES):
        precision = load(work.weights, i) * load(work.energy, i)
        highest, sums = maximum(precision, highest), sums + precision
    low, high = _RANGE * largest(highest), largest(highest)
    for _ in range(_BISECTIONS):
        limit, above = math.sqrt(low * high), splat(0.0)
        for i in range(0, grid.segments, LANES):
            above += where_above(load(work.weights, i) * load(work.energy, i), limit, 1.0, 0.0)
        low, high = (limit, high) if total(above) > EVENED * used else (low, limit)
    for i in range(0, grid.segments, LANES):
        store(work.wiener.evenness, i + 1, high / maximum(load(work.weights, i) * load(work.energy, i), high))
    return used, total(sums)


@routine
def _measure(source: Signal, offset: int, grid: Grid, residual: Signal, weights: FloatArray, work: Wiener) -> None:
    """Correlate the residual with an echo in each segment."""
    clear(work.sums, work.plan.length)
    for segment in range(grid.segments):
        work.precision[segment + 1] = 0
        if weights[segment] == 0:
            continue
        products, energy, at = splat(0j), splat(0.0), segment * grid.spacing
        for t in range(at, at + grid.spacing, LANES):
            value = load(source, offset + t)
            products = fma(load(residual, grid.start + t), conj(value), products)
            energy += power(value)
        value = total(products) * weights[segment]
        work.sums[0, segment + 1], work.sums[1, segment + 1] = value.real, value.imag
        work.precision[segment + 1] = total(energy) * weights[segment]


@fixed_kernel
def _sweeps(
    sent: Signal,
    residual: Signal,
    grid: Grid,
    components: tuple[IntArray, FloatArray, Signal],
    lines: FloatArray,
    limits: tuple[float, float, float, float],
    sweeps: tuple[int, int],
    space: _Workspace,
    scratch: Signal,
    out: tuple[FloatArray, FloatArray],
) -> float:
    (delays, dopplers, knots), (noise, least, band, colour) = components, limits
    (moved, errors), work = out, space.wiener
    gap = silent = 0
    for segment in range(grid.segments):
        space.energy[segment] = grid.spacing * stretch_power(sent, grid.start + segment * grid.spacing, grid.spacing)
        if space.energy[segment] > 0:  # silence at an end is no gap
            gap, silent = max(gap, silent) if silent < segment else 0, 0
        else:
            silent += 1
    for done in range(1, sweeps[1] + 1):
        (used, precision), gained, error = _weigh(residual, grid, noise, colour, space), splat(0.0), 0.0
        for index in range(len(delays)):
            own, held = knots[index], splat(0.0)
            source, offset = echo(sent, grid, delays[index], dopplers[index], scratch)
            _measure(source, offset, grid, residual, space.weights, work)
            for i in range(0, work.knots, LANES):
                held += power(load(own, i))
            expected = lines[index] if len(lines) else math.nan
            explained, errors[index] = smooth_envelope(work, own, total(held) > 0, band, gap, expected)
            if not explained > least:
                errors[index] = 0
                if total(held) == 0:
                    continue
                clear(work.envelope, work.knots)
            for i in range(0, work.knots, LANES):
                change = load(work.envelope, i) - load(own, i)
                store(own, i, load(work.envelope, i))
                store(work.envelope, i, change)
                store(moved, i, load(moved, i) + power(change))
                gained += power(change) * load(work.precision, i)
            subtract_echo(source, offset, grid, work.envelope, space.weights, residual)
            error += errors[index]
        if done >= sweeps[0] and total(gained) < SETTLED * used * grid.spacing:
            break
    return error * precision / max(used * grid.spacing, 1)


def sweep(
    channel: FrameChannel,
    sent: Signal,
    residual: Signal,
    noise: float,
    sweeps: tuple[int, int] = (1, MOST_SWEEPS),
    least: float = 0.0,
    band: float = 0.0,
    colour: float = 1.0,
    lines: FloatArray = NOT_EXPECTED,
) -> Refit:
    """Refit `channel`, and keep `residual` in step, both in place. `sweeps` are the fewest and the most to make.

    Segments in which nothing is known to have been sent are passed over. A component that explains no more than
    `least`, in units of the noise, is set to zero. With a `band`, in cycles a sample, spectra are taken to be that wide
    to each side, and are not learnt. If `sent` is not white, misfit beyond the `noise` shares its spectrum, and so
    disturbs a measurement `colour` times as much. `lines` say where each envelope's strongest line is expected, in
    cycles a knot, which tells it from its aliases if long stretches are unknown.
    """
    grid, moved, errors = channel.grid, row(channel.grid.knots), np.empty(len(channel.delays))
    components, limits = (channel.delays, channel.dopplers, channel.knots), (noise, least, band * grid.spacing, colour)
    space, scratch = _workspace(grid), echo_scratch(grid.segments * grid.spacing)
    absorbed = _sweeps(sent, residual, grid, components, lines, limits, sweeps, space, scratch, (moved, errors))
    return Refit(moved, errors, absorbed)
