"""Scenario files and overrides, clean and as people really save and type them."""

import msgspec
import numpy as np
import pytest

from testbed.errors import InputError
from testbed.scenario import (
    PathSpec,
    Scenario,
    bundled_names,
    from_toml,
    get_value,
    load_scenario,
    scenario_warnings,
    to_toml,
    with_changes,
)

CLEAN = """\
description = "Essai à Zürich"
[waveform]
n = 256
modulation = "qpsk"
[channel]
ebn0_db = 12.5
paths = [{ delay_s = 3e-6, doppler_hz = -1100 }]
[radio]
frequency_hz = 2.4e9
[run]
record = true
"""


@pytest.mark.parametrize("name", bundled_names())
def test_bundled_scenarios_load_quietly_and_survive_saving_and_the_wire(name):
    scenario = load_scenario(name)
    assert scenario.name == name
    assert scenario_warnings(scenario) == []
    assert scenario.frame_format().data_fraction >= 0.8
    assert from_toml(to_toml(scenario)) == scenario
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(scenario), type=Scenario) == scenario


@pytest.mark.parametrize(
    ("name", "delays", "doppler_hz", "taps"),
    [  # the paper's two set-ups
        ("eva", [0, 0, 2, 5, 6, 11, 17, 27, 39], 2314.8, 5),
        ("uwa", [0, 2, 4, 7, 22, 24, 26, 42, 44, 47], 177.8, 10),
    ],
)
def test_the_papers_scenarios(name, delays, doppler_hz, taps):
    scenario = load_scenario(name)
    assert scenario.channel_model().delays.tolist() == delays
    assert scenario.channel_model().max_doppler_hz == pytest.approx(doppler_hz, abs=0.05)
    assert scenario.receiver_settings().detector.doppler_taps == taps
    unstated = dict.fromkeys(["channel.speed_kmh", "channel.carrier_hz", "channel.wave_speed_m_s"])
    assert with_changes(scenario, unstated).channel_model() == scenario.channel_model()


