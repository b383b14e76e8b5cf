"""The linear step: what the block says about each symbol, given a Gaussian prior on all the others.

With prior means x̄ and one prior variance v, C = v·H·H^H + σ²·I and z = Θ H^H C⁻¹ (r − H Θ^H x̄), a symbol with filter
gain μ has the evidence precision_mean = (μ·x̄ + z)/(1 − vμ) and precision = μ/(1 − vμ). With x̄ = 0 and v = 1 this is
unbiased MMSE.

Where the channel changes little in a block, C is all but circulant and one FFT solves it; the residual r − HΘ^H x̄ is
exact even then. Otherwise `krylov` solves it. A chirp sees all times and frequencies, so all its symbols have the same
μ. OFDM, OTFS and single-carrier symbols each see their own part of the channel, and μ follows that part's energy.
So does a plug-in's: see `general`.
"""

import numpy as np

from dsp.arrays import FloatArray
from dsp.detect.alphabet import Beliefs
from dsp.detect.basis import Basis, demodulate, demodulate_spectrum, modulate
from dsp.detect.krylov import PROBES, Krylov, krylov, mean_gain, prepare, solve
from dsp.detect.taps import Taps, convolve
from dsp.detect.underspread import is_underspread, sample_response
from dsp.kernels.callback import call_python
from dsp.kernels.compile import routine
from dsp.kernels.fft import FORWARD, fft
from dsp.kernels.functions import Signal, clear, copy, copy_real, element, first, first_real, mean_power, squared, zeros
from dsp.kernels.simd import LANES, conj, imag, join, load, maximum, power, real, splat, store, total
from dsp.kernels.struct import Struct
from dsp.waveforms.structure import GENERAL, OFDM, OTFS, OVER_ENVELOPES, OVER_SPECTRA, SINGLE_CARRIER

_POWER, _VARYING, _KRYLOV_READY, _IS_SAMPLED = range(4)
_MATCHING_STEPS = 6
"""Each about halves the error in the mean gain."""
_UNSOLVED = 0.25
"""The share of the tolerance that is given to what conjugate gradients leave. The rest is the probes'."""
_LOUDEST = 4.0
"""No frequency is taken to be more than this many times as strong as the channel's mean."""
DEVIATIONS = 3
"""The mean power of K samples of noise is seldom more than this many times 1/√K too high."""
_STATIC = 0.01
"""The most of a channel's power that may vary in a block that is solved by FFT."""
_FEW_PROBES = (0.01, 1), (1e-4, 6)
"""Above each tolerance, so many probes find the mean gain well enough."""


class Equaliser(Struct):
    length: int
    summary: FloatArray  # the channel's power, the part that varies, and whether `krylov` and `sampled` are prepared
    response: Signal  # of the channel's mean over the block, by frequency
    static_energy: FloatArray  # |response|²
    energy: FloatArray  # of each column of H, by frequency
    time_energy: FloatArray  # the same by time; for a plug-in, as each symbol sees it
    sampled: FloatArray  # |H(t, f)|²
    gain: FloatArray  # μ
    nmse: FloatArray  # 1 − vμ
    samples: Signal
    error: Signal
    filtered: Signal
    krylov: Krylov


def equaliser(length: int, capacity: int) -> Equaliser:
    return Equaliser(
        length=length,
        summary=np.zeros(4),
        response=zeros(2, length),
        static_energy=zeros(length),
        energy=zeros(length),
        time_energy=zeros(length),
        sampled=zeros(length),
        gain=zeros(length),
        nmse=zeros(length),
        samples=zeros(2, length),
        error=zeros(2, length),
        filtered=zeros(2, length),
        krylov=krylov(length, capacity),
    )


