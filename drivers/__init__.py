"""One small Radio interface and its back ends: the emulator, PlutoSDR, SoapySDR, IQ files and GNU Radio's ZeroMQ."""

from drivers.device import Device, check_settings, parse_device, shares_process
from drivers.errors import RadioError, RadioSetupError
from drivers.opening import open_radio, silence_device
from drivers.radio import Chunk, Counters, Radio, RadioSettings, Side, Tuning

__all__ = [
    "Chunk",
    "Counters",
    "Device",
    "Radio",
    "RadioError",
    "RadioSettings",
    "RadioSetupError",
    "Side",
    "Tuning",
    "check_settings",
    "open_radio",
    "parse_device",
    "shares_process",
    "silence_device",
]
