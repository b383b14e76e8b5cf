"""The C interface of libSoapySDR 0.8, through ctypes, which releases the GIL during each call."""

import ctypes
import ctypes.util
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from typing import Any

from drivers.errors import RadioSetupError

ABI = "0.8"
REMEDY = (
    "sudo apt install --no-install-recommends libsoapysdr0.8 soapysdr0.8-module-NAME "
    "(NAME: lms7, uhd, hackrf, bladerf, rtlsdr, ...), or brew install soapysdr"
)

DIRECTION = {"tx": 0, "rx": 1}
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)
END_BURST, HAS_TIME = 2, 4


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))

    def as_dict(self) -> dict[str, str]:
        return {text(self.keys[index]): text(self.values[index]) for index in range(self.size)}


_CHANNEL = (c_void_p, c_int, c_size_t)
_STREAM = (c_void_p, c_void_p)
_LENGTH = POINTER(c_size_t)
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "_getLibVersion": (c_char_p,),
    "_errToStr": (c_char_p, c_int),
    "_free": (None, c_void_p),
    "_listModules": (POINTER(c_char_p), _LENGTH),
    "Strings_clear": (None, c_void_p, c_size_t),
    "KwargsList_clear": (None, c_void_p, c_size_t),
    "Device_lastError": (c_char_p,),
    "Device_enumerateStrArgs": (POINTER(Kwargs), c_char_p, _LENGTH),
    "Device_makeStrArgs": (c_void_p, c_char_p),
    "Device_unmake": (c_int, c_void_p),
    "Device_getHardwareKey": (c_void_p, c_void_p),
    "Device_getNumChannels": (c_size_t, c_void_p, c_int),
    "Device_getFullDuplex": (c_bool, *_CHANNEL),
    "Device_listAntennas": (POINTER(c_char_p), *_CHANNEL, _LENGTH),
    "Device_getAntenna": (c_void_p, *_CHANNEL),
    "Device_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "Device_hasGainMode": (c_bool, *_CHANNEL),
    "Device_getGainMode": (c_bool, *_CHANNEL),
    "Device_setGainMode": (c_int, *_CHANNEL, c_bool),
    "Device_getGainRange": (Range, *_CHANNEL),
    "Device_setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    **{f"Device_get{name}": (c_double, *_CHANNEL) for name in ("Gain", "Frequency", "SampleRate", "Bandwidth")},
    **{f"Device_set{name}": (c_int, *_CHANNEL, c_double) for name in ("Gain", "SampleRate", "Bandwidth")},
    **{
        f"Device_get{name}Range": (POINTER(Range), *_CHANNEL, _LENGTH)
        for name in ("Frequency", "SampleRate", "Bandwidth")
    },
    "Device_getNativeStreamFormat": (c_void_p, *_CHANNEL, POINTER(c_double)),
    "Device_setupStream": (c_void_p, c_void_p, c_int, c_char_p, _LENGTH, c_size_t, c_void_p),
    "Device_closeStream": (c_int, *_STREAM),
    "Device_getStreamMTU": (c_size_t, *_STREAM),
    "Device_activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "Device_deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "Device_readStream": (c_int, *_STREAM, c_void_p, c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
    "Device_writeStream": (c_int, *_STREAM, c_void_p, c_size_t, POINTER(c_int), c_longlong, c_long),
    "Device_readStreamStatus": (c_int, *_STREAM, _LENGTH, POINTER(c_int), POINTER(c_longlong), c_long),
}


@cache
def load() -> ctypes.CDLL:
    """The library with its signatures declared, or a RadioSetupError with the remedy."""
    library = _find()
    library.SoapySDR_getABIVersion.restype = c_char_p
    abi = text(library.SoapySDR_getABIVersion())
    if abi.partition("-")[0] != ABI:
        # 0.7, for one, passes a stream back through an argument, and calling it as 0.8 would crash.
        raise RadioSetupError(f"libSoapySDR has ABI {abi}, and {ABI} is needed: {REMEDY}")
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, f"SoapySDR{name}")
        function.restype, function.argtypes = result, arguments
    return library


def _find() -> ctypes.CDLL:
    for name in (f"libSoapySDR.so.{ABI}", None, "/opt/homebrew/lib/libSoapySDR.dylib"):
        if found := name or ctypes.util.find_library("SoapySDR"):
            try:
                return ctypes.CDLL(found)
            except OSError:
                continue
    raise RadioSetupError(f"a SoapySDR device needs libSoapySDR, which is not installed: {REMEDY}")


def text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")


def take_string(pointer: int | None) -> str:
    """Copy a string that the library allocated, and free it."""
    value = text(ctypes.string_at(pointer)) if pointer else ""
    load().SoapySDR_free(pointer)
    return value


def list_strings(function: Any, *arguments: object) -> list[str]:
    length = c_size_t()
    array = function(*arguments, byref(length))
    values = [text(array[index]) for index in range(length.value)]
    load().SoapySDRStrings_clear(byref(array), length)
    return values


def list_ranges(function: Any, *arguments: object) -> tuple[tuple[float, float], ...]:
    length = c_size_t()
    array = function(*arguments, byref(length))
    values = tuple((array[index].minimum, array[index].maximum) for index in range(length.value))
    load().SoapySDR_free(array)
    return values


def modules() -> list[str]:
    """The file names of the installed device modules. None of them is loaded."""
    return [path.replace("\\", "/").rpartition("/")[2] for path in list_strings(load().SoapySDR_listModules)]


def versions() -> str:
    return f"libSoapySDR {text(load().SoapySDR_getLibVersion())}, modules: {', '.join(modules()) or 'none'}"


def scan() -> dict[str, str]:
    """Have every module search, which some do on the network. Maps device strings to descriptions."""
    length = c_size_t()
    array = load().SoapySDRDevice_enumerateStrArgs(b"", byref(length))
    found = [array[index].as_dict() for index in range(length.value)]
    load().SoapySDRKwargsList_clear(array, length)
    return {device_string(facts): facts.get("label", "") for facts in found}


def device_string(facts: dict[str, str]) -> str:
    """How to name a device that a search found. A Pluto is better off with its own back end."""
    if facts.get("driver") == "plutosdr" and "uri" in facts:
        return f"pluto:{facts['uri']}"
    return "soapy:" + ",".join(f"{key}={facts[key]}" for key in ("driver", "serial") if key in facts)