@routine
def begin(basis: Basis, channel: Taps, work: Equaliser) -> None:
    """Take on a new channel."""
    length, impulse, whole, drift, energy = work.length, work.samples, 0.0, 0.0, splat(0.0)
    clear(impulse, length)
    for tap in range(channel.size[0]):
        gains, sums, own = channel.gain[tap], splat(0j), splat(0.0)
        middle = element(gains, length // 2)  # changes are summed from there, so that rounding does not hide them
        for t in range(0, length, LANES):
            change = first(load(gains, t) - middle, length - t)
            sums, own = sums + change, own + power(change)
        offset = total(sums) * (1 / length)
        impulse[0, channel.delay[tap]], impulse[1, channel.delay[tap]] = (middle + offset).real, (middle + offset).imag
        whole, drift, energy = whole + squared(middle + offset), drift + squared(offset), energy + own
    varying = max(total(energy) / length - drift, 0.0)
    fft(basis.whole, impulse, work.response, FORWARD)
    for t in range(0, length, LANES):
        store(work.static_energy, t, power(load(work.response, t)))
    work.summary[_POWER], work.summary[_VARYING], work.summary[_KRYLOV_READY] = whole + varying, varying, 0


@routine
def _average(basis: Basis, operation: int, one: FloatArray, other: FloatArray) -> None:
    """From values by frequency or by time to their means as each of a plug-in's symbols sees them."""
    for t in range(0, basis.length, LANES):
        store(basis.scratch, t, join(load(one, t), load(other, t)))
    call_python(basis.callback, operation)
    for t in range(0, basis.length, LANES):
        store(one, t, real(load(basis.scratch, t)))
        store(other, t, imag(load(basis.scratch, t)))


@routine
def _energy_by_time(basis: Basis, channel: Taps, work: Equaliser) -> None:
    for t in range(0, work.length, LANES):
        energy = splat(0.0)
        for tap in range(channel.size[0]):
            energy += power(load(work.krylov.adjoint.gain[tap], t))
        store(work.time_energy, t, energy)
    if basis.kind == GENERAL:
        _average(basis, OVER_ENVELOPES, work.time_energy, work.time_energy)


@routine
def _energy_by_symbol(basis: Basis, channel: Taps, work: Equaliser) -> None:
    """In place of `_energy_by_time`: all that `energy`, by frequency, does not explain of each symbol's own."""
    explained = work.gain
    copy_real(work.energy, explained, work.length)
    _average(basis, OVER_SPECTRA, explained, explained)
    for symbol in range(work.length):
        copy(basis.symbols[symbol], work.samples, work.length)
        energy = work.length * convolve(channel, work.samples, work.filtered)
        work.time_energy[symbol] = work.summary[_POWER] * energy / max(explained[symbol], 1e-30)


@routine
def _energy_by_frequency(basis: Basis, channel: Taps, work: Equaliser) -> None:
    length, count = work.length, channel.size[0]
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
    gains, nmses = splat(0.0), splat(0.0)
    for t in range(0, work.length, LANES):
        inverse = 1 / (variance * load(energy, t) + floor)
        gain, nmse = load(energy, t) * inverse, floor * inverse
        store(work.gain, t, gain)
        store(work.nmse, t, nmse)
        gains += first_real(gain, work.length - t)
        nmses += first_real(nmse, work.length - t)
    return total(gains) / work.length, total(nmses) / work.length


@routine
def _match_gains(work: Equaliser, energy: FloatArray, variance: float, floor: float, gain: float, nmse: float) -> None:
    """`_gains`, at the interference for which their means are `gain` and `nmse`. The search starts from `floor`."""
    for _ in range(_MATCHING_STEPS):
        gains, nmses = _gains(work, energy, variance, floor)
        floor *= nmse * gains / max(gain * nmses, 1e-30)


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


@routine
def _solve_by_fft(basis: Basis, work: Equaliser, variance: float, noise: float) -> tuple[float, float]:
    floor = noise + variance * work.summary[_VARYING]
    means = _gains(work, work.static_energy, variance, floor)
    spectrum = work.samples
    fft(basis.whole, work.error, spectrum, FORWARD)
    for t in range(0, work.length, LANES):
        store(spectrum, t, load(spectrum, t) * conj(load(work.response, t)) * (load(work.nmse, t) * (1 / floor)))
    demodulate_spectrum(basis, spectrum, work.filtered)
    if basis.kind == GENERAL:
        _average(basis, OVER_SPECTRA, work.gain, work.nmse)
    return means


@routine
def _solve_by_krylov(
    basis: Basis, channel: Taps, work: Equaliser, variance: float, noise: float, tolerance: float, probes: int
) -> tuple[float, float]:
    channel_power = work.summary[_POWER]
    by_frequency, by_time = basis.kind in (OFDM, OTFS, GENERAL), basis.kind == SINGLE_CARRIER or basis.is_local_in_time
    if not work.summary[_KRYLOV_READY]:
        is_sampled = probes == 1 and is_underspread(channel, noise)
        work.summary[_KRYLOV_READY], work.summary[_IS_SAMPLED] = 1, is_sampled
        prepare(channel, work.krylov, channel_power, noise, 0 if is_sampled else probes)
        if is_sampled:
            sample_response(channel, work.samples, work.sampled)
        if by_frequency:
            _energy_by_frequency(basis, channel, work)
        if len(basis.symbols):
            _energy_by_symbol(basis, channel, work)
        elif by_time:
            _energy_by_time(basis, channel, work)
    if work.summary[_IS_SAMPLED]:
        gain, nmse = _gains(work, work.sampled, variance, noise)
    else:
        gain, nmse = mean_gain(work.krylov, channel_power, variance, noise)
    if by_frequency or by_time:
        _match_gains(work, work.energy if by_frequency else work.time_energy, variance, noise, gain, nmse)
    if basis.kind == GENERAL:
        _average(basis, OVER_SPECTRA, work.gain, work.nmse)
    if by_frequency and by_time:  # each symbol's SINR by frequency, times its share of the energy by time
        sinr = work.filtered[0]
        for t in range(0, work.length, LANES):
            share = load(work.time_energy, t) * (1 / max(channel_power, 1e-30))
            store(sinr, t, load(work.gain, t) / maximum(load(work.nmse, t), 1e-12) * share)
        _match_gains(work, sinr, variance, 1.0, gain, nmse)
    # What is left unsolved reaches z amplified by `worst` at most, and z's own noise has the power gain · nmse.
    loudest = min(_LOUDEST * channel_power, noise / variance)
    worst = loudest / (variance * loudest + noise) ** 2
    solve(channel, work.krylov, work.error, variance, noise, _UNSOLVED * tolerance * gain * nmse / worst, work.samples)
    demodulate(basis, work.samples, work.filtered)
    return gain, nmse


@routine
def equalise(
    basis: Basis,
    channel: Taps,
    work: Equaliser,
    received: Signal,
    prior: Signal,
    variance: float,
    noise: float,
    tolerance: float,
    only_gains: bool,
    out: Beliefs,
) -> float:
    """Put the evidence in `out`. `tolerance` is the share of the noise that an approximate solve may add to it.

    Returns the prior variance used, which is raised if the residual shows the prior to be worse than it claims.
    With `only_gains` just the precisions are set, which takes no solve.
    """
    length = work.length
    if only_gains:
        clear(work.error, length)
    elif variance == 1 and mean_power(prior, length) == 0:  # no prior yet
        copy(received, work.error, length)
    else:
        modulate(basis, prior, work.samples)
        convolve(channel, work.samples, work.error)
        for t in range(0, length, LANES):
            store(work.error, t, load(received, t) - load(work.error, t))
        excess = mean_power(work.error, length) - noise * (1 + DEVIATIONS / length**0.5)
        variance = max(variance, min(excess / max(work.summary[_POWER], 1e-30), 1.0))
    varying = work.summary[_VARYING]
    by_fft = variance * varying <= tolerance * noise and varying <= min(tolerance, _STATIC) * work.summary[_POWER]
    if by_fft:
        gain, nmse = _solve_by_fft(basis, work, variance, noise)
    else:
        (rough, fewest), (fair, few) = _FEW_PROBES
        probes = fewest if tolerance > rough else few if tolerance > fair else PROBES
        gain, nmse = _solve_by_krylov(basis, channel, work, variance, noise, tolerance, probes)
    if basis.kind == OTFS:
        _average_combs(work.gain, work.samples[0], basis.m, length // basis.m)
        _average_combs(work.nmse, work.samples[0], basis.m, length // basis.m)
    uneven = basis.kind in (OFDM, OTFS, GENERAL) or (basis.kind == SINGLE_CARRIER and not by_fft)
    for t in range(0, length, LANES):
        own_gain, own_nmse = (load(work.gain, t), load(work.nmse, t)) if uneven else (splat(gain), splat(nmse))
        scale = 1 / maximum(own_nmse, 1e-12)
        store(out.precision_mean, t, (own_gain * load(prior, t) + load(work.filtered, t)) * scale)
        store(out.precision, t, own_gain * scale)
    return variance
