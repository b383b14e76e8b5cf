"""The linear step: what the block says about each symbol, given a Gaussian prior on all the others.

With prior means x̄ and one prior variance v, C = v·H·H^H + σ²·I and z = Θ H^H C⁻¹ (r − H Θ^H x̄), a symbol with filter
gain μ has the evidence pull = (μ·x̄ + z)/(1 − vμ) and weight = μ/(1 − vμ). With x̄ = 0 and v = 1 this is unbiased MMSE.

Where the channel changes little in a block, C is all but circulant and one FFT solves it; the residual r − HΘ^H x̄ is
exact even then. Otherwise `krylov` solves it. A chirp sees all times and frequencies, so all its symbols have the same
μ. OFDM, OTFS and single-carrier symbols each see their own part of the channel, and μ follows that part's energy.
"""

from typing import NamedTuple

import numpy as np

from dsp.arrays import FloatArray
from dsp.detect.alphabet import Beliefs
from dsp.detect.basis import OFDM, OTFS, SINGLE_CARRIER, Basis, demodulate, demodulate_spectrum, modulate
from dsp.detect.krylov import PROBES, Krylov, krylov, mean_gain, prepare, solve
from dsp.detect.taps import Taps, convolve
from dsp.kernels.compile import pasted, routine
from dsp.kernels.fft import FORWARD, fft
from dsp.kernels.functions import Signal, clear, copy, first, first_real, mean_power, squared, zeros
from dsp.kernels.simd import LANES, conj, load, maximum, power, real, splat, store, total

_POWER, _VARYING, _KRYLOV_READY = range(3)


class Equaliser(NamedTuple):
    length: int
    facts: FloatArray  # the channel's power, the part of it that varies in the block, and whether `krylov` is prepared
    response: Signal  # of the channel's mean over the block, by frequency
    static_energy: FloatArray  # |response|²
    energy: FloatArray  # of each column of H: by frequency, or by time for single carrier
    gain: FloatArray  # μ
    slack: FloatArray  # 1 − vμ
    samples: Signal
    error: Signal
    filtered: Signal
    krylov: Krylov


def equaliser(length: int, capacity: int) -> Equaliser:
    rows = zeros(length), zeros(length), zeros(length), zeros(length)
    signals = zeros(2, 2 * length), zeros(2, length), zeros(2, length)
    return Equaliser(length, np.zeros(3), zeros(2, length), *rows, *signals, krylov(length, capacity))


@routine
def begin(basis: Basis, channel: Taps, work: Equaliser) -> None:
    """Take on a new channel."""
    length, impulse, whole, varying = work.length, work.samples, 0.0, 0.0
    clear(impulse, length)
    for tap in range(channel.size[0]):
        gains, values, energy = channel.gain[tap], splat(0j), splat(0.0)
        for t in range(0, length, LANES):
            values += first(load(gains, t), length - t)
        mean = total(values) * (1 / length)
        for t in range(0, length, LANES):
            energy += power(first(load(gains, t) - mean, length - t))
        impulse[0, channel.delay[tap]], impulse[1, channel.delay[tap]] = mean.real, mean.imag
        varying += total(energy) / length
        whole += squared(mean)
    fft(basis.whole, impulse, work.response, FORWARD)
    for t in range(0, length, LANES):
        store(work.static_energy, t, power(load(work.response, t)))
    work.facts[_POWER], work.facts[_VARYING], work.facts[_KRYLOV_READY] = whole + varying, varying, 0


@routine
def _column_energy(basis: Basis, channel: Taps, work: Equaliser) -> None:
    length, count = work.length, channel.size[0]
    if basis.kind == SINGLE_CARRIER:
        for t in range(0, length, LANES):
            energy = splat(0.0)
            for tap in range(count):
                energy += power(load(work.krylov.adjoint.gain[tap], t))
            store(work.energy, t, energy)
        return
    by_lag = work.samples
    clear(by_lag, length)
    for one in range(count):
        for other in range(one + 1):
            products = splat(0j)
            for t in range(0, length, LANES):
                products += first(load(channel.gain[one], t) * conj(load(channel.gain[other], t)), length - t)
            mean = total(products) * ((1 if one == other else 2) / length)
            lag = (channel.delay[one] - channel.delay[other]) % length
            by_lag[0, lag] += mean.real
            by_lag[1, lag] += mean.imag
    fft(basis.whole, by_lag, work.filtered, FORWARD)
    for t in range(0, length, LANES):
        store(work.energy, t, maximum(real(load(work.filtered, t)), 0.0))


