"""A run's log: its folder, its counts, its sweep, and at the end its summary."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import msgspec

from testbed.channel.coverage import replayed_files
from testbed.channel.saver import ChannelSaver
from testbed.errors import InputError
from testbed.experiment import Sweep, Timeline, check_resumable, judge
from testbed.link.control.distributions import Latencies, PaprCounts
from testbed.link.control.payload import PayloadProgress
from testbed.link.control.schedule import Segment
from testbed.link.telemetry import Health
from testbed.link.wire.reports import Sent
from testbed.plugins import records
from testbed.runlog import reader
from testbed.runlog.accounting import Accounts, Tally
from testbed.runlog.cautions import cautions
from testbed.runlog.events import read_events
from testbed.runlog.folder import new_folder, run_files
from testbed.runlog.records import CHANNEL_FILE, FrameRow
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.scenario import Scenario, describe

_MOST_WARNINGS = 100
_CAUTIONED = ("other scenario", "skipped")


class RunLog:
    """Claims the folder at once. To resume, it first reads back all that the interrupted run had counted."""

    def __init__(self, scenario: Scenario, out: Path | None, *, overwrite: bool, resume: bool) -> None:
        if resume and (overwrite or out is None):
            raise InputError("--resume needs the folder of the interrupted sweep as --out, and no --overwrite")
        if any(0xD800 <= ord(letter) <= 0xDFFF for letter in str(out or Path.cwd())):
            raise InputError(f"the path {str(out or Path.cwd())!r} is not valid UTF-8: name another folder with --out")
        self.replayed = {} if scenario.device_kind("rx") == "file" else replayed_files(scenario)
        folder = out or new_folder(scenario.name)
        self.resumed = resume and bool(run_files(folder))
        self.scenario = scenario
        self.accounts = Accounts()
        self.radios: dict[str, dict[str, Any]] = {}
        self.recordings: list[str] = []
        self.payload = PayloadProgress()
        self._warnings: list[str] = []
        self._changes: dict[int, dict[str, Any]] = {}
        self._papr: defaultdict[int, PaprCounts] = defaultdict(PaprCounts)
        self._latencies = Latencies()
        self._earlier: dict[str, Any] = {}
        self._scenarios: dict[int, Scenario] = {}
        self._cautioned: set[tuple[str, str]] = set()
        if self.resumed:
            check_resumable(reader.read_scenario(folder), scenario)
            self._earlier = reader.read_summary(folder) or {}
            self.radios = self._earlier.get("radios", {})
            self._changes = reader.logged_changes(read_events(folder))
            for row in reader.read_rows(folder):
                self.accounts.add(row)
        self.sweep = Sweep(scenario, reader.read_rows(folder) if self.resumed else ())
        self.writer = RunWriter(folder, scenario, overwrite=overwrite, resume=self.resumed)
        self.log = self.writer.event
        self.saver = ChannelSaver(folder / CHANNEL_FILE, scenario) if scenario.run.save_channel else None
        self._log_replayed()
        for record in records(scenario):
            if any(
                each.hash != record.hash for each in self.writer.plugins if str(each) == str(record) and not each.node
            ):
                self.warn("plug-in", f"{record} has changed since the sweep began, so its points mix two versions")

    def warn(self, kind: str, message: str) -> None:
        """Log a warning that bears on the figures, and keep it for the summary."""
        self.log("warning", kind, message)
        if len(self._warnings) < _MOST_WARNINGS:
            self._warnings.append(message)

    def first_segment(self) -> Segment:
        """The first configuration. A resumed run numbers its frames and configurations on from the old ones."""
        point, last = self.sweep.point, self.accounts.last
        scenario = point.scenario if point else Timeline(self.scenario).initial
        config = max([-1, *self._changes, *self.accounts.configs]) + 1
        first, start_s = (last.frame + 1, last.time_s + scenario.frame_duration_s) if last else (0, 0.0)
        self._scenarios[config] = scenario
        return Segment(config, first, start_s, scenario, point.index if point else None)

    def add_change(self, segment: Segment, changes: dict[str, Any], cause: str) -> None:
        self._changes[segment.config], self._scenarios[segment.config] = changes, segment.scenario
        for record in records(segment.scenario):
            self.writer.add_plugin(record)
        message = f"from frame {segment.first}: {describe(changes) or 'no key differs'}"
        self.log("info", "change", message, config=segment.config, frame=segment.first, changes=changes, cause=cause)

    def add_row(self, row: FrameRow, sent: Sent | None, point: int | None) -> bool:
        """Count a frame, toward sweep point `point` if that is still open. True if this frame ends that point."""
        ends = False
        if self.sweep.point and self.sweep.point.index == point:
            self.sweep.begin(row.config)
            row = self.sweep.count(row)
            if ends := not self.sweep.point or self.sweep.point.index != point:
                self._log_point(point)
        self.accounts.add(row)
        self.writer.row(row)
        if row.lost_blocks or row.unconverged_blocks or row.other_seed or row.not_coded or row.status in _CAUTIONED:
            self._caution(row)
        if sent:
            self._papr[row.config].add(sent)
        if row.latency_s is not None:
            self._latencies.add(row.latency_s)
        return ends

    def summary(self, health: Health, samples: int, elapsed_s: float, *, sent_known: bool) -> dict[str, Any]:
        """With a resumed run's earlier figures added, where it lived to write them. Logs its warnings."""
        own = {**msgspec.structs.asdict(health), "samples": samples, "elapsed_s": elapsed_s}
        totals = {name: value + (self._earlier.get(name) or 0) for name, value in own.items()}
        summary = summarise(
            self.accounts,
            self.scenario,
            **{name: totals[name] for name in ("samples", "dropped_samples", "elapsed_s")},
            sent_known=sent_known,
            changes=self._changes,
        )
        for message in summary["warnings"]:
            self.log("warning", "result", message)
        for level, message in self.payload.notices():
            if level == "warning":
                self.warn("result", message)
        saved = self.saver.save(self.accounts.total.frames) if self.saver else None
        for message in self.saver.warnings if self.saver else ():
            self.warn("result", message)
        histograms = {each["config"]: each.get("papr_histogram") for each in self._earlier.get("configurations", ())}
        histograms |= {config: counts.as_json() for config, counts in self._papr.items()}
        for configuration in summary["configurations"]:
            configuration["papr_histogram"] = histograms.get(configuration["config"])
        verdicts = judge(self.scenario, self.accounts.total.counts, totals["dropped_samples"], self.sweep)
        return summary | {
            **totals,
            "folder": str(self.writer.folder),
            "latency_s": {"median": self._latencies.quantile_s(0.5), "p99": self._latencies.quantile_s(0.99)},
            "warnings": [*self._warnings, *summary["warnings"]],
            "plugins": self.writer.plugins,
            "payload": self.payload.reports.get("rx"),
            "payload_sent": self.payload.reports.get("tx"),
            "radios": self.radios,
            "channel_saved": saved,
            "channels_replayed": [{"file": name, "sha256": digest} for name, digest in self.replayed.items()],
            "recordings": self._earlier.get("recordings", []) + self.recordings,
            "points": [
                {"index": point.index, "values": point.values, "stopped_by": point.stopped_by}
                | msgspec.structs.asdict(point.counts)
                for point in self.sweep.results
            ],
            "expectations": verdicts,
            "expectations_met": all(verdict.passed for verdict in verdicts),
        }

    def _log_replayed(self) -> None:
        events = read_events(self.writer.folder) if self.resumed else ()
        earlier = {each.data.get("file"): each.data.get("sha256") for each in events if each.kind == "replay"}
        for name, digest in self.replayed.items():
            if earlier.get(name, digest) != digest:
                self.warn("result", f"{name} has changed since the sweep began, so its points mix two channels")
            self.log("info", "replay", f"the channel is from {name} (SHA-256 {digest[:12]})", file=name, sha256=digest)

    def _caution(self, row: FrameRow) -> None:
        """Warn at the first frame that calls for it. The summary has how many there were in the end."""
        tally = Tally()
        tally.add(row)
        for caution in cautions([(tally.counts, tally.as_sent(self._scenarios.get(row.config, self.scenario)))]):
            if (caution.kind, caution.remedy) not in self._cautioned:
                self._cautioned.add((caution.kind, caution.remedy))
                self.log("warning", caution.kind, f"by frame {row.frame}, {caution.message}", frame=row.frame)

    def _log_point(self, index: int) -> None:
        point = self.sweep.results[index]
        counts = point.counts
        facts = [f"{counts.bit_errors} errors in {counts.bits} bits"] if counts.bits or not counts.codewords else []
        facts += [f"{counts.codeword_errors} of {counts.codewords} codewords wrong"] * bool(counts.codewords)
        message = (
            f"point {index + 1} of {self.sweep.total} ({describe(point.values)}) stopped on {point.stopped_by}: "
            f"{', '.join(facts)}, {counts.frames_missed} frames missed"
        )
        message += "".join(f"; {caution.title}" for caution in cautions([(counts, self.scenario)]))
        self.log("info", "point", message, point=point)
