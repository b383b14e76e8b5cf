"""What the TUI remembers of the snapshots that it has seen."""

from collections import deque
from dataclasses import dataclass

import msgspec

from testbed.link.telemetry import FrameView, Spectrum, Telemetry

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


class History:
    """One run's recent past, in bounded memory. `frames` are of the present configuration alone."""

    def __init__(self) -> None:
        self.ber: deque[BerSample] = deque(maxlen=120)
        self.spectra: deque[tuple[float, Spectrum]] = deque(maxlen=400)
        self.frames: deque[FrameView] = deque(maxlen=20)
        self._latest: Telemetry | None = None
        self._period_start: Telemetry | None = None
        self._rose_at_s: dict[str, float] = {}

    def add(self, telemetry: Telemetry) -> None:
        before, self._latest = self._latest or telemetry, telemetry
        self._add_ber(telemetry)
        spectrum, frame = telemetry.spectrum, telemetry.view
        if spectrum and not (self.spectra and self.spectra[-1][1].serial == spectrum.serial):
            self.spectra.append((telemetry.elapsed_s - spectrum.age_s, spectrum))
        if telemetry.config != before.config:
            self.frames.clear()
        if frame and telemetry.counts.frames_received and not (self.frames and self.frames[-1].frame == frame.frame):
            self.frames.append(frame)
        earlier = _troubles(before)
        self._rose_at_s |= {
            name: telemetry.elapsed_s for name, now in _troubles(telemetry).items() if now > earlier[name]
        }

    def rose_lately(self, counter: str) -> bool:
        """Whether a field of `Health`, or "frames_missed", has risen in the last few seconds."""
        rose_at_s = self._rose_at_s.get(counter)
        return rose_at_s is not None and self._latest is not None and self._latest.elapsed_s - rose_at_s < RECENT_S

    def _add_ber(self, telemetry: Telemetry) -> None:
        start = self._period_start
        if start is None or _epoch(start) != _epoch(telemetry):
            self._period_start = telemetry
            return
        bits = telemetry.counts.bits - start.counts.bits
        if bits and (telemetry.elapsed_s - start.elapsed_s >= BER_PERIOD_S or not telemetry.active):
            errors = telemetry.counts.bit_errors - start.counts.bit_errors
            self.ber.append(BerSample(telemetry.air_time_s, telemetry.config, bits, errors))
            self._period_start = telemetry


def _epoch(telemetry: Telemetry) -> tuple[int, int]:
    """Stays the same for as long as `counts` only grows: any client's change or reset alters it."""
    return telemetry.config, telemetry.totals.bits - telemetry.counts.bits


def _troubles(telemetry: Telemetry) -> dict[str, int]:
    return {**msgspec.structs.asdict(telemetry.health), "frames_missed": telemetry.totals.frames_missed}
