"""One round of refitting a frame's components in turn, each against what the others leave (Gauss-Seidel)."""

from typing import NamedTuple

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.estimate.model import FrameChannel, Grid, echo, echo_scratch, subtract_echo
from dsp.estimate.wiener import Wiener, smooth_envelope, wiener
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import Signal, clear, zeros
from dsp.kernels.simd import LANES, conj, fma, load, power, splat, store, total


class Refit(NamedTuple):
    """`moved` is the power of the change at each knot, and `gained` is what that change explains, in units of the
    noise. By component: the variance of its error, or 0 where it was found to be nothing."""

    moved: FloatArray
    gained: float
    errors: FloatArray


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
def _sweep(
    sent: Signal,
    residual: Signal,
    grid: Grid,
    components: tuple[IntArray, FloatArray, Signal],
    weighting: tuple[FloatArray, FloatArray],
    least: float,
    band: float,
    scratch: tuple[Wiener, Signal],
    out: tuple[FloatArray, FloatArray],
) -> float:
    (delays, dopplers, knots), (weights, evenness), (work, turned), (moved, errors) = (
        components,
        weighting,
        scratch,
        out,
    )
    gained = splat(0.0)
    for segment in range(grid.segments):
        work.evenness[segment + 1] = evenness[segment]
    for index in range(len(delays)):
        own, held = knots[index], splat(0.0)
        source, offset = echo(sent, grid, delays[index], dopplers[index], turned)
        _measure(source, offset, grid, residual, weights, work)
        for i in range(0, work.count, LANES):
            held += power(load(own, i))
        explained, errors[index] = smooth_envelope(work, own, total(held) > 0, band)
        if not explained > least:
            errors[index] = 0
            if total(held) == 0:
                continue
            clear(work.envelope, work.count)
        for i in range(0, work.count, LANES):
            change = load(work.envelope, i) - load(own, i)
            store(own, i, load(work.envelope, i))
            store(work.envelope, i, change)
            store(moved, i, load(moved, i) + power(change))
            gained += power(change) * load(work.precision, i)
        subtract_echo(source, offset, grid, work.envelope, weights, residual)
    return total(gained)


def sweep(
    channel: FrameChannel,
    sent: Signal,
    residual: Signal,
    weights: FloatArray,
    evenness: FloatArray,
    least: float = 0.0,
    band: float = 0.0,
) -> Refit:
    """Refit `channel`, and keep `residual` in step, both in place. `weights` and `evenness` are by segment, and a
    segment of weight 0 is passed over. A component that explains no more than `least` is set to zero."""
    grid, moved, errors = channel.grid, zeros(channel.grid.knots), np.empty(len(channel.delays))
    components, scratch = (channel.delays, channel.dopplers, channel.knots), (wiener(grid.knots), echo_scratch(grid))
    gained = _sweep(
        sent, residual, grid, components, (weights, evenness), least, band * grid.spacing, scratch, (moved, errors)
    )
    return Refit(moved[: grid.knots], gained, errors)