@routine
def _gains(work: Equaliser, energy: FloatArray, variance: float, floor: float) -> tuple[float, float]:
    """Set μ and 1 − vμ for columns of this energy against interference `floor`. Returns their means."""
    gains, slacks = splat(0.0), splat(0.0)
    for t in range(0, work.length, LANES):
        inverse = 1 / (variance * load(energy, t) + floor)
        gain, slack = load(energy, t) * inverse, floor * inverse
        store(work.gain, t, gain)
        store(work.slack, t, slack)
        gains += first_real(gain, work.length - t)
        slacks += first_real(slack, work.length - t)
    return total(gains) / work.length, total(slacks) / work.length


@routine
def _average_combs(values: FloatArray, scratch: FloatArray, m: int, n: int) -> None:
    """From values by frequency to values by OTFS symbol: Doppler bin k occupies the frequencies k, k + n, ..."""
    for k in range(n):
        scratch[k] = 0
        for tooth in range(m):
            scratch[k] += values[k + tooth * n]
    for k in range(n):
        for delay in range(m):
            values[k * m + delay] = scratch[k] / m


@pasted
def _solve_by_fft(basis: Basis, work: Equaliser, variance: float, noise: float) -> tuple[float, float]:
    floor = noise + variance * work.facts[_VARYING]
    means = _gains(work, work.static_energy, variance, floor)
    spectrum = work.samples
    fft(basis.whole, work.error, spectrum, FORWARD)
    for t in range(0, work.length, LANES):
        store(spectrum, t, load(spectrum, t) * conj(load(work.response, t)) * (load(work.slack, t) * (1 / floor)))
    demodulate_spectrum(basis, spectrum, work.filtered)
    return means


@pasted
def _solve_by_krylov(
    basis: Basis, channel: Taps, work: Equaliser, variance: float, noise: float, tolerance: float, probes: int
) -> tuple[float, float]:
    channel_power, uneven = work.facts[_POWER], basis.kind in (OFDM, OTFS, SINGLE_CARRIER)
    if not work.facts[_KRYLOV_READY]:
        work.facts[_KRYLOV_READY] = 1
        prepare(channel, work.krylov, channel_power, noise, probes)
        if uneven:
            _column_energy(basis, channel, work)
    gain, slack = mean_gain(work.krylov, channel_power, variance, noise)
    if uneven:
        floor = noise
        for _ in range(6):  # finds the interference at which the columns' gains have the right mean
            gains, slacks = _gains(work, work.energy, variance, floor)
            floor *= slack * gains / max(gain * slacks, 1e-30)
    # What is left unsolved reaches z amplified by `worst` at most, and z's own noise has the power gain · slack.
    loudest = min(4 * channel_power, noise / variance)
    worst = loudest / (variance * loudest + noise) ** 2
    solve(channel, work.krylov, work.error, variance, noise, 0.25 * tolerance * gain * slack / worst, work.samples)
    demodulate(basis, work.samples, work.filtered)
    return gain, slack


@pasted
def equalise(
    basis: Basis,
    channel: Taps,
    work: Equaliser,
    received: Signal,
    prior: Signal,
    variance: float,
    noise: float,
    tolerance: float,
    out: Beliefs,
) -> float:
    """Put the evidence in `out`. `tolerance` is the share of the noise that an approximate solve may add to it.

    Returns the prior variance used, which is raised if the residual shows the prior to be worse than it claims.
    """
    length = work.length
    if variance == 1 and mean_power(prior, length) == 0:  # no prior yet
        copy(received, work.error, length)
    else:
        modulate(basis, prior, work.samples)
        convolve(channel, work.samples, work.error)
        for t in range(0, length, LANES):
            store(work.error, t, load(received, t) - load(work.error, t))
        excess = mean_power(work.error, length) - noise * (1 + 3 / length**0.5)
        variance = max(variance, min(excess / max(work.facts[_POWER], 1e-30), 1.0))
    varying = work.facts[_VARYING]
    by_fft = variance * varying <= tolerance * noise and varying <= min(tolerance, 0.01) * work.facts[_POWER]
    if by_fft:
        gain, slack = _solve_by_fft(basis, work, variance, noise)
    else:
        probes = 1 if tolerance > 0.01 else 6 if tolerance > 1e-4 else PROBES
        gain, slack = _solve_by_krylov(basis, channel, work, variance, noise, tolerance, probes)
    if basis.kind == OTFS:
        _average_combs(work.gain, work.samples[0], basis.m, length // basis.m)
        _average_combs(work.slack, work.samples[0], basis.m, length // basis.m)
    uneven = basis.kind in (OFDM, OTFS) or (basis.kind == SINGLE_CARRIER and not by_fft)
    for t in range(0, length, LANES):
        own_gain, own_slack = (load(work.gain, t), load(work.slack, t)) if uneven else (splat(gain), splat(slack))
        scale = 1 / maximum(own_slack, 1e-12)
        store(out.pull, t, (own_gain * load(prior, t) + load(work.filtered, t)) * scale)
        store(out.weight, t, own_gain * scale)
    return variance
