"""Running the receiver on a recording, in this process, with a live run's accounting."""

import time
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import msgspec

from dsp.condition.clipping import ClipMeter
from dsp.condition.diagnosis import is_real_valued
from dsp.receive.receiver import warm_up
from dsp.receive.results import ReceivedFrame
from testbed.experiment import judge
from testbed.recording.diagnosis import Diagnosis
from testbed.recording.ledger import Ledger
from testbed.recording.receiving import Frames, Reception
from testbed.recording.source import Source
from testbed.runlog.accounting import Accounts
from testbed.runlog.audit import Audit
from testbed.runlog.causes import tuning_warnings
from testbed.runlog.records import FrameRow, Level
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.scenario import differences, path_specs

REPORT_EVERY_S = 0.5
_PATIENCE = 10_000
"""Rows that may wait to learn whether TX loops: a few megabytes, and longer than any file that a radio loops."""


class Decoder:
    """Decodes one source, once. With a `writer`, it leaves a whole run folder even if it is interrupted."""

    def __init__(self, source: Source, writer: RunWriter | None = None) -> None:
        self._source = source
        self._writer = writer
        self._accounts = Accounts()
        self._ledger = Ledger(source.sent, source.scenarios)
        self._audit = Audit(source.scenarios, _PATIENCE, hold_start=source.sent is not None)
        self._diagnosis = Diagnosis(source)
        self._clipping = ClipMeter()
        offset_hz = source.expected_offset_hz(source.reader.metadata.captures[0].frequency_hz)
        self._reception = Reception(source.scenarios, source.rate_hz, offset_hz, search=source.offset_hz is None)
        self._samples = self._skipped = self._dropped = self._unknown = self._found = 0
        self._first_whole: int | None = None  # where in the file the first frame that was received begins
        self._latest: ReceivedFrame | None = None

    def run(self, progress: Callable[[int], None] = lambda samples: None) -> dict[str, Any]:
        """Returns the summary. `progress` is told how many samples have been read."""
        started_s = time.monotonic()
        self._event("info", "decode", f"decoding {self._source.reader.path}")
        try:
            warm_up()
            started_s = time.monotonic()  # loading the kernels is no part of the decoding
            self._receive(progress)
            self._settle(self._audit.loops.flush())
            self._count(self._ledger.remainder())
            self._note_doubts()
        except BaseException as error:
            self._event("error", "interrupted", str(error) or "interrupted")
            raise
        finally:
            self._reception.close()
            self._settle(self._audit.loops.flush())
            summary = self._summary(time.monotonic() - started_s)
            if self._writer:
                for message in summary["warnings"]:
                    self._writer.event("warning", "recording", message)
                self._log_paths()
                self._writer.close(summary)
        return summary

    def _receive(self, progress: Callable[[int], None]) -> None:
        reception, report_due_s = self._reception, 0.0
        for chunk, offset_hz in self._source.chunks():
            if chunk.gap is not None:
                self._score(reception.skip(chunk.gap))
                self._skipped += chunk.gap
                self._dropped += chunk.dropped
            self._score(reception.expect(offset_hz))
            self._samples += len(chunk.samples)
            self._clipping.push(chunk.samples)
            if self._first_whole is None:
                self._diagnosis.excerpt.push(chunk.samples)
            self._score(reception.push(chunk.samples))
            if time.monotonic() >= report_due_s:
                report_due_s = time.monotonic() + REPORT_EVERY_S
                progress(self._samples)
                self._log_paths()
        self._score(reception.flush())

    def _score(self, frames: Frames) -> None:
        for frame in frames:
            self._found += 1
            self._unknown += frame.config not in self._source.scenarios
            self._settle(self._audit.push(self._reception.row(frame)))
            if isinstance(frame, ReceivedFrame):
                self._latest = frame
                if self._first_whole is None:
                    self._first_whole = max(round(frame.start / self._reception.conditioner.ratio) - self._skipped, 0)

    def _settle(self, rows: Iterable[FrameRow]) -> None:
        for row in rows:
            self._ledger.sent_known &= not self._audit.loops.restarts
            self._count(self._ledger.rows_through(row))

    def _count(self, rows: Iterable[FrameRow]) -> None:
        for row in rows:
            self._accounts.add(row)
            if self._writer:
                self._writer.row(row)

    def _log_paths(self) -> None:
        if self._writer:
            if frame := self._latest:
                self._writer.paths(frame.number, path_specs(frame.paths, self._source.scenario.waveform.sample_rate_hz))
            self._writer.flush()
        self._latest = None

    def _event(self, level: Level, kind: str, message: str) -> None:
        if self._writer:
            self._writer.event(level, kind, message)

    def _note_doubts(self) -> None:
        source, conditioner = self._source, self._reception.conditioner
        warnings = source.warnings
        warnings += tuning_warnings(conditioner.found, self._reception.expected_hz, source.scenario)
        if self._unknown:
            warnings.append(
                f"{self._unknown} frames were sent after a live change that the metadata does not describe, "
                "and count as missed"
            )
        if not self._found:
            warnings.append(f"no whole frame was found: {self._diagnosis.why_no_frames(self._reception.tuned)}")
        elif fault := self._misreading():
            warnings.append(f"these figures are wrong: {fault}")
        else:
            warnings += self._audit.clipping(self._clipping.clipped, self._samples, source.rate_hz)
        duration_s, sent_known = (self._samples + self._skipped) / source.rate_hz, self._ledger.sent_known
        warnings += self._audit.warnings(duration_s, dropped=bool(self._dropped), sent_known=sent_known)
        if source.sent is not None and not sent_known:
            warnings.append("the file holds frames that its metadata does not list, so the number sent is unknown")

    def _misreading(self) -> str | None:
        """Signed integers read as unsigned, and the like, keep enough of the signal for frames to be found."""
        counts, excerpt, source = self._accounts.total.counts, self._diagnosis.excerpt, self._source
        if counts.frames_received and not counts.bit_errors:
            return None
        # Away from the centre a real signal is whole, and only has a mirror image.
        if not self._reception.tuned.offset_hz and is_real_valued(excerpt.samples):
            return "I and Q hold one signal between them, so one of the two channels is dead or a copy"
        start = excerpt.start if self._first_whole is None else self._first_whole
        return self._diagnosis.wrong_type(start, same_size=True) if source.reader.metadata.datatype.is_integer else None

    def _capture(self) -> dict[str, Any]:
        """How the file was read."""
        reader, found = self._source.reader, self._reception.conditioner.found
        return {
            "format": reader.metadata.format,
            "datatype": reader.metadata.datatype.name,
            "channel": reader.channel,
            "sample_rate_hz": self._source.rate_hz,
            "frequency_hz": reader.metadata.captures[0].frequency_hz,
            "offset_hz": found.offset_hz if found else None,
            "iq_swapped": found.swapped if found else None,
            "clipped_samples": self._clipping.clipped,
        }

    def _summary(self, elapsed_s: float) -> dict[str, Any]:
        source = self._source
        steps = pairwise(source.scenarios.items())
        summary = summarise(
            self._accounts,
            source.scenario,
            samples=self._samples,
            dropped_samples=self._dropped,
            elapsed_s=elapsed_s,
            sent_known=self._ledger.sent_known,
            changes={config: differences(before, after) for (_, before), (config, after) in steps},
        )
        verdicts = judge(source.scenario, self._accounts.total.counts, self._dropped, None)
        return summary | {
            "recording": str(source.reader.path),
            "capture": self._capture(),
            "warnings": [*source.warnings, *summary["warnings"]],
            "expectations": msgspec.to_builtins(verdicts),
            "expectations_met": all(verdict.passed for verdict in verdicts),
        }
