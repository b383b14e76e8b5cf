"""Running the receiver on a recording, in this process, with a live run's accounting."""

import time
from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import pairwise
from typing import Any

import msgspec

from dsp.receive.receiver import Receiver, warm_up
from dsp.receive.results import LostFrame, ReceivedFrame
from testbed.experiment import judge
from testbed.recording.ledger import Ledger
from testbed.recording.source import Source
from testbed.runlog.accounting import Accounts
from testbed.runlog.records import FrameRow, Level
from testbed.runlog.scoring import frame_row, true_paths
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.scenario import differences, path_specs

REPORT_EVERY_S = 0.5


class Decoder:
    """Decodes one source, once. With a `writer`, it leaves a whole run folder even if it is interrupted."""

    def __init__(self, source: Source, writer: RunWriter | None = None) -> None:
        self._source = source
        self._writer = writer
        self._accounts = Accounts()
        self._ledger = Ledger(source.sent, source.scenarios)
        self._samples = self._dropped = self._unknown = 0
        self._latest: ReceivedFrame | None = None

    def run(self, progress: Callable[[int], None] = lambda samples: None) -> dict[str, Any]:
        """Returns the summary. `progress` is told how many samples have been read."""
        started_s = time.monotonic()
        self._event("info", "decode", f"decoding {self._source.reader.path}")
        try:
            warm_up()
            started_s = time.monotonic()  # loading the kernels is no part of the decoding
            self._receive(progress)
            self._count(self._ledger.remainder())
            self._note_doubts()
        except BaseException as error:
            self._event("error", "interrupted", str(error) or "interrupted")
            raise
        finally:
            summary = self._summary(time.monotonic() - started_s)
            if self._writer:
                for message in summary["warnings"]:
                    self._writer.event("warning", "recording", message)
                self._log_paths()
                self._writer.close(summary)
        return summary

    def _receive(self, progress: Callable[[int], None]) -> None:
        scenarios = self._source.scenarios
        (first, scenario), *later = scenarios.items()
        receiver = Receiver(
            scenario.frame_format(),
            scenario.receiver_settings(),
            config=first,
            workers=scenario.receiver.workers,
            true_paths=lambda number, config: true_paths(scenarios[config], number),
        )
        report_due_s = 0.0
        with closing(receiver):
            for config, changed in later:
                receiver.configure(config, changed.frame_format(), changed.receiver_settings())
            for chunk in self._source.chunks():
                if chunk.gap is not None:
                    self._dropped += chunk.dropped
                    self._score(receiver.skip(chunk.gap))
                self._samples += len(chunk.samples)
                self._score(receiver.push(chunk.samples))
                if time.monotonic() >= report_due_s:
                    report_due_s = time.monotonic() + REPORT_EVERY_S
                    progress(self._samples)
                    self._log_paths()
            self._score(receiver.flush())

    def _score(self, frames: list[ReceivedFrame | LostFrame]) -> None:
        for frame in frames:
            self._unknown += frame.config not in self._source.scenarios
            row = frame_row(frame, self._source.scenarios.get(frame.config, self._source.scenario))
            self._count(self._ledger.rows_through(row))
            if isinstance(frame, ReceivedFrame):
                self._latest = frame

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
        warnings = self._source.warnings
        if self._unknown:
            warnings.append(
                f"{self._unknown} frames were sent after a live change that the metadata does not describe, "
                "and count as missed"
            )
        elif not self._accounts.total.counts.frames_received:
            warnings.append(
                "no whole frame was found: if there should be some, check the datatype, the sample rate, and that "
                "the scenario's waveform keys are those of the transmitter"
            )
        if self._source.sent is not None and not self._ledger.sent_known:
            warnings.append("the file holds frames that its metadata does not list, so the number sent is unknown")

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
            "warnings": [*source.warnings, *summary["warnings"]],
            "expectations": msgspec.to_builtins(verdicts),
            "expectations_met": all(verdict.passed for verdict in verdicts),
        }
