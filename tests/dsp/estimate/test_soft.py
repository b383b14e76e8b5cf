import numpy as np
import pytest

from dsp import DetectorSettings, Paths, Prior, Waveform
from dsp.constellations import MODULATIONS, constellation
from dsp.detect.channel import Channel
from dsp.detect.detector import detect
from dsp.estimate.soft import LOWEST_OCTAVE, STEP, SoftFrame, divergence_table, regenerate_blocks
from dsp.kernels.functions import zeros
from dsp.reference.channel import time_channel
from dsp.reference.detect import moments, posterior
from dsp.reference.soft import soft_block
from dsp.waveforms import WAVEFORMS
from tests.dsp.estimate.signals import EPS, complex_noise, joined

GAINS, DELAYS, ORIGIN = np.array([0.7, 0.5j, -0.4, 0.3 + 0.1j]), np.array([0.0, 1, 4, 7]), 3


def regenerated(waveform, noise, count, bins=0.0, pilots=0):
    """Blocks that EP has detected on their true channel: H, y, the prior, the evidence, the frame, x̄ and ȳ."""
    rng, length = np.random.default_rng(0), waveform.block_length
    paths = Paths(GAINS, DELAYS, np.array([1, -0.6, 0.3, -1]) * bins / length)
    sent, prior = rng.choice(waveform.constellation.points, (count, length)), Prior.none(count, length)
    prior.mean[:, :pilots], prior.variance[:, :pilots] = sent[:, :pilots], 0
    matrix = time_channel(paths, length)
    received = (waveform.modulate(sent) @ matrix.T + complex_noise(rng, count, length) * noise**0.5).astype("complex64")
    each = Paths(*(np.tile(values, (count, 1)) for values in (paths.gain, paths.delay, paths.doppler)))
    channel = Channel.of_paths(each, length, np.full(count, noise))
    evidence = detect(received, channel, waveform, prior, DetectorSettings("ep"))
    span = waveform.cp + length
    size, starts = count * span + ORIGIN, waveform.cp + span * np.arange(count)
    frame = SoftFrame.before_detection(zeros(2, size), zeros(2, size), starts)
    regenerate_blocks(frame, np.arange(count), ORIGIN, received, channel, waveform, prior, evidence)
    soft = joined(frame.sent, count * span).reshape(count, span)
    heard = joined(frame.received, size)[ORIGIN:].reshape(count, span)[:, waveform.cp :]
    return matrix, received, prior, evidence, frame, soft, heard


@pytest.mark.parametrize("kind", WAVEFORMS)
@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize(("m", "n", "pilots", "noise"), [(3, 13, 0, 0.5), (3, 13, 5, 0.1), (4, 16, 8, 0.02)])
def test_soft_symbols_are_the_reference(kind, modulation, m, n, pilots, noise):
    waveform = Waveform(kind, m, n, 8, modulation)
    matrix, received, prior, evidence, frame, soft, heard = regenerated(waveform, noise, 3, 1.0, pilots)
    for row in range(3):
        exact = soft_block(waveform, matrix, received[row], evidence.symbols[row], evidence.variances[row], prior[row])
        # A log-likelihood is as large as the SNR and is rounded some 16 times, and then 1 / (1 − α) magnifies it.
        atol = 16 * EPS * (1 + 1 / evidence.variances[row].min()) / (1 - exact.divergence)
        np.testing.assert_allclose(soft[row], waveform.add_prefix(exact.sent), rtol=0, atol=atol)
        np.testing.assert_allclose(heard[row], exact.received, rtol=0, atol=atol * abs(GAINS).sum())
        assert frame.divergence[row] == pytest.approx(exact.divergence, abs=atol)
        assert frame.uncertainty[row] / (m * n) == pytest.approx(exact.uncertainty / (m * n), abs=atol)


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("entry", [0, 6, 10])
def test_the_table_is_snr_times_the_mean_square_error(modulation, entry):
    rng, points, count = np.random.default_rng(0), constellation(modulation).points, 20_000
    snr, sent = 2.0 ** (LOWEST_OCTAVE + STEP * entry), rng.choice(points, count)
    pmf = posterior(points, sent + complex_noise(rng, count) / snr**0.5, np.full(count, 1 / snr), Prior.none(1, 1)[0])
    slopes = snr * moments(points, pmf)[1]
    assert divergence_table(constellation(modulation))[entry] == pytest.approx(
        slopes.mean(), abs=4 * slopes.std() / count**0.5
    )


def gain_bias(sent, received):
    """The least-squares taps' error along the true ones, as a share of them, and its standard error over blocks."""
    echoes = np.stack([np.roll(sent, int(delay), axis=1) for delay in DELAYS], axis=2)
    inverse = np.linalg.inv(np.einsum("btl,btm->lm", echoes.conj(), echoes) / len(sent))
    errors = np.einsum("btl,bt->bl", echoes.conj(), received - echoes @ GAINS) @ inverse.T
    along = errors @ GAINS.conj() / np.sum(abs(GAINS) ** 2)
    return abs(along.mean()), along.std() / len(along) ** 0.5


@pytest.mark.parametrize("kind", ["gocdm", "ofdm"])
@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 0), ("qpsk", 3), ("16qam", 6)])
def test_least_squares_on_soft_symbols_is_unbiased_and_on_the_posterior_mean_is_not(kind, modulation, snr_db):
    waveform, count = Waveform(kind, 8, 32, 8, modulation), 200
    _, received, prior, evidence, _, soft, heard = regenerated(waveform, 10 ** (-snr_db / 10), count)
    bias, chance = gain_bias(soft[:, waveform.cp :], heard)
    assert bias < 4 * chance
    points = waveform.constellation.points
    means = [posterior(points, evidence.symbols[b], evidence.variances[b], prior[b]) @ points for b in range(count)]
    assert gain_bias(waveform.modulate(np.array(means)), received)[0] > 8 * chance
