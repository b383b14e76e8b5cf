"""What a block teaches about the channel, once its symbols are known or have been detected."""

import math
from typing import NamedTuple

import numpy as np

from dsp.arrays import ComplexArray
from dsp.detect.taps import Taps, convolve
from dsp.kernels.compile import routine
from dsp.kernels.fft import FORWARD, INVERSE, Plan, fft
from dsp.kernels.functions import Signal, clear, element, first, squared, tone, zeros
from dsp.kernels.simd import LANES, conj, lane_numbers, load, power, real, splat, store, total
from dsp.receive import kalman
from dsp.receive.kalman import Envelope
from dsp.receive.pilots import FAINTEST
from dsp.receive.track import MOST_CLUSTERS, Track, get_envelope, ray_at, ray_power, set_envelope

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
def subtract_model(work: Lesson, taps: Taps, received: Signal) -> tuple[float, float, float]:
    """Set the residual. Returns its mean power, the model's, and how much louder than the model the block is."""
    length = work.length
    convolve(taps, work.sent, work.residual)
    left, modelled, along = splat(0.0), splat(0.0), splat(0.0)
    for t in range(0, length, LANES):
        model = first(load(work.residual, t), length - t)
        error = first(load(received, t), length - t) - model
        store(work.residual, t, error)
        left += power(error)
        modelled += power(model)
        along += real(error * conj(model))
    return total(left) / length, total(modelled) / length, total(along) / max(total(modelled), 1e-20)


@routine
def _measure(work: Lesson, track: Track, cluster: int, doppler: float) -> tuple[complex, complex, float, float]:
    """The residual's correlation with a cluster's signal b and with t·b, and the energies of both."""
    length, status, signal = work.length, track.status[0], work.scratch
    middle = (length - 1) / 2
    clear(signal, length)
    for ray in range(track.first_ray[cluster], track.first_ray[cluster + 1]):
        frequency = doppler + track.ray_doppler[ray]
        carrier, step = tone(-frequency * middle, frequency)
        carrier *= ray_at(track, ray, status.time)
        offset = length - (track.ray_delay[ray] - status.origin) % length
        for t in range(0, length, LANES):
            store(signal, t, load(signal, t) + load(work.sent, t + offset) * carrier)
            carrier *= step
    mean, slope, energy, moment = splat(0j), splat(0j), splat(0.0), splat(0.0)
    time = (lane_numbers() - middle) * (1 / status.unit)
    for t in range(0, length, LANES):
        value = first(load(signal, t), length - t)
        product = load(work.residual, t) * conj(value)
        mean += product
        slope += product * time
        energy += power(value)
        moment += power(value) * (time * time)
        time += LANES / status.unit
    return total(mean), total(slope), total(energy) + 1e-9, total(moment) + 1e-9


@routine
def _crowding(track: Track, cluster: int, duration: float) -> float:
    """How many clusters claim the same part of the residual, which they must then share."""
    crowd = 0.0
    for other in range(track.status[0].clusters):
        if track.ray_delay[other] == track.ray_delay[cluster]:
            apart = (track.envelope[other, 0].real - track.envelope[cluster, 0].real) * duration / (2 * math.pi)
            crowd += 1 / (1 + apart**4)
    return crowd


@routine
def learn(work: Lesson, track: Track, left: float, doubt_power: float, bias: float) -> tuple[float, float]:
    """Update every cluster from the residual, whose mean power is `left`.

    Soft decisions fit part of the noise, which makes every gain look larger by the share `bias`. Returns the power of
    the change in the channel, and the power left unexplained.
    """
    status, length = track.status[0], work.length
    duration, change, explained = length / status.unit, 0.0, 0.0
    for cluster in range(status.clusters):
        old = get_envelope(track, cluster)
        mean, slope, energy, moment = _measure(work, track, cluster, old.doppler / (2 * math.pi * status.unit))
        own, share = (
            (squared(mean) / energy + squared(slope) / moment) / length,
            1 / _crowding(track, cluster, duration),
        )
        noise = max(left - own, status.noise) + doubt_power
        value = (old.value + old.curve * (duration**2 / 24)) * (1 - bias) + mean * (share / energy)
        seen = Envelope(old.doppler, value, old.slope + slope * (share / moment), 0j, noise / energy)
        kalman.update(track.state[1, cluster], track.state[0, cluster], seen, noise / moment, duration)
        new = kalman.envelope(track.state[0, cluster], duration)
        set_envelope(track, cluster, new)
        turned = new.slope - old.slope + 1j * (new.doppler - old.doppler) * new.value
        change += (squared(new.value - old.value) * energy + squared(turned) * moment) / length
        explained += own * share
    return change, (left - explained) / max(1 - 2 * status.clusters / length, 0.25)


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
        distance, own = abs(track.ray_delay[cluster] - delay), track.envelope[cluster, 0].real
        if abs(own) * duration < 2 * math.pi:
            nearest = min(nearest, distance)
            if distance <= 4 and abs(own) * duration < 3 and ray_power(track, cluster, cluster) > strongest:
                strongest, doppler = ray_power(track, cluster, cluster), own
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
            cluster, seen = status.clusters, Envelope(doppler, value, 0j, 0j, noise)
            status.clusters += 1
            track.ray_delay[cluster] = status.origin + late
            kalman.start(track.state[0, cluster], seen, seen, noise, duration)
            set_envelope(track, cluster, seen)
