"""What a block teaches about the channel, once its symbols are known or have been detected."""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray
from dsp.detect.taps import Taps, convolve
from dsp.kernels.compile import inline, routine
from dsp.kernels.fft import FORWARD, INVERSE, Plan, fft
from dsp.kernels.functions import Signal, element, first, squared, tone, zeros
from dsp.kernels.simd import LANES, conj, fma, lane_numbers, load, power, splat, store, total
from dsp.receive.envelope import Envelope, Shape, from_moments, shape_power
from dsp.receive.pilots import FAINTEST
from dsp.receive.track import MOST_CLUSTERS, Track, get_envelope, observe, open_cluster, ray_at

_NOISE_MEMORY = 2500
"""Samples that the noise estimate averages over."""
_LINGER = 0.7
_NEW_PATH, _NEW_NEIGHBOUR = 12.0, 7.0
"""A new path's correlation over that of noise. Less will do beside a path, where a fractional delay spills over."""


class Lesson(NamedTuple):
    length: int
    sent: Signal  # the block as far as it is known, twice over
    residual: Signal
    scratch: Signal
    spectra: Signal
    lingering: ComplexArray  # by delay: the residual's correlation, summed over recent blocks


def lesson(length: int) -> Lesson:
    return Lesson(
        length, zeros(2, 2 * length), zeros(2, length), zeros(2, length), zeros(2, 2, length), np.zeros(length, complex)
    )


@routine
def subtract_model(work: Lesson, taps: Taps, received: Signal) -> tuple[float, float]:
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
def _measure(work: Lesson, track: Track, cluster: int, doppler: float) -> tuple[Shape, float]:
    """The part of the residual that is an error in this cluster's gain, and the energy of the cluster's signal."""
    length, status, signal = work.length, track.status[0], work.scratch
    middle = (length - 1) / 2
    rays = range(track.first_ray[cluster], track.first_ray[cluster + 1])
    for ray in rays:
        frequency = doppler + track.ray_doppler[ray]
        carrier, step = tone(-frequency * middle, frequency)
        carrier *= ray_at(track, ray)
        offset = length - (track.ray_delay[ray] - status.origin) % length
        for t in range(0, length, LANES):
            value = load(work.sent, t + offset) * carrier
            store(signal, t, value if ray == rays.start else value + load(signal, t))
            carrier *= step
    sums, linear, quadratic, energies = splat(0j), splat(0j), splat(0j), splat(0.0)
    u = (lane_numbers() - middle) * (2 / length)
    for t in range(0, length, LANES):
        value = first(load(signal, t), length - t)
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
        if other != cluster and track.ray_delay[other] == track.ray_delay[cluster]:
            cycles = (track.clusters[other].doppler - track.clusters[cluster].doppler) * duration / (2 * math.pi)
            overlap = 1 / (1 + cycles**2)
            crowd += overlap
            variance += overlap * 2 * track.clusters[other].variance
    return crowd, variance


@routine
def learn(
    work: Lesson, track: Track, left: float, doubt: float, absorbed: float, bias: float, again: bool
) -> tuple[float, float]:
    """Update every cluster from the residual, whose mean power is `left`. With `again`, this block's last update is
    replaced. Returns roughly the power of the change in the channel, and the power left unexplained.

    `doubt` is the received power of the symbols' uncertainty. Soft decisions bend toward what was received, so they
    hide the share `absorbed` of any error in the channel, and make every gain look larger by the share `bias`.
    """
    status, length = track.status[0], work.length
    # With many symbols in doubt, the correction for what is hidden is itself unsure, so it is held back.
    boost = 1 / (1 - min(absorbed, max(0.85 - 3 * doubt, 0.5)))
    duration, change, explained = length / status.unit, 0.0, 0.0
    for cluster in range(status.clusters):
        old = get_envelope(track, cluster)
        (da, db, dc), energy = _measure(work, track, cluster, old.doppler / (2 * math.pi * status.unit))
        own = shape_power((da, db, dc)) * energy / length
        crowd, crosstalk = _crosstalk(track, cluster, duration)
        variance = (max(left - own, status.noise) * boost + doubt) / energy + crosstalk
        variance += squared(0.25 * bias * boost * old.shape[0])
        a, b, c = old.shape
        seen = Envelope(
            old.doppler, (a + (da - bias * a) * boost, b + (db - bias * b) * boost, c + dc * boost), variance
        )
        observe(track, cluster, seen, duration, again)
        trust = min(old.variance / (old.variance + variance) + again, 1.0)  # about the filters' gain
        change += max(own - 3 * variance * energy / length * again, 0.0) * (trust * boost) ** 2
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
        distance, own = abs(track.ray_delay[cluster] - delay), track.clusters[cluster].doppler
        if abs(own) * duration < 2 * math.pi:
            nearest = min(nearest, distance)
            if distance <= 4 and abs(own) * duration < 3 and track.clusters[cluster].strength > strongest:
                strongest, doppler = track.clusters[cluster].strength, own
    return nearest, doppler


@routine
def add_new_paths(work: Lesson, plan: Plan, track: Track, cp: int, left: float) -> None:
    """Start a cluster at each delay where the residual still resembles the block: a path that was too weak for the
    pilot, or was in a fade then, or that the clock's drift has moved."""
    status, length, (one, other) = track.status[0], work.length, (work.spectra[0], work.spectra[1])
    fft(plan, work.residual, one, FORWARD)
    fft(plan, work.sent, other, FORWARD)
    for t in range(0, length, LANES):
        store(one, t, load(one, t) * conj(load(other, t)) * (1 / length**2))
    fft(plan, one, other, INVERSE)
    noise, duration = max(left, status.noise) / length, length / status.unit
    margin = min(4 + cp // 4, (length - cp - 1) // 2)
    for late in range(-margin, min(cp + margin + 1, length - margin)):
        index = late + length if late < 0 else late
        value = element(other, index)
        work.lingering[index] = _LINGER * work.lingering[index] + value
        height = max(squared(value), squared(work.lingering[index]) * (1 - _LINGER**2))
        if height < max(_NEW_NEIGHBOUR * noise, FAINTEST) or status.clusters == MOST_CLUSTERS:
            continue
        nearest, doppler = _neighbourhood(track, status.origin + late, duration)
        if nearest > 0 and (nearest <= 1 or height > _NEW_PATH * noise):
            cluster = open_cluster(track, status.origin + late, doppler, doppler, height + noise)
            observe(track, cluster, Envelope(doppler, (value + 0j, 0j, 0j), noise), duration, False)
