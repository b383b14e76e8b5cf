"""RX's account of why it receives no frames, worked out beside the receiver from the samples themselves."""

from concurrent.futures import Future, ThreadPoolExecutor

from dsp.arrays import ComplexArray
from dsp.condition.diagnosis import Excerpt, diagnose, excerpt_length
from dsp.condition.search import Carrier
from testbed.link.telemetry import NoLock
from testbed.link.wire import reports
from testbed.link.workers.control_channel import ControlChannel
from testbed.runlog.causes import CUT_FRAMES, Explanation, explain
from testbed.runlog.records import FrameRow
from testbed.scenario import Scenario

_QUIET_S = 1.0
"""Air time without a frame before the samples are examined, and between one examination and the next."""
_QUIET_FRAMES = 6
"""The least that this time must hold, since a frame is reported only some way after its end."""
_BEFORE_LOGGING = 3
"""Examinations in a row that must agree. A radio hears only noise until TX has started, and that is no fault."""


class NoLockWatch:
    """Shows the cause while there is one, and logs each that lasts."""

    def __init__(self, control: ControlChannel, rate_hz: float, *, is_file: bool) -> None:
        self._control, self._rate_hz, self._is_file = control, rate_hz, is_file
        self._pool = ThreadPoolExecutor(1, "diagnosis")
        self._job: Future[Explanation] | None = None
        self._excerpt: Excerpt | None = None
        self._quiet = self._cut = self._agreeing = 0
        self._shown: Explanation | None = None
        self._logged: set[str] = set()
        self._ever_found = False

    def add_row(self, row: FrameRow) -> None:
        self._ever_found = True
        if row.status == "cut":
            self._cut += 1
        else:
            self.note_lock()

    def note_header(self) -> None:
        """A frame has begun, so a row will come, and a long one need not be kept for `finish` meanwhile."""
        if not self._ever_found:
            self._ever_found, self._excerpt = True, None

    def note_lock(self) -> None:
        """A whole frame has been found, even if its row is yet to come."""
        self._ever_found = True
        self._job = self._excerpt = None
        self._quiet = self._cut = self._agreeing = 0
        if self._shown:
            self._shown = None
            self._control.report(reports.Diagnosed(None))

    def add_samples(self, samples: ComplexArray, scenario: Scenario, tuned: Carrier) -> None:
        if self._job and self._job.done():
            self._show(self._job.result())
            self._job = None
        self._quiet += len(samples)
        period = max(_QUIET_S, _QUIET_FRAMES * scenario.frame_duration_s) * self._rate_hz
        if self._quiet > period / 2 or not self._ever_found:  # a link that works pays nothing for this
            link = self._rate_hz, scenario.waveform.sample_rate_hz, scenario.frame_format()
            self._excerpt = self._excerpt or Excerpt(excerpt_length(*link))
            self._excerpt.push(samples)
        if self._quiet > period and self._excerpt and not self._job:
            self._job = self._pool.submit(self._explain, self._excerpt.samples, self._cut, scenario, tuned)
            self._excerpt, self._quiet, self._cut = None, 0, 0

    def finish(self, scenario: Scenario, tuned: Carrier) -> None:
        """A stream that has ended with no frame at all is explained, however short it was."""
        if self._ever_found or self._logged:
            return
        if self._job or self._shown:
            self._log(self._job.result() if self._job else self._shown)
        elif self._excerpt and len(self._excerpt.samples):
            self._log(self._explain(self._excerpt.samples, 0, scenario, tuned))

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _explain(self, samples: ComplexArray, cut: int, scenario: Scenario, tuned: Carrier) -> Explanation:
        if cut:
            return CUT_FRAMES
        cause = diagnose(samples, self._rate_hz, scenario.waveform.sample_rate_hz, scenario.frame_format())
        return explain(cause, scenario, self._rate_hz, tuned, source="replay" if self._is_file else "live")

    def _show(self, explanation: Explanation) -> None:
        self._agreeing = self._agreeing + 1 if self._shown and self._shown.title == explanation.title else 1
        self._shown = explanation
        self._control.report(reports.Diagnosed(NoLock(*explanation)))
        if self._agreeing >= _BEFORE_LOGGING:
            self._log(explanation)

    def _log(self, explanation: Explanation | None) -> None:
        if explanation and explanation.title not in self._logged:
            self._logged.add(explanation.title)
            self._control.report(reports.Notice("warning", "signal", f"no lock: {explanation.detail}"))
