"""What the TUI remembers of the snapshots that it has seen."""

from collections import deque
from dataclasses import dataclass

import msgspec

from testbed.link.telemetry import FrameView, Spectrum, Telemetry
from testbed.runlog.records import Counts

BER_PERIOD_S = 0.5
RECENT_S = 5.0
"""How long trouble is still reported after its counter last rose."""


@dataclass(frozen=True)
class BerSample:
    """The frames of one configuration that were counted in the period that ended at air time `time_s`."""

    time_s: float
    config: int
    bits: int
    bit_errors: int
    raw_bits: int
    raw_bit_errors: int
    codewords: int
    codeword_errors: int


_SAMPLED = ("bits", "bit_errors", "raw_bits", "raw_bit_errors", "codewords", "codeword_errors")
_WATCHED = ("frames_sent", "frames_received", "frames_missed", "codeword_errors")


class History:
    """One run's recent past, in bounded memory. `frames` are of the present configuration alone."""

    def __init__(self) -> None:
        self.ber: deque[BerSample] = deque(maxlen=120)
        self.spectra: deque[tuple[float, Spectrum]] = deque(maxlen=400)
        self.frames: deque[FrameView] = deque(maxlen=20)
        self._latest: Telemetry | None = None
        self._counted = Counts()
        self._period_start_s = 0.0
        self._rose_at_s: dict[str, float] = {}

    def add(self, telemetry: Telemetry) -> None:
        before, self._latest = self._latest or telemetry, telemetry
        self._add_ber(before, telemetry)
        spectrum, frame = telemetry.spectrum, telemetry.view
        if spectrum and not (self.spectra and self.spectra[-1][1].serial == spectrum.serial):
            self.spectra.append((telemetry.elapsed_s - spectrum.age_s, spectrum))
        if telemetry.config != before.config:
            self.frames.clear()
        if frame and telemetry.counts.frames_received and not (self.frames and self.frames[-1].frame == frame.frame):
            self.frames.append(frame)
        earlier = _counters(before)
        for name, value in _counters(telemetry).items():
            if value > earlier[name]:
                self._rose_at_s[name] = telemetry.elapsed_s

    def still_for_s(self, counter: str) -> float | None:
        """The time since a field of `Health`, or one of the watched counts, rose. None if it was never seen to."""
        rose_at_s = self._rose_at_s.get(counter)
        return None if rose_at_s is None or self._latest is None else self._latest.elapsed_s - rose_at_s

    def rose_lately(self, counter: str) -> bool:
        still_s = self.still_for_s(counter)
        return still_s is not None and still_s < RECENT_S

    def _add_ber(self, before: Telemetry, telemetry: Telemetry) -> None:
        if telemetry.config != before.config:
            self._end_period(before)
            self._counted, self._period_start_s = Counts(), before.elapsed_s
        elif before is telemetry or _uncounted(telemetry) != _uncounted(before):
            self._counted, self._period_start_s = telemetry.counts, telemetry.elapsed_s
        if telemetry.elapsed_s - self._period_start_s >= BER_PERIOD_S or not telemetry.active:
            self._end_period(telemetry)

    def _end_period(self, telemetry: Telemetry) -> None:
        if telemetry.counts.frames_received > self._counted.frames_received:
            counted = {name: getattr(telemetry.counts, name) - getattr(self._counted, name) for name in _SAMPLED}
            self.ber.append(BerSample(telemetry.air_time_s, telemetry.config, **counted))
            self._counted, self._period_start_s = telemetry.counts, telemetry.elapsed_s


def _uncounted(telemetry: Telemetry) -> int:
    """Stays the same for as long as `counts` only grows: any client's reset alters it."""
    return telemetry.totals.frames_received - telemetry.counts.frames_received


def _counters(telemetry: Telemetry) -> dict[str, int]:
    totals = {name: getattr(telemetry.totals, name) for name in _WATCHED}
    return msgspec.structs.asdict(telemetry.health) | totals
