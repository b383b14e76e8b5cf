"""A PlutoSDR as a Radio.

pyadi-iio's private members are used where it offers nothing public. Its version is pinned for that reason too.
"""

import errno
import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from drivers.device import Device
from drivers.errors import RadioError, RadioSetupError
from drivers.hardware import HardwareRadio
from drivers.limits import Limits, Value
from drivers.locking import host_lock
from drivers.pluto import leftovers
from drivers.pluto.library import connect
from drivers.radio import Chunk, RadioSettings, Side, Tuning
from dsp.arrays import ComplexArray

RX_FULL_SCALE = 2048
TX_FULL_SCALE = 32767
MIN_TX_GAIN_DB = -89.75
RATES_HZ = (521e3, 61.44e6)
USB_RATE_HZ = 5e6
_RATE_ROUNDING_HZ = 2
"""The PLL lands this near to the rate asked for."""
_TUNING_S = 30.0
"""How long to wait while another process tunes the same unit."""

BUFFER_S = 0.016
"""Smaller buffers leave gaps, because each costs a round trip to the device."""
KERNEL_BUFFERS = {"tx": 12, "rx": 24}
"""The default of four would turn any pause of the host's over 50 ms into lost samples."""

STATUS_REGISTER = 0x80000088
LOSS_FLAG = {"tx": 1, "rx": 4}

_ATTRIBUTES = {
    "sample_rate_hz": "sampling_frequency",
    "frequency_hz": "frequency",
    "bandwidth_hz": "rf_bandwidth",
    "gain_db": "hardwaregain",
    "agc": "gain_control_mode",
    "antenna": "rf_port_select",
}


