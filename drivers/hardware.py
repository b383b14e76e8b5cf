"""What real radios have in common: settings that are checked and read back, converters that clip, and silence."""

import threading
import time
from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np

from drivers.device import Device
from drivers.errors import RadioError, RadioSetupError
from drivers.limits import Limits, Value, show
from drivers.radio import ADC_RAIL, Chunk, Radio, RadioSettings, Side, Tuning, count_clipped
from dsp.arrays import ComplexArray

LEAD_IN_S = 0.08
"""Zeros sent ahead of a transmission. A device may lose its first buffers, and they give its queue a head start."""

_ROUNDING = {"sample_rate_hz": 2.0, "frequency_hz": 10.0, "bandwidth_hz": 1e3, "gain_db": 0.01}
"""A read-back this near to the request is not worth a warning."""
_CLOCK_TOLERANCE = 20e-6
"""A rate or frequency that is further out than a crystal would be is another experiment, so it is refused."""
_RATE_STEPS = (1.0, 1.01, 1.03, 1.1, 1.25, 1.5, 2.0)
"""Multiples of a rate to try, for one that is no lower. A device that divides a clock may round down by up to half."""


class HardwareRadio(Radio):
    """A back end supplies access to single settings, by their `RadioSettings` names, and the two streams."""

    lists_every_rate = True
    """If not, a rate is set first, and then judged by the read-back."""

    def __init__(self, device: Device, sides: set[Side]) -> None:
        super().__init__()
        self.device = device
        self._sides = sides
        self._asked: dict[Side, dict[str, Value]] = {"tx": {}, "rx": {}}
        self._control = threading.RLock()
        self._tx_lock = threading.RLock()
        self._rx_lock = threading.RLock()
        self._silent = False
        self._sending = False
        self._closed = False
        self._stale = False
        self._last_read_s: float | None = None
        self._backlog = 0.0
        self._tx_peak = 1.0
        self._rates_found: dict[tuple[Side, float], float] = {}

    @abstractmethod
    def identity(self) -> str:
        """What the device says it is."""

    @abstractmethod
    def limits(self, side: Side, key: str) -> Limits: ...

    @abstractmethod
    def get(self, side: Side, key: str) -> Value | None:
        """A setting as the device has it now, or None if it has no such thing."""

    @abstractmethod
    def _set(self, side: Side, key: str, value: Value) -> None:
        """Raises RadioSetupError if the device refuses."""

    @abstractmethod
    def _send(self, samples: ComplexArray) -> None:
        """Queue contiguous complex64 samples. Returns early once `_silent` is set."""

    @abstractmethod
    def _underflows(self) -> int:
        """How many times TX has run dry since the last call."""

    @abstractmethod
    def _play_out(self) -> None:
        """Return once all that was queued has been sent."""

    @abstractmethod
    def _receive(self, timeout_s: float) -> Chunk: ...

    @abstractmethod
    def _restart_rx(self) -> None:
        """Discard what the device has queued, so that the next chunk follows a gap."""

    @abstractmethod
    def _wake(self) -> None:
        """Make the transmitter ready, still at its lowest gain."""

    @abstractmethod
    def _mute(self) -> None:
        """Stop all radiation. Holds `_tx_lock` only after the gain is down, since a write may be blocking."""

    @abstractmethod
    def _release(self) -> None: ...

    def _cautions(self, side: Side, settings: RadioSettings) -> list[str]:
        """Warnings that are particular to the device."""
        return []

    def _lead_in(self) -> int:
        """How many zeros go ahead of a transmission."""
        return round(LEAD_IN_S * self.rate_hz("tx"))

    def has(self, side: Side) -> bool:
        return True

    def has_timestamps(self) -> bool:
        """Whether what RX has read so far bore timestamps that can be trusted to size a gap."""
        return False

    def digital_loopback(self, samples: ComplexArray) -> ComplexArray | None:
        """One buffer of `samples`, repeated, as RX hears it through a loop inside the device. None if it has none."""
        return None

    def rate_hz(self, side: Side) -> float:
        return float(self._asked[side]["sample_rate_hz"])

    def tune(self, side: Side, settings: RadioSettings) -> Tuning:
        with self._control:
            if settings.rate_is_minimum:
                settings = replace(settings, sample_rate_hz=self._rate_at_least(side, settings.sample_rate_hz))
            wanted, warnings = self._resolve(side, settings)
            before = self._asked[side]
            changes = {key: value for key, value in wanted.items() if before.get(key) != value}
            if "gain_db" in wanted and changes.keys() & {"frequency_hz", "agc"}:
                changes["gain_db"] = wanted["gain_db"]  # a new band has its own gain table, and AGC has moved the gain
            for key, value in changes.items():
                # RX gain's range depends on the frequency, so it is checked after that is set.
                if (side, key) != ("rx", "gain_db") and (key != "sample_rate_hz" or self.lists_every_rate):
                    self._check(side, key, value)
            if side == "tx" and not before:
                self._wake()
            try:
                self._apply(side, changes)
                tuning = self._read_back(side, wanted, warnings + self._cautions(side, settings))
            except RadioSetupError:
                self._undo(side, {key: value for key, value in before.items() if key in changes or key == "gain_db"})
                raise
            self._asked[side], self.tunings[side] = wanted, tuning
            if side == "rx" and changes:
                self._stale = True
            return tuning

    def write(self, samples: ComplexArray) -> None:
        samples = np.ascontiguousarray(samples, np.complex64)
        if count_clipped(samples, self._tx_peak):
            self.counters.tx_clipped += count_clipped(samples, 1.0)
            samples = np.clip(np.nan_to_num(samples.view(np.float32)), -self._tx_peak, self._tx_peak).view(np.complex64)
        if self._silent:
            time.sleep(len(samples) / self.rate_hz("tx"))  # the caller still relies on us for its pace
            return
        with self._tx_lock:
            if self._silent:
                return
            if not self._sending:
                self._send(np.zeros(self._lead_in(), np.complex64))
                self._underflows()  # an idle DAC has been running dry all along
                self._sending = True
            self._send(samples)
            self.counters.underflows += self._underflows()

    def drain(self) -> None:
        with self._tx_lock:
            if self._sending and not self._silent:
                self._play_out()
            self._sending = False

    def read(self, timeout_s: float = 0.1) -> Chunk | None:
        with self._rx_lock:
            if self._closed:
                return None
            if self._stale:
                self._stale = False
                self._restart_rx()
            chunk = self._receive(timeout_s)
            if not chunk.samples.size:
                return chunk
            self.counters.rx_clipped += count_clipped(chunk.samples, ADC_RAIL)
            return self._with_loss(chunk)

    def silence(self) -> None:
        with self._control:
            if "tx" in self._sides and not self._closed:
                self._silent = True
                self._mute()
                self._sending = False

    def resume(self) -> None:
        with self._control:
            if self._silent and not self._closed:
                self._wake()
                self._set("tx", "gain_db", self._asked["tx"]["gain_db"])
                self._silent = False

    def close(self) -> None:
        with self._control:
            if self._closed:
                return
            with suppress(RadioError):
                self.silence()
            self._closed = True
            with self._tx_lock, self._rx_lock, suppress(RadioError):
                self._release()

    def _resolve(self, side: Side, settings: RadioSettings) -> tuple[dict[str, Value], list[str]]:
        """Fill in the defaults. The order is the one to set them in: gain comes last, when all else is right."""
        wanted: dict[str, Value | None] = {
            "sample_rate_hz": settings.sample_rate_hz,
            "antenna": settings.antenna,
            "frequency_hz": settings.frequency_hz,
            "bandwidth_hz": settings.bandwidth_hz,
            "agc": settings.wants_agc if side == "rx" else None,
            "gain_db": settings.gain_db,
        }
        warnings = []
        if settings.antenna:
            names = {str(name).lower(): name for name in self.limits(side, "antenna").choices}
            wanted["antenna"] = names.get(settings.antenna.lower(), settings.antenna)
        if settings.bandwidth_hz is None and (filters := self.limits(side, "bandwidth_hz")).ranges:
            wanted["bandwidth_hz"] = filters.at_least(settings.sample_rate_hz)
        if wanted["agc"] and settings.agc is None and not self.limits(side, "agc").allows(True):
            gain_db = float(round(np.mean(self.limits(side, "gain_db").ranges or 0)))
            wanted |= {"agc": False, "gain_db": gain_db}
            warnings.append(f"{self.device} has no AGC, so its RX gain is {gain_db:g} dB: set radio.rx.gain_db")
        elif wanted["agc"] and settings.gain_db is not None:
            wanted["gain_db"] = None
            warnings.append(f"{self.device} ignores RX gain_db while AGC is on: set radio.rx.agc = false to use it")
        return {key: value for key, value in wanted.items() if value is not None}, warnings

    def _rate_at_least(self, side: Side, rate_hz: float) -> float:
        """The lowest rate from `rate_hz` up that the device is found to do. A search leaves it at the rate it had."""
        if (side, rate_hz) not in self._rates_found:
            key = "sample_rate_hz"
            listed = self.limits(side, key)
            trials = {rate_hz * step for step in _RATE_STEPS} | {listed.at_least(rate_hz) if listed.ranges else rate_hz}
            results = (self._try_rate(side, trial) for trial in sorted(trials))
            found = next((each for each in results if each >= rate_hz * (1 - _CLOCK_TOLERANCE)), None)
            if key in self._asked[side] and not self.lists_every_rate:
                self._undo(side, {key: self._asked[side][key]})
                self._stale |= side == "rx"
            if found is None:
                raise self._refusal(side, key, rate_hz, "has no rate as high as")
            self._rates_found[side, rate_hz] = rate_hz if abs(found - rate_hz) <= _ROUNDING[key] else found
        return self._rates_found[side, rate_hz]

    def _try_rate(self, side: Side, rate_hz: float) -> float:
        """What the device makes of that rate, or 0 if it refuses."""
        if self.lists_every_rate:
            return rate_hz if self.limits(side, "sample_rate_hz").allows(rate_hz) else 0.0
        try:
            self._apply(side, {"sample_rate_hz": rate_hz})
        except RadioSetupError:
            return 0.0
        return float(self.get(side, "sample_rate_hz") or 0)

    def _apply(self, side: Side, changes: dict[str, Value]) -> None:
        for key, value in changes.items():
            if (side, key) == ("rx", "gain_db"):
                self._check(side, key, value)
            if not self._is_held_down(side, key):
                try:
                    self._set(side, key, value)
                except RadioSetupError as error:
                    raise self._refusal(side, key, value, f"refused ({error})") from None
            # A module may echo a rate that it cannot do. Its list is read now, because UHD's follows the rate set.
            if key == "sample_rate_hz" and not self.limits(side, key).may_allow(float(value)):
                raise self._refusal(side, key, value, "cannot do")

    def _undo(self, side: Side, before: dict[str, Value]) -> None:
        try:
            self._apply(side, before)
        except RadioSetupError as error:
            raise RadioError(f"{error}. It took that value before, so check its cable and power") from None

    def _check(self, side: Side, key: str, value: Value) -> None:
        if not self.limits(side, key).allows(value):
            raise self._refusal(side, key, value, "cannot do")

    def _refusal(self, side: Side, key: str, value: Value, verb: str) -> RadioSetupError:
        hint = " (the radio runs at waveform.sample_rate_hz × waveform.oversample)" if key == "sample_rate_hz" else ""
        return RadioSetupError(
            f"{self.device} {verb} {side.upper()} {key} = {show(key, value)}: "
            f"it takes {self.limits(side, key).describe(key)}{hint}"
        )

    def _is_held_down(self, side: Side, key: str) -> bool:
        """A silenced transmitter keeps its lowest gain, and takes the one asked for when it resumes."""
        return self._silent and (side, key) == ("tx", "gain_db")

    def _read_back(self, side: Side, wanted: dict[str, Value], warnings: list[str]) -> Tuning:
        keys = ("sample_rate_hz", "frequency_hz", "bandwidth_hz", "gain_db", "antenna") + ("agc",) * (side == "rx")
        actual = {key: value for key in keys if (value := self.get(side, key)) is not None}
        for key, asked in wanted.items():
            got = actual.get(key)
            if got is None:
                warnings.append(f"{self.device} has no {side.upper()} {key} to set")
                continue
            error = abs(float(got) - float(asked)) if key in _ROUNDING else float(got != asked)
            if error <= _ROUNDING.get(key, 0) or self._is_held_down(side, key):
                continue
            if key in ("sample_rate_hz", "frequency_hz") and error > _CLOCK_TOLERANCE * float(asked):
                raise self._refusal(side, key, asked, f"chose {show(key, got)} in place of")
            warnings.append(
                f"{self.device} set {side.upper()} {key} to {show(key, got)}, not {show(key, asked)}: "
                f"it takes {self.limits(side, key).describe(key)}"
            )
        return Tuning(actual, tuple(warnings))

    def _with_loss(self, chunk: Chunk) -> Chunk:
        """Size a gap that the device cannot: what the host's clock says is due and has not been delivered."""
        now_s = time.monotonic()
        if self._last_read_s is not None:
            # Counting a little slowly keeps the two clocks' difference from piling up as a backlog.
            due = (now_s - self._last_read_s) * self.rate_hz("rx") * (1 - 1e-4)
            self._backlog = max(0.0, self._backlog + due - chunk.samples.size)
        self._last_read_s = now_s
        if chunk.gap is None:
            return chunk
        dropped = chunk.gap or max(1, round(self._backlog))
        self._backlog = max(0.0, self._backlog - dropped)
        return Chunk(chunk.samples, chunk.gap, dropped)
