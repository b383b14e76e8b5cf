"""State that other software leaves in a Pluto, which outlasts it and shows in none of the settings that are read back.

Each is written only if it is wrong, since another process may be streaming. Older firmware lacks some of them.
"""

from typing import Any

from drivers.radio import Side


def is_asleep(sdr: Any) -> bool:
    """Whether `undo` would wake the transmitter, at whatever gain and with whatever tones it was left."""
    mode = sdr._ctrl.attrs.get("ensm_mode")
    return mode is not None and mode.value.strip() != "fdd"


def undo(sdr: Any, side: Side) -> None:
    """Put one side of an `adi.Pluto` back as it is at power-on, apart from the TX oscillator, which silence governs."""
    _restore(sdr._ctrl.attrs.get("ensm_mode"), "fdd")  # in any other state, the chip is asleep or runs one way only
    if side == "rx":
        _restore(sdr._ctrl.find_channel("altvoltage0", True).attrs.get("powerdown"), "0")  # SoapyPlutoSDR sets it
    # The FPGA's filter makes the stream eight times slower than the chip's rate. It is chosen by the stream's rate.
    stream = (sdr._txdac if side == "tx" else sdr._rxadc).find_channel("voltage0", side == "tx").attrs
    if rates := stream.get("sampling_frequency_available"):
        _restore(stream.get("sampling_frequency"), max(rates.value.strip("[] ").split(), key=int))


def _restore(attribute: Any, value: str) -> None:
    if attribute is not None and attribute.value.strip() != value:
        attribute.value = value
