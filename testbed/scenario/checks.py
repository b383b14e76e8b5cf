"""What must hold between keys, and the physics that deserves a warning. All of it is known before anything starts."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
import numpy as np

from drivers.device import EXAMPLES
from testbed.errors import InputError
from testbed.scenario.changes import apply_changes, describe, point_scenario, step_changes, sweep_grid
from testbed.scenario.keys import KEYS, get_value
from testbed.scenario.model import SIDES, Scenario
from testbed.scenario.rules import quote, suggest
from testbed.scenario.sections import (
    MAX_BLOCK_LENGTH,
    MAX_DELAY_SAMPLES,
    MAX_FRAME_SAMPLES,
    MAX_PATHS,
    MAX_SWEEP_POINTS,
    RadioSide,
    Step,
    SweepSection,
)


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError if the scenario, any point of its sweep or any step of its timeline cannot be run."""
    _check_plan(scenario)
    for where, state in _states(scenario):
        with _located(where):
            _check_frame(state)
            _check_channel(state)
            _check_devices(state)


def scenario_warnings(scenario: Scenario) -> list[str]:
    """What can be run but may not be what was meant, each said once."""
    found: dict[str, str] = {}
    for where, state in _states(scenario):
        for topic, message in _warnings(state):
            found.setdefault(topic, where + message)
    return [*found.values(), *_plan_warnings(scenario)]


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{error}") from None


def _states(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """Every configuration that the run will go through, bar the middle of ramps, with the words that place it."""
    if not scenario.sweep.axes:
        yield "", scenario
    for values in sweep_grid(scenario):
        yield f"sweep point ({describe(values)}): ", point_scenario(scenario, values)
    if scenario.sweep.axes:
        yield "", scenario
    state = scenario
    for number, step in sorted(enumerate(scenario.timeline, 1), key=lambda item: _start_s(item[1], scenario)):
        where = f"timeline, step {number}: "
        with _located(where):
            _check_step(step, state)
            state = apply_changes(state, step_changes(state, step))
        yield where, state


def _start_s(step: Step, scenario: Scenario) -> float:
    return step.at_s if step.at_s is not None else (step.at_frame or 0) * scenario.frame_duration_s


def _check_plan(scenario: Scenario) -> None:
    axes = scenario.sweep.axes
    if not axes:
        return
    if scenario.timeline:
        raise InputError("a scenario can have a sweep or a timeline, not both: remove one")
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
        start = get_value(before, name)
        if KEYS[name].kind not in (int, float, tuple) or target is None:
            raise InputError(f"{describe({name: target})} cannot be reached by a ramp: give it a step of its own")
        if start is None:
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
    samples = scenario.frame_format().samples
    if samples > MAX_FRAME_SAMPLES:
        raise InputError(
            f"a frame would have {samples} samples, and the limit is {MAX_FRAME_SAMPLES}: "
            f"lower waveform.data_blocks from {keys.data_blocks}"
        )


def _check_channel(scenario: Scenario) -> None:
    keys, rate_hz = scenario.channel, scenario.waveform.sample_rate_hz
    if keys.paths and keys.profile is not None:
        raise InputError(f"channel.profile = {keys.profile!r} and explicit paths are both given: keep one")
    if keys.profile == "none" and keys.ebn0_db is not None:
        raise InputError(
            "channel.profile = 'none' adds nothing, yet channel.ebn0_db is set: for noise alone use 'awgn'"
        )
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
    doppler_hz = model.max_doppler_hz if model.is_random else max((abs(p.doppler_hz) for p in keys.paths), default=0)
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


def _check_devices(scenario: Scenario) -> None:
    """Only the kind of device: its address may be left for --set, and `drivers` checks it when a run starts."""
    for side in SIDES:
        kind = scenario.device_kind(side)
        if kind not in EXAMPLES:
            raise InputError(
                f"radio.device = {quote(scenario.radio_settings(side).device)} is unknown: "
                f"{suggest(kind, EXAMPLES)}Devices look like {', '.join(EXAMPLES.values())}"
            )


def _warnings(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """(topic, message) for one configuration."""
    keys, model = scenario.channel, scenario.channel_model()
    cp, rate_hz = scenario.waveform.cp, scenario.waveform.sample_rate_hz
    spread = float(np.ptp(model.delays))
    if spread > cp:
        yield (
            "prefix",
            (
                f"waveform.cp = {cp} is shorter than the delay spread of {spread:.6g} samples, so blocks will interfere: "
                f"{math.ceil(spread)} would cover it"
            ),
        )
    rounded = [
        abs(path.delay_s * rate_hz - delay) > 0.01 for path, delay in zip(keys.paths, model.delays, strict=False)
    ]
    if keys.delays == "auto" and any(rounded):
        yield (
            "rounding",
            (
                f"the delay of {sum(rounded)} of the {len(rounded)} paths is rounded to whole samples of {1 / rate_hz:g} s: "
                "set channel.delays to 'exact' to keep it, or to 'rounded' to accept this"
            ),
        )
    motion = [name for name in ("speed_kmh", "max_doppler_hz") if getattr(keys, name) is not None]
    if motion and not model.is_random:
        yield "motion", f"channel.{motion[0]} has no effect, because only a fading profile such as 'eva' reads it"
    if not motion and model.is_random and keys.profile not in ("eva", "uwa"):
        yield (
            "speed",
            f"channel.speed_kmh is not set, so {keys.profile} runs at 500 km/h ({model.max_doppler_hz:.0f} Hz)",
        )
    for name in RadioSide.__struct_fields__:
        if all(
            getattr(section, name) is not None for section in (scenario.radio, scenario.radio.tx, scenario.radio.rx)
        ):
            yield name, f"radio.{name} has no effect, because radio.tx.{name} and radio.rx.{name} both override it"
    tx, rx = (scenario.radio_settings(side) for side in SIDES)
    if tx.frequency_hz and rx.frequency_hz and abs(tx.frequency_hz - rx.frequency_hz) > scenario.radio_rate_hz / 2:
        yield "tuning", f"TX at {tx.frequency_hz:.10g} Hz is outside the band of RX at {rx.frequency_hz:.10g} Hz"
    if scenario.device_kind("tx") == "emulator" and (tx.gain_db is not None or rx.gain_db is not None):
        yield "gain", "a radio's gain_db has no effect on the emulator: use channel.ebn0_db or impairments.level_db"


def _plan_warnings(scenario: Scenario) -> Iterator[str]:
    if not scenario.sweep.axes and scenario.sweep != SweepSection():
        stops = [name for name, value in msgspec.structs.asdict(scenario.sweep).items() if value]
        yield f"sweep.{stops[0]} has no effect, because no key is swept: add one, as in sweep.channel.ebn0_db=6,10"
    run = scenario.run
    end_s = min(run.duration_s or math.inf, (run.frames or math.inf) * scenario.frame_duration_s)
    late = [number for number, step in enumerate(scenario.timeline, 1) if _start_s(step, scenario) >= end_s]
    if late:
        yield f"timeline, step {late[0]} comes after the run's end at {end_s:.4g} s: raise run.duration_s or run.frames"
