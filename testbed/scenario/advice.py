"""Warnings: what can be run, and is sometimes studied, but is more often a slip."""

import math
from collections.abc import Iterator

import numpy as np

from dsp.detect.advice import detector_advice
from dsp.receive.limits import reach_advice
from testbed.scenario.checks import start_s, states
from testbed.scenario.model import SIDES, Scenario
from testbed.scenario.motion import motion_advice
from testbed.scenario.rates import least_rate_hz
from testbed.scenario.sections import ChannelSection, CodingSection, RadioSide, ReceiverSection

Advice = Iterator[tuple[str, str]]
"""Each message comes with its topic, so that a sweep says it for the first point that earns it and not for all."""

_UNNOTICED_ROUNDING = 0.01
"""In samples. A delay that moves by less was meant to be a whole number."""
_STILL_CYCLES = 0.05
"""Two paths that turn apart by this much over a frame leave a fixed response an error of about −27 dB."""
_COHERENCE_CYCLES = 0.38
"""Jakes fading is uncorrelated after this many cycles of its greatest shift: the first zero of J0, over 2π."""


def scenario_warnings(scenario: Scenario, *, link: bool = True) -> list[str]:
    """The warnings for a scenario, the points of its sweep and the steps of its timeline.

    Without `link`, those that concern only a stream of frames are left out, as a simulation of lone blocks has none.
    """
    found: dict[str, str] = {}
    for where, state in states(scenario):
        of_link = (
            (*_slow_fading(state), *_reach(state), *_wideband(state), *_replay(state), *motion_advice(state))
            if link
            else ()
        )
        for topic, message in (
            *_delays(state),
            *_motion(state),
            *_jakes(state),
            *_detector(state),
            *_radios(state),
            *of_link,
        ):
            found.setdefault(topic, where + message)
    return [*found.values(), *_coding(scenario), *_plan(scenario)]


def _delays(scenario: Scenario) -> Advice:
    keys, delays = scenario.channel, scenario.channel_model().delays
    cp, rate_hz = scenario.waveform.cp, scenario.waveform.sample_rate_hz
    spread = float(np.ptp(delays))
    if spread > cp:
        fault = f"waveform.cp = {cp} is shorter than the delay spread of {spread:.6g} samples, so blocks will interfere"
        yield "prefix", f"{fault}: {math.ceil(spread)} would cover it"
    moved = sum(
        abs(path.delay_s * rate_hz - delay) > _UNNOTICED_ROUNDING
        for path, delay in zip(keys.paths, delays, strict=False)
    )
    if keys.delays == "auto" and moved:
        fault = f"{moved} of the {len(delays)} paths' delays will be rounded to whole samples of {1 / rate_hz:.4g} s"
        yield "rounding", f"{fault}: set channel.delays to 'exact' to keep them, or to 'rounded' to accept this"


def _motion(scenario: Scenario) -> Advice:
    keys, model = scenario.channel, scenario.channel_model()
    stated = [name for name in ("speed_kmh", "max_doppler_hz") if getattr(keys, name) is not None]
    if stated and not model.is_random:
        readers = "a fading profile such as 'eva', or channel.doppler_spectrum = 'jakes',"
        yield "motion", f"channel.{stated[0]} has no effect, because only {readers} reads it"
    if not stated and model.is_random and keys.profile not in ("eva", "uwa"):
        fading, shift_hz = "Jakes fading" if model.is_jakes else keys.profile, scenario.fading_doppler_hz
        yield (
            "speed",
            f"channel.speed_kmh is not set, so {fading} runs at 500 km/h, with shifts up to {shift_hz:.4g} Hz",
        )


def _jakes(scenario: Scenario) -> Advice:
    if not scenario.is_jakes:
        return
    keys, defaults = scenario.channel, ChannelSection()
    idle = {name: getattr(keys, name) != getattr(defaults, name) for name in ("angles", "fading", "evolve_frames")}
    reason = "Jakes fading comes from all round, at random phases, and runs on across frames"
    for name, is_set in idle.items():
        if is_set:
            yield f"jakes {name}", f"channel.{name} has no effect, because {reason}"
    if any(path.phase_deg for path in keys.paths):
        yield "jakes phase", f"the paths' phase_deg has no effect, because {reason}"
    if keys.profile == "awgn":
        fault = "channel.doppler_spectrum = 'jakes' makes the one path of 'awgn' fade"
        yield "jakes awgn", f"{fault}: for noise alone use 'lines'"


def _wideband(scenario: Scenario) -> Advice:
    if scenario.is_wideband and scenario.waveform.oversample == 1:
        fault = "channel.wideband moves paths between samples, which costs the band's edges at waveform.oversample = 1"
        yield "wideband", f"{fault}: use 2 or more"


