"""What a scenario may ask of a wideband or a measured channel, and what it is told."""

import numpy as np
import pytest
import soundfile

from testbed.channel.coverage import check_replays
from testbed.errors import InputError
from testbed.link.control.admission import confine_replay, with_own_replay
from testbed.scenario import from_toml, load_scenario, scenario_warnings, to_toml, with_changes
from testbed.simulation.runs import plan_curves
from tests.drivers.measured.files import save, uwa_channels, watermark


@pytest.fixture
def sea(tmp_path):
    """Room for four of `underwater`'s frames."""
    path = save(tmp_path / "sea.mat", uwa_channels(9))
    return load_scenario("underwater", {"channel.replay": path, "run.frames": 4})


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("underwater", {"receiver.csi": "injected"}, "channel.wideband drift"),
        ("underwater", {"radio.frequency_hz": None}, "needs a carrier"),
        ("underwater", {"channel.carrier_hz": 1000}, "at most 100 Hz"),
        ("underwater", {"channel.replay": "x.mat", "receiver.csi": "injected"}, "channel.replay has none"),
        ("uwa", {"channel.replay": "x.mat", "channel.profile": "uwa"}, "both given"),
        ("uwa", {"timeline": [{"at_s": 1, "channel.replay": "x.mat"}]}, "cannot change while the link runs"),
        ("sweep", {"run.save_channel": True}, "one trial"),
    ],
)
def test_keys_that_cannot_go_together(name, changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(name, changes)


def test_simulate_refuses_what_it_cannot_model(sea):
    for scenario, cause in ((sea, "channel.replay has none"), (load_scenario("underwater"), "wideband=false")):
        with pytest.raises(InputError, match=cause):
            plan_curves(scenario)


def test_keys_with_no_effect_or_a_cost_are_warned_of(sea):
    assert scenario_warnings(sea) == check_replays(sea) == []
    for scenario, words in (
        (load_scenario("uwa", {"channel.wideband": True}), "band's edges"),
        (load_scenario("uwa", {"channel.hydrophone": 2}), "names no file"),
        (with_changes(sea, {"channel.wideband": True}), "stretch that was measured"),
        (with_changes(sea, {"waveform.cp": 0}), "beyond waveform.cp = 0"),
        (with_changes(sea, {"channel.replay_loop": True, "run.frames": None}), "repeats every 4 frames"),
    ):
        assert words in " ".join(scenario_warnings(scenario) + check_replays(scenario))


def test_files_are_sought_from_the_scenario_and_a_stored_one_opens_without_them(tmp_path):
    (tmp_path / "s.toml").write_text("run.frames = 1\nsweep.channel.replay = ['data\\a.mat', 'b.wav']")
    scenario = load_scenario(tmp_path / "s.toml")
    assert scenario.sweep.axes[0].values == ((str(tmp_path / "data" / "a.mat"),), (str(tmp_path / "b.wav"),))
    assert from_toml(to_toml(scenario)) == scenario
    with pytest.raises(InputError, match=r"sweep point .*a.mat: No such file"):
        check_replays(scenario)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"run.frames": 5}, "holds 4 frames of 2.16 s, and the run has 5: set run.frames = 4"),
        ({"run.duration_s": 8.7}, "the run has 5"),
        ({"run.frames": None}, "has no end"),
        ({"channel.replay_start_s": 1}, "skips 1, which holds 3 frames"),
        ({"waveform.data_blocks": 200, "channel.replay_loop": True}, "one frame takes"),
        ({"sweep.waveform.data_blocks": [32, 40]}, r"sweep point \(waveform.data_blocks = 40\)"),
        ({"channel.hydrophone": 2}, "numbers 0 to 1"),
        ({"channel.carrier_hz": 26.1e3}, "covers 20000 to 28000 Hz, and the signal takes 24100 to 28100 Hz"),
        ({"timeline": [{"at_s": 1, "radio.frequency_hz": 30e3}]}, "step 1: .*covers 20000"),
        ({"waveform.sample_rate_hz": 6500}, "covers 20000"),
    ],
)
def test_a_band_or_a_duration_that_the_file_lacks_is_refused(sea, changes, cause):
    with pytest.raises(InputError, match=cause):
        check_replays(with_changes(sea, changes))


def test_a_band_that_was_sampled_and_not_sounded_is_refused(sea, tmp_path):
    offsets = np.arange(256) - 60
    taps = np.tile(np.sinc(offsets / 2) * np.exp(-((offsets / 20) ** 2)), (200, 1))  # half of the sampled band
    scenario = with_changes(sea, {"channel.replay": save(tmp_path / "half.mat", watermark(h=taps), "7")})
    assert check_replays(scenario) == []
    with pytest.raises(InputError, match=r"holds a channel only from 21\d\d\d.* to 26\d\d\d"):
        check_replays(with_changes(scenario, {"channel.carrier_hz": 25.5e3}))


def test_a_wav_file_needs_a_carrier_within_its_band_and_lasts_for_ever(tmp_path):
    soundfile.write(tmp_path / "room.wav", np.eye(1, 500, 100)[0] / 2, 48_000)
    keys = {"channel.replay": tmp_path / "room.wav", "waveform.oversample": 2, "run.frames": None}
    assert check_replays(load_scenario("uwa", keys | {"channel.carrier_hz": 2e3})) == []
    for carrier_hz, cause in ((None, "say where the signal lies"), (1.9e3, "covers 0 to 24000 Hz"), (24e3, "covers")):
        with pytest.raises(InputError, match=cause):
            check_replays(load_scenario("uwa", keys | {"channel.carrier_hz": carrier_hz}))


def test_a_remote_peer_reaches_no_file_outside_the_folder(sea, tmp_path):
    folder = tmp_path / "node"
    folder.mkdir()
    (folder / "link.mat").symlink_to(sea.channel.replay)
    (folder / "own.mat").touch()

    def naming(name):
        return from_toml(f"channel.replay = '{name}'\nradio.device = 'zmq:tcp://127.0.0.1:1'")

    for name in (sea.channel.replay, "../sea.mat", "link.mat", "..", "/"):
        with pytest.raises(InputError, match="outside the folder"):
            confine_replay(naming(name), folder)
        with pytest.raises(InputError, match=r"outside the folder|copy sea.mat to its folder"):
            with_own_replay(naming(name), folder)
    assert with_own_replay(naming("C:\\data\\own.mat"), folder).channel.replay == str(folder / "own.mat")