@pytest.mark.parametrize("name", ["pluto", "pluto-pair", "soapy"])
def test_radio_scenarios_leave_address_frequency_and_gain_to_the_user(name):
    scenario = load_scenario(name)
    tx = scenario.radio_settings("tx")
    assert (tx.device.partition(":")[2], tx.frequency_hz, tx.gain_db, tx.sample_rate_hz) == ("", None, None, 2e6)
    assert not scenario.injects_channel


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    file = tmp_path / "mon essai é.toml"
    file.write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    assert load_scenario(file) == from_toml(CLEAN, {"name": "mon essai é"})


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[waveform]", "[Waveform]"),
        ("ebn0_db", "EbN0-dB"),
        ('"qpsk"', '"4-QAM"'),
        ('"qpsk"', "QPSK  # no quotes"),
        ('"qpsk"', "“qpsk”"),
        ("256", "256.0"),
        ("256", '"256"'),
        ("2.4e9", '"2.4 GHz"'),
        ("2.4e9", "2,4 GHz"),
        ("2.4e9", '"2400MHz"'),
        ("2.4e9", "2,400,000,000"),
        ("2.4e9", '"2 400 000 000"'),
        ("12.5", "12,5 dB"),
        ("3e-6", '"3 µs"'),
        ("-1100", '"−1.1 kHz"'),
        ("true", "True"),
        ("true", '"yes"'),
    ],
)
def test_spellings(clean, typed):
    assert from_toml(CLEAN.replace(clean, typed)) == from_toml(CLEAN)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("waveform.modulaton=qpsk", "did you mean waveform.modulation?"),
        ("ebn0_db=3", "did you mean channel.ebn0_db?"),
        ("channel.snr=3", "did you mean channel.ebn0_db?"),
        ("receiver.cp=3", "did you mean waveform.cp?"),
        ("radio.tx.gain=3", "did you mean radio.tx.gain_db?"),
        ("sweep.frames=3", "did you mean run.frames?"),
        ("sweep.errors=3", "did you mean sweep.bit_errors?"),
        ("channel=eva", "channel is a section"),
        ("channel.ebn0_db", "has no value"),
        ("waveform.kind=gocmd", "did you mean gocdm?"),
        ("waveform.m=2.5", "whole number"),
        ("waveform.m=0", "from 1 to 16384"),
        ("waveform.sample_rate_hz=1,500", "could be 1500 or 1.5"),
        ("waveform.sample_rate_hz=3 ms", "unit must be Hz"),
        ("radio.frequency_hz=915 mHz", "milli or mega"),
        ("channel.ebn0_db=nan", "finite"),
        ("channel.ebn0_db=-inf", "finite"),
        ("channel.ebn0_db=6,10,14", "one number"),
        ("channel.speed_kmh=1e999", "finite"),
        ("receiver.gamma=1", "below 1"),
        ("run.record=maybe", "true or false"),
        ("channel.paths=[{delay_s=-1e-6}]", "path 1: delay_s = -1e-06: it must be from 0"),
        ("channel.paths=[{dopler_hz=1}]", "did you mean doppler_hz?"),
        ("channel.paths=[{delay_s=3}]", "delays are in seconds"),
        ("channel.paths=[{doppler_hz=6e5}]", "would alias"),
        ("channel.paths=[" + "{}," * 257 + "]", "limit is 256"),
        ("impairments.carrier_offset_hz=600 kHz", "would alias"),
        ("impairments.adc_bits=1", "from 2 to 24"),
        ("waveform.cp=257", "at most m·n = 256"),
        ("waveform.n=4096", "limit is 16384"),
        ("radio.device=plutto:ip:x", "did you mean pluto?"),
        ("sweep.seed=0:1:10000", "limit of 10000"),
        ("sweep.seed=5:1:0", "never lead"),
        ("sweep.waveform.cp=40,300", "sweep point (waveform.cp = 300): waveform.cp"),
        ("sweep.expect.ber_below=0.1", "cannot vary"),
        ("timeline=[{at_s=1, seed=2}]", "seed cannot change while the link runs"),
        ("timeline=[{channel.ebn0_db=2}]", "step 1: say when"),
        ("timeline=[{at=1}]", "did you mean at_s?"),
        ("timeline=[{at_s=1, waveform.m=1}]", "step 1: waveform.cp = 40 is longer"),
        ("timeline=[{at_s=1, ramp_s=1, waveform.kind='ofdm'}]", "cannot be reached by a ramp"),
        ("timeline=[{at_s=1, ramp_frames=9, channel.ebn0_db=1}]", "ramp_s goes with at_s"),
        ("timeline=[{at_s=1, ramp_s=1, channel.speed_kmh=9}]", "no value to ramp from"),
        ("timeline=[{at_s=2, add_paths=[{}]}, {at_s=1, channel.profile='eva'}]", "step 1: add_paths needs explicit"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_overrides_name_the_cause(override, cause):
    with pytest.raises(InputError) as refusal:
        load_scenario("loopback", [override])
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "sets no key"),
        (b"[waveform\nm = 8", "line 1"),
        (b"seed = 1\nSeed = 2", "given twice"),
        (b"seed = 1\nseed = 2", "line 2"),
        (b"seed = true", "must be a number"),
        (b"format_version = 2", "upgrade"),
        (b"channel.ebn0_db = [6, 10]", "under [sweep]"),
        (b"channel.profile = 'eva'\n[[channel.paths]]\ndelay_s = 0", "keep one"),
        (b"sweep.seed = [1, 2]", "would never end"),
        (b"waveform = {n = 2048, data_blocks = 4096}", "lower waveform.data_blocks"),
        (b"channel.paths_csv = 'absent.csv'", "absent.csv: No such file"),
        (b'channel.paths_csv = "data\\new.csv"', "single quotes"),
        (b"run.frames = 1\nsweep.channel.paths = [" + (b"[" + b"{}," * 256 + b"],") * 79 + b"]", "limit is 20000"),
        (b"PK\x03\x04\0\0sheet1.xml", "workbook"),
        (b"#" * 4_000_001, "limit of 4 MB"),
        (b"seed = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: str(value[:30]),
)
def test_bad_files_name_the_cause(tmp_path, content, cause):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError) as refusal:
        load_scenario(tmp_path / "s.toml")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (["waveform.cp=10"], "shorter than the delay spread of 13 samples"),
        (["sweep.waveform.cp=40,10,5"], "sweep point (waveform.cp = 10): waveform.cp"),
        (["channel.speed_kmh=100"], "no effect"),
        (["channel.profile=epa"], "500 km/h"),
        (["channel.paths={delay_s=2.5e-6}"], "rounded"),
        (["radio.rx.frequency_hz=2.41e9"], "outside the band"),
        (["waveform.modulation=64qam"], "use ep"),
        (["timeline={at_s=11, channel.ebn0_db=3}"], "after the run's end"),
    ],
)
def test_doubtful_physics_is_one_warning(overrides, warning):
    (message,) = scenario_warnings(load_scenario("loopback", overrides))
    assert warning in message


