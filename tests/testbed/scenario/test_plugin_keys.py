"""Plug-ins' names and options in scenarios."""

import msgspec
import pytest

from dsp.registry import DETECTORS, ESTIMATORS, WAVEFORMS, plugins
from testbed.errors import InputError
from testbed.experiment import Sweep, Timeline
from testbed.scenario import (
    KEYS,
    TX_PLUGINS,
    Scenario,
    differences,
    from_toml,
    load_scenario,
    scenario_warnings,
    to_toml,
    with_changes,
)
from testbed.scenario.checks import states
from tests.testbed.scenario.plugins import forget, registered  # noqa: F401

MINE = '[receiver]\ndetector = "mine"\noptions.taps = 7\n'


def test_choices_follow_the_registry():
    assert list(KEYS["receiver.detector"].choices)[:4] == ["mp", "mmse", "ep", "mine"]
    DETECTORS.remove("mine")
    assert "mine" not in KEYS["receiver.detector"].choices


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["receiver.detector=nine"], "did you mean mine? .* --plugin"),
        (["waveform.kind=ofmd"], "did you mean ofdm? .* --plugin"),
        (["receiver.estimator=kalman"], "the estimator kalman is a plug-in, load it with --plugin"),
        (["sweep.coding.kind=none,polar"], "the code polar is a plug-in"),
        (["timeline=[{at_s=1, receiver.detector='late'}]"], "the detector late is a plug-in"),
        (["receiver.detector=../evil.py"], "must be one of mp"),
        (["receiver.detector=mine", "receiver.options.tap=3"], "not an option of the detector mine .* mean taps?"),
        (["receiver.detector=mine", "sweep.receiver.options.tap=1,2"], "did you mean taps?"),
        (["receiver.detector=mine", "timeline=[{at_s=1, receiver.options.tap=2}]"], "did you mean taps?"),
        (["receiver.options.taps=3"], "only plug-ins have options"),
        (["receiver.detector=mine", "receiver.options.taps=2.5"], "whole number"),
        (["receiver.detector=mine", "receiver.options.soft=maybe"], "true or false"),
        (["receiver.detector=mine", "receiver.options.step=fast"], "number"),
        (["receiver.detector=mine", "receiver.taps=3"], "did you mean receiver.options.taps?"),
        (["receiver.options=3"], "is a section"),
        (["waveform.kind=flip"], "mp needs a sparse channel.* ep or mmse"),
        (["sweep.waveform.kind=ofdm,flip"], "sweep point .*flip.*: detector mp needs a sparse channel"),
    ],
)
def test_refusals_name_the_cause(overrides, message):
    with pytest.raises(InputError, match=message.replace("?", r"\?")):
        load_scenario("loopback", overrides)


def test_options_take_the_types_of_their_defaults_and_go_to_whoever_has_them():
    typed = {"taps": "4.0", "step": "1/4", "soft": "off", "window": "none", "l": "3", "α": 2}
    chosen = {"receiver.detector": "MINE", "receiver.estimator": "flat"}
    scenario = load_scenario("loopback", chosen | {f"receiver.options.{name}": value for name, value in typed.items()})
    settings = scenario.receiver_settings()
    assert repr(settings.detector.options) == "Options({'soft': False, 'step': 0.25, 'taps': 4, 'window': 'none'})"
    assert repr(settings.estimator.options) == "Options({'L': 3, 'α': 2.0})"
    assert from_toml(to_toml(scenario)) == scenario
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(scenario), type=Scenario) == scenario
    assert len({scenario, from_toml(to_toml(scenario))}) == 1
    unset = with_changes(scenario, ["receiver.options.taps="])
    assert differences(scenario, unset) == {"receiver.options.taps": None}


