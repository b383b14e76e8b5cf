"""What particular SoapySDR modules need, and cannot be asked."""

from dataclasses import dataclass, field

from drivers.device import Device


@dataclass(frozen=True)
class Quirks:
    """`arguments` are added to a device string that does not state them. `caution` is logged on every use."""

    arguments: dict[str, str] = field(default_factory=dict)
    caution: str | None = None


QUIRKS = {
    # A B200 has 16 USB frames each way: 16 ms at 2 MS/s. 256 of up to 16 kB stay within Linux's 16 MB for USB buffers.
    "uhd": Quirks(arguments={"num_recv_frames": "256", "num_send_frames": "256"}),
    "plutosdr": Quirks(
        caution="searches the network as it opens, ignores serial= and reports no lost samples, so the counts of "
        "overflows and underflows mean nothing: use pluto:ip:HOST or pluto:usb:1.2.5"
    ),
    "remote": Quirks(
        caution="may search the network as it opens: name its server with remote=HOST, or run `gocdm node` on that host"
    ),
}


def driver_of(device: Device) -> str:
    return _arguments(device)["driver"]


def quirks_of(device: Device) -> Quirks:
    return QUIRKS.get(driver_of(device), Quirks())


def open_arguments(device: Device) -> str:
    """What SoapySDR is given to open the device."""
    return ",".join(f"{key}={value}" for key, value in (quirks_of(device).arguments | _arguments(device)).items())


def _arguments(device: Device) -> dict[str, str]:
    return {key: value for key, _, value in (item.partition("=") for item in device.address.split(","))}
