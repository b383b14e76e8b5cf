import numpy as np
import pytest

from dsp.estimate.leakage import remove_leakage
from dsp.frame.layout import GUARD
from dsp.frame.pulse import ROLLOFF, pulse, shape
from dsp.kernels.functions import planes
from dsp.reference import leakage
from dsp.reference import sampler as reference
from dsp.sync.sampler import SyncState, at_symbol_rate, calibrate
from tests.dsp.estimate.signals import EPS, complex_noise, joined, qpsk, tone_error

LEAD = 21


def both(oversample, length, start, clock):
    """The kernel's symbols and the reference's, from a signal with every impairment that the sampler removes."""
    clean = shape(qpsk(np.random.default_rng(0), length + 200).astype(np.complex64), oversample)
    raw = (0.02 * (clean + 0.05j * clean.conj()) + 0.004).astype(np.complex64)
    sync = SyncState(70.0 * oversample + start, oversample * (1 + clock), 0.013, 50.0, 0.004 + 0j, 0.05j)
    found = joined(at_symbol_rate(raw, sync, oversample, length, LEAD), length + 2 * LEAD)
    return found, reference.sample(raw, sync, oversample, np.arange(-LEAD, length + LEAD))


@pytest.mark.parametrize("oversample", [1, 2, 3, 4])
@pytest.mark.parametrize("length", [470, 777])
@pytest.mark.parametrize("start", [0, 19 / 64, 63 / 64])
def test_symbols_are_the_reference_at_a_timing_that_the_filters_have(oversample, length, start):
    found, exact = both(oversample, length, start, 0.0)
    atol = (tone_error(length) + 2 * GUARD * oversample * EPS) * abs(exact).max()
    np.testing.assert_allclose(found, exact, rtol=0, atol=atol)


@pytest.mark.parametrize("oversample", [2, 3, 4])
@pytest.mark.parametrize(("start", "clock"), [(0.37, 0.0), (0.996, 1e-4), (0.5, -2e-4)])
def test_symbols_are_within_their_timing_error_of_the_reference(oversample, start, clock):
    """Timing is rounded to 1/64 sample and held for 16 symbols. Bernstein's inequality bounds the signal's slope, and
    the rounding may also move one sample across the pulse's cut at each end."""
    found, exact = both(oversample, 777, start, clock)
    late, cut = 1 / 128 / oversample + 7.5 * abs(clock), 2 * abs(pulse(np.array(GUARD - 1e-3))) / oversample
    assert abs(found - exact).max() < (np.pi * (1 + ROLLOFF) * late + cut) * abs(exact).max()


@pytest.mark.parametrize("length", [4096, 5003])
@pytest.mark.parametrize(("dc", "image"), [(0, 0), (0.3j, 0), (0.2, 0.1 - 0.05j), (0, 0.6)])
@pytest.mark.parametrize("circular", [False, True])
def test_calibration_is_the_reference_on_the_whole_vectors(length, dc, image, circular):
    signal = complex_noise(np.random.default_rng(0), length)
    raw = (1e-3 * (signal + image * signal.conj() + dc)).astype(np.complex64)
    exact = reference.calibrate(raw[: length // 16 * 16].astype(complex), 2, circular)
    np.testing.assert_allclose(calibrate(raw, 2, circular), exact, rtol=EPS)


@pytest.mark.parametrize("length", [4096, 5003, 10_500])
@pytest.mark.parametrize("tones", [0, 1, 3])
def test_leakage_is_removed_as_in_the_reference(length, tones):
    clean, time = qpsk(np.random.default_rng(0), length + 2 * LEAD), np.arange(length + 2 * LEAD)
    gains, frequencies = np.array([0.5, 0.3j, -0.2])[:tones], np.array([1.1e-3, -3.3e-3, 5e-5])[:tones]
    signal = clean + gains @ np.exp(2j * np.pi * np.outer(frequencies, time))
    found, exact = planes(signal), leakage.remove_leakage(signal, LEAD, length)
    remove_leakage(found, LEAD, length)
    # A line's phase at the frame's ends has a few times the error of its phase in the middle.
    np.testing.assert_allclose(joined(found, len(time)), exact, rtol=0, atol=4 * tone_error(length / 64))
    # A tone's three real parameters take 1.5 samples' worth of the signal, on average.
    assert np.sum(abs(exact - clean) ** 2) <= 4 * 1.5 * tones
