"""What the workers' status reports add up to: load, lost and clipped samples, and RX's clock."""

import time
from collections import defaultdict, deque
from collections.abc import Iterator

from testbed.link.processes import Every
from testbed.link.telemetry import Health, NoLock, Role
from testbed.link.wire.reports import Status

_WINDOW = 5
"""Status reports that a load is averaged over: about a second."""
_WARN_S = 10.0
"""The least time between two warnings of one kind."""
_CLOCK_DRIFT_S = 1e-3
"""By how much RX's clock may fall back from one status to the next: far more than two crystals drift apart."""
_WARNINGS = {
    "dropped_samples": "RX has lost {} samples, because it or its radio's link is too slow: lower the sample rate",
    "overflows": "the RX radio has overflowed {} times",
    "underflows": "TX has fallen behind the sample clock {} times",
    "tx_clipped": "{} samples have clipped at the DAC: raise radio.backoff_db",
    "rx_clipped": "{} samples have clipped at the ADC: lower the RX gain, or the level that reaches it",
}


class HealthMonitor:
    def __init__(self) -> None:
        self._recent: dict[Role, deque[Status]] = {}
        self._earlier_health = Health()
        self._earlier_samples = 0
        self._earlier_cpu_s: defaultdict[Role, float] = defaultdict(float)
        self._first_cpu_s: dict[Role, float] = {}
        self._rx_clock_lead_s: float | None = None
        self.locked = self.in_plugin = False
        self.no_lock: NoLock | None = None
        self._warned = Health()
        self._warning_due = {name: Every(_WARN_S) for name in _WARNINGS}

    def add(self, role: Role, status: Status, *, streaming: bool) -> None:
        self._recent.setdefault(role, deque(maxlen=_WINDOW)).append(status)
        if not streaming:
            self._first_cpu_s[role] = status.cpu_s
        if role == "rx":
            self.locked, self.in_plugin = status.locked, status.in_plugin
            # The least delayed report tells best how RX's clock stands to ours; the slow slide follows any drift.
            lead_s, known_s = status.clock_s - time.monotonic(), self._rx_clock_lead_s
            self._rx_clock_lead_s = lead_s if known_s is None else max(lead_s, known_s - _CLOCK_DRIFT_S)

    def carry_over(self) -> None:
        """New workers count from zero."""
        self._earlier_health, self._earlier_samples = self.health, self.samples
        self._earlier_cpu_s.update(self.cpu_s)
        self._recent, self._first_cpu_s, self._rx_clock_lead_s, self.no_lock = {}, {}, None, None

    @property
    def rx_clock_s(self) -> float:
        return time.monotonic() + (self._rx_clock_lead_s or 0.0)

    @property
    def health(self) -> Health:
        return sum((recent[-1].health for recent in self._recent.values()), self._earlier_health)

    @property
    def samples(self) -> int:
        return self._earlier_samples + sum(recent[-1].samples for recent in self._recent.values())

    @property
    def cpu_s(self) -> dict[Role, float]:
        """Each worker's CPU time, less that of its start."""
        return self._earlier_cpu_s | {
            role: self._earlier_cpu_s.get(role, 0.0) + recent[-1].cpu_s - self._first_cpu_s.get(role, 0.0)
            for role, recent in self._recent.items()
        }

    def load(self, role: Role) -> float | None:
        recent = self._recent.get(role)
        if not recent or recent[-1].clock_s - recent[0].clock_s < 0.1:
            return None
        return (recent[-1].cpu_s - recent[0].cpu_s) / (recent[-1].clock_s - recent[0].clock_s)

    def rx_load(self) -> float | None:
        if not (samples := self._rx_samples()):
            return None
        first, last = self._recent["rx"][0], self._recent["rx"][-1]
        return (last.busy_s - first.busy_s) * last.rate_hz / samples

    def clipped_share(self) -> float:
        clipped = sum(recent[-1].health.rx_clipped - recent[0].health.rx_clipped for recent in self._recent.values())
        return min(clipped / samples, 1.0) if (samples := self._rx_samples()) else 0.0

    def warnings(self, *, final: bool = False) -> Iterator[tuple[str, str]]:
        """(kind, message) for each count that has grown, but not so often that it fills the log."""
        health = self.health
        for name, message in _WARNINGS.items():
            count = getattr(health, name)
            if count > getattr(self._warned, name) and (final or self._warning_due[name].due()):
                self._warned += Health(**{name: count - getattr(self._warned, name)})
                yield name, message.format(count)

    def _rx_samples(self) -> int:
        recent = self._recent.get("rx")
        return recent[-1].samples - recent[0].samples if recent else 0
