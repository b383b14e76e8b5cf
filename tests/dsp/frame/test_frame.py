import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp import Waveform
from dsp.constellations import MODULATIONS
from dsp.frame.build import build_frame
from dsp.frame.header import header_symbols
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import payload
from dsp.frame.pulse import matched_response, pulse, shape
from dsp.sync.viterbi import read_header


def noise(rng, count):
    return rng.normal(0, 0.5**0.5, 2 * count).astype(np.float32).view(np.complex64)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(0, 2**16 - 1), st.sampled_from([256, 1024]))
def test_header_survives_noise_as_strong_as_itself(number, config, length):
    symbols = header_symbols(number, config, length) + 0.9 * noise(np.random.default_rng(number), length)
    assert read_header(symbols) == (number, config)


def test_noise_is_never_a_header():
    rng = np.random.default_rng(0)
    assert not any(read_header(noise(rng, 256)) for _ in range(2000))


@pytest.mark.parametrize(("number", "config"), [(-1, 0), (2**32, 0), (0, 2**16)])
def test_numbers_that_do_not_fit_are_refused(number, config):
    with pytest.raises(ValueError, match="number must be from 0"):
        header_symbols(number, config, 256)


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_payload_is_uniform_and_differs_by_seed_and_number(modulation):
    format = FrameFormat(Waveform(modulation=modulation))
    labels, size = payload(format, 1, 5), len(format.waveform.constellation.points)
    expected = labels.size / size
    assert abs(np.bincount(labels.ravel(), minlength=size) - expected).max() < 5 * expected**0.5
    for other in (payload(format, 2, 5), payload(format, 1, 6)):
        assert np.mean(labels == other) == pytest.approx(1 / size, abs=0.03)


@pytest.mark.parametrize("waveform", [Waveform(), Waveform(n=16, cp=48)])
@pytest.mark.parametrize("oversample", [1, 2, 3])
def test_a_frame_has_its_stated_length_power_and_papr(waveform, oversample):
    format = FrameFormat(waveform, oversample=oversample)
    frame = build_frame(format, 1, 0)
    assert (len(frame.samples), frame.samples.dtype) == (format.samples, np.complex64)
    assert np.mean(abs(frame.samples) ** 2) == pytest.approx(1, abs=0.02)
    assert format.data_fraction >= 0.8
    power = (
        abs(frame.samples[(format.training.length + waveform.cp) * oversample :][: 8 * waveform.n * oversample]) ** 2
    )
    assert frame.papr_dac_db[0] == pytest.approx(10 * np.log10(power.max() / power.mean()), abs=1e-3)


def test_pulses_stay_in_their_band_and_do_not_interfere():
    symbols = noise(np.random.default_rng(0), 4096)
    spectrum = abs(np.fft.fft(shape(symbols, 2) * np.hanning(8192))) ** 2
    assert spectrum[abs(np.fft.fftfreq(8192, 0.5)) > 0.67].sum() < 1e-4 * spectrum.sum()
    taps = pulse(np.arange(-32, 33) / 4)
    error = np.convolve(taps, taps) / 4 - matched_response(np.arange(-64, 65) / 4)
    assert 10 * np.log10(np.sum(error**2) / 4) < -45


def test_version_1_of_the_on_air_format_has_not_changed():
    """Recordings must stay readable: a change needs a new FRAME_VERSION, and a reader for the old one."""
    samples = build_frame(FrameFormat(Waveform("sc", modulation="16qam"), 2), 3, 70000, 9).samples
    signs = np.rint(samples.view(np.float32) * 3.3).astype(np.int8)
    assert hashlib.sha256(signs).hexdigest()[:16] == "10286d28626ad1af"
