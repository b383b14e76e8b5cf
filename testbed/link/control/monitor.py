"""The live figures that viewers see. They cover one configuration at a time, since the last reset."""

import statistics
import time
from collections import deque
from typing import Any

from msgspec.structs import replace

from testbed.link.control.distributions import PaprCounts
from testbed.link.control.schedule import Segment
from testbed.link.telemetry import FrameView, Signal, Spectrum
from testbed.link.wire.reports import Sent
from testbed.runlog.accounting import Tally
from testbed.runlog.records import FrameRow
from testbed.runlog.scoring import true_paths
from testbed.scenario import path_specs

_RECENT_FRAMES = 32
_RECENT_S = 2.0


class Monitor:
    def __init__(self, segment: Segment) -> None:
        self._spectrum: tuple[float, Spectrum] | None = None
        self._bits = 0
        self._has_payload = False
        self._bit_marks: deque[tuple[float, int]] = deque()
        self.show(segment)

    def show(self, segment: Segment) -> None:
        """Start again with this configuration. Frames of earlier ones that are still on their way are left out."""
        self.segment = segment
        self._view: tuple[float, FrameView] | None = None
        self._tally = Tally()
        self._papr = PaprCounts()
        self._recent: deque[tuple[float, FrameRow]] = deque(maxlen=_RECENT_FRAMES)

    def add_row(self, row: FrameRow, sent: Sent | None, segment: Segment) -> None:
        self._bits += row.bits or row.delivered_bits or 0
        self._has_payload = not row.bits if row.received else self._has_payload
        if segment.config > self.segment.config:
            self.show(segment)
        if segment.config == self.segment.config:
            self._tally.add(row)
            if sent:
                self._papr.add(sent)
            if row.received:
                self._recent.append((time.monotonic(), row))

    def add_spectrum(self, spectrum: Spectrum, clipped: float) -> None:
        serial = self._spectrum[1].serial + 1 if self._spectrum else 1
        self._spectrum = time.monotonic(), replace(spectrum, serial=serial, clipped=clipped)

    def add_view(self, view: FrameView, segment: Segment, *, injected: bool) -> None:
        if segment.config != self.segment.config:
            return
        if injected:
            paths = true_paths(segment.scenario, view.frame)
            paths = type(paths)(paths.gain, paths.delay - paths.delay.min(), paths.doppler)
            view = replace(view, true_paths=list(path_specs(paths, segment.scenario.waveform.sample_rate_hz)))
        self._view = time.monotonic(), view

    def fields(self) -> dict[str, Any]:
        """Its share of `Telemetry`."""
        now_s = time.monotonic()
        return {
            "scenario": self.segment.scenario,
            "config": self.segment.config,
            "counts": self._tally.counts,
            "bit_rate_bps": self._bit_rate_bps(now_s),
            "has_payload": self._has_payload,
            "signal": self._signal(now_s),
            "spectrum": self._spectrum and replace(self._spectrum[1], age_s=now_s - self._spectrum[0]),
            "view": self._view and replace(self._view[1], age_s=now_s - self._view[0]),
            "papr_histogram": self._papr.symbol_rate.tolist(),
            "papr_dac_histogram": self._papr.dac.tolist(),
        }

    def _bit_rate_bps(self, now_s: float) -> float | None:
        marks = self._bit_marks
        if self._bits or self._tally.frames:
            marks.append((now_s, self._bits))
        while len(marks) > 2 and now_s - marks[1][0] > max(_RECENT_S, 8 * self.segment.frame_s):
            marks.popleft()
        if not marks or now_s - marks[0][0] < max(0.25, self.segment.frame_s):
            return None
        return (self._bits - marks[0][1]) / (now_s - marks[0][0])

    def _signal(self, now_s: float) -> Signal | None:
        if not self._recent:
            return None
        latest_s = self._recent[-1][0]
        rows = [row for clock_s, row in self._recent if latest_s - clock_s < _RECENT_S]
        means: dict[str, Any] = {}
        for name in set(Signal.__struct_fields__) - {"age_s"}:
            values = [value for row in rows if (value := getattr(row, name)) is not None]
            means[name] = statistics.fmean(values) if values else None
        return Signal(**means, age_s=now_s - latest_s)