class PlutoRadio(HardwareRadio):
    def __init__(self, device: Device, sides: set[Side]) -> None:
        super().__init__(device, sides)
        self._sdr = connect(device)
        self._unsent = np.empty(0, np.complex64)
        self._pushed = False
        self._after_gap = False
        self._queues_sized: set[Side] = set()
        self._unit = self._sdr.ctx.attrs.get("hw_serial") or device.address

    def tune(self, side: Side, settings: RadioSettings) -> Tuning:
        # A new rate takes several steps, and TX and RX processes that interleave theirs make the chip refuse one.
        with host_lock(f"pluto {self._unit}", _TUNING_S):
            if side not in self.tunings:
                with self._talking():
                    if leftovers.is_asleep(self._sdr):
                        self._mute()
                    leftovers.undo(self._sdr, side)
            return super().tune(side, settings)

    def identity(self) -> str:
        facts = self._sdr.ctx.attrs
        return ", ".join(facts[key] for key in ("hw_model", "fw_version", "hw_serial") if key in facts) or "PlutoSDR"

    def limits(self, side: Side, key: str) -> Limits:
        if key == "sample_rate_hz":
            return Limits((RATES_HZ,))  # the device's own list leaves out what its FIR filter adds
        if key == "agc":
            return Limits(choices=(True, False))
        available = self._attribute(side, key, "_available")
        if available is None:
            return Limits()
        with self._talking():
            words = available.value.strip("[] ").split()
        return Limits(choices=tuple(words)) if key == "antenna" else Limits(((float(words[0]), float(words[-1])),))

    def digital_loopback(self, samples: ComplexArray) -> ComplexArray:
        """The transmitter stays powered down throughout."""
        size = self._buffer_size("rx")
        with self._talking():
            self._mute()
            self._restart_rx()
            leftovers.undo(self._sdr, "tx")
            self._sdr.loopback = 1  # never 2, which retransmits whatever the antenna hears
            try:
                self._sdr.tx_cyclic_buffer = True
                self._sdr.tx(np.resize(samples, size) * TX_FULL_SCALE)
                return [self._receive(0).samples for _ in range(8)][-1]
            finally:
                self._mute()
                self._sdr.tx_cyclic_buffer = False
                self._sdr.loopback = 0

    def get(self, side: Side, key: str) -> Value | None:
        attribute = self._attribute(side, key)
        if attribute is None:
            return None
        with self._talking():
            text: str = attribute.value
        if key == "agc":
            return text != "manual"
        return text if key == "antenna" else float(text.split()[0])

    def _set(self, side: Side, key: str, value: Value) -> None:
        with self._talking(setting=True):
            if key == "sample_rate_hz":
                self._set_rate(float(value))
            elif (attribute := self._attribute(side, key)) is not None:
                if key == "agc":
                    value = "slow_attack" if value else "manual"
                attribute.value = str(round(float(value)) if key.endswith("_hz") else value)

    def _set_rate(self, rate_hz: float) -> None:
        # Each write reloads the FIR filter and disturbs the other direction, perhaps another process's.
        if abs(self._sdr.sample_rate - rate_hz) <= _RATE_ROUNDING_HZ:
            return
        # It also has the chip calibrate TX with a tone, whichever side asked. Nobody has given a go-ahead for that.
        if "tx" not in self._sides:
            self._mute()
        gain_db = self.get("tx", "gain_db") if self._asked["tx"] else None
        self._set("tx", "gain_db", MIN_TX_GAIN_DB)
        try:
            self._sdr.sample_rate = round(rate_hz)
        finally:
            if gain_db is not None:
                self._set("tx", "gain_db", gain_db)

    def _cautions(self, side: Side, settings: RadioSettings) -> list[str]:
        cautions = []
        if settings.sample_rate_hz > USB_RATE_HZ:
            cautions.append(f"{self.device}: USB carries about 5 MS/s, so expect lost samples at this rate")
        with self._talking():
            if self._sdr.loopback:
                cautions.append(f"{self.device} is in loopback, so RX does not hear its port: power-cycle it")
        return cautions

    def _send(self, samples: ComplexArray) -> None:
        size = self._buffer_size("tx")
        # pyadi only casts to int16, so scaling and rounding are ours to do.
        codes = np.rint(samples.view(np.float32) * np.float32(TX_FULL_SCALE)).view(np.complex64)
        self._unsent = np.concatenate((self._unsent, codes))
        with self._talking():
            while len(self._unsent) >= size and not self._silent:
                self._size_queue("tx")
                self._sdr.tx(self._unsent[:size])
                self._unsent, self._pushed = self._unsent[size:], True

    def _underflows(self) -> int:
        pushed, self._pushed = self._pushed, False
        return int(pushed and self._take_loss_flag("tx"))

    def _play_out(self) -> None:
        # When the device has taken a whole queue of zeros, all that came before them has gone.
        size = self._buffer_size("tx")
        self._send(np.zeros((KERNEL_BUFFERS["tx"] + 2) * size - len(self._unsent), np.complex64))

    def _receive(self, timeout_s: float) -> Chunk:
        with self._talking():
            if not self._sdr._rxbuf:
                self._sdr.rx_buffer_size = self._buffer_size("rx")
                self._size_queue("rx")
                self._sdr._rx_init_channels()
                self._take_loss_flag("rx")  # an idle ADC has been overflowing all along
            # The buffer already holds I and Q interleaved, which `rx()` would split and rejoin as complex128.
            self._sdr._rxbuf.refill()
            codes = np.frombuffer(self._sdr._rxbuf.read(), "<i2")
        chunk = Chunk((codes * np.float32(1 / RX_FULL_SCALE)).view(np.complex64), 0 if self._after_gap else None)
        self._after_gap = False
        if self._take_loss_flag("rx"):
            # With no timestamps, the break lies somewhere in the queue. Dropping the queue puts it exactly here.
            self.counters.overflows += 1
            self._restart_rx()
        return chunk

    def _restart_rx(self) -> None:
        if self._sdr._rxbuf:
            self._sdr.rx_destroy_buffer()
            self._after_gap = True

    def _wake(self) -> None:
        with self._talking():
            self._set("tx", "gain_db", MIN_TX_GAIN_DB)
            self._zero_dds()
            self._power_tx_lo(True)  # an earlier silence set it, and pyadi never clears it

    def _mute(self) -> None:
        with self._talking():
            self._set("tx", "gain_db", MIN_TX_GAIN_DB)
            with self._tx_lock:
                self._sdr.tx_destroy_buffer()
                self._unsent = self._unsent[:0]
            self._zero_dds()  # with the buffer gone, the DAC is back on the tone generators
            self._power_tx_lo(False)

    def _release(self) -> None:
        # Buffers must go before their context, or the garbage collector may free them in an order that segfaults.
        for name in ("_rxbuf", "_txbuf"):
            if getattr(self._sdr, name):
                getattr(self._sdr, name).cancel()  # or closing would wait on a device that has stalled
        self._sdr.rx_destroy_buffer()
        self._sdr.tx_destroy_buffer()
        del self._sdr
        # The context refers to itself in a cycle, and a USB device stays claimed until that has been collected. It is
        # not done otherwise, because it halts every thread, and another may be streaming.
        if self.device.is_exclusive:
            gc.collect()

    def _size_queue(self, side: Side) -> None:
        """Only once: iiod keeps the count, and before 0.23 it may answer EBUSY to one set just after a destroy."""
        if side not in self._queues_sized:
            self._core(side).set_kernel_buffers_count(KERNEL_BUFFERS[side])
            self._queues_sized.add(side)

    def _core(self, side: Side) -> Any:
        return self._sdr._txdac if side == "tx" else self._sdr._rxadc

    def _power_tx_lo(self, on: bool) -> None:
        if switch := self._tx_lo().attrs.get("powerdown"):  # firmware without it has only the gain to silence it
            switch.value = "0" if on else "1"

    def _zero_dds(self) -> None:
        self._sdr.dds_scales = [0.0] * 4
        self._sdr.disable_dds()

    def _tx_lo(self) -> Any:
        return self._sdr._ctrl.find_channel("altvoltage1", True)

    def _attribute(self, side: Side, key: str, suffix: str = "") -> Any:
        if key == "frequency_hz":
            channel = self._tx_lo() if side == "tx" else self._sdr._ctrl.find_channel("altvoltage0", True)
        else:
            channel = self._sdr._ctrl.find_channel("voltage0", side == "tx")
        return channel.attrs.get(_ATTRIBUTES[key] + suffix)

    def _buffer_size(self, side: Side) -> int:
        return 1 << round(math.log2(BUFFER_S * self.rate_hz(side)))

    def _take_loss_flag(self, side: Side) -> bool:
        core = self._core(side)
        with self._talking():
            lost = core.reg_read(STATUS_REGISTER) & LOSS_FLAG[side]
            if lost:
                core.reg_write(STATUS_REGISTER, lost)
        return bool(lost)

    @contextmanager
    def _talking(self, setting: bool = False) -> Iterator[None]:
        """Turn libiio's errors into ours."""
        try:
            yield
        except OSError as error:
            if setting and error.errno in (errno.EINVAL, errno.ERANGE, errno.EOPNOTSUPP):
                raise RadioSetupError(error.strerror) from None
            if error.errno == errno.EBUSY:
                raise RadioError(f"{self.device} is streaming for another program: stop that one first") from None
            raise RadioError(f"{self.device} stopped answering ({error.strerror}): check its cable and power") from None
