"""Loading libiio and pyadi-iio, and reaching one Pluto without ever searching for it."""

import socket
from ctypes.util import find_library
from importlib import metadata
from typing import Any
from urllib.parse import urlsplit

from drivers.device import Device
from drivers.errors import RadioError, RadioSetupError

TIMEOUT_MS = 1500
"""How long a Pluto may take to answer."""
IIOD_PORT = 30431

PACKAGES = "pip install pyadi-iio==0.0.21 pylibiio==0.25"
SYSTEM_LIBRARY = "sudo apt install libiio0 (elsewhere, libiio 0.24 to 0.26 from Analog Devices)"


def load() -> tuple[Any, Any]:
    """The `adi` and `iio` modules, or a RadioSetupError with the remedy."""
    try:
        binding = metadata.version("pylibiio")
        metadata.version("pyadi-iio")
    except metadata.PackageNotFoundError as error:
        raise RadioSetupError(f"a Pluto needs {error.name}, of the `pluto` extra: {PACKAGES}") from None
    if not binding.startswith("0."):
        raise RadioSetupError(f"pylibiio {binding} does not work with libiio 0.x: {PACKAGES}")
    try:
        import iio
    except (ImportError, OSError, AttributeError, TypeError) as error:
        # The binding looks up each function as it is imported, so the wrong library fails in any of these ways.
        found = find_library("iio")
        cause = f"{found} is not libiio 0.x ({error})" if found else "libiio is not installed"
        raise RadioSetupError(f"a Pluto needs libiio 0.x, and {cause}: {SYSTEM_LIBRARY}") from None
    if iio.version[0] >= 1:
        raise RadioSetupError(
            f"on libiio {iio.version[0]}.{iio.version[1]}, pyadi-iio silently truncates what it transmits. "
            f"Use libiio 0.x: {SYSTEM_LIBRARY}"
        )
    import adi

    return adi, iio


def versions() -> str:
    _, iio = load()
    packages = ", ".join(f"{name} {metadata.version(name)}" for name in ("pyadi-iio", "pylibiio"))
    return f"libiio {iio.version[0]}.{iio.version[1]}, {packages}"


def scan() -> dict[str, str]:
    """Search USB and the network. Maps device strings to descriptions."""
    _, iio = load()
    return {f"pluto:{uri}": description for uri, description in iio.scan_contexts().items()}


def connect(device: Device) -> Any:
    """An `adi.Pluto` on the device's URI."""
    adi, iio = load()
    if device.address.startswith("ip:"):
        _knock(device, *_resolve(device))
    try:
        context = iio.Context(device.address)  # pyadi would hide the reason behind "No device found"
        context.set_timeout(TIMEOUT_MS)
    except (OSError, UnicodeError) as error:
        advice = "that no other program has it open" if device.is_exclusive else "that the address answers a ping"
        raise RadioError(f"cannot reach {device} ({error}): check its cable, and {advice}") from None
    try:
        return adi.Pluto(context)
    except Exception as error:  # pyadi raises nothing more specific
        raise RadioSetupError(f"{device} answers, but is not a Pluto ({error})") from None


def _resolve(device: Device) -> tuple[str, int]:
    """libiio searches the network for any name that it cannot resolve, and might find someone else's radio."""
    target = device.address.removeprefix("ip:")
    try:
        is_bare_ipv6 = target.count(":") > 1 and not target.startswith("[")
        parts = urlsplit(f"//[{target}]" if is_bare_ipv6 else f"//{target}")
        host, port = parts.hostname or "", parts.port or IIOD_PORT
        socket.getaddrinfo(host, None)
    except (OSError, ValueError):
        raise RadioError(
            f"cannot reach {device}: the name does not resolve. Give its IP address, 192.168.2.1 as it ships"
        ) from None
    return host, port


def _knock(device: Device, host: str, port: int) -> None:
    """libiio takes no time-out until it has connected, and its own is 5 s: too long to wait for a radio that hangs."""
    try:
        with socket.create_connection((host, port), TIMEOUT_MS / 1000) as line:
            line.sendall(b"VERSION\r\n")
            line.recv(64)
    except TimeoutError:
        raise RadioError(
            f"cannot reach {device} (no answer in {TIMEOUT_MS / 1000:g} s): check its cable, and that the address "
            "answers a ping"
        ) from None
    except OSError:
        return  # libiio will meet the same, and say so
