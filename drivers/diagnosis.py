"""The checks behind `gocdm doctor`. None of them transmits, and only `scan` asks a library to search."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drivers.audio import library as audio
from drivers.device import Device, parse_device
from drivers.errors import RadioError, RadioSetupError
from drivers.hardware import HardwareRadio
from drivers.limits import show
from drivers.opening import connect_hardware, open_radio
from drivers.pluto import library as pluto
from drivers.radio import Radio, RadioSettings, Side
from drivers.soapy import library as soapy
from dsp.arrays import ComplexArray

_KEPT_SAMPLES = 1 << 19  # several frames at any usual rate
_SUSTAINED_SHARE = 0.95
"""Of the rate set. A short measurement is off by a buffer or so, and a link that is too slow by far more."""
_START_UP_S = 2.0
"""How long a radio may take over its first samples."""
_LOOPBACK_CORRELATION = 0.9
"""The loop only filters and rounds, whereas unrelated samples correlate at about 0.1."""
_LIBRARIES = {"pluto": pluto, "soapy": soapy}
_SETTINGS: dict[Side, tuple[str, ...]] = {
    "tx": ("frequency_hz", "sample_rate_hz", "bandwidth_hz", "gain_db", "antenna"),
    "rx": ("frequency_hz", "sample_rate_hz", "bandwidth_hz", "gain_db", "antenna", "agc"),
}


@dataclass(frozen=True)
class Finding:
    """ "missing" is for what only some users need. The `detail` of anything but "ok" ends with what to do."""

    name: str
    status: Literal["ok", "missing", "warning", "failed"]
    detail: str


@dataclass(frozen=True)
class Listener:
    """`judge` says what samples at a rate hold. `settings` tune RX to a link, in place of wherever it was left."""

    judge: Callable[[ComplexArray, float], Finding]
    settings: RadioSettings | None = None


def check_libraries() -> Iterator[Finding]:
    for name, library in _LIBRARIES.items():
        try:
            yield Finding(name, "ok", library.versions())
        except RadioSetupError as error:
            yield Finding(name, "missing", str(error))


def check_sound_cards() -> Iterator[Finding]:
    try:
        versions, cards = audio.survey()
    except RadioSetupError as error:
        yield Finding("audio", "missing", str(error))
        return
    yield Finding("audio", "ok", versions) if cards else Finding("audio", "missing", f"{versions} find no sound card")
    for device, description in cards.items():
        yield Finding(device, "ok", description)


def scan() -> Iterator[Finding]:
    """Search USB and the network with each library that is installed."""
    for name, library in _LIBRARIES.items():
        try:
            found = library.scan()
        except RadioSetupError:
            continue
        except OSError as error:
            yield Finding(f"{name} scan", "warning", f"the search failed ({error.strerror}): name the radio yourself")
            continue
        for device, description in found.items():
            yield Finding(f"{name} scan", "ok", f"{device}  {description}")
        if not found:
            yield Finding(f"{name} scan", "warning", "found nothing: check the cable, and your permissions on USB")


def probe(text: str, rate_hz: float, duration_s: float, listener: Listener | None = None) -> Iterator[Finding]:
    """Examine one device that is not a file. Raises RadioError, as a run would, if it cannot be used at all."""
    device = parse_device(text)
    if device.kind == "audio":
        yield from _probe_card(device, duration_s, listener)
    elif device.is_hardware:
        with connect_hardware(device, set()) as radio:
            yield from _probe_hardware(radio, rate_hz, duration_s, listener)
    elif device.kind == "zmq":
        with open_radio(rx=RadioSettings(text)) as stream:
            measured_hz, heard = _measure_rate(stream, duration_s)
        if measured_hz:
            yield Finding("stream", "ok", f"{measured_hz / 1e6:.3f} MS/s arrive")
            yield from [listener.judge(heard, rate_hz)] if listener else []
        else:
            yield Finding("stream", "failed", f"nothing came from {device}: start the flowgraph's ZMQ sink there")
    else:
        yield Finding("device", "ok", "the emulator needs no device")


def _probe_card(device: Device, duration_s: float, listener: Listener | None) -> Iterator[Finding]:
    try:
        card = audio.find_card(device, "rx")
    except RadioError as error:
        with suppress(RadioError):
            card = audio.find_card(device, "tx")
            yield Finding("device", "ok", f"{device}: {card.name}, which only plays, at {card.rate_hz:g} S/s")
            return
        raise error
    rate_hz = device.rate_hz or card.rate_hz
    yield Finding("device", "ok", f"{device}: {card.name}, which records at {rate_hz:g} S/s")
    settings = listener.settings if listener and listener.settings else RadioSettings(frequency_hz=rate_hz / 4)
    with open_radio(rx=replace(settings, device=str(device))) as radio:
        measured_hz, heard = _measure_rate(radio, duration_s)
    if not measured_hz:
        raise RadioError(f"{device} opens, but gives no samples: check that this program may use the microphone")
    lost, clipped = radio.counters.overflows, radio.counters.rx_clipped
    yield Finding("overflows", "warning", f"{lost}: close other programs") if lost else Finding("overflows", "ok", "0")
    if clipped:
        yield Finding("level", "warning", f"{clipped} samples clip: turn down the microphone or the sound")
    if listener:
        yield listener.judge(heard, rate_hz)


def _probe_hardware(
    radio: HardwareRadio, rate_hz: float, duration_s: float, listener: Listener | None
) -> Iterator[Finding]:
    yield Finding("device", "ok", f"{radio.device}: {radio.identity()}")
    for side, keys in _SETTINGS.items():
        for key in keys if radio.has(side) else ():
            yield Finding(f"{side}.{key}", "ok", radio.limits(side, key).describe(key))
    if not radio.has("rx"):
        return
    frequency_hz, band = float(radio.get("rx", "frequency_hz") or 0), radio.limits("rx", "frequency_hz")
    gain_db = float(round(np.mean(radio.limits("rx", "gain_db").ranges or 0)))
    frequency_hz = band.at_least(frequency_hz) if band.ranges else frequency_hz
    settings = RadioSettings(str(radio.device), rate_hz, frequency_hz, gain_db)
    if listener and listener.settings and listener.settings.frequency_hz:
        settings = replace(listener.settings, device=settings.device, sample_rate_hz=rate_hz, rate_is_minimum=True)
    for message in radio.tune("rx", settings).warnings:
        yield Finding("settings", "warning", message)
    rate_hz, (measured_hz, heard) = radio.rate_hz("rx"), _measure_rate(radio, duration_s)
    if not measured_hz:
        raise RadioError(f"{radio.device} opens, but gives no samples: check its cable and power")
    result = f"{measured_hz / 1e6:.3f} MS/s at {show('sample_rate_hz', rate_hz)}, {radio.counters.overflows} overflows"
    if measured_hz < _SUSTAINED_SHARE * rate_hz or radio.counters.overflows:
        yield Finding("sustained rate", "warning", f"{result}: lower the rate, or use a USB port with no hub")
    else:
        yield Finding("sustained rate", "ok", result)
    if radio.has_timestamps():
        yield Finding("timestamps", "ok", "they follow the samples, so gaps are sized exactly")
    else:
        yield Finding("timestamps", "ok", "none that follow the samples, so gaps are sized by the host's clock")
    yield from _check_loopback(radio)
    if listener:
        yield listener.judge(heard, rate_hz)


def _measure_rate(radio: Radio, duration_s: float) -> tuple[float, ComplexArray]:
    """Samples a second, counted from the first to arrive so that start-up is left out; and the last of them."""
    first_s, samples, deadline_s = None, 0, time.monotonic() + max(duration_s, _START_UP_S)
    latest, kept = deque([np.empty(0, np.complex64)]), 0
    while (now_s := time.monotonic()) < deadline_s and (chunk := radio.read()):
        latest.append(chunk.samples)
        kept += len(chunk.samples)
        while kept - len(latest[0]) >= _KEPT_SAMPLES:
            kept -= len(latest.popleft())
        if first_s is not None:
            samples += len(chunk.samples)
        elif len(chunk.samples):
            first_s = time.monotonic()
            deadline_s = first_s + duration_s
    return samples / (now_s - first_s) if first_s is not None and samples else 0.0, np.concatenate(latest)


def _check_loopback(radio: HardwareRadio) -> Iterator[Finding]:
    sent = (0.25 * np.exp(2j * np.pi * np.random.default_rng(0).random(1024))).astype(np.complex64)
    heard = radio.digital_loopback(sent)
    if heard is None:
        return
    heard = heard[: len(sent)]
    best_match = np.abs(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(sent).conj())).max()
    correlation = best_match / (np.linalg.norm(heard) * np.linalg.norm(sent) or 1)
    if correlation > _LOOPBACK_CORRELATION:
        yield Finding("digital loopback", "ok", f"TX data reaches RX, with a correlation of {correlation:.3f}")
    else:
        advice = "power-cycle the radio, and update its firmware"
        yield Finding("digital loopback", "failed", f"RX did not hear TX (correlation {correlation:.3f}): {advice}")
