import numpy as np
import pytest

from dsp import DetectorSettings, Paths, Waveform, detect_symbols
from dsp.constellations import MODULATIONS, bit_errors
from dsp.detect.advice import detector_advice
from dsp.reference.channel import symbol_channel, time_channel, truncated
from dsp.reference.detect import LinearFilter, expectation_propagation, message_passing
from dsp.settings import DETECTORS
from dsp.waveforms import WAVEFORMS

EBN0_DB = {"bpsk": 5, "qpsk": 7, "8psk": 11, "16qam": 12, "64qam": 17}


def blocks(waveform, ebn0_db, count, bins=2.0):
    """Random blocks, each through four Rayleigh paths of its own: labels, received samples, paths and noise."""
    rng, length, noise = np.random.default_rng(1), waveform.block_length, waveform.noise_variance(ebn0_db)
    for _ in range(count):
        gain = rng.normal(size=(4, 2)) @ [1, 1j]
        paths = Paths(gain / np.linalg.norm(gain), np.array([0.0, 1, 4, 7]), rng.uniform(-bins, bins, 4) / length)
        labels = rng.integers(0, len(waveform.constellation.points), length).astype(np.uint8)
        received = time_channel(paths, length) @ waveform.modulate(waveform.constellation.map(labels))
        yield labels, received + rng.normal(size=(length, 2)) @ [1, 1j] * np.sqrt(noise / 2), paths, noise


@pytest.mark.parametrize(
    ("kind", "modulation"), [("gocdm", name) for name in MODULATIONS] + [(kind, "qpsk") for kind in list(WAVEFORMS)[1:]]
)
def test_mp_decides_as_algorithm_1_does(kind, modulation):
    waveform = Waveform(kind, 3, 13, 8, modulation)
    tuning = {"damping": 0.5, "iterations": 7, "gamma": 0.95, "epsilon": 0.1}
    for _, received, paths, noise in blocks(waveform, EBN0_DB[modulation], 8):
        virtual, left_out = truncated(paths, 39, 2)
        channel, points = symbol_channel(waveform, virtual), waveform.constellation.points
        labels, _, _, run = message_passing(channel, waveform.demodulate(received), noise + left_out, points, **tuning)
        found = detect_symbols(
            waveform, received, paths, noise, DetectorSettings(doppler_taps=2, shortcuts=False, **tuning)
        )
        assert (found.labels[0].tolist(), found.iterations[0]) == (labels.tolist(), run)


@pytest.mark.parametrize("kind", WAVEFORMS)
@pytest.mark.parametrize("bins", [0, 2])
def test_mmse_is_the_dense_filter_with_its_bias_removed(kind, bins):
    waveform, settings = Waveform(kind, 4, 16, 8), DetectorSettings("mmse", shortcuts=False)
    for _, received, paths, noise in blocks(waveform, 12, 4, bins):
        biased, bias = LinearFilter(symbol_channel(waveform, paths), noise)(waveform.demodulate(received), 1.0)
        removed = biased / detect_symbols(waveform, received, paths, noise, settings).symbols[0]
        assert abs(np.angle(removed)).max() < 0.02
        assert abs(removed).mean() == pytest.approx(bias.mean(), rel=0.02)
        if bins == 0 and kind != "afdm":
            np.testing.assert_allclose(abs(removed), bias, rtol=1e-3)


@pytest.mark.parametrize(
    ("kind", "modulation", "bins"),
    [("gocdm", "qpsk", 0.04), ("gocdm", "qpsk", 2), ("gocdm", "8psk", 2), *((kind, "16qam", 2) for kind in WAVEFORMS)],
)
def test_ep_makes_about_the_errors_of_the_dense_version(kind, modulation, bins):
    waveform, ours, dense = Waveform(kind, 4, 32, 8, modulation), 0, 0
    for labels, received, paths, noise in blocks(waveform, EBN0_DB[modulation] - 1, 200, bins):
        channel, points = symbol_channel(waveform, paths), waveform.constellation.points
        exact = expectation_propagation(channel, waveform.demodulate(received), noise, points)
        dense += bit_errors(labels, exact.labels.astype(np.uint8))
        ours += bit_errors(labels, detect_symbols(waveform, received, paths, noise, DetectorSettings("ep")).labels[0])
    assert dense > 200
    assert ours < 1.3 * dense


@pytest.mark.parametrize("kind", WAVEFORMS)
@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("bins", [0, 2])
def test_ep_is_no_worse_than_mmse_on_any_waveform(kind, modulation, bins):
    waveform, errors = Waveform(kind, 4, 32, 8, modulation), {"ep": 0, "mmse": 0}
    for labels, received, paths, noise in blocks(waveform, EBN0_DB[modulation], 20, bins):
        for name in errors:
            errors[name] += bit_errors(
                labels, detect_symbols(waveform, received, paths, noise, DetectorSettings(name)).labels[0]
            )
    assert errors["mmse"] < 0.1 * 20 * 128 * waveform.constellation.bits_per_symbol
    assert errors["ep"] <= errors["mmse"] * 1.02


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.parametrize("level", [1e-20, 1, 1e20])
def test_a_noiseless_block_at_any_level_is_exact_and_nan_stays_in_its_block(name, level):
    waveform = Waveform("gocdm", 4, 16, 8)
    labels = np.random.default_rng(2).integers(0, 4, (3, 64)).astype(np.uint8)
    paths = Paths(np.array([level, 0.3j * level]), np.array([0.0, 5]), np.array([0, 0.01]))
    received = waveform.modulate(waveform.constellation.map(labels)) @ time_channel(paths, 64).T
    received[1, 7] = np.nan
    found = detect_symbols(waveform, received, paths, 0.0, DetectorSettings(name))
    assert (found.labels[::2] == labels[::2]).all()


@pytest.mark.parametrize(
    ("length", "delay", "noise", "cause"),
    [(255, 0, 1, "shape"), (256, 0.5, 1, "whole samples"), (256, np.nan, 1, "finite"), (256, 0, -1, "noise_variance")],
)
def test_bad_input_names_its_cause(length, delay, noise, cause):
    with pytest.raises(ValueError, match=cause):
        detect_symbols(Waveform(), np.zeros(length), Paths(np.ones(1), np.array([delay]), np.zeros(1)), noise)


def test_a_detector_that_suits_badly_says_so():
    assert "use ep" in detector_advice(Waveform(modulation="16qam"), DetectorSettings("mp"))
    assert detector_advice(Waveform(), DetectorSettings("mp")) is None
