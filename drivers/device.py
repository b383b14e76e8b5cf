"""Device strings, and what can be told from them without loading a library or touching a device."""

import difflib
import ipaddress
import re
from dataclasses import dataclass

from drivers.errors import RadioSetupError
from drivers.radio import RadioSettings, Side
from dsp.frame.band import band_fault

EXAMPLES = {
    "emulator": "emulator",
    "pluto": "pluto:ip:192.168.2.1",
    "soapy": "soapy:driver=lime",
    "audio": "audio:default",
    "file": "file:capture.sigmf-meta",
    "zmq": "zmq:tcp://127.0.0.1:5555",
}
ZMQ_OPTIONS = ("push", "pub", "bind", "connect")
QUIET_GAIN_DB = -20.0
"""A sound card's TX gain if none is stated. With the usual back-off, that is about 15 dB under streamed music."""
_SOUND_RATES_HZ = range(1000, 768_001)


@dataclass(frozen=True)
class Device:
    """A parsed device string. Two that name the same device in the same way compare equal."""

    kind: str
    address: str = ""
    options: frozenset[str] = frozenset()

    def __str__(self) -> str:
        return ",".join([f"{self.kind}:{self.address}", *sorted(self.options)]) if self.address else self.kind

    @property
    def is_hardware(self) -> bool:
        """A real radio or sound card: it radiates, so it needs a go-ahead, and its own clock paces reads and writes."""
        return self.kind in ("pluto", "soapy", "audio")

    @property
    def rate_hz(self) -> float | None:
        """For a sound card: the rate to use in place of its own."""
        return next((float(each.removeprefix("rate=")) for each in self.options if each.startswith("rate=")), None)

    @property
    def is_exclusive(self) -> bool:
        """Only one process can have it open. SoapySDR cannot tell us, so all its devices are taken to be."""
        if self.kind == "pluto":
            return not self.address.startswith("ip:")
        return self.kind in ("emulator", "soapy")

    def binds(self, side: Side) -> bool:
        """For ZeroMQ: whether we listen. As in GNU Radio, the sender does unless told otherwise."""
        return "bind" in self.options or (side == "tx" and "connect" not in self.options)


def parse_device(text: str) -> Device:
    """Parse a device string, refusing any that would leave a library to search for a device."""
    kind, _, address = (part.strip() for part in text.partition(":"))
    kind = kind.lower()
    if kind not in EXAMPLES:
        near = difflib.get_close_matches(kind, EXAMPLES, n=1)
        advice = f"did you mean {EXAMPLES[near[0]]}?" if near else f"use one like {', '.join(EXAMPLES.values())}"
        raise RadioSetupError(f"device {text!r} is unknown: {advice}")
    if kind == "emulator":
        if address:
            raise RadioSetupError(f"device {text!r}: the emulator takes no address, so write emulator")
        return Device(kind)
    if not address:
        raise RadioSetupError(
            f"device {text!r} has no address: name yours, as in --set radio.device={EXAMPLES[kind]}"
            + (" (`gocdm doctor --scan` lists what it can find)" if Device(kind).is_hardware else "")
        )
    if kind == "pluto":
        return _pluto(text, address)
    if kind == "soapy":
        return _soapy(text, address)
    if kind == "audio":
        return _audio(text, address)
    return _zmq(text, address) if kind == "zmq" else Device(kind, address)


def shares_process(tx: RadioSettings, rx: RadioSettings) -> bool:
    """Whether one process must open the device for both sides."""
    device = parse_device(tx.device)
    return device.is_exclusive and device == parse_device(rx.device)


