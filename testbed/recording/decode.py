"""Running the receiver on a recording, with a live run's accounting."""

import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import msgspec

from dsp.condition.clipping import ClipMeter
from dsp.condition.diagnosis import is_real_valued
from dsp.plugins.errors import PluginError
from dsp.receive.results import ReceivedFrame
from dsp.receive.warm_up import warm_up
from testbed.channel.estimates import FrameEstimate
from testbed.channel.saver import ChannelSaver
from testbed.experiment import judge
from testbed.helpers.pool import WORTH_STARTING
from testbed.payload import Sink, describe
from testbed.recording.diagnosis import Diagnosis
from testbed.recording.ledger import Ledger
from testbed.recording.receiving import Frames, Reception
from testbed.recording.source import Source
from testbed.runlog.accounting import Accounts
from testbed.runlog.audit import Audit
from testbed.runlog.causes import tuning_warnings
from testbed.runlog.records import CHANNEL_FILE, FrameRow, Level
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.scenario import differences, path_specs

REPORT_EVERY_S = 0.5
_PATIENCE = 10_000
"""Rows that may wait to learn whether TX loops: a few megabytes, and longer than any file that a radio loops."""
_UNDISTORTED_SNR_DB = 45.0
"""Frames this clean were not clipped, though many samples share the peak, as in an export of a single carrier."""


