"""`testbed.read_frames` and `decode --dump`, on a recording whose format changes and which loses two frames."""

import errno
import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import testbed
from drivers.emulator import EmulatorRadio
from dsp.frame.build import build_frame
from testbed.recording import Recorder
from testbed.recording.dump import mat, writer
from testbed.runlog.scoring import true_paths
from testbed.scenario import from_toml, load_scenario, with_changes
from tests.dsp.condition.air import noise
from tests.testbed.recording.support import change_samples, counts, decode, gocdm

ROOT = Path(__file__).parents[3]
FIRST = load_scenario("loopback", {"channel.ebn0_db": 22, "waveform.data_blocks": 6, "receiver.detector": "ep"})
OTHER_FORMAT = {"kind": "otfs", "n": 16, "data_blocks": 9, "modulation": "16qam", "pilot_fraction": 0.125}
SECOND = with_changes(FIRST, {"waveform": OTHER_FORMAT, "channel.profile": "awgn"})
SCENARIOS, SENT = {0: FIRST, 1: SECOND}, {0: (0, 5), 1: (5, 3)}
LOST, RECEIVED = [1, 2], [0, 3, 4, 5, 6, 7]

pytestmark = pytest.mark.filterwarnings("ignore:.*frames of .* were lost")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    recorder = Recorder(tmp_path_factory.mktemp("run") / "recording", FIRST)
    recorder.configure(1, SECOND)
    radio = EmulatorRadio(FIRST.seed, FIRST.radio_rate_hz)
    for config, (first, count) in SENT.items():
        scenario = SCENARIOS[config]
        for number in range(first, first + count):
            radio.set(true_paths(scenario, number), scenario.noise_variance(), scenario.impairments)
            radio.write(
                build_frame(scenario.frame_format(), scenario.seed, number, config).samples * (number not in LOST)
            )
    radio.write(np.zeros(1000, np.complex64))
    radio.drain()
    recorder.write(radio.read().samples)
    recorder.close(SENT)
    return recorder.path


def assert_is_noise(residual, blocks, noise_variance, scenario):
    """What the model leaves is as strong as the emulator's noise, and as RX says."""
    power = np.mean(abs(residual) ** 2)
    assert 0.5 < power / scenario.noise_variance() < 2 and 0.5 < power / np.mean(noise_variance) < 2
    assert power < 0.05 * np.mean(abs(blocks) ** 2)


def test_blocks_are_the_channel_times_what_was_sent_plus_noise(recording):
    frames = list(testbed.read_frames(recording.parent))
    assert [frame.number for frame in frames] == RECEIVED
    assert [frame.waveform.kind for frame in frames] == ["gocdm"] * 3 + ["otfs"] * 3
    for frame in frames:
        sent = frame.waveform.modulate(frame.sent_symbols)
        residual = frame.blocks - np.array([frame.channel.matrix(b) @ block for b, block in enumerate(sent)])
        assert_is_noise(residual, frame.blocks, frame.channel.noise_variance, frame.scenario)
        assert frame.symbols.shape == frame.variances.shape == frame.labels.shape == frame.blocks.shape
        assert frame.prior.known.mean() == frame.scenario.waveform.pilot_fraction


def test_lost_frames_are_listed_and_warned_of_and_the_counts_are_those_of_decode(recording, tmp_path):
    frames = testbed.read_frames(recording, changes={"receiver.detector": "mmse"})
    with pytest.warns(UserWarning, match="2 of 8 frames") as caught:
        snrs_db = [frame.snr_db for frame in frames]
    assert caught[0].filename == __file__
    assert frames.lost == [(range(1, 3), 0, "missed")]
    summary = decode(recording, "--set", "receiver.detector=mmse", "--out", tmp_path)
    assert counts(frames.summary) == counts(summary)
    np.testing.assert_allclose(snrs_db, testbed.read_run(tmp_path).frames["snr_db"][RECEIVED], rtol=1e-5)


def test_writing_to_a_frame_does_not_reach_the_next(recording):
    untouched = [frame.labels for frame in testbed.read_frames(recording)]
    for frame, labels in zip(testbed.read_frames(recording), untouched, strict=True):
        np.testing.assert_array_equal(frame.labels, labels)
        frame.prior.variance[...] = frame.blocks[...] = frame.sent[...] = 0


def test_a_raw_capture_needs_its_scenario_and_another_seed_leaves_the_sent_labels_unknown(recording, tmp_path):
    raw = shutil.copy(recording.with_suffix(".sigmf-data"), tmp_path / "capture.bin")
    with pytest.raises(testbed.InputError, match="sample type"):
        testbed.read_frames(raw, FIRST)
    with testbed.read_frames(raw, FIRST, datatype="cf32", rate_hz=FIRST.radio_rate_hz) as frames:
        assert next(frames).number == 0
    assert list(frames) == []
    with pytest.warns(UserWarning, match="seed"):
        assert [frame.sent for frame in testbed.read_frames(recording, changes={"seed": 9})][3:] == [None] * 3


@pytest.fixture(scope="module")
def dumps(recording):
    paths = {suffix: recording.with_name(f"frames{suffix}") for suffix in (".npz", ".mat")}
    for path in paths.values():
        assert decode(recording, "--dump", path)["dump"] == {"file": str(path), "frames": 6, "frames_lost": 2}
    return paths


