"""What RX adds when it replays a file: there is no TX to say what was sent, and no radio to count clipping."""

from collections.abc import Iterator

from dsp.arrays import ComplexArray
from dsp.condition.clipping import ClipMeter
from testbed.runlog.audit import Audit
from testbed.scenario import Scenario

_MOST_HELD_ROWS = 128
"""Rows that may wait to learn whether TX loops. The display stands still for as long, so this is about a second."""


class ReplayAudit(Audit):
    def __init__(self, scenarios: dict[int, Scenario], rate_hz: float) -> None:
        super().__init__(scenarios, _MOST_HELD_ROWS)
        self._rate_hz, self._clipping = rate_hz, ClipMeter()

    def add_samples(self, samples: ComplexArray) -> None:
        self._clipping.push(samples)

    def final_warnings(self, samples: int, gaps: int, dropped: int) -> Iterator[str]:
        """At the end of so many samples, with so many more in gaps of known length."""
        yield from self.clipping(self._clipping.clipped, samples, self._rate_hz)
        yield from self.warnings((samples + gaps) / self._rate_hz, dropped=bool(dropped), sent_known=False)
