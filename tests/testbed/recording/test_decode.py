"""`gocdm export` and `gocdm decode`, as a user runs them."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from dsp.frame.build import build_frame
from testbed.runlog.reader import read_run
from testbed.scenario import load_scenario
from tests.dsp.condition.air import noise
from tests.testbed.recording.support import counts, decode, gocdm

FRAMES = 6
SCENARIO = load_scenario("loopback")
FRAME_SAMPLES = SCENARIO.frame_format().samples


def samples_of(path):
    return np.fromfile(path.with_suffix(".sigmf-data"), "<c8")


def replace_samples(path, samples):
    samples.astype("<c8").tofile(path.with_suffix(".sigmf-data"))


def replace_fields(path, fields, keep=True):
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"global": document["global"] | fields} if keep else {"global": fields}))


@pytest.fixture
def exported(tmp_path):
    path = tmp_path / "trial é.sigmf-meta"
    gocdm("export", "loopback", path, "--set", f"run.frames={FRAMES}")
    return path


def test_an_export_is_valid_sigmf_with_the_frames_as_tx_makes_them(exported):
    recording = sigmf.fromfile(exported)
    recording.validate()
    frames = [build_frame(SCENARIO.frame_format(), SCENARIO.seed, number).samples for number in range(FRAMES)]
    np.testing.assert_array_equal(recording.read_samples(), np.concatenate(frames))
    assert (recording.datatype, recording.sample_rate) == ("cf32_le", 1e6)
    marks = [(mark["gocdm:frame"], mark["core:sample_start"]) for mark in recording.get_annotations()]
    assert marks == [(number, number * FRAME_SAMPLES) for number in range(FRAMES)]


def test_an_export_replaces_nothing_unasked(exported):
    assert "already exists" in gocdm("export", "loopback", exported, "--set", "run.frames=1", status=2).stderr
    assert len(samples_of(exported)) == FRAMES * FRAME_SAMPLES
    gocdm("export", "loopback", exported, "--set", "run.frames=1", "--overwrite")
    assert len(samples_of(exported)) == FRAME_SAMPLES


def test_an_export_that_cannot_fit_is_refused_at_once(tmp_path):
    arguments = ("--set", "run.frames=4e9", "--set", "waveform.data_blocks=256")
    assert "GB free" in gocdm("export", "loopback", tmp_path / "a.sigmf-meta", *arguments, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_an_export_decodes_by_itself_into_a_run_folder(exported, tmp_path):
    summary = decode(exported, "--out", tmp_path / "run")
    assert counts(summary) == (FRAMES, FRAMES, 0, 0)
    assert (summary["bits"], summary["samples"]) == (FRAMES * SCENARIO.frame_format().bits, FRAMES * FRAME_SAMPLES)
    assert summary["warnings"] == []
    assert json.loads((tmp_path / "run" / "summary.json").read_text()) == summary
    assert list(read_run(tmp_path / "run").frames["frame"]) == list(range(FRAMES))
    assert "already holds" in gocdm("decode", exported, "--out", tmp_path / "run", status=2).stderr


def test_someone_elses_channel_under_our_metadata(exported):
    """Noise before and after, an echo, a DC offset and a 20 kHz carrier offset, at a level far from ours."""
    sent = np.pad(samples_of(exported), (7777, 5000))
    heard = np.convolve(sent, [1, 0, 0.4j]) * np.exp(2j * np.pi * 0.02 * np.arange(len(sent) + 2))
    replace_samples(exported, 1e-3 * (heard + 0.3 + noise(len(heard), -22)))
    assert counts(decode(exported)) == (FRAMES, FRAMES, 0, 0)


def test_metadata_with_only_a_type_and_a_rate_needs_a_scenario(exported):
    replace_fields(exported, {"core:datatype": "cf32_le", "core:sample_rate": 1e6}, keep=False)
    assert "--scenario" in gocdm("decode", exported, status=2).stderr
    assert counts(decode(exported, "--scenario", "loopback")) == (None, FRAMES, 0, 0)
    assert "15.36 MS/s" in gocdm("decode", exported, "--scenario", "eva", status=2).stderr


def test_raw_iq_with_a_stated_type_and_rate(exported, tmp_path):
    np.rint(samples_of(exported).view("<f4") * 4000).astype(">i2").tofile(raw := tmp_path / "capture.bin")
    arguments = (raw, "--scenario", "loopback", "--datatype", "ci16_be", "--rate")
    assert counts(decode(*arguments, "1 MHz")) == (None, FRAMES, 0, 0)
    assert "frames appear if the sample rate is 1 MS/s, not 2 MS/s" in gocdm("decode", *arguments, "2e6").stderr


@pytest.mark.parametrize("is_ours", [True, False])
def test_a_frame_cut_by_the_end_of_the_file_is_missed(exported, is_ours):
    replace_samples(exported, samples_of(exported)[: int(3.5 * FRAME_SAMPLES)])
    if not is_ours:
        replace_fields(exported, {"core:datatype": "cf32_le"}, keep=False)
    summary = decode(exported, "--scenario", "loopback")
    assert counts(summary) == ((FRAMES, 3, 3, 0) if is_ours else (None, 3, 1, 0))
    assert ("truncated" if is_ours else "does not state its sample rate") in summary["warnings"][0]


@pytest.mark.parametrize("damage", ["removed", "zeros inserted", "not finite"])
def test_damage_inside_a_frame_costs_that_frame_only(exported, damage):
    samples = samples_of(exported) + noise(FRAMES * FRAME_SAMPLES, -25)
    before, middle, after = np.split(samples, [int(2.4 * FRAME_SAMPLES), int(2.6 * FRAME_SAMPLES)])
    middle = {"removed": [], "zeros inserted": np.pad(middle, (3000, 0)), "not finite": middle * np.nan}[damage]
    replace_samples(exported, np.concatenate((before, middle, after)))
    assert counts(decode(exported)) == (FRAMES, FRAMES - 1, 1, 0)


def test_pure_noise_gives_no_frames(exported):
    replace_samples(exported, noise(500_000, 0))
    summary = decode(exported)
    assert (counts(summary), summary["ber"]) == ((FRAMES, 0, FRAMES, 0), None)
    assert "no whole frame was found" in summary["warnings"][0]
    failed = gocdm("decode", exported, "--set", "expect.ber_below=0.1", status=1)
    assert "expect.ber_below" in failed.output


def test_a_file_played_twice_no_longer_claims_to_know_what_was_sent(exported):
    replace_samples(exported, np.tile(samples_of(exported), 2))
    assert counts(decode(exported)) == (None, 2 * FRAMES, 0, 0)


def test_another_seed_scores_a_coin_toss(exported):
    assert decode(exported, "--set", "seed=99")["ber"] == pytest.approx(0.5, abs=0.01)


def test_workers_give_the_same_counts(exported):
    replace_samples(exported, samples_of(exported) + noise(FRAMES * FRAME_SAMPLES, -7))
    alone = counts(decode(exported))
    assert alone[-1] > 100
    assert counts(decode(exported, "--set", "receiver.workers=2")) == alone


def test_an_export_is_not_decoded_with_paths_that_it_never_met(tmp_path):
    gocdm("export", "eva", path := tmp_path / "a", "--set", "run.frames=2", "--set", "receiver.csi=injected")
    summary = decode(path)
    assert counts(summary) == (2, 2, 0, 0)
    assert "estimated, not injected" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"gocdm:frame_version": 4}, "frame format version 4, and this release reads up to version 3"),
        ({"gocdm:format_version": 2, "gocdm:sent": "new"}, "metadata format version 2"),
        ({"gocdm:sent": [{"config": 0}]}, "damaged gocdm fields"),
        ({"gocdm:sent": [{"config": 0, "first_frame": 0, "frames": -1}]}, "out of range"),
        ({"gocdm:sent": [{"config": 0, "first_frame": 0, "frames": 10**9}]}, "1000000000 frames in"),
        ({"gocdm:configurations": [{"config": 0, "scenario": "seed = -4"}]}, "scenario stored in"),
        ({"core:datatype": "ri16_le"}, "real-valued"),
    ],
)
def test_metadata_that_we_cannot_honour_is_refused(exported, fields, cause):
    replace_fields(exported, fields)
    assert cause in gocdm("decode", exported, status=2).stderr


def test_a_recording_from_release_0_1_still_decodes():
    """A run of three short frames over EVA, the last with injected paths and OCDM. Never make it anew."""
    summary = decode(Path(__file__).with_name("release-0.1.sigmf-meta"))
    assert counts(summary) == (3, 3, 0, 0)
    assert summary["configurations"][1]["changes"]["receiver.csi"] == "injected"
