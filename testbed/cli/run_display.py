"""What `gocdm run` shows: progress and events, on standard error."""

import contextlib
import shlex
import threading
import time
from pathlib import Path

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from testbed.cli.common import stderr
from testbed.cli.outcome import format_ber, format_goodput, print_outcome
from testbed.errors import LinkError
from testbed.link.client import Client
from testbed.link.processes import Every
from testbed.link.telemetry import Telemetry
from testbed.runlog.records import Event

__all__ = ["follow", "print_outcome"]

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
            fraction = telemetry.progress.fraction if telemetry.compiled is None else telemetry.compiled
            total = None if fraction is None else 1.0
            bar.update(task, description=_status(telemetry), total=total, completed=fraction or 0, refresh=True)
            if not stderr.is_terminal and (telemetry.totals.frames_sent or telemetry.compiled) and log_line.due():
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
        return telemetry.state if telemetry.compiled is None else "compiling"
    counts, progress = telemetry.counts, telemetry.progress
    parts = ["ON AIR"] * telemetry.on_air
    if progress.points_total:
        parts.append(f"point {progress.points[-1].index + 1}/{progress.points_total}")
    parts.append(f"{counts.frames_received} frames, {counts.frames_missed} missed")
    if counts.frames_skipped:
        parts.append(f"{counts.frames_skipped} skipped")
    if not telemetry.has_payload:
        parts.append(f"BER {format_ber(counts.ber, counts.ber_ci95, brief=True)}")
    if counts.codewords:
        parts += [] if counts.raw_ber is None else [f"raw {counts.raw_ber:.2e}"]
        parts.append(f"{counts.codeword_errors}/{counts.codewords} codewords wrong")
        parts.append(format_goodput(counts.goodput_bps))
    parts.append(f"SNR {telemetry.signal.snr_db:.1f} dB" if telemetry.signal and telemetry.locked else "no lock")
    return ", ".join(parts)
