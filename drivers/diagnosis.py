"""The checks behind `gocdm doctor`. None of them transmits, and only `scan` asks a library to search."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from drivers.device import Device, parse_device
from drivers.errors import RadioError, RadioSetupError
from drivers.hardware import HardwareRadio
from drivers.limits import show
from drivers.opening import connect_hardware, open_radio
from drivers.pluto import library as pluto
from drivers.radio import Radio, RadioSettings, Side
from drivers.soapy import library as soapy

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


def check_libraries() -> Iterator[Finding]:
    for name, library in _LIBRARIES.items():
        try:
            yield Finding(name, "ok", library.versions())
        except RadioSetupError as error:
            yield Finding(name, "missing", str(error))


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


def probe(text: str, rate_hz: float, duration_s: float) -> Iterator[Finding]:
    """Examine one device. Raises RadioError, as a run would, if it cannot be used at all."""
    device = parse_device(text)
    if device.is_hardware:
        with connect_hardware(device, set()) as radio:
            yield from _probe_hardware(radio, rate_hz, duration_s)
    elif device.kind == "file":
        yield from _probe_file(device)
    elif device.kind == "zmq":
        with open_radio(rx=RadioSettings(text)) as stream:
            if measured_hz := _measure_rate(stream, duration_s):
                yield Finding("stream", "ok", f"{measured_hz / 1e6:.3f} MS/s arrive")
            else:
                yield Finding("stream", "failed", f"nothing came from {device}: start the flowgraph's ZMQ sink there")
    else:
        yield Finding("device", "ok", "the emulator needs no device")


def _probe_hardware(radio: HardwareRadio, rate_hz: float, duration_s: float) -> Iterator[Finding]:
    yield Finding("device", "ok", f"{radio.device}: {radio.identity()}")
    for side, keys in _SETTINGS.items():
        for key in keys if radio.has(side) else ():
            yield Finding(f"{side}.{key}", "ok", radio.limits(side, key).describe(key))
    if not radio.has("rx"):
        return
    frequency_hz, band = float(radio.get("rx", "frequency_hz") or 0), radio.limits("rx", "frequency_hz")
    gain_db = float(round(np.mean(radio.limits("rx", "gain_db").ranges or 0)))
    frequency_hz = band.at_least(frequency_hz) if band.ranges else frequency_hz
    for message in radio.tune("rx", RadioSettings(str(radio.device), rate_hz, frequency_hz, gain_db)).warnings:
        yield Finding("settings", "warning", message)
    measured_hz = _measure_rate(radio, duration_s)
    if not measured_hz:
        raise RadioError(f"{radio.device} opens, but gives no samples: check its cable and power")
    result = f"{measured_hz / 1e6:.3f} MS/s at {show('sample_rate_hz', rate_hz)}, {radio.counters.overflows} overflows"
    if measured_hz < 0.95 * rate_hz or radio.counters.overflows:
        yield Finding("sustained rate", "warning", f"{result}: lower the rate, or use a USB port with no hub")
    else:
        yield Finding("sustained rate", "ok", result)
    if radio.has_timestamps():
        yield Finding("timestamps", "ok", "they follow the samples, so gaps are sized exactly")
    else:
        yield Finding("timestamps", "ok", "none that follow the samples, so gaps are sized by the host's clock")
    yield from _check_loopback(radio)


def _measure_rate(radio: Radio, duration_s: float) -> float:
    """Samples a second, counted from the first to arrive so that the stream's start-up is left out."""
    first_s, samples, deadline_s = None, 0, time.monotonic() + max(duration_s, 2.0)
    while (now_s := time.monotonic()) < deadline_s and (chunk := radio.read()):
        if first_s is not None:
            samples += len(chunk.samples)
        elif len(chunk.samples):
            first_s = time.monotonic()
            deadline_s = first_s + duration_s
    return samples / (now_s - first_s) if first_s is not None and samples else 0.0


def _check_loopback(radio: HardwareRadio) -> Iterator[Finding]:
    sent = (0.25 * np.exp(2j * np.pi * np.random.default_rng(0).random(1024))).astype(np.complex64)
    heard = radio.digital_loopback(sent)
    if heard is None:
        return
    heard = heard[: len(sent)]
    best_match = np.abs(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(sent).conj())).max()
    likeness = best_match / (np.linalg.norm(heard) * np.linalg.norm(sent) or 1)
    if likeness > 0.9:
        yield Finding("digital loopback", "ok", f"TX data reaches RX, with a correlation of {likeness:.3f}")
    else:
        advice = "power-cycle the radio, and update its firmware"
        yield Finding("digital loopback", "failed", f"RX did not hear TX (correlation {likeness:.3f}): {advice}")


def _probe_file(device: Device) -> Iterator[Finding]:
    from drivers.file.reader import IqReader  # sigmf is slow to import

    with IqReader(Path(device.address)) as reader:
        rate_hz = reader.metadata.sample_rate_hz
        rate = show("sample_rate_hz", rate_hz) if rate_hz else "no stated rate"
        yield Finding("recording", "ok", f"{reader.samples} samples of {reader.metadata.datatype.name} at {rate}")
        for message in reader.warnings:
            yield Finding("recording", "warning", message)
