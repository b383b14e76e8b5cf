"""A sound card as a Radio. Its samples are at the card's rate and about the carrier, which is put on and taken off
here."""

import threading
import time

import numpy as np

from drivers.audio.library import Card, find_card
from drivers.audio.streams import Capture, Playback
from drivers.device import QUIET_GAIN_DB, Device, check_settings
from drivers.errors import RadioSetupError
from drivers.radio import ADC_RAIL, Chunk, Radio, RadioSettings, Side, Tuning
from dsp.arrays import ComplexArray
from dsp.condition.passband import Downconverter, Upconverter
from dsp.frame.band import band_fault


class AudioRadio(Radio):
    """It runs at the card's own rate, or the device string's, whatever `sample_rate_hz` is asked for."""

    def __init__(self, device: Device, sides: set[Side]) -> None:
        super().__init__()
        self.device = device
        self.cards: dict[Side, Card] = {side: find_card(device, side) for side in sides}
        self._gain = 0.0
        self._read_lock, self._is_closed = threading.Lock(), False
        if card := self.cards.get("tx"):
            self._playback = Playback(str(device), card.index, self.rate_hz("tx"), self.counters)
            self._up = Upconverter(self.rate_hz("tx"), 0.0)
        if card := self.cards.get("rx"):
            self._capture = Capture(str(device), card.index, self.rate_hz("rx"), self.counters)
            self._down = Downconverter(self.rate_hz("rx"), 0.0)

    def rate_hz(self, side: Side) -> float:
        return self.device.rate_hz or self.cards[side].rate_hz

    def tune(self, side: Side, settings: RadioSettings) -> Tuning:
        check_settings(side, settings)
        card, rate_hz, carrier_hz = self.cards[side], self.rate_hz(side), settings.frequency_hz or 0.0
        if fault := band_fault(
            carrier_hz, settings.signal_hz, min(rate_hz, card.rate_hz) if card.is_served else rate_hz
        ):
            served = f"Its sound server runs the card at {card.rate_hz:g} S/s: set that higher, or name the card itself"
            remedy = served if card.is_served else "If the card can do more, say so as in audio:NAME,rate=96000"
            raise RadioSetupError(f"{self.device}: {fault}. {remedy}")
        actual: dict[str, float | bool | str] = {
            "card": card.name,
            "sample_rate_hz": rate_hz,
            "frequency_hz": carrier_hz,
        }
        idle = {"bandwidth_hz": settings.bandwidth_hz, "antenna": settings.antenna}
        if side == "tx":
            actual["gain_db"] = gain_db = QUIET_GAIN_DB if settings.gain_db is None else settings.gain_db
            self._gain, self._up.carrier_hz = 10 ** (gain_db / 20), carrier_hz
        else:
            idle |= {"gain_db": settings.gain_db, "agc": settings.agc or None}
            self._down.carrier_hz = carrier_hz
        warnings = (
            f"{self.device} has no {side.upper()} {key} to set: use the system's sound settings"
            for key, value in idle.items()
            if value is not None
        )
        self.tunings[side] = Tuning(actual, tuple(warnings))
        return self.tunings[side]

    def write(self, samples: ComplexArray) -> None:
        if self._playback.is_silent:
            time.sleep(len(samples) / self.rate_hz("tx"))  # the caller still relies on us for its pace
            return
        sound = self._up.push(samples) * np.float32(self._gain)
        self.counters.tx_clipped += len(sound) - int(np.count_nonzero(abs(sound) <= 1))
        self._playback.write(np.nan_to_num(sound).clip(-1, 1))

    def drain(self) -> None:
        self._playback.drain()

    def read(self, timeout_s: float = 0.1) -> Chunk | None:
        with self._read_lock:
            if self._is_closed:
                return None
            sound, gap, dropped = self._capture.read(timeout_s)
        self.counters.rx_clipped += int(np.count_nonzero(abs(sound) > ADC_RAIL))
        if gap is not None:  # what the filter still holds is lost too
            held = len(self._down.push(sound[:0], last=True))
            gap, dropped = gap and gap + held, dropped + held
        return Chunk(self._down.push(sound), gap, dropped)

    def silence(self) -> None:
        if "tx" in self.cards:
            self._playback.silence()

    def resume(self) -> None:
        if "tx" in self.cards and not self._is_closed:
            self._playback.is_silent = False

    def close(self) -> None:
        self._is_closed = True
        self.silence()
        if "rx" in self.cards:
            with self._read_lock:
                self._capture.stop()