def check_settings(side: Side, settings: RadioSettings) -> Device:
    """Refuse settings that no device could take, such as a real transmitter with no stated frequency or gain."""
    device = parse_device(settings.device)
    if device.kind == "audio":
        _check_sound(device, side, settings)
    elif device.is_hardware:
        if settings.frequency_hz is None:
            raise RadioSetupError(f"{device} needs a frequency: set radio.frequency_hz to one that you may use")
        if side == "tx" and settings.gain_db is None:
            raise RadioSetupError(f"{device} transmits only at a stated gain: set radio.tx.gain_db, and start low")
        if side == "rx" and settings.gain_db is None and not settings.wants_agc:
            raise RadioSetupError(f"{device} has AGC off and no gain: set radio.rx.gain_db, or radio.rx.agc = true")
    if device.kind == "zmq" and device.binds(side) and not _is_local(device.address):
        raise RadioSetupError(
            f"{device} would listen beyond this host, and GNU Radio's blocks have no keys: use 127.0.0.1 or ipc://, "
            "or let the flowgraph bind and add ,connect to the address"
        )
    return device


def _check_sound(device: Device, side: Side, settings: RadioSettings) -> None:
    if settings.frequency_hz is None:
        raise RadioSetupError(f"{device} needs a carrier: set radio.frequency_hz, as in 7 kHz")
    if fault := band_fault(settings.frequency_hz, settings.signal_hz, device.rate_hz or _SOUND_RATES_HZ[-1]):
        raise RadioSetupError(f"{device}: {fault}")
    if side == "tx" and (settings.gain_db or 0) > 0:
        remedy = "it takes up to 0 dB, so turn up the system's volume"
        raise RadioSetupError(f"{device} cannot do TX gain_db = {settings.gain_db:g} dB: {remedy}")


def _audio(text: str, address: str) -> Device:
    """A card's own name may have commas in it, as in hw:0,0."""
    if not (stated := re.fullmatch(r"(?:(.*),)?\s*rate\s*=(.*)", address, re.IGNORECASE)):
        return Device("audio", address)
    name, rate = (stated[1] or "").strip(), stated[2].strip()
    if not (name and re.fullmatch("[0-9]{1,6}", rate) and int(rate) in _SOUND_RATES_HZ):
        raise RadioSetupError(f"device {text!r} needs a name and a whole rate in S/s, as in audio:default,rate=96000")
    return Device("audio", name, frozenset({f"rate={int(rate)}"}))


def _pluto(text: str, uri: str) -> Device:
    scheme, _, target = (part.strip() for part in uri.partition(":"))
    scheme = scheme.lower()
    if scheme == "local" or (scheme in ("ip", "usb", "serial") and target):
        return Device("pluto", f"{scheme}:{target}")
    raise RadioSetupError(
        f"device {text!r} does not name one Pluto: write pluto:ip:HOST, as in {EXAMPLES['pluto']}, or pluto:usb:1.2.5"
    )


def _soapy(text: str, arguments: str) -> Device:
    pairs = {}
    for item in filter(str.strip, arguments.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        pairs["driver" if key.lower() == "driver" else key] = value  # a module's own keys may have capitals
    driver = pairs.pop("driver", "")
    if not driver:
        raise RadioSetupError(
            f"device {text!r} names no driver, so SoapySDR would take the first radio it finds: "
            f"write driver=NAME, as in {EXAMPLES['soapy']}"
        )
    return Device("soapy", ",".join(f"{key}={value}" for key, value in [("driver", driver), *sorted(pairs.items())]))


def _zmq(text: str, arguments: str) -> Device:
    address, *words = (part.strip() for part in arguments.split(","))
    options = frozenset(word.lower() for word in words)
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    is_tcp = address.startswith("tcp://") and host and port.isdecimal() and 0 < int(port) < 65536
    if not is_tcp and not (address.startswith("ipc://") and address != "ipc://"):
        raise RadioSetupError(f"device {text!r} needs a tcp://HOST:PORT or ipc://PATH address, as in {EXAMPLES['zmq']}")
    if not options <= set(ZMQ_OPTIONS) or {"push", "pub"} <= options or {"bind", "connect"} <= options:
        raise RadioSetupError(f"device {text!r}: after the address may come push or pub, and bind or connect")
    return Device("zmq", address.replace("tcp://localhost:", "tcp://127.0.0.1:"), options)


def _is_local(address: str) -> bool:
    if address.startswith("ipc://"):
        return True
    try:
        return ipaddress.ip_address(address.removeprefix("tcp://").rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        return False
