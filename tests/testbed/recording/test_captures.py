"""`gocdm decode` on captures as people really get them."""

import json

import numpy as np
import pytest

from testbed.runlog.reader import read_run
from tests.dsp.condition.air import FORMAT, capture, frames, noise
from tests.testbed.recording.support import counts, decode, gocdm

LINK = (
    "--scenario",
    "loopback",
    "--set",
    "waveform.oversample=2",
    "--set",
    "waveform.data_blocks=8",
    "--set",
    "waveform.pilot_fraction=0",
)
SENT = frames(range(6))
CLEAN = (None, 6, 0, 0)


@pytest.fixture
def save(tmp_path):
    def save(values, rate_hz=2e6, datatype="cf32_le", captures=(), **fields):
        values.tofile(tmp_path / "a.sigmf-data")
        fields = {
            f"core:{key}": value for key, value in (fields | {"datatype": datatype, "sample_rate": rate_hz}).items()
        }
        (path := tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": list(captures)}))
        return path

    return save


def codes(samples, rms, dtype, zero=0):
    return np.rint(samples.view(np.float32) * rms + zero).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def said(summary):
    return " ".join(summary["warnings"])


def test_a_signal_that_is_searched_for_is_reported_and_timed_as_it_was_captured(save, tmp_path):
    summary = decode(save(capture(SENT, 10e6, -3e6, swapped=True), 10e6), *LINK, "--out", tmp_path / "run")
    assert counts(summary) == CLEAN
    assert "I and Q are swapped" in said(summary) and "offset of -3 MHz" in said(summary)
    assert (summary["capture"]["sample_rate_hz"], summary["capture"]["iq_swapped"]) == (10e6, True)
    rows = read_run(tmp_path / "run").frames
    np.testing.assert_allclose(rows["carrier_offset_hz"], -3e6, atol=30)
    np.testing.assert_allclose(rows["time_s"], (1000 + np.arange(6) * FORMAT.samples) / 2e6, atol=2e-6)


def test_the_centre_frequency_or_an_option_picks_one_of_two_signals(save):
    both = capture(SENT, 8e6, 2e6) + capture(frames(range(6), seed=2), 8e6, 0, snr_db=60)
    path = save(both, 8e6, captures=[{"core:sample_start": 0, "core:frequency": 913e6}])
    for option in (("--set", "radio.frequency_hz=915e6"), ("--offset", "2 MHz")):
        summary = decode(path, *LINK, *option)
        assert (counts(summary), summary["warnings"]) == (CLEAN, [])
    assert "outside" in gocdm("decode", path, *LINK, "--offset", "5e6", status=2).stderr


def test_a_capture_that_was_retuned_loses_no_frame(save):
    first, second = capture(frames(range(3)), 8e6, 2e6), capture(frames(range(3, 6)), 8e6, -1e6)
    captures = [{"core:sample_start": at, "core:frequency": hz} for at, hz in ((0, 913e6), (len(first), 916e6))]
    path = save(np.r_[first, second], 8e6, captures=captures)
    assert counts(decode(path, *LINK, "--set", "radio.frequency_hz=915e6")) == CLEAN


def test_a_rate_that_takes_off_the_signals_edges_is_warned_of(save):
    assert "takes off its edges" in said(decode(save(capture(SENT, 1.1e6), 1.1e6), *LINK))


def test_a_fade_in_a_looped_file_fails_the_expectation(save, tmp_path):
    numbers = [None if 7 <= slot < 28 else slot % 10 for slot in range(40)]
    options = ("--set", "expect.frames_missed_below=2", "--out", tmp_path / "run")
    summary = decode(save(capture(frames(numbers))), *LINK, *options, status=1)
    assert counts(summary) == (None, 19, 21, 0)
    assert "frame numbers repeat" in said(summary) and "long stretches hold no frames" in said(summary)
    assert list(read_run(tmp_path / "run").frames["frame"]) == list(range(10)) * 4


def test_a_loop_heard_from_its_middle_under_the_exports_metadata_misses_nothing(tmp_path):
    gocdm("export", *LINK[1:], "--set", "run.frames=6", path := tmp_path / "a.sigmf-meta")
    capture(frames([4, 5, 0, 1, 2, 3, 4, 5, 0])).tofile(path.with_suffix(".sigmf-data"))
    assert counts(decode(path)) == (None, 9, 0, 0)


def test_silence_at_either_end_is_warned_of(save):
    warnings = said(decode(save(capture(frames([None] * 4 + [0, 1, 2, 3] + [None] * 12), pad=0)), *LINK))
    assert "(20% of the stream) hold no frames" in warnings and "about 12 more were missed" in warnings


@pytest.mark.parametrize(
    ("values", "datatype", "warning"),
    [
        (codes(capture(SENT), 30, np.int8), "ci8", None),
        (codes(capture(SENT, snr_db=3), 20, np.uint8, 127.5), "cu8", None),
        (codes(capture(SENT), 90, np.uint8, 127.5), "cu8", "is clipped"),
        (codes(capture(SENT), 1500, np.int16).clip(-2048, 2047), "ci16_le", "is clipped"),
        (capture(SENT).view(np.float32).clip(-1, 1), "cf32_le", "is clipped"),
        (codes(capture(SENT), 30, np.int8), "cu8", "add --datatype ci8"),
        (codes(capture(SENT), 5, np.uint8, 127.5), "ci8", "add --datatype cu8"),
        (codes(capture(SENT), 4000, np.int16), "cu16_le", "add --datatype ci16_le"),
        (codes(capture(SENT), 4000, np.int16), "ci16_be", "add --datatype ci16_le"),
        (codes(capture(SENT), 4000, np.int16), "cf32_le", "add --datatype ci16_le"),
        (codes(capture(SENT), 30, np.int8), "ci16_le", "add --datatype ci8"),
        (capture(SENT).real.astype(np.complex64), "cf32_le", "dead or a copy"),
        (capture(SENT), "ci16_le", "add --datatype cf32_le"),
        (np.r_[np.zeros(6, np.uint8), capture(SENT).view(np.uint8)[:-6]], "cf32_le", "header of an unknown kind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_clipping_and_a_wrong_type_are_named_and_a_right_one_is_not(save, values, datatype, warning):
    about_samples = [each for each in decode(save(values, datatype=datatype), *LINK)["warnings"] if "MP" not in each]
    assert any(warning in each for each in about_samples) if warning else not about_samples


@pytest.mark.parametrize(
    ("key", "warning"),
    [
        ("seed=2", "not TX's"),
        ("waveform.kind=ofdm", "not TX's"),
        ("waveform.modulation=16qam", "not TX's"),
        ("waveform.data_blocks=5", "waveform.data_blocks = 8"),
        ("waveform.cp=128", "no pilot of this scenario"),
        ("waveform.sample_rate_hz=8e5", "set waveform.sample_rate_hz to TX's 1 MS/s"),
    ],
)
def test_a_wrong_scenario_is_named(save, key, warning):
    assert warning in said(decode(save(capture(SENT)), *LINK, "--set", key))


def with_gaps(samples):
    return np.concatenate([np.pad(samples[at : at + 4096], (0, 300)) for at in range(0, len(samples), 4096)])


@pytest.mark.parametrize(
    ("make", "rate_hz", "options", "cause"),
    [
        (lambda: noise(100_000, -30), 2e6, (), "noise only, at -30 dBFS"),
        (lambda: capture(SENT, 2.4e6), 2e6, (), "sample rate is 2.4 MS/s, not 2 MS/s: decode with --rate"),
        (lambda: capture(SENT), 8e6, (), "sample rate is 2 MS/s, not 8 MS/s"),
        (lambda: capture(SENT, 8e6, 2e6), 8e6, ("--offset", "-1e6"), "lie 2 MHz from the centre, too large an offset"),
        (lambda: capture(SENT, 2.004e6), 2e6, (), "ppm out, so check the sample rate"),
        (lambda: capture(SENT)[:500], 2e6, (), "fewer than one frame"),
        (lambda: capture(with_gaps(SENT)), 2e6, (), "were cut"),
    ],
)
def test_the_cause_of_no_frames_is_named(save, make, rate_hz, options, cause):
    summary = decode(save(make().astype(np.complex64), rate_hz), *LINK, *options)
    assert summary["frames_received"] == 0 and cause in said(summary)


def test_the_channel_that_holds_the_frames_is_named_and_can_be_chosen(save):
    heard = capture(SENT)
    path = save(np.c_[noise(len(heard), 0), heard].astype(np.complex64), num_channels=2)
    assert "add --channel 1" in said(decode(path, *LINK))
    assert counts(decode(path, *LINK, "--channel", 1)) == CLEAN
