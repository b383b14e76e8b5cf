"""What `gocdm run` shows: progress and events on standard error, and the outcome on standard output."""

import contextlib
import shlex
import threading
import time
from pathlib import Path
from typing import Any

import msgspec
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from testbed.cli.common import stderr, stdout
from testbed.errors import LinkError
from testbed.link.client import Client
from testbed.link.processes import Every
from testbed.link.telemetry import Telemetry
from testbed.runlog.records import Event
from testbed.scenario import describe

_LOG_LINE_S = 5.0
_QUIET_KINDS = ("end", "expectation", "ready")


def follow(client: Client, signals: list[str], keys: Path | None) -> Telemetry:
    """Show the run until it ends. The first of `signals` stops it in order, and a second does not wait for RX."""
    # Commands go from a thread of their own, so that a terminal that has gone or is held up cannot delay a stop.
    done = threading.Event()
    threading.Thread(target=_handle_signals, args=(client, signals, done), daemon=True).start()
    try:
        with contextlib.suppress(OSError):
            _show(client, keys)
        return client.wait(lambda telemetry: not telemetry.active)
    finally:
        done.set()


def _handle_signals(client: Client, signals: list[str], done: threading.Event) -> None:
    handled = 0
    while not done.wait(0.02):
        if len(signals) > handled:
            handled += 1
            threading.Thread(target=_end_run, args=(client, signals[0], handled > 1), daemon=True).start()


def _end_run(client: Client, reason: str, at_once: bool) -> None:
    with contextlib.suppress(LinkError):
        if at_once:
            client.silence()
        else:
            client.stop(reason)


def _show(client: Client, keys: Path | None) -> None:
    attach = ["gocdm", "tui", "--attach", client.telemetry.address or "", *(["--keys", str(keys)] if keys else [])]
    stderr.print(f"watch it with: {shlex.join(attach)}")
    columns = (
        BarColumn(12),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False),
    )
    log_line, shown = Every(_LOG_LINE_S), 0
    with Progress(*columns, console=stderr, transient=True, auto_refresh=False, disable=not stderr.is_terminal) as bar:
        task = bar.add_task("starting", total=None)
        while True:
            telemetry = client.telemetry
            for event in telemetry.events:
                if event.serial > shown:
                    shown = event.serial
                    _print_event(event, telemetry)
            if not telemetry.active:
                return
            fraction = telemetry.progress.fraction
            total = None if fraction is None else 1.0
            bar.update(task, description=_status(telemetry), total=total, completed=fraction or 0, refresh=True)
            if not stderr.is_terminal and telemetry.totals.frames_sent and log_line.due():
                stderr.print(("" if fraction is None else f"{fraction:4.0%} ") + _status(telemetry))
            time.sleep(0.1)


def _print_event(event: Event, telemetry: Telemetry) -> None:
    if event.kind in _QUIET_KINDS or (event.kind == "failure" and event.message == (telemetry.error or "")[:2000]):
        return
    if event.kind == "change" and telemetry.progress.points_total:
        return
    style = {"warning": "yellow", "error": "red"}.get(event.level)
    stderr.print(f"{event.level}: {event.message}" if style else event.message, style=style)


def _status(telemetry: Telemetry) -> str:
    if telemetry.state != "running":
        compiling = any(process.state == "compiling" for process in telemetry.processes.values())
        return "compiling" if compiling else telemetry.state
    counts, progress = telemetry.counts, telemetry.progress
    parts = ["ON AIR"] * telemetry.on_air
    if progress.points_total:
        parts.append(f"point {progress.points[-1].index + 1}/{progress.points_total}")
    parts.append(f"{counts.frames_received} frames, {counts.frames_missed} missed")
    parts.append(f"BER {_ber(counts.ber, counts.ber_ci95, brief=True)}")
    parts.append(f"SNR {telemetry.signal.snr_db:.1f} dB" if telemetry.signal and telemetry.locked else "no lock")
    return ", ".join(parts)


def _ber(ber: float | None, interval: Any, *, brief: bool = False) -> str:
    if ber is None:
        return "unknown"
    if not ber:
        return f"< {interval[1]:.1e}" + ("" if brief else " (no errors; 95% bound)")
    return f"{ber:.2e}" + ("" if brief else f" (95%: {interval[0]:.2e} to {interval[1]:.2e})")


def print_outcome(summary: dict[str, Any]) -> None:
    """The closing lines for a summary, of a run or of a decoded recording."""
    summary = msgspec.to_builtins(summary)
    sent = "" if summary["frames_sent"] is None else f"{summary['frames_sent']} sent, "
    lines = [
        ("frames", f"{sent}{summary['frames_received']} received, {summary['frames_missed']} missed"),
        ("bits", f"{summary['bit_errors']} wrong of {summary['bits']}, in {summary['frame_errors']} frames"),
    ]
    if flagged := _flagged(summary):
        lines.append(("flagged", f"{flagged}; they count in the BER"))
    points, configurations = summary.get("points", []), summary.get("configurations", [])
    # One BER over several configurations would describe none of them.
    if points:
        for point in points:
            ending = f"stopped on {point['stopped_by']}" if point["stopped_by"] else "unfinished"
            lines.append(
                (
                    "BER",
                    f"{_ber(point['ber'], point['ber_ci95'])} at {_keys(point['values'])}; {ending}{_remarks(point)}",
                )
            )
    elif len(configurations) > 1:
        for each in configurations:
            start = f"from frame {each['first_frame']}" + (f": {_keys(each['changes'])}" if each["changes"] else "")
            lines.append(("BER", f"{_ber(each['ber'], each['ber_ci95'])} {start}{_remarks(each)}"))
    else:
        lines.append(("BER", _ber(summary["ber"], summary["ber_ci95"])))
    if summary["samples"] is not None:
        pace = f"{summary['samples']} in {summary['elapsed_s']:.1f} s"
        lines.append(("samples", f"{pace}, {summary['dropped_samples']} dropped"))
    lines += [("passed" if each["passed"] else "FAILED", each["message"]) for each in summary.get("expectations", [])]
    lines += [("recording", path) for path in summary.get("recordings", [])]
    if summary.get("folder"):
        lines.append(("folder", summary["folder"]))
    if points and summary.get("state") != "finished":
        lines.append(("resume", shlex.join(["gocdm", "run", summary["folder"], "--resume"])))
    for label, text in lines:
        stdout.print(f"{label:<10}{text}")


def _flagged(counts: dict[str, Any]) -> str:
    names = {"frames_channel_lost": "channel lost", "frames_not_converged": "MP not converged"}
    received = counts["frames_received"]
    return ", ".join(f"{words} in {counts[name]} of {received} frames" for name, words in names.items() if counts[name])


def _remarks(counts: dict[str, Any]) -> str:
    missed = counts["frames_missed"]
    remarks = f"{missed} of {counts['frames_received'] + missed} frames missed" if missed else "", _flagged(counts)
    return "".join(f"; {remark}" for remark in remarks if remark)


def _keys(values: dict[str, Any]) -> str:
    return describe({name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})
