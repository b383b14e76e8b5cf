"""Signal processing: arrays in, arrays out. What `__all__` lists is the public API: see docs/receiver.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsp.paths import Paths
from dsp.plugins.errors import PluginError
from dsp.plugins.options import Options
from dsp.plugins.register import register_code, register_detector, register_estimator, register_waveform
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.transforms import gdfnt, igdfnt
from dsp.waveforms import Waveform

if TYPE_CHECKING:
    from dsp.detect.channel import Channel
    from dsp.detect.detector import detect_symbols, sparse_channel

__all__ = [
    "Channel",
    "DetectorSettings",
    "Options",
    "Paths",
    "PluginError",
    "Prior",
    "Waveform",
    "detect_symbols",
    "gdfnt",
    "igdfnt",
    "register_code",
    "register_detector",
    "register_estimator",
    "register_waveform",
    "sparse_channel",
]


def __getattr__(name: str) -> Any:
    """The detectors load Numba, which takes a while, so they are imported when first used."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("dsp.detect.detector"), name)
