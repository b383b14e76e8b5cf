"""Wideband and measured channels under a scenario: their level, their place in the file, and saving them."""

import json
from contextlib import closing

import h5py
import numpy as np
import pytest
import soundfile
import uwa_channels as peer
from typer.testing import CliRunner

from dsp.frame.build import build_frame
from testbed.channel.stream import ScenarioChannel
from testbed.cli import app
from testbed.scenario import load_scenario, with_changes
from tests.drivers.measured.files import fading_taps, save, watermark
from tests.dsp.channel.streams import power_db, white
from tests.testbed.link.support import sets

SHORT = "waveform.data_blocks=8"


def gocdm(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def heard_frames(scenario, count, warnings=None):
    """The same frame each time."""
    sent = build_frame(scenario.frame_format(), 1, 0).samples
    with closing(ScenarioChannel(scenario, [].append if warnings is None else warnings.append)) as channel:
        return np.concatenate([channel.pass_frame(n, sent, is_last=n == count - 1) for n in range(count)])


def through(folder, name, *keys, options=()):
    """The summary of an export through its channel."""
    folder.mkdir()
    gocdm("export", name, folder / "heard", "--channel", *sets(*keys))
    return gocdm("decode", folder / "heard.sigmf-meta", "--out", folder / "run", *options)


@pytest.mark.parametrize("scale", [1e-6, 3e4])
def test_ebn0_refers_to_the_mean_power_that_the_signal_arrives_with(tmp_path, scale):
    path = save(tmp_path / "c.mat", watermark(h=scale * fading_taps(8.66)))
    noisy = load_scenario("underwater", {"channel.replay": path, "channel.carrier_hz": 25e3, "channel.ebn0_db": 5})
    signal = heard_frames(with_changes(noisy, {"channel.ebn0_db": None}), 4)[: 4 * noisy.frame_format().samples]
    noise = heard_frames(noisy, 4)[: len(signal)] - signal
    # Noise is white over twice the symbol rate, and a bit takes half a symbol, with its share of the prefix.
    assert power_db(signal) - power_db(noise / np.sqrt(2)) + 10 * np.log10(176 / 128 / 2) == pytest.approx(5, abs=0.15)


def test_a_live_change_of_carrier_or_timing_carries_on_at_the_same_place_in_the_file(tmp_path):
    keys = {"channel.replay": save(tmp_path / "c.mat", watermark(6)), "channel.ebn0_db": None}
    before = load_scenario("underwater", keys)
    after = with_changes(before, {"radio.frequency_hz": 25e3, "impairments.timing_offset_samples": 3.25})
    sent = build_frame(before.frame_format(), 1, 0).samples
    with closing(ScenarioChannel(before, print)) as channel:
        first = channel.pass_frame(0, sent, is_last=False)
        channel.configure(after)
        changed = np.concatenate([first, channel.pass_frame(1, sent, is_last=True)])
    second = slice(len(sent) + 100, 2 * len(sent))
    assert np.allclose(changed[second], heard_frames(after, 2)[second], atol=1e-4)
    assert power_db(changed[second] - heard_frames(before, 2)[second]) > -10


@pytest.mark.parametrize("loops", [True, False])
def test_a_file_that_runs_out_starts_again_between_frames_and_never_silently(tmp_path, loops):
    keys = {"channel.replay": save(tmp_path / "c.mat", watermark(6)), "channel.replay_start_s": 1}
    scenario = load_scenario("underwater", keys | {"channel.replay_loop": loops, "channel.ebn0_db": None})
    warnings, length = [], scenario.frame_format().samples
    frames = heard_frames(scenario, 4, warnings)[: 4 * length].reshape(4, -1)[:, 100:-100]
    assert np.array_equal(frames[:2], frames[2:]) and power_db(frames[0] - frames[1]) > -10
    assert warnings == ["c.mat ran out before frame 2, and its channel repeats from there"] * (not loops)


@pytest.mark.parametrize(
    ("name", "keys", "phase"),
    [
        ("underwater", ["channel.paths=[{doppler_hz=-160}, {gain_db=-4, delay_s=2.5e-3, doppler_hz=-160}]"], "phi_hat"),
        ("train", ["impairments.carrier_offset_hz=5000"], "theta_hat"),
    ],
)
def test_a_saved_channel_is_the_true_one_to_another_waveform(tmp_path, name, keys, phase):
    first = through(
        tmp_path / "a", name, SHORT, "run.frames=8", "channel.ebn0_db=30", *keys, options=["--save-channel"]
    )
    saved = first["channel_saved"]
    assert (saved["frames"], saved["frames_empty"], first["warnings"]) == (8, 0, [])
    assert saved["ebn0_db"] == pytest.approx(30, abs=1.5)
    with peer.load_channel(saved["file"]) as file:
        assert phase in file and file["h_hat"]["real"].shape[1] == 1

    # Longer frames run across the joins between the first run's, where a jump in time or phase would cost 64-QAM dear.
    other = ["waveform.kind=otfs", "waveform.modulation=64qam", "waveform.data_blocks=19", "receiver.detector=ep"]
    other += ["run.frames=4", "channel.ebn0_db=15"]
    direct = through(tmp_path / "b", name, *other, *keys)
    replayed = through(tmp_path / "c", name, *other, f"channel.replay={saved['file']}")
    assert direct["bit_errors"] > 200 and replayed["frames_received"] == 4
    assert replayed["ber"] == pytest.approx(direct["ber"], rel=0.25)
    assert replayed["speed_m_s"] == pytest.approx(direct["speed_m_s"], abs=0.01)


def test_a_saved_room_has_all_its_echoes(tmp_path):
    echoes = white(6000).real * np.exp(-np.arange(6000) / 2000)
    soundfile.write(
        tmp_path / "room.wav", np.r_[np.zeros(100), 1, echoes / np.linalg.norm(echoes)] / 2, 48_000, "FLOAT"
    )
    keys = ["waveform.data_blocks=3", "run.frames=3", f"channel.replay={tmp_path / 'room.wav'}"]
    saved = through(tmp_path / "a", "audio", *keys, "channel.ebn0_db=25", options=["--save-channel"])["channel_saved"]
    shorter = ["waveform.data_blocks=2", "waveform.cp=64", "coding.kind=none", "waveform.modulation=qpsk"]
    shorter += ["receiver.estimator=wiener"]
    direct = through(tmp_path / "b", "audio", *keys, *shorter)
    replayed = through(tmp_path / "c", "audio", *keys, *shorter, f"channel.replay={saved['file']}")
    # With no noise and this prefix, all errors come from the late echoes.
    assert direct["ber"] > 0.01 and replayed["ber"] == pytest.approx(direct["ber"], rel=0.25)


def test_the_package_replays_a_saved_channel_as_we_do(tmp_path):
    keys = SHORT, "run.frames=3", "channel.ebn0_db=25"
    path = through(tmp_path / "a", "underwater", *keys, options=["--save-channel"])["channel_saved"]["file"]
    scenario = load_scenario("underwater", [*keys, f"channel.replay={path}", "channel.ebn0_db=none"])
    with closing(ScenarioChannel(scenario, print)) as channel:
        ours = channel.pass_frame(0, np.exp(2j * np.pi * 500 / 6400 * np.arange(6000)), is_last=True)[400:5800]
    with peer.load_channel(path) as file:
        theirs = peer.replay(np.cos(2 * np.pi * 24_500 / 96e3 * np.arange(90_000)), 96e3, [0], file, start=0)
    ours, theirs = np.real(ours * np.exp(2j * np.pi * 24e3 / 6400 * np.arange(400, 5800))), theirs[::15, 0][400:5800]
    assert power_db(ours / ours.std() - theirs / theirs.std()) < -45


def test_missed_frames_are_left_empty_and_both_runs_say_so(tmp_path):
    keys = SHORT, "run.frames=8", "channel.ebn0_db=20"
    gocdm("export", "loopback", tmp_path / "heard.cf32", "--channel", *sets(*keys))
    scenario, samples = load_scenario("loopback", keys), np.memmap(tmp_path / "heard.cf32", np.complex64, "r+")
    for number in (0, 3, 4):
        samples[number * scenario.frame_format().samples :][50:900] = 0
    samples.flush()
    first = gocdm("decode", tmp_path / "heard.cf32", "--out", tmp_path / "run", "--save-channel")
    saved, said = first["channel_saved"], " ".join(first["warnings"])
    assert (first["frames_missed"], saved["frames"], saved["frames_empty"]) == (3, 5, 2)
    assert "empty where 2 frames were missed" in said and "leaves out the 1 frames" in said
    with h5py.File(saved["file"]) as file:
        assert file["meta/gaps_s"][:, 0] == pytest.approx(np.array([2, 4]) * scenario.frame_duration_s)

    warnings, replay = [], with_changes(scenario, {"channel.replay": saved["file"], "channel.ebn0_db": None})
    frames = heard_frames(replay, 7, warnings)[: 7 * scenario.frame_format().samples].reshape(7, -1)[:, 400:-400]
    powers = (abs(frames) ** 2).mean(axis=1)
    assert powers[[0, 1, 4, 5, 6]].mean() == pytest.approx(1, abs=0.05) and powers[2:4].max() < 1e-6
    assert "has no channel for 2" in warnings[0]


def test_a_run_with_no_frames_saves_nothing_and_says_why(tmp_path):
    keys = SHORT, "run.frames=2", "channel.ebn0_db=-30"
    summary = through(tmp_path / "a", "loopback", *keys, options=["--save-channel"])
    assert summary["channel_saved"] is None and "not saved: no frame was received" in summary["warnings"][-1]
    assert not list((tmp_path / "a" / "run").glob("*channel*"))
