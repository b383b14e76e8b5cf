"""The detectors' priors and soft outputs, against the reference and against what was sent."""

from typing import NamedTuple

import numpy as np
import pytest

from dsp import DetectorSettings, Paths, Prior, Waveform, detect_symbols
from dsp.channel.jakes import SINUSOIDS, snapshots
from dsp.constellations import bit_errors
from dsp.detect.krylov import PROBES
from dsp.reference import detect as reference
from dsp.reference.channel import symbol_channel, time_channel, truncated
from dsp.waveforms import WAVEFORMS

SOLVED = 1e-3
"""With no shortcuts a solve may add 1e-6 of the noise's power, and so this share of its amplitude. It also covers
float32, whose 1e-7 the SNR and EP's 1 / (1 − α) each magnify by less than 100."""
PRIORS = ("none", "pilots", "soft")


class Block(NamedTuple):
    labels: np.ndarray
    received: np.ndarray
    paths: Paths
    prior: Prior


def complex_noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def blocks(waveform, noise, count, bins, known):
    """Blocks through four Rayleigh paths each. An eighth of the symbols are pilots unless nothing is `known`, and a
    soft prior is an earlier look at the others at 0 dB."""
    rng, length = np.random.default_rng(1), waveform.block_length
    for _ in range(count):
        gain = complex_noise(rng, 4)
        paths = Paths(gain / np.linalg.norm(gain), np.array([0.0, 1, 4, 7]), rng.uniform(-bins, bins, 4) / length)
        labels = rng.integers(0, len(waveform.constellation.points), length).astype(np.uint8)
        sent, prior = waveform.constellation.map(labels), Prior.none(1, length)[0]
        if known == "soft":
            prior.mean[:], prior.variance[:] = (sent + complex_noise(rng, length)) / 2, 0.5
        if known != "none":
            places = rng.choice(length, length // 8, replace=False)
            prior.mean[places], prior.variance[places] = sent[places], 0
        received = time_channel(paths, length) @ waveform.modulate(sent) + complex_noise(rng, length) * np.sqrt(noise)
        yield Block(labels, received, paths, prior)


def detect(waveform, block, noise, settings):
    found = detect_symbols(waveform, block.received, block.paths, noise, settings, prior=block.prior[None])
    return reference.Decision(found.labels[0], found.symbols[0], found.variances[0], found.iterations[0])


def dense(waveform, block):
    return symbol_channel(waveform, block.paths), waveform.demodulate(block.received)


def assert_same(found, exact):
    assert np.max(abs(found.symbols - exact.symbols) / np.sqrt(exact.variances)) < SOLVED
    np.testing.assert_allclose(found.variances, exact.variances, rtol=SOLVED)
    assert (found.labels.tolist(), found.iterations) == (exact.labels.tolist(), exact.iterations)


every_waveform = pytest.mark.parametrize("kind", WAVEFORMS)
every_prior = pytest.mark.parametrize("known", PRIORS)
three_constellations = pytest.mark.parametrize(("modulation", "ebn0_db"), [("qpsk", 5), ("8psk", 8), ("16qam", 9)])


@every_waveform
@every_prior
@three_constellations
def test_mp_gives_the_evidence_of_algorithm_1(kind, known, modulation, ebn0_db):
    waveform, tuning = Waveform(kind, 3, 13, 8, modulation), {"damping": 0.5, "iterations": 5}
    noise, settings = waveform.noise_variance(ebn0_db), DetectorSettings(doppler_taps=2, shortcuts=False, **tuning)
    for block in blocks(waveform, noise, 2, 2, known):
        virtual, left_out = truncated(block.paths, 39, 2)
        channel, observed = dense(waveform, block._replace(paths=virtual))
        points = waveform.constellation.points
        exact = reference.message_passing(channel, observed, noise + left_out, points, block.prior, **tuning)
        assert_same(detect(waveform, block, noise, settings), exact)


@every_waveform
@every_prior
@three_constellations
def test_ep_is_the_dense_one_on_a_still_channel(kind, known, modulation, ebn0_db):
    """There the kernel's gains μ are exact, except that AFDM's symbols share their mean."""
    waveform = Waveform(kind, 3, 13, 8, modulation)
    noise, settings = waveform.noise_variance(ebn0_db), DetectorSettings("ep", iterations=3, shortcuts=False)
    for block in blocks(waveform, noise, 2, 0, known):
        given = *dense(waveform, block), noise, waveform.constellation.points, block.prior
        exact = reference.expectation_propagation(*given, iterations=3, pooled=kind == "afdm")
        assert_same(detect(waveform, block, noise, settings), exact)


@pytest.mark.parametrize("kind", [kind for kind in WAVEFORMS if kind != "afdm"])
@three_constellations
def test_mmse_with_no_prior_is_the_dense_one_on_a_still_channel(kind, modulation, ebn0_db):
    waveform = Waveform(kind, 3, 13, 8, modulation)
    noise = waveform.noise_variance(ebn0_db)
    for block in blocks(waveform, noise, 2, 0, "none"):
        exact = reference.mmse(*dense(waveform, block), noise, waveform.constellation.points)
        assert_same(detect(waveform, block, noise, DetectorSettings("mmse", shortcuts=False)), exact)


@every_waveform
@every_prior
@pytest.mark.parametrize(("m", "n", "bins"), [(3, 13, 2), (4, 16, 2), (4, 16, 0)])
def test_mmse_gives_the_dense_posterior_means(kind, known, m, n, bins):
    """Each symbol's gain μ is estimated, but the mean of its evidence and its prior together does not rest on that."""
    waveform, noise = Waveform(kind, m, n, 8), 0.1

    def means(found, prior):
        return prior.mean + (found.symbols - prior.mean) * prior.variance / (prior.variance + found.variances)

    for block in blocks(waveform, noise, 3, bins, known):
        exact = reference.mmse(*dense(waveform, block), noise, waveform.constellation.points, block.prior)
        found = detect(waveform, block, noise, DetectorSettings("mmse", shortcuts=False))
        error = means(found, block.prior) - means(exact, block.prior)
        assert np.mean(abs(error) ** 2) < SOLVED**2 * exact.variances.mean()


@every_waveform
@pytest.mark.parametrize(("m", "n"), [(3, 13), (4, 16)])
def test_mmse_finds_its_mean_gain_under_doppler(kind, m, n):
    waveform, noise = Waveform(kind, m, n, 8), 0.1
    for block in blocks(waveform, noise, 3, 2, "none"):
        found = detect(waveform, block, noise, DetectorSettings("mmse", shortcuts=False))
        power = np.linalg.svd(dense(waveform, block)[0], compute_uv=False) ** 2
        gains = power / (power + noise)
        chance = np.std(gains) / np.sqrt(PROBES * m * n)  # the most that a trace from random probes is unsure by
        assert np.mean(1 / (found.variances + 1)) == pytest.approx(gains.mean(), abs=4 * chance)


@every_waveform
@pytest.mark.parametrize(("modulation", "ebn0_db"), [("qpsk", 8), ("16qam", 14), ("64qam", 24)])
@pytest.mark.parametrize("bins", [0, 2])
def test_mmse_with_pilots_and_its_shortcuts_makes_the_errors_of_the_dense_one(kind, modulation, ebn0_db, bins):
    waveform, ours, exact = Waveform(kind, 4, 16, 8, modulation), 0, 0
    noise, points = waveform.noise_variance(ebn0_db), waveform.constellation.points
    for block in blocks(waveform, noise, 100, bins, "pilots"):
        labels = reference.mmse(*dense(waveform, block), noise, points, block.prior).labels
        exact += bit_errors(block.labels, labels.astype(np.uint8))
        ours += bit_errors(block.labels, detect(waveform, block, noise, DetectorSettings("mmse")).labels)
    assert ours < 1.15 * exact + 2 * np.sqrt(exact) + 3


@every_waveform
@pytest.mark.parametrize("known", ["none", "pilots"])
def test_ep_with_its_shortcuts_makes_about_the_errors_of_the_dense_one(kind, known):
    waveform, ours, exact = Waveform(kind, 4, 15, 8), 0, 0
    noise, points = waveform.noise_variance(4), waveform.constellation.points
    for block in blocks(waveform, noise, 80, 2, known):
        labels = reference.expectation_propagation(*dense(waveform, block), noise, points, block.prior).labels
        exact += bit_errors(block.labels, labels.astype(np.uint8))
        ours += bit_errors(block.labels, detect(waveform, block, noise, DetectorSettings("ep")).labels)
    assert exact > 200
    assert ours < 1.3 * exact


@every_waveform
@pytest.mark.parametrize("known", ["none", "pilots"])
@pytest.mark.parametrize("bins", [0, 2])
@pytest.mark.parametrize(("name", "within_db"), [("mmse", 0.5), ("ep", 1.0)])
def test_variances_are_calibrated(kind, known, bins, name, within_db):
    """In the surer half of the symbols and in the other. Chance gives 0.07 dB. The rest is for the estimated μ and, in
    EP, for errors that are independent only in a block without end."""
    waveform, ratios, variances = Waveform(kind, 6, 42, 8), [], []
    noise = waveform.noise_variance(6)
    for block in blocks(waveform, noise, 40, bins, known):
        found, data = detect(waveform, block, noise, DetectorSettings(name)), ~block.prior.known
        ratios.append((abs(found.symbols - waveform.constellation.map(block.labels)) ** 2 / found.variances)[data])
        variances.append(found.variances[data])
    for half in np.array_split(np.concatenate(ratios)[np.concatenate(variances).argsort()], 2):
        assert abs(10 * np.log10(half.mean())) < within_db


@pytest.mark.parametrize("ebn0_db", [14, 20, 30])
@pytest.mark.parametrize("doppler", [2e-4, 1.1e-3, 2.3e-3])
def test_ep_does_not_diverge_on_ofdm_with_16qam_under_jakes_fading(ebn0_db, doppler):
    waveform, rng, count = Waveform("ofdm", modulation="16qam"), np.random.default_rng(3), 150
    powers, noise = 10 ** (np.array([0, -2, -5, -9]) / 10), waveform.noise_variance(ebn0_db)
    gain, shift = (values.reshape(count, -1) for values in snapshots(rng, powers / powers.sum(), count))
    delay, labels = np.repeat([0.0, 2, 4, 6], SINUSOIDS), rng.integers(0, 16, (count, 256)).astype(np.uint8)
    sent, received = waveform.modulate(waveform.constellation.map(labels)), complex_noise(rng, count, 256) * noise**0.5
    for row in range(count):
        received[row] += time_channel(Paths(gain[row], delay, doppler * shift[row]), 256) @ sent[row]
    paths = Paths(gain, delay, doppler * shift)
    ep, mmse = (
        bit_errors(labels, detect_symbols(waveform, received, paths, noise, DetectorSettings(name)).labels)
        for name in ("ep", "mmse")
    )
    # Four standard deviations between two independent counts, and the bits of two symbols for when both are near 0.
    assert np.all(ep <= mmse + 4 * np.sqrt(2 * mmse) + 8)
    assert ep.sum() <= 1.02 * mmse.sum()
