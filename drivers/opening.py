"""Opening a device by its string. A back end's library is loaded only when that back end is asked for."""

from drivers.device import Device, check_settings, parse_device
from drivers.errors import RadioSetupError
from drivers.hardware import HardwareRadio
from drivers.radio import Radio, RadioSettings, Side


def open_radio(tx: RadioSettings | None = None, rx: RadioSettings | None = None, *, transmit: bool = False) -> Radio:
    """Open one device for the sides given, and tune it. A real radio opens for TX only with `transmit`.

    No signal is sent before the first write, and nothing is captured before the first read.
    """
    sides: dict[Side, RadioSettings] = {}
    if rx:
        sides["rx"] = rx
    if tx:
        sides["tx"] = tx
    devices = {check_settings(side, settings) for side, settings in sides.items()}
    if len(devices) != 1:
        raise ValueError("open_radio opens one device: give it TX settings, RX settings, or both for the same device")
    device = devices.pop()
    if tx and device.kind == "audio" and not transmit:
        raise RadioSetupError(f"{device} would play aloud: check the volume, then add --transmit")
    if tx and device.is_hardware and not transmit:
        raise RadioSetupError(
            f"{device} is a real transmitter: check the frequency, the gain and the cabling, then add --transmit"
        )
    radio = _connect(device, sides)
    try:
        for side, settings in sides.items():
            radio.tune(side, settings)
    except BaseException:
        radio.close()
        raise
    return radio


def silence_device(text: str) -> None:
    """Silence a transmitter whose process has died. Raises RadioError if the device cannot be reached.

    An exclusive device must have been released, so wait for that process to be gone. A vendor's library may block or
    crash, so call this in a process that can be spared.
    """
    device = parse_device(text)
    if device.is_hardware and device.kind != "audio":  # a card falls silent with its process
        with connect_hardware(device, {"tx"}) as radio:
            radio.silence()


def connect_hardware(device: Device, sides: set[Side]) -> HardwareRadio:
    """Reach a real radio and change nothing on it."""
    if device.kind == "pluto":
        from drivers.pluto.radio import PlutoRadio

        return PlutoRadio(device, sides)
    from drivers.soapy.radio import SoapyRadio

    return SoapyRadio(device, sides)


def _connect(device: Device, sides: dict[Side, RadioSettings]) -> Radio:
    if device.kind == "audio":
        from drivers.audio.radio import AudioRadio

        return AudioRadio(device, set(sides))
    if device.is_hardware:
        return connect_hardware(device, set(sides))
    if device.kind == "zmq":
        from drivers.zeromq.radio import ZmqRadio

        return ZmqRadio(device, set(sides))
    if device.kind == "file":
        from drivers.file.radio import FileRadio

        return FileRadio(device, sides)
    raise ValueError("the emulator is made from a channel, not from a device string: see drivers.emulator")
