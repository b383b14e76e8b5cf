"""The transmitter's amplifier, and what a receiver does to its samples: oscillator, noise, gain, mixer and ADC."""

import math

import numpy as np

from dsp.arrays import ComplexArray
from dsp.channel.impairments import Impairments
from dsp.channel.noise import add_noise
from dsp.kernels.compile import kernel
from dsp.kernels.functions import phasor
from dsp.kernels.simd import LANES, load, store

f32, u64 = np.float32, np.uint64

_TURN = 1 << 64
"""The carrier's phase is a whole number of 1/_TURN turns, so it adds up exactly however the stream is cut."""
_PHASE_BITS = 24
"""The top bits of that phase, as many as single precision holds."""
_PHASE_STEP = 2.0**-_PHASE_BITS
_SEED_TAG = 0x6E6F6973  # keeps the noise apart from other draws made with the same seed


@kernel
def _compress(parts: np.ndarray, saturation_power: np.float32, smoothness: float) -> None:
    if smoothness == 2:  # the usual knee needs no powers, and vectorises
        for n in range(len(parts) // 2):
            drive = (parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]) / saturation_power
            loss = np.sqrt(np.sqrt(f32(1) + drive * drive))
            parts[2 * n] /= loss
            parts[2 * n + 1] /= loss
        return
    for n in range(len(parts) // 2):
        power = float((parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]) / saturation_power)
        larger = max(power, 1.0)  # taken out of the bracket, where its power could overflow
        gain = (1 + (min(power, 1.0) / larger) ** smoothness) ** (-0.5 / smoothness) / math.sqrt(larger)
        parts[2 * n] *= gain
        parts[2 * n + 1] *= gain


def amplify(samples: ComplexArray, backoff_db: float, smoothness: float) -> ComplexArray:
    """Rapp's amplifier, y = x / (1 + (|x|/A)^2p)^(1/2p), saturating at A² = `backoff_db` above unit power."""
    out = np.array(samples, np.complex64)
    _compress(out.view(f32), f32(10 ** (backoff_db / 10)), float(smoothness))
    return out


@kernel
def _filter_phase_noise(steps: np.ndarray, turns: np.ndarray, state: float, pole: float) -> float:
    """A first-order loop's phase error, driven by the real parts of `steps`. Returns its last value."""
    for n in range(len(steps)):
        state = pole * state + steps[n].real
        turns[n] = state
    return state


@kernel
def _oscillate(turns: np.ndarray, phase: np.uint64, step: np.uint64, scale: np.float32, out: np.ndarray) -> None:
    """The oscillator's phasors, given its phase errors in `turns` / `scale`. Lengths are whole vectors."""
    for n in range(len(turns)):
        turns[n] = scale * turns[n] + f32(np.int32((phase + u64(n) * step) >> u64(64 - _PHASE_BITS))) * f32(_PHASE_STEP)
    for n in range(0, len(turns), LANES):
        store(out, n, phasor(load(turns, n)))


@kernel
def _multiply(samples: np.ndarray, factors: np.ndarray) -> None:
    """Unlike NumPy's product, this rounds a sample the same way wherever it lies in the array."""
    for n in range(len(samples)):
        samples[n] *= factors[n]


