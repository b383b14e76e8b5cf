"""A SoapySDR device as a Radio."""

from ctypes import byref, c_double

from drivers.device import Device
from drivers.errors import RadioError, RadioSetupError
from drivers.hardware import HardwareRadio
from drivers.limits import Limits, Value
from drivers.locking import host_lock
from drivers.radio import Chunk, RadioSettings, Side
from drivers.soapy import library as soapy
from drivers.soapy.quirks import driver_of, open_arguments, quirks_of
from drivers.soapy.streams import RxStream, TxStream
from dsp.arrays import ComplexArray

_OPENING_S = 5.0
"""How long to wait while another process opens a device of the same kind."""
_FINEST_FULL_SCALE = 2048
"""No DAC is taken to have more than 12 bits, since a module may state the scale of its USB format."""

_NAMES = {
    "sample_rate_hz": "SampleRate",
    "frequency_hz": "Frequency",
    "bandwidth_hz": "Bandwidth",
    "gain_db": "Gain",
    "agc": "GainMode",
    "antenna": "Antenna",
}


class SoapyRadio(HardwareRadio):
    lists_every_rate = False

    def __init__(self, device: Device, sides: set[Side]) -> None:
        super().__init__(device, sides)
        self._api = soapy.load()
        self._tx: TxStream | None = None
        self._rx: RxStream | None = None
        self._after_gap = False
        self._agc_is_set = False
        # A module claims each of its devices in turn to read the serial number, which hides it from another process.
        with host_lock(f"soapy {driver_of(device)}", _OPENING_S):
            self._handle = self._api.SoapySDRDevice_makeStrArgs(open_arguments(device).encode())
        if not self._handle:
            raise RadioError(
                f"cannot open {device} ({self._last_error()}): check that it is plugged in, that no other program has "
                f"it open, and that its module is among those installed ({', '.join(soapy.modules()) or 'none'})"
            )
        if refusal := self._unsuited():
            self._api.SoapySDRDevice_unmake(self._handle)
            raise RadioSetupError(f"{device} {refusal}")
        if "tx" in sides:
            self._tx_peak = self._highest_tx_code()

    def identity(self) -> str:
        if not self.has("tx") or not self.has("rx"):
            ability = "receives only" if self.has("rx") else "transmits only"
        else:
            ability = "full duplex" if self._is_full_duplex() else "half duplex"
        return f"{soapy.take_string(self._api.SoapySDRDevice_getHardwareKey(self._handle))}, {ability}"

    def has(self, side: Side) -> bool:
        return bool(self._api.SoapySDRDevice_getNumChannels(self._handle, soapy.DIRECTION[side]))

    def limits(self, side: Side, key: str) -> Limits:
        channel = self._channel(side)
        if key == "agc":
            return Limits(choices=(True, False) if self._api.SoapySDRDevice_hasGainMode(*channel) else (False,))
        if key == "antenna":
            return Limits(choices=tuple(soapy.list_strings(self._api.SoapySDRDevice_listAntennas, *channel)))
        function = getattr(self._api, f"SoapySDRDevice_get{_NAMES[key]}Range")
        if key == "gain_db":
            gains = function(*channel)
            return Limits(((gains.minimum, gains.maximum),))
        return Limits(soapy.list_ranges(function, *channel))

    def get(self, side: Side, key: str) -> Value | None:
        value = getattr(self._api, f"SoapySDRDevice_get{_NAMES[key]}")(*self._channel(side))
        if error := self._last_error():
            raise RadioError(f"{self.device} stopped answering ({error}): check its cable and power")
        if key == "antenna":
            return soapy.take_string(value) or None
        if key == "agc":
            return value or self._agc_is_set  # a module with no getter, such as SoapyUHD, always answers "off"
        return None if key == "bandwidth_hz" and not value else value

    def has_timestamps(self) -> bool:
        return self._rx is not None and self._rx.timestamps.trusted

    def _set(self, side: Side, key: str, value: Value) -> None:
        arguments: list[object] = [value.encode() if isinstance(value, str) else value]
        if key == "frequency_hz":
            arguments.append(None)  # no tuning options
        if getattr(self._api, f"SoapySDRDevice_set{_NAMES[key]}")(*self._channel(side), *arguments):
            raise RadioSetupError(self._last_error())
        if key == "agc":
            self._agc_is_set = bool(value)
        elif (side, key) == ("tx", "sample_rate_hz"):
            self._restart_tx()  # its pace was that of the old rate

    def _cautions(self, side: Side, settings: RadioSettings) -> list[str]:
        cautions = [quirks_of(self.device).caution]
        if side == "rx" and self._agc_is_set and not self._api.SoapySDRDevice_getGainMode(*self._channel(side)):
            cautions.append("took AGC but does not read it back, so it is logged as on, unconfirmed")
        return [f"{self.device} {caution}" for caution in cautions if caution]

    def _restart_tx(self) -> None:
        with self._tx_lock:
            if self._tx:
                self._tx.close()
                self._tx, self._sending = None, False

    def _lead_in(self) -> int:
        return self._tx_stream().queue.lead

    def _send(self, samples: ComplexArray) -> None:
        self._tx_stream().write(samples)

    def _underflows(self) -> int:
        return self._tx.take_underflows() if self._tx else 0

    def _play_out(self) -> None:
        if self._tx:
            self._tx.play_out()

    def _receive(self, timeout_s: float) -> Chunk:
        if self._rx is None:
            rate_hz = self._actual_rate_hz("rx")
            self._rx = RxStream(str(self.device), self._handle, rate_hz, self.counters, self._after_gap)
        chunk = self._rx.read(timeout_s)
        if self._rx.overrun:
            self._restart_rx()
        return chunk

    def _restart_rx(self) -> None:
        if self._rx:
            self._rx.close()
            self._rx, self._after_gap = None, True

    def _wake(self) -> None:
        self._set("tx", "gain_db", self.limits("tx", "gain_db").ranges[0][0])

    def _mute(self) -> None:
        try:
            self._wake()
        finally:
            self._restart_tx()

    def _release(self) -> None:
        self._restart_rx()
        self._api.SoapySDRDevice_unmake(self._handle)

    def _tx_stream(self) -> TxStream:
        if self._tx is None:
            self._tx = TxStream(str(self.device), self._handle, self._actual_rate_hz("tx"), lambda: self._silent)
        return self._tx

    def _actual_rate_hz(self, side: Side) -> float:
        return float(self.tunings[side].actual["sample_rate_hz"])

    def _highest_tx_code(self) -> float:
        """A DAC's codes stop one short of +1.0, and a module that only scales (bladeRF's) wraps +1.0 round to -1.0."""
        scale = c_double()
        soapy.take_string(self._api.SoapySDRDevice_getNativeStreamFormat(*self._channel("tx"), byref(scale)))
        is_integer = scale.value > 1
        return 1 - 1 / (min(scale.value, _FINEST_FULL_SCALE) if is_integer else _FINEST_FULL_SCALE)

    def _unsuited(self) -> str | None:
        if not self.has("tx") and not self.has("rx"):
            return "has no channels, so it can neither transmit nor receive: check driver="
        for side in self._sides:
            if not self.has(side):
                verb = "transmit" if side == "tx" else "receive"
                return f"cannot {verb}: set radio.{side}.device to a radio that can"
        if len(self._sides) == 2 and not self._is_full_duplex():
            return "is half-duplex, so it cannot be both ends: set radio.tx.device or radio.rx.device to a second radio"
        return None

    def _is_full_duplex(self) -> bool:
        return bool(self._api.SoapySDRDevice_getFullDuplex(*self._channel("rx")))

    def _channel(self, side: Side) -> tuple[int, int, int]:
        return self._handle, soapy.DIRECTION[side], 0

    def _last_error(self) -> str:
        return soapy.text(self._api.SoapySDRDevice_lastError())
