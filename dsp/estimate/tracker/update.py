"""The update of the track from one block, once its symbols are known or have been detected."""

import math

from dsp.detect.taps import Taps, convolve
from dsp.estimate.envelope import Envelope, Shape, from_moments, shape_power
from dsp.estimate.pilot_fit import FAINTEST
from dsp.estimate.tracker.track import Track, get_envelope, observe, open_cluster
from dsp.kernels.compile import inline, routine
from dsp.kernels.fft import FORWARD, INVERSE, Plan, fft
from dsp.kernels.functions import Signal, element, first, mean_power, repeat, squared, tone, zeros
from dsp.kernels.simd import LANES, conj, fma, lane_numbers, load, power, splat, store, total
from dsp.kernels.struct import Struct

_NOISE_MEMORY = 2500
"""Samples that the noise estimate averages over."""
_LUMPINESS = 0.7
"""Wrong symbols come in lumps, which scatter a measurement more than their power says: by this much for each unit of
ᾱ."""
_NEW_PATH, _NEW_NEIGHBOUR = 12.0, 7.0
"""A new path's correlation over that of noise. Less will do beside a path, where a fractional delay spills over."""
_PARAMETERS = 3
"""Complex ones in a cluster's gain over a block. Each takes one sample's worth of noise for signal."""
_LEAST_UNFITTED = 0.25
"""However many clusters there are, this share of the noise is taken to remain in the residual."""
_SAMPLES_A_CLUSTER = 8
"""With fewer, a block's residual says too little of the noise."""
_MOST_NOISE_RISE = 4.0
"""In one block, so that a bad one does not deafen the detector for those that follow."""
_PULSE_REACH, _COHERENT = 4, 3.0
"""A new cluster borrows the Doppler of one within this many samples that turns by under this many radians a block."""


class Residual(Struct):
    length: int
    sent: Signal  # the block as far as it is known, twice over
    residual: Signal
    spectra: Signal


def residual(length: int) -> Residual:
    return Residual(length, zeros(2, 2 * length), zeros(2, length), zeros(2, 2, length))


@routine
def subtract_model(work: Residual, taps: Taps, received: Signal) -> float:
    """Set the residual, and return its mean power."""
    length, left = work.length, splat(0.0)
    convolve(taps, work.sent, work.residual)
    repeat(work.sent, length)
    for t in range(0, length, LANES):
        error = first(load(received, t) - load(work.residual, t), length - t)
        store(work.residual, t, error)
        left += power(error)
    return total(left) / length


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
def update_channel(work: Residual, track: Track, left: float, divergence: float, again: bool) -> tuple[float, float]:
    """Update every cluster from the residual, whose mean power is `left`. With `again`, this block's last update is
    replaced. Returns roughly the power of the change in the channel, and the power left unexplained."""
    status, length = track.status[0], work.length
    duration, change, explained = length / status.unit, 0.0, 0.0
    for cluster in range(status.clusters):
        old = get_envelope(track, cluster)
        (da, db, dc), energy = _measure(work, track, cluster, old.doppler / (2 * math.pi * status.unit))
        own = shape_power((da, db, dc)) * energy / length
        crowd, crosstalk = _crosstalk(track, cluster, duration)
        variance = max(left - own, status.noise / (1 - divergence)) * (1 + _LUMPINESS * divergence) / energy + crosstalk
        a, b, c = old.shape
        observe(track, cluster, Envelope(old.doppler, (a + da, b + db, c + dc), variance), duration, again)
        kalman_gain = min(old.variance / (old.variance + variance) + again, 1.0)  # roughly
        change += max(own - _PARAMETERS * variance * energy / length * again, 0.0) * kalman_gain**2
        explained += own / crowd
    return change, (left - explained) / max(1 - _PARAMETERS * status.clusters / length, _LEAST_UNFITTED)


@routine
def update_noise(track: Track, measured: float, samples: int) -> None:
    status = track.status[0]
    if _SAMPLES_A_CLUSTER * status.clusters > samples:
        return
    measured = min(max(measured, FAINTEST), _MOST_NOISE_RISE * status.noise)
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
            is_near = distance <= _PULSE_REACH and abs(own) * duration < _COHERENT
            if is_near and track.clusters[cluster].strength > strongest:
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