@kernel
def _mix(parts: np.ndarray, matrix: np.ndarray) -> None:
    """(I, Q) ← matrix · (I, Q, 1)."""
    ii, iq, i_offset = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    qi, qq, q_offset = matrix[1, 0], matrix[1, 1], matrix[1, 2]
    for n in range(len(parts) // 2):
        real, imag = parts[2 * n], parts[2 * n + 1]
        parts[2 * n] = ii * real + iq * imag + i_offset
        parts[2 * n + 1] = qi * real + qq * imag + q_offset


def _mixer_matrix(impairments: Impairments, stepped: bool) -> np.ndarray:
    """Level, IQ imbalance and DC as one real map. The imbalance is split evenly between the branches."""
    level = 10 ** ((impairments.level_db - (impairments.adc_backoff_db if impairments.adc_bits else 0)) / 20)
    dc = 0.0 if impairments.dc_offset_db is None else level * 10 ** (impairments.dc_offset_db / 20) / math.sqrt(2)
    level *= 10 ** (impairments.level_step_db * stepped / 20)
    tilt = 10 ** (impairments.iq_gain_db / 40)
    cosine, sine = (
        math.cos(math.radians(impairments.iq_phase_deg) / 2),
        math.sin(math.radians(impairments.iq_phase_deg) / 2),
    )
    i_gain, q_gain = level * tilt, level / tilt
    return np.array([[i_gain * cosine, i_gain * sine, dc], [q_gain * sine, q_gain * cosine, dc]], f32)


def _quantise(parts: np.ndarray, bits: int) -> None:
    """Round to two's-complement codes, which run from −1 to one step short of 1."""
    codes = 1 << bits - 1
    parts *= codes
    np.rint(parts, out=parts)
    np.clip(parts, -codes, codes - 1, out=parts)
    parts /= codes


class FrontEnd:
    """The receiver's side of `Impairments`. Noise depends on the seed and the sample's index alone."""

    def __init__(self, seed: int, radio_rate_hz: float) -> None:
        self._rate_hz = radio_rate_hz
        self._noise_key, self._phase_key = np.random.SeedSequence([seed, _SEED_TAG]).generate_state(2, u64).tolist()
        self._index = 0
        self._carrier_phase = 0
        self._phase_error = float(np.random.default_rng(self._phase_key).standard_normal())  # in rms errors

    def process(self, samples: ComplexArray, noise_variance: float, impairments: Impairments) -> ComplexArray:
        """The next samples as the receiver delivers them. Overwrites `samples`; `noise_variance` is per sample."""
        if impairments.carrier_offset_hz or impairments.phase_noise_deg or self._carrier_phase:
            self._shift(samples, impairments)
        if noise_variance:
            add_noise(samples, self._noise_key, self._index, noise_variance)
        unbalanced = impairments.iq_gain_db or impairments.iq_phase_deg or impairments.dc_offset_db is not None
        if unbalanced or impairments.level_db or impairments.level_step_db or impairments.adc_bits:
            self._scale(samples, impairments)
        if impairments.adc_bits:
            _quantise(samples.view(f32), impairments.adc_bits)
        first, self._index = self._index, self._index + len(samples)
        if impairments.gap_samples:
            kept = self._period(impairments.gap_period_s)
            cycle = kept + impairments.gap_samples
            if first % cycle + len(samples) > kept:
                return samples[np.arange(first, self._index) % cycle < kept]
        return samples

    def _period(self, seconds: float) -> int:
        return max(1, round(seconds * self._rate_hz))

    def _shift(self, samples: ComplexArray, impairments: Impairments) -> None:
        error = np.zeros(len(samples) + -len(samples) % LANES, f32)
        if impairments.phase_noise_deg:
            pole = math.exp(-2 * math.pi * impairments.phase_noise_bandwidth_hz / self._rate_hz)
            steps = np.zeros(len(samples), np.complex64)
            add_noise(steps, self._phase_key, self._index, 2 * (1 - pole**2))
            self._phase_error = _filter_phase_noise(steps, error, self._phase_error, pole)
        step = round(impairments.carrier_offset_hz / self._rate_hz % 1 * _TURN) % _TURN
        phasors = np.empty(len(error), np.complex64)
        _oscillate(error, u64(self._carrier_phase), u64(step), f32(impairments.phase_noise_deg / 360), phasors)
        _multiply(samples, phasors)
        self._carrier_phase = (self._carrier_phase + step * len(samples)) % _TURN

    def _scale(self, samples: ComplexArray, impairments: Impairments) -> None:
        if not impairments.level_step_db:
            _mix(samples.view(f32), _mixer_matrix(impairments, stepped=False))
            return
        period = self._period(impairments.level_period_s)
        matrices = _mixer_matrix(impairments, stepped=False), _mixer_matrix(impairments, stepped=True)
        for start in range(-(self._index % period), len(samples), period):
            _mix(samples[max(start, 0) : start + period].view(f32), matrices[(self._index + start) // period % 2])
