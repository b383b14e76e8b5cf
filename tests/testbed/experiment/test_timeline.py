import pytest

from testbed.experiment import Timeline
from testbed.scenario import load_scenario, with_changes


def play(name, steps, frames, frame_s=0.1):
    """The scenario in force in each frame."""
    timeline = Timeline(load_scenario(name, {"timeline": steps}))
    scenario, states, time_s = timeline.initial, [], 0.0
    for number in range(frames):
        scenario = with_changes(scenario, timeline.due(scenario, number, time_s))
        states.append(scenario)
        time_s += frame_s
    assert timeline.steps_done == timeline.steps_total
    return states


def test_steps_come_in_order_of_time_whatever_their_unit():
    steps = [{"at_s": 0.8, "channel.ebn0_db": 3}, {"at_frame": 2, "channel": {"ebn0_db": 5}}]
    assert [state.channel.ebn0_db for state in play("eva", steps, 10)] == [14] * 2 + [5] * 6 + [3] * 2


def test_of_two_steps_within_one_frame_the_later_wins():
    steps = [{"at_s": 0.09, "channel.ebn0_db": 3}, {"at_s": 0.01, "channel.ebn0_db": 5}]
    assert play("eva", steps, 2)[1].channel.ebn0_db == 3


def test_a_ramp_moves_in_equal_steps_and_arrives_at_its_end():
    steps = [{"at_frame": 1, "ramp_frames": 8, "ramp_steps": 4, "channel.speed_kmh": 100, "waveform.cp": 50}]
    states = play("eva", steps, 11)
    assert [state.channel.speed_kmh for state in states] == [500] * 3 + [400, 400, 300, 300, 200, 200, 100, 100]
    assert [state.waveform.cp for state in states[1::2]] == [40, 42, 45, 48, 50]


@pytest.mark.parametrize("change", [{"channel.speed_kmh": 7}, {"channel.max_doppler_hz": 7}])
def test_a_later_step_takes_a_key_over_from_a_ramp(change):
    steps = [{"at_s": 0, "ramp_s": 1, "channel.speed_kmh": 0, "channel.ebn0_db": 4}, {"at_s": 0.5, **change}]
    channel = play("eva", steps, 12)[-1].channel
    assert (channel.speed_kmh or channel.max_doppler_hz, channel.ebn0_db) == (7, 4)


def test_a_path_appears_once():
    states = play("loopback", [{"at_frame": 1, "add_paths": [{"delay_s": "35 us"}]}], 3)
    assert [len(state.channel.paths) for state in states] == [5, 6, 6]
    assert states[-1].channel_model().delays[-1] == 35


def test_explicit_paths_ramp():
    steps = [
        {"at_frame": 0, "channel.paths": [{"doppler_hz": 0}]},
        {"at_frame": 0, "ramp_frames": 2, "channel.paths": [{"doppler_hz": 100}]},
    ]
    assert [state.channel.paths[0].doppler_hz for state in play("eva", steps, 3)] == [0, 50, 100]
