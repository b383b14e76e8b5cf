"""`gocdm export` to the files that transmit tools play."""

import json

import numpy as np
import pytest
import sigmf
from scipy import signal
from scipy.io import wavfile

from tests.dsp.condition.air import FORMAT, frames
from tests.testbed.recording.support import counts, decode, gocdm

LINK = (
    "loopback",
    "--set",
    "waveform.oversample=2",
    "--set",
    "waveform.data_blocks=8",
    "--set",
    "run.frames=3",
    "--set",
    "waveform.pilot_fraction=0",
)
SCALED = frames(range(3)).view(np.float32) * 10 ** (-12 / 20)


@pytest.mark.parametrize(
    ("name", "options", "stored", "dtype"),
    [
        ("a.cs8", (), "a.cs8", "i1"),
        ("a.C16", (), "a.C16", "<i2"),
        ("a.bin", ("--datatype", "ci8"), "a.bin", "i1"),
        ("a.sigmf-meta", ("--datatype", "ci16"), "a.sigmf-data", "<i2"),
    ],
)
def test_integers_are_scaled_as_tx_scales_them_and_decode_by_themselves(tmp_path, name, options, stored, dtype):
    gocdm("export", *LINK, tmp_path / name, *options)
    np.testing.assert_allclose(np.fromfile(tmp_path / stored, dtype), SCALED * -np.iinfo(dtype).min, atol=0.51)
    summary = decode(tmp_path / name)
    assert (counts(summary), summary["warnings"]) == ((3, 3, 0, 0), [])
    assert "already exists" in gocdm("export", *LINK, tmp_path / name, *options, status=2).stderr


@pytest.mark.parametrize(("options", "scale"), [((), 2**15), (("--datatype", "cf32"), 1)])
def test_wav(tmp_path, options, scale):
    gocdm("export", *LINK, path := tmp_path / "a.wav", *options)
    rate_hz, pairs = wavfile.read(path)
    assert rate_hz == 2e6
    np.testing.assert_allclose(pairs.ravel() / scale, SCALED, atol=2**-15)
    assert counts(decode(path)) == (3, 3, 0, 0)


def test_another_rate(tmp_path):
    gocdm("export", *LINK, path := tmp_path / "a.sigmf-meta", "--rate", "8 MS/s")
    recording = sigmf.fromfile(path)
    recording.validate()
    expected = signal.resample_poly(frames(range(3)), 4, 1, window=("kaiser", 8))
    np.testing.assert_allclose(recording.read_samples(), expected, atol=0.02)
    assert [mark["core:sample_start"] for mark in recording.get_annotations()] == [
        4 * FORMAT.samples * n for n in range(3)
    ]
    assert counts(decode(path)) == (3, 3, 0, 0)


def test_clipping_is_counted_and_does_not_wrap(tmp_path):
    result = gocdm("export", *LINK, path := tmp_path / "a.cs8", "--set", "radio.backoff_db=3", "--json")
    parts = SCALED * 10 ** (9 / 20)
    assert json.loads(result.stdout)["clipped_samples"] == (np.abs(parts) > 1).reshape(-1, 2).any(axis=1).sum()
    assert "raise radio.backoff_db" in result.stderr
    np.testing.assert_allclose(np.fromfile(path, "i1"), (parts * 128).clip(-128, 127), atol=0.51)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.cs8", ("--datatype", "ci16"), "a name for ci8"),
        ("a.wav", ("--datatype", "ci8"), "WAV cannot hold ci8"),
        ("a.wav", ("--rate", "2000000.5"), "whole number"),
        ("a.wav", ("--set", "run.frames=1e6"), "4 GB"),
        ("a.cs8", ("--rate", "5e5"), "cannot hold"),
        ("a.bin", ("--datatype", "ci24"), "no type ci24_le"),
    ],
)
def test_what_cannot_be_written_is_refused_and_leaves_nothing(tmp_path, name, options, cause):
    assert cause in gocdm("export", *LINK, tmp_path / name, *options, status=2).stderr
    assert not list(tmp_path.iterdir())