def test_the_equation_holds_in_the_dump_by_itself(dumps):
    dump = dict(np.load(dumps[".npz"]))
    assert dump["blocks"].shape == (6, 9, 256) and len(set(dump["taps"])) > 1
    assert (dump["number"].tolist(), dump["lost_number"].tolist()) == (RECEIVED, LOST)
    assert (dump["waveform"].tolist(), dump["lost_status"].tolist()) == (["gocdm", "otfs"], ["missed"] * 2)
    assert from_toml(dump["scenario"].item()) == FIRST and json.loads(dump["summary"].item())["frames_sent"] == 8
    for index, kind in enumerate(dump["waveform_index"]):
        count, length = dump["data_blocks"][index], dump["block_length"][index]
        symbols = dump["points"][kind][dump["sent"][index, :count, :length]]
        sent = symbols @ dump["transform"][kind, :length, :length].T
        np.testing.assert_array_equal(symbols, dump["sent_symbols"][index, :count, :length])
        np.testing.assert_allclose(sent, dump["sent_blocks"][index, :count, :length], atol=1e-4)
        delayed = np.stack([np.roll(sent, delay, axis=1) for delay in dump["delays"][index]], axis=1)
        blocks = dump["blocks"][index, :count, :length]
        residual = blocks - (dump["gains"][index, :count, :, :length] * delayed).sum(axis=1)
        assert_is_noise(residual, blocks, dump["noise_variance"][index, :count], SCENARIOS[dump["config"][index]])


def test_the_mat_file_holds_the_same(dumps):
    from_mat, from_npz = loadmat(dumps[".mat"]), np.load(dumps[".npz"])
    assert {name for name in from_mat if not name.startswith("__")} == set(from_npz)
    for name, array in from_npz.items():
        if array.dtype.kind != "U":
            np.testing.assert_array_equal(from_mat[name], array[:, None] if array.ndim == 1 else array)
    assert [kind.strip() for kind in from_mat["waveform"]] == ["gocdm", "otfs"]


def test_the_manual_lists_every_array(dumps):
    manual = (ROOT / "docs" / "recordings.md").read_text().partition("### The dump")[2].partition("```")[0]
    listed = {name for cell in re.findall(r"^\| (`.*?) \|", manual, re.MULTILINE) for name in re.findall(r"\w+", cell)}
    assert listed == set(np.load(dumps[".npz"]))


def test_a_dump_replaces_nothing_unasked_and_never_its_recording(recording, tmp_path):
    path = tmp_path / "taken.npz"
    np.savez(path, rx=np.fromfile(recording.with_suffix(".sigmf-data"), "<c8"))
    before = path.read_bytes()
    assert "--overwrite" in gocdm("decode", recording, "--dump", path, status=2).stderr
    assert "recording itself" in gocdm("decode", path, "--dump", path, "--overwrite", status=2).stderr
    assert ".npz for NumPy" in gocdm("decode", recording, "--dump", tmp_path / "a.csv", status=2).stderr
    assert path.read_bytes() == before
    gocdm("decode", recording, "--dump", path, "--overwrite", "--dump-frames", "2-4")
    assert (np.load(path)["number"].tolist(), np.load(path)["lost_number"].tolist()) == ([3, 4], [2])


@pytest.mark.parametrize(
    ("fault", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left on device"), 3)]
)
def test_a_dump_that_is_cut_short_leaves_the_old_one(recording, tmp_path, monkeypatch, fault, status):
    def write_half(path, arrays):
        path.write_bytes(b"half")
        raise fault

    monkeypatch.setattr(writer, "write_npz", write_half)
    (tmp_path / "a.npz").write_bytes(b"old")
    gocdm("decode", recording, "--dump", tmp_path / "a.npz", "--overwrite", status=status)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a.npz": b"old"}


def test_a_mat_file_that_would_be_too_large_names_the_frames_that_fit(recording, dumps, tmp_path, monkeypatch):
    monkeypatch.setattr(mat, "MOST_VARIABLE_BYTES", np.load(dumps[".npz"])["transform"].nbytes - 1)
    message = gocdm("decode", recording, "--dump", tmp_path / "a.mat", status=2).stderr
    assert "--dump-frames 0-4" in message and not list(tmp_path.iterdir())
    assert decode(recording, "--dump", tmp_path / "a.mat", "--dump-frames", "0-4")["dump"]["frames"] == 3


def test_the_example_finds_that_one_tap_suffices_only_without_doppler(tmp_path, monkeypatch, capsys):
    def errors(doppler_hz):
        path = tmp_path / f"{doppler_hz}.sigmf-meta"
        gocdm("export", "loopback", path, "--set", "run.frames=2", "--set", "waveform.data_blocks=6")

        def two_paths(samples):
            turn = np.exp(2j * np.pi * doppler_hz / FIRST.radio_rate_hz * np.arange(len(samples)))
            return (
                samples * turn + 0.7 * np.roll(samples, 3 * FIRST.waveform.oversample) / turn + noise(len(samples), -30)
            )

        change_samples(path, two_paths)
        monkeypatch.setattr(sys, "argv", ["offline_study.py", str(path)])
        runpy.run_path(str(ROOT / "examples" / "offline_study.py"), run_name="__main__")
        output = capsys.readouterr().out
        assert "2 frames received, 0 missed" in output
        return [int(count) for count in re.findall(r"(\d+) of \d+ bits wrong", output)]

    assert errors(0) == [0, 0]
    receiver, one_tap = errors(1000)
    assert receiver == 0 and one_tap > 100
