import pytest

from testbed.scenario import bundled_names, load_scenario, scenario_warnings


@pytest.mark.parametrize("name", bundled_names())
def test_the_bundled_scenarios_are_within_reach(name):
    scenario = load_scenario(name)
    assert scenario_warnings(scenario) == scenario_warnings(scenario, link=False)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("train", {"channel.max_doppler_hz": 20e3}, "cycles a block"),
        ("train", {"waveform.pilot_fraction": 0}, "waveform.pilot_fraction = 0:"),
        ("awgn", {"channel.paths": [{"doppler_hz": 1e5}, {"doppler_hz": -1e5}]}, "0.2 of the symbol rate apart"),
        ("awgn", {"channel.paths": [{"doppler_hz": 2e5}], "impairments.carrier_offset_hz": 1e5}, "offset is 0.3 "),
        ("pluto-pair", {"radio.tx.frequency_hz": 2.4004e9, "radio.rx.frequency_hz": 2.4e9}, "offset is 0.4 "),
        ("loopback", {"receiver.estimator": "dense"}, "follows only one"),
        ("underwater", {"receiver.max_speed_m_s": 3}, "moves at 8 m/s, and RX searches up to 3:"),
        ("underwater", {"receiver.max_speed_m_s": 0}, "stretches a frame by 36.9 symbols"),
        ("underwater", {"channel.profile": "uwa", "channel.speed_kmh": 40}, "drift up to 51.2 symbols apart"),
        ("awgn", {"impairments.clock_offset_ppm": -5000}, "5000 ppm"),
        ("awgn", {"sweep.impairments.clock_offset_ppm": [0, 5000, 6000]}, "5000 ppm"),
    ],
)
def test_what_is_beyond_reach_is_one_warning_of_the_link_alone(name, change, words):
    scenario = load_scenario(name, change)
    (message,) = scenario_warnings(scenario)
    assert words in message
    assert scenario_warnings(scenario, link=False) == []


@pytest.mark.parametrize(
    ("change", "reach_m_s"),
    [
        ({}, 11.2),
        ({"receiver.max_speed_m_s": "none"}, 8),
        ({"receiver.max_speed_m_s": 0}, None),
        ({"receiver.max_speed_m_s": "none", "channel.wideband": False}, None),
    ],
)
def test_the_search_for_a_speed_follows_its_key_or_else_the_channel(change, reach_m_s):
    search = load_scenario("underwater", change).receiver_settings().scale_search
    assert (search and (search.reach * 1500, search.carrier)) == (reach_m_s and pytest.approx((reach_m_s, 7.5)))
