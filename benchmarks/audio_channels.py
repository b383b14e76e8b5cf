"""Rooms and measured water as real-valued filters on sound. They share no code with the testbed's emulator."""

import numpy as np
from scipy import signal, special

_SINC_REACH, _SINC_BETA = 24, 8.0
"""Samples to each side, and Kaiser's β: the error is under −70 dB up to 0.89 of the Nyquist frequency."""


def room(rng, rate_hz, reverberation_s=0.3, direct_db=0.0):
    """Polack's model: a direct sound, `direct_db` above a tail of noise that falls by 60 dB in `reverberation_s`."""
    time_s = np.arange(round(1.2 * reverberation_s * rate_hz)) / rate_hz
    response = rng.standard_normal(len(time_s)) * 10 ** (-3 * time_s / reverberation_s)
    response[: round(rng.uniform(1e-3, 5e-3) * rate_hz)] = 0  # until the first reflection
    response /= np.linalg.norm(response)
    response[0] = 10 ** (direct_db / 20)
    return response


def laptop(rng, rate_hz):
    """A small speaker and a microphone: no bass, little above 14 kHz, and three peaks or dips of up to 8 dB."""
    response = signal.unit_impulse(round(0.02 * rate_hz))
    response = signal.sosfilt(signal.butter(2, (500, 14e3), "bandpass", fs=rate_hz, output="sos"), response)
    for centre_hz, gain_db in zip(rng.uniform(1e3, 12e3, 3), rng.uniform(-8, 8, 3), strict=True):
        peak = signal.lfilter(*signal.iirpeak(centre_hz, 3, fs=rate_hz), response)
        response += (10 ** (gain_db / 20) - 1) * peak
    return response


def water(table, rate_hz, carrier_hz):
    """From a path table whose taps are evenly spaced. They describe a band about the carrier that is as wide as their
    rate, and beyond it the response repeats."""
    lines = [line for line in table.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]
    paths = np.genfromtxt(lines, delimiter=",", names=True)
    gains = 10 ** (paths["gain_db"] / 20) * np.exp(1j * np.radians(paths["phase_deg"]))
    lead_s, length = 0.01, round((paths["delay_s"].max() + 0.02) * rate_hz)
    offsets_hz = np.fft.rfftfreq(length, 1 / rate_hz) - carrier_hz
    return np.fft.irfft(np.exp(-2j * np.pi * np.outer(offsets_hz, paths["delay_s"] + lead_s)) @ gains, length)


def resampled(sound, step):
    """The sound at every `step` samples, by a windowed sinc. It must hold nothing above either Nyquist frequency."""
    whole, fraction = np.divmod(np.arange(int(len(sound) / step)) * step, 1)
    whole, padded, heard = whole.astype(int) + _SINC_REACH, np.pad(sound, _SINC_REACH + 1)[1:], 0.0
    fractions = np.linspace(0, 1, 8193)
    rows = np.rint(fraction * (len(fractions) - 1)).astype(int)
    for tap in range(1 - _SINC_REACH, _SINC_REACH + 1):
        window = special.i0(_SINC_BETA * np.sqrt(1 - ((tap - fractions) / _SINC_REACH) ** 2)) / special.i0(_SINC_BETA)
        heard += padded[whole + tap] * (np.sinc(tap - fractions) * window)[rows]
    return heard


def heard(sound, response, rng, *, snr_db=20.0, band_share=1.0, step=1 + 100e-6, quiet=24_000):
    """What a recorder takes down, with about `quiet` samples of noise alone at each end, at 20 dB below full scale.

    The noise is white, and `snr_db` counts what lies in `band_share` of the band. The recorder's samples are `step` of
    the player's apart.
    """
    arrived = signal.oaconvolve(sound, response)
    playing = np.flatnonzero(sound)
    arrived *= 0.1 / np.sqrt(np.sum(arrived**2) / (playing[-1] - playing[0]))
    arrived = resampled(np.pad(arrived, (rng.integers(quiet // 2, quiet + 1), quiet)), step)
    return arrived + rng.standard_normal(len(arrived)) * 0.1 * 10 ** (-snr_db / 20) / np.sqrt(band_share)
