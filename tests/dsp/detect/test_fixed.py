"""The detectors for a channel that does not change, against the dense ones."""

import numpy as np
import pytest

import dsp
from dsp.detect.channel import Channel
from dsp.detect.detector import detect
from dsp.detect.fixed import FixedChannel
from dsp.reference.detect import expectation_propagation, mmse
from dsp.waveforms import WAVEFORMS

LENGTH, NOISE = 64, 0.05


def hartley(values, waveform):
    spectrum, mirrored = np.fft.fft(values, norm="ortho"), np.fft.ifft(values, norm="ortho")
    return ((1 + 1j) * spectrum + (1 - 1j) * mirrored) / 2


@pytest.mark.parametrize("kind", [*WAVEFORMS, "hartley"])
@pytest.mark.parametrize(("detector", "iterations"), [("mmse", 1), ("ep", 3)])
@pytest.mark.parametrize("is_coloured", [False, True])
def test_they_give_the_dense_versions_evidence(own_plugins, kind, detector, iterations, is_coloured):
    dsp.register_waveform("hartley", hartley, hartley)
    rng, waveform, prior = np.random.default_rng(1), dsp.Waveform(kind, 4, 16, 8, "16qam"), dsp.Prior.none(1, LENGTH)
    impulse = np.pad(rng.normal(size=(20, 2)) @ [1, 1j] / 40**0.5, (0, LENGTH - 20)).astype(np.complex64)
    colour = 1 + 0.9 * is_coloured * np.cos(2 * np.pi * np.arange(LENGTH) / LENGTH)
    channel = FixedChannel(impulse, np.array([NOISE]), colour if is_coloured else None)
    symbols = waveform.constellation.map(rng.integers(0, 16, LENGTH))
    prior.mean[0, ::8], prior.variance[0, ::8] = symbols[::8], 0
    noise = np.fft.ifft(np.fft.fft(rng.normal(size=(LENGTH, 2)) @ [1, 1j]) * np.sqrt(NOISE / 2 * colour))
    block = channel.matrix(0) @ waveform.modulate(symbols) + noise
    settings = dsp.DetectorSettings(detector, iterations=iterations, shortcuts=False)
    found = detect(block[None].astype(np.complex64), channel, waveform, prior, settings)

    whiten = np.fft.fft(np.eye(LENGTH), norm="ortho") / np.sqrt(colour)[:, None]
    matrix, points = (
        whiten @ channel.matrix(0) @ waveform.modulate(np.eye(LENGTH) + 0j).T,
        waveform.constellation.points,
    )
    if detector == "mmse":
        exact, is_data = mmse(matrix, whiten @ block, NOISE, points, prior[0]), ~prior.known[0]
        # The posterior means are exact. The variances are those of a mean symbol, as on a channel that changes.
        means = [(each.symbols / (1 + each.variances)).ravel()[is_data] for each in (found, exact)]
        np.testing.assert_allclose(*means, atol=2e-3)
        if not is_coloured:
            varying = Channel.of_gains(channel.delays, channel.gains, channel.noise_variance)
            usual = detect(block[None].astype(np.complex64), varying, waveform, prior, settings)
            np.testing.assert_allclose(found.variances, usual.variances, rtol=0.03)
        return
    # An AFDM symbol has an even spectrum only nearly, so it is given the block's mean gain.
    dense = expectation_propagation(
        matrix, whiten @ block, NOISE, points, prior[0], iterations=iterations, pooled=kind == "afdm"
    )
    np.testing.assert_allclose(found.symbols[0], dense.symbols, rtol=0.02, atol=0.02)
    np.testing.assert_allclose(found.variances[0], dense.variances, rtol=0.03)


def test_the_gains_of_each_sample_are_the_same_channel():
    channel = FixedChannel(np.array([0, 1, 0, 0.5j, *[0] * 12], np.complex64), np.ones(2))
    np.testing.assert_array_equal(Channel.matrix(channel, 1), channel.matrix(1))