def _replay(scenario: Scenario) -> Advice:
    keys, defaults = scenario.channel, ChannelSection()
    if keys.replay and keys.wideband:
        yield (
            "replay wideband",
            "channel.wideband has no effect, because channel.replay has the stretch that was measured",
        )
    if keys.replay or any(name == "channel.replay" for name, _ in scenario.planned_changes()):
        return
    for name in ("hydrophone", "replay_start_s", "replay_loop"):
        if getattr(keys, name) != getattr(defaults, name):
            yield name, f"channel.{name} has no effect, because channel.replay names no file"


def _slow_fading(scenario: Scenario) -> Advice:
    if scenario.is_jakes and scenario.fading_doppler_hz * scenario.frame_duration_s < _COHERENCE_CYCLES:
        fault = f"Jakes fading of {scenario.fading_doppler_hz:.4g} Hz outlasts a frame"
        yield "jakes slow", f"{fault}, so a run's 95% intervals, which take frames as independent, are too narrow"


def _reach(scenario: Scenario) -> Advice:
    keys, model, rate_hz = scenario.channel, scenario.channel_model(), scenario.waveform.sample_rate_hz
    shifts_hz = np.array([path.doppler_hz for path in keys.paths] or [0.0])
    sides = 2 if model.is_jakes or keys.angles == "full" else 1
    spread_hz = np.ptp(shifts_hz) + sides * scenario.fading_doppler_hz
    # RX locks to the strongest path, and cannot tell its shift from a carrier offset.
    offset_hz = scenario.impairments.carrier_offset_hz + (shifts_hz[model.powers.argmax()] if keys.paths else 0.0)
    if all(map(scenario.uses_hardware, SIDES)) and abs(_detuning_hz(scenario)) <= scenario.radio_rate_hz / 2:
        offset_hz += _detuning_hz(scenario)  # any more is out of the band, and has a warning of its own
    clock_ppm = scenario.impairments.clock_offset_ppm
    advice = reach_advice(scenario.frame_layout(), spread_hz / rate_hz, model.is_jakes, offset_hz / rate_hz, clock_ppm)
    yield from advice.items()
    if scenario.receiver.estimator == "dense" and spread_hz * scenario.frame_duration_s > _STILL_CYCLES:
        fault = f"the paths' Doppler shifts lie {spread_hz:.3g} Hz apart, and the dense estimator follows only one"
        yield "dense", f"{fault}: set receiver.estimator = 'wiener'"


def _detuning_hz(scenario: Scenario) -> float:
    """TX's frequency less RX's, or 0 while either is unset."""
    tx_hz, rx_hz = (scenario.radio_side(side).frequency_hz for side in SIDES)
    return tx_hz - rx_hz if tx_hz and rx_hz else 0.0


def _detector(scenario: Scenario) -> Advice:
    if scenario.receiver.csi == "injected" and scenario.receiver.estimator != ReceiverSection().estimator:
        yield "estimator", "receiver.estimator has no effect, because receiver.csi = 'injected' gives RX the true paths"
    if scenario.plugins_missing():
        return
    message = detector_advice(scenario.block_waveform(), scenario.receiver_settings().detector)
    if message:
        yield message, message


def _radios(scenario: Scenario) -> Advice:
    radio = scenario.radio
    for name in RadioSide.__struct_fields__:
        if all(getattr(section, name) is not None for section in (radio, radio.tx, radio.rx)):
            yield name, f"radio.{name} has no effect, because radio.tx.{name} and radio.rx.{name} both override it"
    tx, rx = (scenario.radio_settings(side) for side in SIDES)
    if abs(_detuning_hz(scenario)) > least_rate_hz(scenario, "rx") / 2:
        yield "tuning", f"TX at {tx.frequency_hz:.10g} Hz is outside the band of RX at {rx.frequency_hz:.10g} Hz"
    if scenario.device_kind("tx") == "emulator" and (tx.gain_db is not None or rx.gain_db is not None):
        yield "gain", "a radio's gain_db has no effect on the emulator: use channel.ebn0_db or impairments.level_db"


def _coding(scenario: Scenario) -> Iterator[str]:
    if any(state.is_coded for _, state in states(scenario)):
        return
    planned, defaults = dict(scenario.planned_changes()), CodingSection()
    for name in ("rate", "length", "iterations", "passes"):
        if getattr(scenario.coding, name) != getattr(defaults, name) or f"coding.{name}" in planned:
            yield f"coding.{name} has no effect, because there is no code: set coding.kind = 'ldpc'"
    if scenario.sweep.codeword_errors:
        yield "sweep.codeword_errors has no effect without a code or a payload: use sweep.frame_errors"


def _plan(scenario: Scenario) -> Iterator[str]:
    sweep, run = scenario.sweep, scenario.run
    if not sweep.axes and (sweep.bit_errors or sweep.frame_errors or sweep.codeword_errors):
        yield "the error counts under [sweep] have no effect, because no key is swept"
    end_s = min(run.duration_s or math.inf, (run.frames or math.inf) * scenario.frame_duration_s)
    late = [number for number, step in enumerate(scenario.timeline, 1) if start_s(step, scenario) >= end_s]
    if late:
        yield f"timeline, step {late[0]} comes after the run's end at {end_s:.4g} s: raise run.duration_s or run.frames"
