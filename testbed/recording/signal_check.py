"""What `gocdm doctor` says of the signal in a file, or in samples from a device."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from drivers.diagnosis import Finding
from drivers.file.reader import IqReader
from drivers.limits import show
from dsp.arrays import ComplexArray
from dsp.condition.diagnosis import Cause, diagnose
from testbed.recording.diagnosis import Diagnosis
from testbed.recording.sound import USUAL_SCENARIO, is_from_a_phone
from testbed.recording.source import Source
from testbed.runlog.causes import explain, hertz, rate_fault
from testbed.scenario import Scenario, load_scenario
from testbed.scenario.slots import TX_PLUGINS

_USUAL = "pluto"
"""Without a scenario, frames are sought as this one sends them, at any symbol rate."""
_USUAL_RATE_HZ = 2e6


def check_samples(
    samples: ComplexArray, rate_hz: float, scenario: Scenario | None, *, is_sound: bool = False
) -> Finding:
    """A device that was not tuned to a scenario's link is expected to hear noise."""
    if is_sound and not scenario and samples.any():
        level = f"{10 * np.log10(np.mean(abs(samples) ** 2)):.0f} dBFS"
        return Finding("signal", "ok", f"sound at {level}. To listen for a link, add --scenario {USUAL_SCENARIO}")
    if is_sound and not scenario:
        scenario = load_scenario(USUAL_SCENARIO, _at_rate(rate_hz / 4))
    assumed = scenario or load_scenario(_USUAL, _at_rate(rate_hz))
    if fault := rate_fault(rate_hz, assumed):
        return Finding("signal", "warning", f"the device {fault}")
    cause = diagnose(samples, rate_hz, assumed.waveform.sample_rate_hz, assumed.frame_format())
    if frames := _frames(cause, assumed, rate_hz, is_assumed=not scenario):
        return frames
    detail = explain(cause, assumed, rate_hz, None, source="live").detail
    if scenario or cause.kind in ("silence", "not samples"):
        return Finding("signal", "warning", detail)
    return Finding("signal", "ok", f"{detail.partition(': ')[0]}. To listen for a link, add --scenario")


def check_file(path: Path, name: str | None, overrides: list[str]) -> Iterator[Finding]:
    with IqReader(path, load_scenario(name or _USUAL, overrides, needs=()).radio_settings("rx").datatype) as reader:
        is_assumed = not name and "gocdm:configurations" not in reader.metadata.fields and not is_from_a_phone(reader)
        rate = show("sample_rate_hz", reader.rate_hz) if reader.rate_hz else "no stated rate"
        form = f"{reader.metadata.datatype.name} at {rate}, in {reader.metadata.format}"
        yield Finding("recording", "ok", f"{reader.samples} samples of {form}")
    if is_assumed:
        name, overrides = _USUAL, [*_at_rate(reader.rate_hz or _USUAL_RATE_HZ), *overrides]
    source = Source(path, name, overrides, needs=TX_PLUGINS)
    with source.reader:
        yield from (Finding("recording", "warning", message) for message in source.warnings)
        diagnosis = Diagnosis(source)
        for chunk, _ in source.chunks():
            diagnosis.excerpt.push(chunk.samples)
        cause = diagnosis.cause()
        frames = _frames(cause, source.scenario, source.rate_hz, is_assumed=is_assumed)
        fault = diagnosis.misreading(cause)
        if frames and not fault:
            yield frames
        else:
            yield Finding("signal", "warning", fault or diagnosis.explain(cause, None))


def _at_rate(rate_hz: float) -> list[str]:
    return [f"waveform.sample_rate_hz={rate_hz / 2!r}"]


def _frames(cause: Cause, scenario: Scenario, rate_hz: float, *, is_assumed: bool) -> Finding | None:
    """The finding if frames are there. Under a scenario that was only assumed, any of ours will do."""
    level = f"at {cause.level_db:.0f} dBFS"
    if cause.kind == "frames":
        swapped = ", with I and Q swapped, which RX undoes" * cause.carrier.swapped
        return Finding("signal", "ok", f"frames {level}, {hertz(cause.carrier.offset_hz)} from the centre{swapped}")
    if is_assumed and cause.kind == "other rate":
        sent = hertz(scenario.waveform.sample_rate_hz * rate_hz / cause.rate_hz, "sample_rate_hz", 5)
        return Finding("signal", "ok", f"frames {level}, sent at a waveform.sample_rate_hz of {sent}")
    if is_assumed and cause.kind == "other pilot":
        return Finding("signal", "ok", f"preambles {level}. To check their frames, add --scenario")
    return None
