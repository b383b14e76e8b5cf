import pytest

from testbed.errors import InputError
from testbed.scenario import from_toml, load_scenario, scenario_warnings


def test_the_train_fades_at_500_kmh_with_no_warning():
    train = load_scenario("train")
    model = train.channel_model()
    assert (model.is_jakes, model.delays.tolist(), scenario_warnings(train)) == (True, [0, 2, 4, 6], [])
    assert model.max_doppler_hz == pytest.approx(1111.1, abs=0.1)


def test_the_greatest_shift_is_the_fadings_beyond_the_paths_own():
    scenario = load_scenario("loopback", ["channel.doppler_spectrum=jakes", "channel.max_doppler_hz=70"])
    assert (scenario.channel_model().max_doppler_hz, scenario.max_doppler_hz) == (70, 1170)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"channel.angles": "full"}, "channel.angles has no effect"),
        ({"channel.fading": "hold"}, "channel.fading has no effect"),
        ({"channel.paths": [{"phase_deg": 9}]}, "phase_deg has no effect"),
        ({"channel.speed_kmh": None}, "not set, so Jakes fading runs at 500 km/h"),
        ({"channel.speed_kmh": 3}, "intervals"),
        ({"channel.profile": "awgn"}, "makes the one path of 'awgn' fade"),
        ({"channel.doppler_spectrum": "lines"}, "channel.speed_kmh has no effect"),
    ],
)
def test_what_is_idle_or_doubtful_is_one_warning(change, warning):
    (message,) = scenario_warnings(load_scenario("train", change))
    assert warning in message


def test_jakes_fading_is_injected_ahead_of_a_radio_unless_the_channel_is_none():
    assert load_scenario("pluto", ["channel.doppler_spectrum=jakes"]).injects_channel
    assert not load_scenario("train", ["channel.profile=none"]).injects_channel
    with pytest.raises(InputError, match="adds nothing"):
        from_toml('channel = { profile = "none", doppler_spectrum = "jakes" }')


@pytest.mark.parametrize("key", ["gain_db", "phase_deg", "delay_s", "doppler_hz"])
def test_a_nan_among_the_paths_is_refused(key, tmp_path):
    (tmp_path / "paths.csv").write_text(f"{key}\nnan\n")
    for change in ({"channel.paths": [{key: float("nan")}]}, {"channel.paths_csv": tmp_path / "paths.csv"}):
        with pytest.raises(InputError, match=f"{key}.*finite"):
            load_scenario("train", change)