def test_a_sweep_over_plugins_and_built_ins_gives_each_the_options_that_it_has():
    scenario = from_toml(MINE + '[sweep]\n"receiver.detector" = ["ep", "mine", "lmmse"]\n[run]\nframes = 1')
    options = [repr(state.receiver_settings().detector.options) for _, state in states(scenario)][1:]
    assert options == ["Options()", "Options({'taps': 7})", "Options({'taps': 7.0})"]
    assert scenario.plugins_used() == [("detector", "mine"), ("detector", "lmmse")]
    first = to_toml(Sweep(scenario).point.scenario)
    forget()
    assert from_toml(first).receiver.detector == "ep"


def test_a_sweep_is_not_refused_for_a_detector_that_no_point_has():
    assert load_scenario("loopback", ["waveform.kind=flip", "sweep.receiver.detector=ep,mmse"]).sweep.axes


def test_an_override_takes_a_plugins_options_away_with_it():
    assert from_toml(MINE, ["receiver.detector=ep"]).options == {}
    forget()
    assert from_toml(MINE, ["receiver.detector=ep"]).options == {}


def test_a_live_change_keeps_them_for_its_return():
    away = with_changes(from_toml(MINE), {"receiver.detector": "ep"})
    assert with_changes(away, {"receiver.detector": "mine"}).receiver_settings().detector.options == {"taps": 7}
    with pytest.raises(InputError, match="not an option of the detector ep"):
        with_changes(away, {"receiver.options.taps": 1})


def test_a_timeline_ramps_an_option_from_its_default_even_while_its_plugin_is_away():
    scenario = from_toml("""
        receiver.detector = "mine"
        timeline = [
            { at_frame = 0, ramp_frames = 4, ramp_steps = 4, receiver.options.taps = 7 },
            { at_frame = 2, receiver.detector = "ep" },
            { at_frame = 6, receiver.detector = "mine" },
        ]""")
    timeline = Timeline(scenario)
    state, seen = timeline.initial, []
    for frame in range(7):
        state = with_changes(state, timeline.due(state, frame, 0.0))
        seen.append(state.receiver_settings().detector.options.get("taps"))
    assert seen == [None, 4, None, None, None, None, 7]


def test_a_stored_scenario_opens_whole_without_its_plugins():
    overrides = ["waveform.kind=flip", "waveform.options.turn=0.5", "receiver.detector=mine"]
    scenario = load_scenario("loopback", [*overrides, "sweep.receiver.options.taps=1:1:3"])
    text, duration_s = to_toml(scenario), scenario.frame_format().length / 1e6
    forget()
    stored = from_toml(text, needs=())
    assert (stored, stored.frame_duration_s, scenario_warnings(stored)) == (scenario, duration_s, [])
    assert from_toml(to_toml(stored), needs=()) == scenario
    with pytest.raises(InputError, match="the waveform flip is a plug-in"):
        from_toml(text)
    assert not plugins()


def test_a_transmitter_needs_no_detector_or_estimator():
    text = to_toml(
        load_scenario("loopback", ["waveform.kind=flip", "receiver.detector=mine", "receiver.estimator=flat"])
    )
    DETECTORS.remove("mine"), ESTIMATORS.remove("flat")
    assert from_toml(text, needs=TX_PLUGINS).frame_format().waveform.kind == "flip"
    WAVEFORMS.remove("flip")
    with pytest.raises(InputError, match="--plugin"):
        from_toml(text, needs=TX_PLUGINS)


def test_a_plugin_named_like_a_synonym_is_never_taken_for_the_built_in_one():
    scenario = load_scenario("loopback", ["receiver.detector=lmmse"])
    text = to_toml(scenario)
    assert from_toml(text) == scenario and scenario.receiver.detector == "lmmse"
    forget()
    assert load_scenario("loopback", ["receiver.detector=lmmse"]).receiver.detector == "mmse"
    with pytest.raises(InputError, match="the detector lmmse is a plug-in"):
        from_toml(text)


def test_an_estimator_is_idle_with_injected_paths():
    scenario = load_scenario("loopback", ["receiver.estimator=flat", "receiver.csi=injected"])
    assert "receiver.estimator has no effect" in scenario_warnings(scenario)[0]
