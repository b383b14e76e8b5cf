"""What a block teaches about the channel, once its symbols are known or have been detected."""

import math
from typing import NamedTuple

from dsp.detect.taps import Taps, convolve
from dsp.estimate.envelope import Envelope, Shape, from_moments, shape_power
from dsp.estimate.pilot_fit import FAINTEST
from dsp.estimate.tracker.track import Track, get_envelope, observe, open_cluster
from dsp.kernels.compile import inline, routine
from dsp.kernels.fft import FORWARD, INVERSE, Plan, fft
from dsp.kernels.functions import Signal, element, first, mean_power, squared, tone, zeros
from dsp.kernels.simd import LANES, conj, fma, lane_numbers, load, power, splat, store, total

_NOISE_MEMORY = 2500
"""Samples that the noise estimate averages over."""
_NEW_PATH, _NEW_NEIGHBOUR = 12.0, 7.0
"""A new path's correlation over that of noise. Less will do beside a path, where a fractional delay spills over."""


class Residual(NamedTuple):
    length: int
    sent: Signal  # the block as far as it is known, twice over
    residual: Signal
    spectra: Signal


def residual(length: int) -> Residual:
    return Residual(length, zeros(2, 2 * length), zeros(2, length), zeros(2, 2, length))


@routine
def subtract_model(work: Residual, taps: Taps, received: Signal) -> tuple[float, float]:
    """Set the residual. Returns its mean power and the model's."""
    length = work.length
    convolve(taps, work.sent, work.residual)
    left, modelled = splat(0.0), splat(0.0)
    for t in range(0, length, LANES):
        model = first(load(work.residual, t), length - t)
        error = first(load(received, t), length - t) - model
        store(work.residual, t, error)
        left += power(error)
        modelled += power(model)
    return total(left) / length, total(modelled) / length


@inline
def _measure(work: Residual, track: Track, cluster: int, doppler: float) -> tuple[Shape, float]:
    """The part of the residual that is an error in this cluster's gain, and the energy of the cluster's signal."""
    length, middle = work.length, (work.length - 1) / 2
    offset = length - (track.delay[cluster] - track.status[0].origin) % length
    sums, linear, quadratic, energies = splat(0j), splat(0j), splat(0j), splat(0.0)
    (carrier, step), u = tone(-doppler * middle, doppler), (lane_numbers() - middle) * (2 / length)
    for t in range(0, length, LANES):
        value = first(load(work.sent, t + offset) * carrier, length - t)
        carrier *= step
        product = load(work.residual, t) * conj(value)
        sums += product
        linear, quadratic = fma(product, u, linear), fma(product, u * u, quadratic)
        energies += power(value)
        u += 2 * LANES / length
    energy = total(energies) + 1e-9
    return from_moments(total(sums), total(linear), total(quadratic), energy), energy


@routine
def _crosstalk(track: Track, cluster: int, duration: float) -> tuple[float, float]:
    """Clusters of one delay and like Doppler show in each other's measurements. Returns how many such clusters there
    are, this one included, and the variance that the others add."""
    crowd, variance = 1.0, 0.0
    for other in range(track.status[0].clusters):
        if other != cluster and track.delay[other] == track.delay[cluster]:
            cycles = (track.clusters[other].doppler - track.clusters[cluster].doppler) * duration / (2 * math.pi)
            overlap = 1 / (1 + cycles**2)
            crowd += overlap
            variance += overlap * 2 * track.clusters[other].variance
    return crowd, variance


@routine
def update_channel(work: Residual, track: Track, left: float, again: bool) -> tuple[float, float]:
    """Update every cluster from the residual, whose mean power is `left`. With `again`, this block's last update is
    replaced. Returns roughly the power of the change in the channel, and the power left unexplained."""
    status, length = track.status[0], work.length
    duration, change, explained = length / status.unit, 0.0, 0.0
    for cluster in range(status.clusters):
        old = get_envelope(track, cluster)
        (da, db, dc), energy = _measure(work, track, cluster, old.doppler / (2 * math.pi * status.unit))
        own = shape_power((da, db, dc)) * energy / length
        crowd, crosstalk = _crosstalk(track, cluster, duration)
        variance = max(left - own, status.noise) / energy + crosstalk
        a, b, c = old.shape
        observe(track, cluster, Envelope(old.doppler, (a + da, b + db, c + dc), variance), duration, again)
        trust = min(old.variance / (old.variance + variance) + again, 1.0)  # about the filters' gain
        change += max(own - 3 * variance * energy / length * again, 0.0) * trust**2
        explained += own / crowd
    return change, (left - explained) / max(1 - 3 * status.clusters / length, 0.25)


@routine
def update_noise(track: Track, measured: float, samples: int) -> None:
    status = track.status[0]
    if 8 * status.clusters > samples:
        return
    # The limit keeps one bad block from deafening the detector for the blocks that follow.
    measured = min(max(measured, FAINTEST), 4 * status.noise)
    status.noise += (measured - status.noise) * samples / (status.noise_samples + samples)
    status.noise_samples = min(status.noise_samples + samples, _NOISE_MEMORY)


@routine
def _neighbourhood(track: Track, delay: int, duration: float) -> tuple[int, float]:
    """The distance from `delay` to the nearest slow cluster, and the Doppler of the strongest one close by."""
    nearest, strongest, doppler = 1 << 30, 0.0, 0.0
    for cluster in range(track.status[0].clusters):
        distance, own = abs(track.delay[cluster] - delay), track.clusters[cluster].doppler
        if abs(own) * duration < 2 * math.pi:
            nearest = min(nearest, distance)
            if distance <= 4 and abs(own) * duration < 3 and track.clusters[cluster].strength > strongest:
                strongest, doppler = track.clusters[cluster].strength, own
    return nearest, doppler


@routine
def add_new_path(work: Residual, plan: Plan, track: Track, cp: int) -> None:
    """Start a cluster at the delay where the residual most resembles the block, if it does so beyond chance: a path
    that was too weak for the pilot, or was in a fade then, or that the clock's drift has moved."""
    status, length, (one, other) = track.status[0], work.length, (work.spectra[0], work.spectra[1])
    fft(plan, work.residual, one, FORWARD)
    fft(plan, work.sent, other, FORWARD)
    for t in range(0, length, LANES):
        store(one, t, load(one, t) * conj(load(other, t)) * (1 / length**2))
    fft(plan, one, other, INVERSE)
    noise, duration = max(mean_power(other, length), status.noise / length), length / status.unit
    margin, best, delay, gain = min(4 + cp // 4, (length - cp - 1) // 2), FAINTEST, 0, 0j
    for late in range(-margin, min(cp + margin + 1, length - margin)):
        value = element(other, late + length if late < 0 else late)
        if squared(value) > max(_NEW_NEIGHBOUR * noise, best):
            nearest = _neighbourhood(track, status.origin + late, duration)[0]
            if nearest > 0 and (nearest <= 1 or squared(value) > _NEW_PATH * noise):
                best, delay, gain = squared(value), status.origin + late, value
    if gain != 0 and status.clusters < len(track.delay):
        doppler = _neighbourhood(track, delay, duration)[1]
        cluster = open_cluster(track, delay, doppler, doppler, best + noise)
        observe(track, cluster, Envelope(doppler, (gain + 0j, 0j, 0j), noise), duration, False)
