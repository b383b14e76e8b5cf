import hashlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp import Waveform
from dsp.constellations import MODULATIONS
from dsp.frame.build import build_frame
from dsp.frame.header import Header, header_symbols
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import payload
from dsp.frame.pilots import pilots
from dsp.frame.pulse import matched_response, pulse, shape
from dsp.sync.viterbi import read_header
from dsp.waveforms import WAVEFORMS


def noise(rng, count):
    return rng.normal(0, 0.5**0.5, 2 * count).astype(np.float32).view(np.complex64)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(0, 2**16 - 1), st.sampled_from([256, 1024]))
def test_header_survives_noise_as_strong_as_itself(number, config, length):
    symbols = header_symbols(Header(number, config), length) + 0.9 * noise(np.random.default_rng(number), length)
    assert read_header(symbols, likeliest=2) == Header(number, config)


@settings(derandomize=True, deadline=None)
@given(*(st.integers(0, most) for most in (2**32 - 1, 2**16 - 1, 8192, 4092, 4092)))
def test_a_header_of_format_2_survives_noise_of_half_its_power(number, config, pilots, layout, seed):
    header = Header(number, config, pilots, layout, seed)
    assert read_header(header_symbols(header, 256) + 0.7 * noise(np.random.default_rng(number), 256)) == header


def test_noise_is_never_a_header():
    rng = np.random.default_rng(0)
    assert not any(read_header(noise(rng, 256)) for _ in range(2000))


@pytest.mark.parametrize(("number", "config"), [(-1, 0), (2**32, 0), (0, 2**16)])
def test_numbers_that_do_not_fit_are_refused(number, config):
    with pytest.raises(ValueError, match="number must be from 0"):
        Header(number, config)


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


def test_version_2_of_the_on_air_format_has_not_changed():
    samples = build_frame(FrameFormat(Waveform("sc", modulation="16qam"), 2, 1, 0.1), 3, 70000, 9).samples
    signs = np.rint(samples.view(np.float32) * 3.3).astype(np.int8)
    assert hashlib.sha256(signs).hexdigest()[:16] == "2857ea5fa645b7ba"


@pytest.mark.parametrize(
    ("fraction", "length", "count"), [(0.125, 256, 32), (0.1, 97, 10), (1e-6, 256, 1), (0.5, 21, 10)]
)
def test_pilots_take_the_place_of_payload_evenly_and_leave_the_rest(fraction, length, count):
    plain = FrameFormat(Waveform("gocdm", 1, length, 8, "8psk"), 6)
    format = replace(plain, pilot_fraction=fraction)
    known = pilots(format).prior.known
    assert (format.pilots, format.version, format.bits) == (count, 2, 6 * (length - count) * 3)
    assert (known.sum(axis=1) == count).all() and (known[0] != known[1]).any()
    assert all(np.diff(np.flatnonzero(block), prepend=-1).max() < 2 * length / count + 1 for block in known)
    for seed, number in ((1, 0), (2, 9)):
        labels = payload(format, seed, number)
        np.testing.assert_array_equal(labels[~known], payload(plain, seed, number)[~known])
        np.testing.assert_array_equal(
            format.waveform.constellation.map(labels)[known], pilots(format).prior.mean[known]
        )


@pytest.mark.parametrize("kind", WAVEFORMS)
def test_pilots_leave_power_and_papr_as_they_are(kind):
    plain = FrameFormat(Waveform(kind, modulation="16qam"), 2000)
    without, with_pilots = (build_frame(replace(plain, pilot_fraction=share), 1, 0) for share in (0, 0.25))
    assert np.mean(abs(with_pilots.samples) ** 2) == pytest.approx(1, abs=0.01)
    assert with_pilots.papr_db.mean() == pytest.approx(without.papr_db.mean(), abs=0.1)


@pytest.mark.parametrize("fraction", [-0.1, 0.6, np.nan])
def test_a_share_of_pilots_that_cannot_be_sent_is_refused(fraction):
    with pytest.raises(ValueError, match="pilot_fraction must be from 0 to"):
        FrameFormat(pilot_fraction=fraction)
