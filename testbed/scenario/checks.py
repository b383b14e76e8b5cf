"""What must hold between keys. All of it is known before anything starts."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from drivers.device import EXAMPLES
from dsp.channel.limits import MAX_TIME_SCALE
from dsp.detect.advice import check_detector
from dsp.settings import MOST_SCALE
from testbed.errors import InputError
from testbed.scenario.changes import apply_changes, describe, point_scenario, show_rate, step_changes, sweep_grid
from testbed.scenario.keys import KEYS, value_in_force
from testbed.scenario.model import SIDES, Scenario
from testbed.scenario.plugin_checks import check_loaded, check_options
from testbed.scenario.rules import quote, suggest
from testbed.scenario.sections import (
    MAX_BLOCK_LENGTH,
    MAX_DELAY_SAMPLES,
    MAX_FRAME_SAMPLES,
    MAX_PATHS,
    MAX_PLANNED_PATHS,
    MAX_SWEEP_POINTS,
    Step,
)
from testbed.scenario.slots import ALL_PLUGINS, SLOTS


def check_scenario(scenario: Scenario, needs: Collection[str] = ALL_PLUGINS) -> None:
    """Raise InputError if the scenario, any point of its sweep or any step of its timeline cannot be run.

    Only the kinds of plug-in in `needs` have to be loaded and to suit the rest.
    """
    _check_plan(scenario)
    check_loaded(scenario, needs)
    if needs:
        check_options(scenario, dict(scenario.planned_changes()))
    for where, state in states(scenario):
        with _located(where):
            _check_options(state, needs)
            _check_frame(state)
            _check_detector(state, needs)
            _check_channel(state)
            _check_wideband(state)
            _check_replay(state)
            _check_speed_search(state)
            _check_devices(state)


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{error}") from None


def states(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """Every configuration that the run will go through, bar the middle of ramps, with the words that place it."""
    yield "", scenario
    for values in sweep_grid(scenario):
        yield f"sweep point ({describe(values)}): ", point_scenario(scenario, values)
    state = scenario
    for number, step in sorted(enumerate(scenario.timeline, 1), key=lambda item: start_s(item[1], scenario)):
        where = f"timeline, step {number}: "
        with _located(where):
            _check_step(step, state)
            state = apply_changes(state, step_changes(state, step))
        yield where, state


def start_s(step: Step, scenario: Scenario) -> float:
    """When a step comes, if frames keep the length that they have at first."""
    return step.at_s if step.at_s is not None else (step.at_frame or 0) * scenario.frame_duration_s


def _check_plan(scenario: Scenario) -> None:
    axes = scenario.sweep.axes
    planned = [value for _, value in scenario.planned_changes()] + [step.add_paths for step in scenario.timeline]
    paths = sum(len(value) for value in planned if isinstance(value, tuple))
    if paths > MAX_PLANNED_PATHS:
        raise InputError(f"the sweep or timeline lists {paths} paths in all, and the limit is {MAX_PLANNED_PATHS}")
    if not axes:
        return
    if scenario.timeline:
        raise InputError("a scenario can have a sweep or a timeline, not both: remove one")
    if scenario.run.save_channel or any(name == "run.save_channel" for name, _ in scenario.planned_changes()):
        raise InputError("run.save_channel saves the channel of one trial, and a sweep has many: run one point alone")
    swept = Counter(key for axis in axes for key in axis.keys)
    for key, count in swept.items():
        if count > 1:
            raise InputError(f"sweep: {key} is in two axes: keep one")
    points = math.prod(len(axis.values) for axis in axes)
    if points > MAX_SWEEP_POINTS:
        raise InputError(f"the sweep has {points} points, and the limit is {MAX_SWEEP_POINTS}: use fewer values")
    for values in sweep_grid(scenario):
        run = point_scenario(scenario, values).run if {"run.frames", "run.duration_s"} & set(swept) else scenario.run
        if run.frames is None and run.duration_s is None:
            raise InputError("a sweep's point with no errors would never end: limit it by run.frames or run.duration_s")


def _check_step(step: Step, before: Scenario) -> None:
    if (step.at_s is None) == (step.at_frame is None):
        raise InputError("say when, with either at_s or at_frame")
    if not step.changes and not step.add_paths:
        raise InputError("it changes nothing: add a line such as channel.ebn0_db = 8")
    if step.ramp_s is None and step.ramp_frames is None:
        return
    if (step.ramp_s if step.at_s is None else step.ramp_frames) is not None:
        raise InputError("ramp_s goes with at_s, and ramp_frames with at_frame")
    if step.add_paths:
        raise InputError("add_paths cannot ramp: add a weak path in one step, and ramp channel.paths in the next")
    for name, target in step.changes.items():
        start = value_in_force(before, name)
        if KEYS[name].kind is str or type(target) not in (int, float, tuple):
            raise InputError(f"{describe({name: target})} cannot be reached by a ramp: give it a step of its own")
        if start is None and not before.plugins_missing():
            raise InputError(f"{name} has no value to ramp from: set it in the scenario or in an earlier step")
        if isinstance(target, tuple) and len(start) != len(target):
            raise InputError(f"{name} can ramp only to as many paths as it has, {len(start)}, not to {len(target)}")


def _check_frame(scenario: Scenario) -> None:
    keys = scenario.waveform
    length = keys.m * keys.n
    if length > MAX_BLOCK_LENGTH:
        raise InputError(
            f"waveform.m = {keys.m} and waveform.n = {keys.n} give a block of {length} symbols, "
            f"and the limit is {MAX_BLOCK_LENGTH}"
        )
    if keys.cp > length:
        raise InputError(f"waveform.cp = {keys.cp} is longer than the block: it must be at most m·n = {length}")
    code = scenario.coding
    try:
        if SLOTS["code"].is_built_in(code.kind):
            scenario.coding_settings()
        samples = scenario.frame_layout().samples
    except ValueError as error:  # the code has no such rate, or no codeword fits the frame
        raise InputError(f"coding.kind = {code.kind!r} with coding.rate = {show_rate(code.rate)}: {error}") from None
    if samples > MAX_FRAME_SAMPLES:
        raise InputError(
            f"a frame would have {samples} samples, and the limit is {MAX_FRAME_SAMPLES}: "
            f"lower waveform.data_blocks from {keys.data_blocks}"
        )


def _check_options(scenario: Scenario, needs: Collection[str]) -> None:
    """Reading them checks their types."""
    for kind in needs if scenario.options else ():
        scenario.options_of(kind)


def _check_detector(scenario: Scenario, needs: Collection[str]) -> None:
    # A scenario with a sweep is never run as it stands, so its own detector may be one that no point has.
    if {"waveform", "detector", "estimator"} <= set(needs) and not scenario.sweep.axes:
        try:
            check_detector(scenario.block_waveform(), scenario.receiver_settings().detector)
        except ValueError as error:
            raise InputError(str(error)) from None


def _check_channel(scenario: Scenario) -> None:
    keys, rate_hz = scenario.channel, scenario.waveform.sample_rate_hz
    if keys.paths and keys.profile is not None:
        raise InputError(f"channel.profile = {keys.profile!r} and explicit paths are both given: keep one")
    if keys.profile == "none" and keys.ebn0_db is not None:
        raise InputError(
            "channel.profile = 'none' adds nothing, yet channel.ebn0_db is set: for noise alone use 'awgn'"
        )
    if keys.profile == "none" and scenario.is_jakes:
        raise InputError("channel.profile = 'none' adds nothing, yet channel.doppler_spectrum = 'jakes': keep one")
    if keys.speed_kmh is not None and keys.max_doppler_hz is not None:
        raise InputError("channel.speed_kmh and channel.max_doppler_hz both set the Doppler shift: keep one")
    if len(keys.paths) > MAX_PATHS:
        raise InputError(f"channel.paths has {len(keys.paths)} paths, and the limit is {MAX_PATHS}")

    model = scenario.channel_model()
    delay = model.delays.max()
    if delay > MAX_DELAY_SAMPLES:
        raise InputError(
            f"channel: a delay of {delay / rate_hz:g} s is {delay:.0f} samples at waveform.sample_rate_hz = "
            f'{rate_hz:g}, and the limit is {MAX_DELAY_SAMPLES}: delays are in seconds, as in 2e-6 or "2 us"'
        )
    doppler_hz = scenario.max_doppler_hz
    if doppler_hz > rate_hz / 2:
        cause = "channel.speed_kmh or channel.max_doppler_hz" if model.is_random else "the path's doppler_hz"
        raise InputError(
            f"channel: a Doppler shift of {doppler_hz:g} Hz would alias at waveform.sample_rate_hz = {rate_hz:g}: "
            f"lower {cause} to give at most {rate_hz / 2:g} Hz"
        )
    offset_hz = scenario.impairments.carrier_offset_hz
    if abs(offset_hz) > scenario.radio_rate_hz / 2:
        raise InputError(
            f"impairments.carrier_offset_hz = {offset_hz:g} would alias: "
            f"it must be within ±{scenario.radio_rate_hz / 2:g} Hz, half the radio's sample rate"
        )


def _check_wideband(scenario: Scenario) -> None:
    if not scenario.is_wideband:
        return
    carrier_hz, doppler_hz = scenario.carrier_hz, scenario.max_doppler_hz
    if carrier_hz is None:
        raise InputError("channel.wideband needs a carrier: set channel.carrier_hz or radio.frequency_hz")
    if doppler_hz > MAX_TIME_SCALE * carrier_hz:
        raise InputError(
            f"channel.wideband: a Doppler shift of {doppler_hz:g} Hz is too much for a carrier of {carrier_hz:g} Hz: "
            f"it must be at most {MAX_TIME_SCALE * carrier_hz:g} Hz"
        )
    if scenario.receiver.csi == "injected":
        raise InputError(
            "receiver.csi = 'injected' gives RX paths with fixed delays, and those of channel.wideband drift: "
            "use 'estimated', or turn channel.wideband off"
        )


def _check_replay(scenario: Scenario) -> None:
    """What needs no look at the file."""
    keys = scenario.channel
    if not keys.replay:
        return
    others = {"channel.profile": keys.profile, "channel.paths": keys.paths, "Jakes fading": scenario.is_jakes}
    if other := next((name for name, value in others.items() if value), None):
        raise InputError(f"channel.replay and {other} are both given: keep one")
    if scenario.receiver.csi == "injected":
        raise InputError(
            "receiver.csi = 'injected' gives RX the true paths, and channel.replay has none: use 'estimated'"
        )


def _check_speed_search(scenario: Scenario) -> None:
    speed_m_s, wave_speed_m_s = scenario.receiver.max_speed_m_s, scenario.wave_speed_m_s
    if not speed_m_s:
        return
    key = f"receiver.max_speed_m_s = {speed_m_s:g}"
    if scenario.carrier_hz is None:
        raise InputError(f"{key} needs a carrier: set channel.carrier_hz or radio.frequency_hz")
    if wave_speed_m_s is None:
        raise InputError(f"{key} needs channel.wave_speed_m_s: sound has 1500 in water and 343 in air")
    if speed_m_s > MOST_SCALE * wave_speed_m_s:
        raise InputError(
            f"{key} is too near the wave's own {wave_speed_m_s:g} m/s: "
            f"it must be at most {MOST_SCALE * wave_speed_m_s:g}"
        )
    if scenario.carrier_hz < scenario.waveform.sample_rate_hz / 2:
        raise InputError(f"{key} needs a carrier of at least half the symbol rate, not {scenario.carrier_hz:g} Hz")
    if scenario.waveform.oversample < 2:
        raise InputError(f"{key} resamples the signal, which needs waveform.oversample of 2 or more")


def _check_devices(scenario: Scenario) -> None:
    """Only the kind of device: its address may be left for --set, and `drivers` checks it when a run starts."""
    for side in SIDES:
        kind = scenario.device_kind(side)
        if kind not in EXAMPLES:
            raise InputError(
                f"radio.device = {quote(scenario.radio_settings(side).device)} is unknown: "
                f"{suggest(kind, EXAMPLES)}Devices look like {', '.join(EXAMPLES.values())}"
            )
