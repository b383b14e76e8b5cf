"""A SoapySDR device as a Radio."""

import numpy as np

from drivers.device import Device
from drivers.errors import RadioError, RadioSetupError
from drivers.hardware import HardwareRadio
from drivers.limits import Limits, Value
from drivers.radio import Chunk, Side
from drivers.soapy import library as soapy
from drivers.soapy.streams import RxStream, TxStream
from dsp.arrays import ComplexArray

TAIL_S = 0.5
"""Zeros that end a transmission. SoapySDR does not say how much a device queues, so this errs on the long side."""

_NAMES = {
    "sample_rate_hz": "SampleRate",
    "frequency_hz": "Frequency",
    "bandwidth_hz": "Bandwidth",
    "gain_db": "Gain",
    "agc": "GainMode",
    "antenna": "Antenna",
}


class SoapyRadio(HardwareRadio):
    def __init__(self, device: Device, sides: set[Side]) -> None:
        super().__init__(device, sides)
        self._api = soapy.load()
        self._tx: TxStream | None = None
        self._rx: RxStream | None = None
        self._after_gap = False
        self._handle = self._api.SoapySDRDevice_makeStrArgs(device.address.encode())
        if not self._handle:
            raise RadioError(
                f"cannot open {device} ({self._last_error()}): check that it is plugged in, that no other program has "
                f"it open, and that its module is among those installed ({', '.join(soapy.modules()) or 'none'})"
            )
        if refusal := self._unsuited():
            self._api.SoapySDRDevice_unmake(self._handle)
            raise RadioSetupError(f"{device} {refusal}")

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
        return None if key == "bandwidth_hz" and not value else value

    def _set(self, side: Side, key: str, value: Value) -> None:
        arguments: list[object] = [value.encode() if isinstance(value, str) else value]
        if key == "frequency_hz":
            arguments.append(None)  # no tuning options
        if getattr(self._api, f"SoapySDRDevice_set{_NAMES[key]}")(*self._channel(side), *arguments):
            raise RadioSetupError(self._last_error())

    def _send(self, samples: ComplexArray) -> None:
        if self._tx is None:
            self._tx = TxStream(str(self.device), self._handle, self.rate_hz("tx"))
        self._tx.write(samples, lambda: self._silent)

    def _underflows(self) -> int:
        return self._tx.take_underflows() if self._tx else 0

    def _play_out(self) -> None:
        if self._tx:
            zeros = np.zeros(max(round(TAIL_S * self.rate_hz("tx")), 2 * self._tx.mtu), np.complex64)
            self._tx.write(zeros, lambda: self._silent, end_burst=True)

    def _receive(self, timeout_s: float) -> Chunk:
        if self._rx is None:
            self._rx = RxStream(str(self.device), self._handle, self.rate_hz("rx"), self.counters, self._after_gap)
        return self._rx.read(timeout_s)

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
            with self._tx_lock:
                if self._tx:
                    self._tx.close()
                    self._tx = None

    def _release(self) -> None:
        self._restart_rx()
        self._api.SoapySDRDevice_unmake(self._handle)

    def _unsuited(self) -> str | None:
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