class Decoder:
    """Decodes one source, once. With a `writer`, it leaves a whole run folder even if it is interrupted.

    A payload goes to `sink`, which is closed at the end. `on_lost` is given the row of each frame that was not
    received, which may be some time after later frames. `keep_blocks` is the `Receiver`'s. With `save_channel`, the
    folder also gets the channel that RX estimated.
    """

    def __init__(
        self,
        source: Source,
        writer: RunWriter | None = None,
        *,
        sink: Sink | None = None,
        keep_blocks: bool = False,
        save_channel: bool = False,
        on_lost: Callable[[FrameRow], None] = lambda row: None,
    ) -> None:
        self.summary: dict[str, Any] = {}
        self._source, self._writer, self._sink, self._on_lost = source, writer, sink, on_lost
        self._saver = ChannelSaver(writer.folder / CHANNEL_FILE, source.scenario) if writer and save_channel else None
        self._accounts = Accounts()
        self._ledger = Ledger(source.sent, source.scenarios)
        self._audit = Audit(source.scenarios, _PATIENCE, hold_start=source.sent is not None)
        self._diagnosis = Diagnosis(source)
        self._clipping = ClipMeter()
        self._reception = Reception(
            source.scenarios,
            source.rate_hz,
            source.expected_offset_hz(source.reader.metadata.captures[0].frequency_hz),
            search=source.offset_hz is None,
            keep_blocks=keep_blocks,
            workers=1 if source.plugins else None,  # a debugger needs the plug-in on this thread
        )
        self._samples = self._gap_samples = self._dropped = 0
        self._frames_found = self._frames_of_unknown_config = 0
        self._frame_version, self._lowest_snr_db = 1, math.inf
        self._has_payload = False
        self._first_whole: int | None = None  # where in the file the first frame that was received begins
        self._latest: ReceivedFrame | None = None

    def run(
        self,
        progress: Callable[[int], None] = lambda samples: None,
        on_frame: Callable[[ReceivedFrame, FrameRow], None] = lambda frame, row: None,
    ) -> dict[str, Any]:
        """Returns the summary. `progress` is told how many samples have been read."""
        with self._accounting():
            for frame, row in self._receive(progress):
                on_frame(frame, row)
        return self.summary

    def frames(self) -> Generator[tuple[ReceivedFrame, FrameRow], None, None]:
        """In place of `run`: each frame that is received, with its score. `summary` is set at the end."""
        with self._accounting():
            yield from self._receive(lambda samples: None)

    @contextmanager
    def _accounting(self) -> Iterator[None]:
        """Close the counts and the run folder, however the decoding ends."""
        started_s, ending = time.monotonic(), {"state": "finished", "reason": None}
        self._event("info", "decode", f"decoding {self._source.reader.path}")
        try:
            warm_up(self._source.kernel_sets)
            if self._reception.helpers and self._source.reader.samples >= 2 * WORTH_STARTING:
                self._reception.helpers.start()
            started_s = time.monotonic()  # loading the kernels is no part of the decoding
            yield
            self._settle(self._audit.loops.flush())
            self._count(self._ledger.remainder())
            self._note_doubts()
        except BaseException as error:
            reason = str(error) or "interrupted"
            ending = {"state": "failed" if isinstance(error, Exception) else "stopped", "reason": reason}
            details = {"traceback": error.user_traceback} if isinstance(error, PluginError) else {}
            self._event("error", "interrupted", reason, **details)
            raise
        finally:
            self._reception.close()
            if self._sink:
                self._sink.close()
            self._on_lost = lambda row: None  # if it is what failed, it must not fail again
            self._settle(self._audit.loops.flush())
            self.summary = self._summary(time.monotonic() - started_s) | ending
            self._close_folder()

    def _receive(self, progress: Callable[[int], None]) -> Iterator[tuple[ReceivedFrame, FrameRow]]:
        reception, report_due_s = self._reception, 0.0
        for chunk, offset_hz in self._source.chunks():
            if chunk.gap is not None:
                yield from self._score(reception.skip(chunk.gap))
                self._gap_samples += chunk.gap
                self._dropped += chunk.dropped
            yield from self._score(reception.expect(offset_hz))
            self._samples += len(chunk.samples)
            self._clipping.push(chunk.samples)
            if self._first_whole is None:
                self._diagnosis.excerpt.push(chunk.samples)
            yield from self._score(reception.push(chunk.samples))
            if time.monotonic() >= report_due_s:
                report_due_s = time.monotonic() + REPORT_EVERY_S
                progress(self._samples)
                self._log_paths()
        yield from self._score(reception.flush())

    def _score(self, frames: Frames) -> Iterator[tuple[ReceivedFrame, FrameRow]]:
        for frame in frames:
            self._frames_found += 1
            self._frames_of_unknown_config += frame.config not in self._source.scenarios
            row = self._reception.row(frame)
            self._settle(self._audit.push(row))
            if isinstance(frame, ReceivedFrame):
                self._take(frame)
                yield frame, row

    def _take(self, frame: ReceivedFrame) -> None:
        self._latest = frame
        if self._saver:
            self._saver.add(FrameEstimate.of(frame))
        self._frame_version = max(self._frame_version, frame.format.version)
        self._lowest_snr_db = min(self._lowest_snr_db, frame.snr_db)
        self._has_payload |= frame.format.has_payload
        if self._first_whole is None:
            self._first_whole = max(round(frame.start / self._reception.conditioner.ratio) - self._gap_samples, 0)
        if self._sink and frame.format.has_payload and frame.decoded:
            for notice in self._sink.take(frame.decoded):
                self._event(notice.level, "payload", notice.message)

    def _close_folder(self) -> None:
        if not self._writer:
            return
        for message in self.summary["warnings"]:
            self._writer.event("warning", "recording", message)
        for notice in describe(self._sink.report()) if self._sink else ():
            if notice.level == "warning":
                self._writer.event(notice.level, "payload", notice.message)
        self._log_paths()
        self._writer.close(self.summary)

    def _settle(self, rows: Iterable[FrameRow]) -> None:
        for row in rows:
            self._ledger.sent_known &= not self._audit.loops.restarts
            self._count(self._ledger.rows_through(row))

    def _count(self, rows: Iterable[FrameRow]) -> None:
        for row in rows:
            self._accounts.add(row)
            if self._writer:
                self._writer.row(row)
            if not row.received:
                self._on_lost(row)

    def _log_paths(self) -> None:
        if self._writer:
            if frame := self._latest:
                self._writer.paths(frame.number, path_specs(frame.paths, self._source.scenario.waveform.sample_rate_hz))
            self._writer.flush()
        self._latest = None

    def _event(self, level: Level, kind: str, message: str, **data: Any) -> None:
        if self._writer:
            self._writer.event(level, kind, message, **data)

    def _note_doubts(self) -> None:
        source, conditioner = self._source, self._reception.conditioner
        warnings = source.warnings
        warnings += self._reception.helpers.warnings if self._reception.helpers else []
        warnings += tuning_warnings(conditioner.found, self._reception.expected_hz, source.scenario)
        if unknown := self._frames_of_unknown_config:
            warnings.append(
                f"{unknown} frames were sent after a live change that the metadata does not describe, "
                "and count as missed"
            )
        if not self._frames_found:
            warnings.append(f"no whole frame was found: {self._diagnosis.why_no_frames(self._reception.tuned)}")
        elif fault := self._misreading():
            warnings.append(f"these figures are wrong: {fault}")
        elif not self._accounts.total.received or self._lowest_snr_db < _UNDISTORTED_SNR_DB:
            warnings += self._audit.clipping(self._clipped, self._samples, source.rate_hz)
        duration_s, sent_known = (self._samples + self._gap_samples) / source.rate_hz, self._ledger.sent_known
        warnings += self._audit.warnings(duration_s, dropped=bool(self._dropped), sent_known=sent_known)
        if source.sent is not None and not sent_known:
            warnings.append("the file holds frames that its metadata does not list, so the number sent is unknown")

    @property
    def _clipped(self) -> int:
        in_sound = self._source.reader.sound_clipped
        return self._clipping.clipped if in_sound is None else in_sound

    def _misreading(self) -> str | None:
        """Signed integers read as unsigned, and the like, keep enough of the signal for frames to be found."""
        counts, excerpt, source = self._accounts.total.counts, self._diagnosis.excerpt, self._source
        if counts.frames_received and not (counts.frame_errors or counts.raw_bit_errors):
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
            "clipped_samples": self._clipped,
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
        saved = self._saver.save(self._accounts.total.frames) if self._saver else None
        summary["warnings"] += self._saver.warnings if self._saver else []
        return summary | {
            "channel_saved": saved,
            "recording": str(source.reader.path),
            "capture": self._capture(),
            "frame_version": self._frame_version if self._accounts.total.received else summary["frame_version"],
            "has_payload": self._has_payload,
            "payload": self._sink.report() if self._sink else None,
            "warnings": [*source.warnings, *summary["warnings"]],
            "expectations": msgspec.to_builtins(verdicts),
            "expectations_met": all(verdict.passed for verdict in verdicts),
        }
