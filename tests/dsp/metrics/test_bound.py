import numpy as np
import pytest
from scipy.stats import unitary_group

from dsp import register_waveform
from dsp.channel.blocks import taps
from dsp.channel.model import ChannelModel
from dsp.metrics import bound
from dsp.metrics.bound import matched_filter_bound, symbol_energies
from dsp.metrics.theory import awgn_ber
from dsp.waveforms import WAVEFORMS, Waveform

CHANNEL = ChannelModel("etu", sample_rate_hz=5e6, max_doppler_hz=200e3, angles="full")


def dense_energies(waveform, paths, block):
    times = np.arange(waveform.block_length)
    symbols = waveform.modulate(np.eye(len(times), dtype=complex))
    heard = sum(
        gain * np.exp(2j * np.pi * doppler * (times - delay)) * np.roll(symbols, int(delay), axis=1)
        for gain, delay, doppler in zip(paths.gain[block], paths.delay[block], paths.doppler[block], strict=True)
    )
    return (np.abs(heard) ** 2).sum(axis=1)


@pytest.mark.parametrize(("m", "n"), [(4, 8), (3, 9), (2, 5), (1, 31), (30, 1)])
@pytest.mark.parametrize("kind", WAVEFORMS)
def test_energies_and_bound_are_those_of_the_dense_matrix(kind, m, n):
    waveform, paths = Waveform(kind, m, n, 5), CHANNEL.draw(np.random.default_rng(0), 3)
    dense = np.array([dense_energies(waveform, paths, block) for block in range(3)])
    np.testing.assert_allclose(np.sort(symbol_energies(waveform, taps(paths, m * n))), np.sort(dense), atol=1e-5)
    noise = np.array([1, 0.03])
    expected = awgn_ber(waveform.constellation, dense.ravel() / noise[:, None]).mean(axis=1)
    np.testing.assert_allclose(matched_filter_bound(waveform, taps(paths, m * n), noise), expected, rtol=1e-3)


def test_the_bound_in_flat_fading_is_rayleighs_closed_form():
    paths = ChannelModel("epa", sample_rate_hz=1e3).draw(np.random.default_rng(0), 100_000)
    (ber,) = matched_filter_bound(Waveform("gocdm", 2, 2, 0, "bpsk"), taps(paths, 4), [0.1])
    assert ber == pytest.approx((1 - np.sqrt(10 / 11)) / 2, rel=0.035)  # four standard errors


@pytest.mark.parametrize("length", [7, 60])
def test_any_unitary_waveform_has_the_energies_of_its_dense_matrix(length, monkeypatch):
    matrix = unitary_group.rvs(length, random_state=0)
    register_waveform("haar", lambda values, _: values @ matrix, lambda values, _: values @ matrix.conj().T)
    monkeypatch.setattr(bound, "_MOST_VALUES", 4000)  # so that symbols and blocks are both taken in parts
    try:
        waveform, paths = Waveform("haar", 1, length, 5), CHANNEL.draw(np.random.default_rng(0), 12)
        dense = [dense_energies(waveform, paths, block) for block in range(12)]
        np.testing.assert_allclose(symbol_energies(waveform, taps(paths, length)), dense, atol=1e-5)
    finally:
        WAVEFORMS.remove("haar")