def test_either_limit_replaces_the_other_also_in_the_tui():
    loopback = load_scenario("loopback")
    assert loopback.run.duration_s and loopback.for_tui().run.duration_s is None
    run = with_changes(loopback, {"run.frames": 7}).for_tui().run
    assert (run.frames, run.duration_s) == (7, None)
    run = load_scenario("eva", ["run.duration_s=1 min"]).for_tui().run
    assert (run.frames, run.duration_s) == (None, 60)
    run = load_scenario("eva", ["run.duration_s=60", "run.frames=5"]).run
    assert (run.frames, run.duration_s) == (5, 60)


def test_a_profile_replaces_paths_and_moves_at_the_radios_frequency():
    model = load_scenario("loopback", ["channel.profile=EVA"]).channel_model()
    assert (model.profile, model.explicit) == ("eva", ())
    assert model.max_doppler_hz == pytest.approx(500 / 3.6 * 2.4e9 / 3e8)
    assert load_scenario("eva", {"channel.paths": [{"delay_s": 0}]}).channel_model().explicit == (PathSpec(),)
    assert load_scenario("eva", ["channel.max_doppler_hz=70"]).channel_model().max_doppler_hz == 70


def test_noise_can_be_turned_off():
    assert load_scenario("eva").noise_variance() == pytest.approx(296 / 256 / 2 / 10**1.4)
    assert load_scenario("eva", ["channel.ebn0_db=inf"]).noise_variance() == 0
    assert not load_scenario("loopback", ["channel.profile=none"]).injects_channel


def test_one_side_overrides_the_shared_radio_keys():
    scenario = load_scenario("pluto", ["radio.gain_db=20", "radio.tx.gain_db=0", "radio.rx.agc=off"])
    assert (scenario.radio_settings("tx").gain_db, scenario.radio_settings("rx").gain_db) == (0, 20)
    assert scenario.radio_settings("rx").agc is False


def test_numpy_values_and_nested_mappings_are_taken():
    scenario = load_scenario("eva", {"waveform": {"m": np.int64(4)}, "sweep.channel.ebn0_db": np.arange(2.0)})
    assert type(get_value(scenario, "waveform.m")) is int
    assert scenario.sweep.axes[0].values == ((0.0,), (1.0,))


def test_setting_a_swept_key_takes_it_out_of_the_sweep():
    axes = load_scenario("sweep", ["receiver.detector=ep", "sweep.channel.ebn0_db=0:0.1:0.3"]).sweep.axes
    assert [axis.keys for axis in axes] == [("waveform.kind",), ("channel.ebn0_db",)]
    assert axes[1].values == ((0,), (0.1,), (0.2,), (0.3,))


def test_a_saved_scenario_needs_no_other_file_and_no_folder(tmp_path, monkeypatch):
    folder = tmp_path / "mesures d'été"
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "p.csv").write_text("delay_us,doppler_hz\n2,50\n")
    (folder / "s.toml").write_text('channel.paths_csv = "data\\p.csv"\nradio.rx.device = "file:in.cf32"\n')
    monkeypatch.chdir(tmp_path)
    text = to_toml(load_scenario(folder / "s.toml", ["radio.tx.device=file:out.cf32"]))
    (folder / "data" / "p.csv").unlink()
    saved = from_toml(text)
    assert saved.channel.paths == (PathSpec(delay_s=2e-6, doppler_hz=50),)
    assert saved.radio.rx.device == f"file:{folder / 'in.cf32'}"
    assert saved.radio.tx.device == f"file:{tmp_path / 'out.cf32'}"


def test_text_from_elsewhere_cannot_make_us_read_a_file(tmp_path):
    file = tmp_path / "p.csv"
    file.write_text("delay_s\n0\n")
    assert with_changes(Scenario(), {"channel.paths_csv": file}).channel.paths
    with pytest.raises(InputError, match="cannot be read here"):
        with_changes(Scenario(), {"channel.paths_csv": file}, read_files=False)
    with pytest.raises(InputError, match="cannot be read here"):
        from_toml(f"run.frames = 1\nsweep.channel.paths_csv = ['{file}']")
