"""Loading `sounddevice`, and finding a card and its own rate."""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from drivers.device import Device
from drivers.errors import RadioError, RadioSetupError
from drivers.radio import Side

_EXTRA = "sound cards need the `audio` extra: pip install sounddevice"
_PORTAUDIO = "sound cards need PortAudio: sudo apt install libportaudio2 libasound2-plugins"
_SERVED = ("default", "pulse", "pipewire")
"""ALSA's names for a sound server. Through them every rate is accepted, and resampled to the card's."""
_WAIT_S = 20.0
"""For another program's answer, which usually takes a fraction of a second."""
KINDS: dict[Side, str] = {"tx": "output", "rx": "input"}


@dataclass(frozen=True)
class Card:
    """One direction of a card. `rate_hz` is its own. If it `is_served`, a sound server resamples any other to that."""

    index: int
    name: str
    rate_hz: float
    is_served: bool


def load() -> ModuleType:
    try:
        import sounddevice
    except ImportError:
        raise RadioSetupError(_EXTRA) from None
    except OSError:
        raise RadioSetupError(_PORTAUDIO) from None
    except Exception as error:  # the library's own class, which cannot be had without it
        raise RadioError(f"PortAudio cannot start: {error}") from None
    return sounddevice


def find_card(device: Device, side: Side) -> Card:
    """By "default", a number, a whole name or a part of one. A name is sought in the default host API first."""
    sounddevice, name, kind = load(), device.address.lower(), KINDS[side]
    cards = [each for each in sounddevice.query_devices() if each[f"max_{kind}_channels"]]
    usual = [each for each in cards if each["hostapi"] == sounddevice.default.hostapi]
    if name == "default" or name.isdecimal():
        index = sounddevice.default.device[kind] if name == "default" else int(name)
        found = [each for each in cards if each["index"] == index]
    else:
        found = (
            [each for each in usual if name == each["name"].lower()]
            or [each for each in usual if name in each["name"].lower()]
            or [each for each in cards if name in each["name"].lower()]
        )
    if len(found) == 1:
        return _card(found[0], side)
    listed = "; ".join(f"audio:{each['index']} ({each['name']})" for each in found or cards)
    if not listed:
        raise RadioError(f"{device}: PortAudio finds no sound card with an {kind}: check that one is plugged in")
    raise RadioSetupError(f"{device} names {len(found) or 'no'} {kind}s: use one of {listed}")


def _card(entry: dict[str, Any], side: Side) -> Card:
    served_hz = _served_rate_hz(side) if sys.platform == "linux" and entry["name"] in _SERVED else None
    return Card(entry["index"], entry["name"], served_hz or entry["default_samplerate"], served_hz is not None)


def _served_rate_hz(side: Side) -> float | None:
    """The rate of the card behind PulseAudio or PipeWire. PortAudio says 44.1 kS/s whatever that is."""
    kind = "sink" if side == "tx" else "source"
    default = re.search(rf"^Default {kind.title()}: (.*)$", _pactl("info"), re.MULTILINE)
    name = os.environ.get(f"PULSE_{kind.upper()}") or (default[1] if default else None)
    row = name and re.search(rf"^\d+\t{re.escape(name)}\t.* (\d+)Hz", _pactl("list", "short", f"{kind}s"), re.MULTILINE)
    return float(row[1]) if row else None


def _pactl(*arguments: str) -> str:
    try:
        return _run("pactl", *arguments).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    environment = os.environ | {"LC_ALL": "C"}
    return subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment, timeout=_WAIT_S)


def survey() -> tuple[str, dict[str, str]]:
    """The libraries' versions, and a description of each card by its device string.

    Another process asks, because PortAudio ends its own without a word if ALSA is badly set up.
    """
    try:
        answer = json.loads(_run(sys.executable, "-P", "-m", __name__).stdout)
    except (ValueError, subprocess.TimeoutExpired):
        raise RadioSetupError(
            "PortAudio crashes or hangs as it starts: check ALSA's files, such as ~/.asoundrc"
        ) from None
    if "error" in answer:
        raise RadioSetupError(answer["error"])
    return answer["versions"], answer["cards"]


def _survey_here() -> dict[str, Any]:
    try:
        sounddevice, cards = load(), {}
    except RadioError as error:
        return {"error": str(error)}
    for entry in sounddevice.query_devices():
        ways = [
            f"{kind} at {_card(entry, side).rate_hz / 1e3:g} kS/s"
            + " (the default)" * (sounddevice.default.device[kind] == entry["index"])
            for side, kind in KINDS.items()
            if entry[f"max_{kind}_channels"]
        ]
        api = sounddevice.query_hostapis(entry["hostapi"])["name"]
        cards[f"audio:{entry['index']}"] = f"{entry['name']}, on {api}: {', '.join(ways)}"
    portaudio = sounddevice.get_portaudio_version()[1].partition(",")[0]
    return {"versions": f"sounddevice {sounddevice.__version__}, {portaudio}", "cards": cards}


if __name__ == "__main__":
    print(json.dumps(_survey_here()))
