"""A whole live link in real time: drops, CPU and memory by process, time to the first frame, and latency.

    python benchmarks/realtime.py [SCENARIO] [--seconds 60] [--cold] [--set KEY=VALUE ...]

It runs `gocdm run` for a tenth of the time and then for all of it, so that their peak memory can be compared. With
`--cold` it starts from an empty cache, and also times that first run. Use a quiet machine. The exit status is 1 if a
goal is missed.
"""

import argparse
import contextlib
import json
import os
import platform
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import offline
import psutil

from testbed import load_scenario

OFFLINE_FRAMES, ROUNDS = 400, 5


@dataclass
class Measured:
    summary: dict
    first_frame_s: float
    peak_mb: dict[str, float]
    cpu_share: dict[str, float]


def name_of(process: psutil.Process) -> str:
    words = process.cmdline()
    if "testbed.link.workers.main" in words:
        return words[words.index("testbed.link.workers.main") + 1]
    if "testbed.helpers.main" in words:
        return "RX's helper"
    return "controller" if "testbed.link.control.main" in words else "command"


def measure(scenario: str, folder: Path, seconds: float, keys: list[str]) -> Measured:
    options = [word for key in (*keys, f"run.duration_s={seconds}") for word in ("--set", key)]
    command = [sys.executable, "-m", "testbed", "run", scenario, *options, "--out", str(folder), "--json"]
    rows = folder / "frames.csv"
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        started_s = time.monotonic()
        run = psutil.Popen(command, stdout=output, stderr=errors)
        while run.poll() is None and not (rows.exists() and b"received" in rows.read_bytes()):
            time.sleep(0.02)
        first_frame_s = time.monotonic() - started_s
        family = {name_of(each): each for each in (run, *run.children(recursive=True))} if run.poll() is None else {}
        peak_mb: defaultdict[str, float] = defaultdict(float)
        cpu: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        while run.poll() is None:
            for name, process in family.items():
                with contextlib.suppress(psutil.Error):
                    peak_mb[name] = max(peak_mb[name], process.memory_info().rss / 1e6)
                    cpu[name].append((time.monotonic(), sum(process.cpu_times()[:2])))
            time.sleep(0.25)
        if run.returncode:
            errors.seek(0)
            sys.exit(errors.read().decode())
        output.seek(0)
        summary = json.load(output)
    share = {name: (marks[-1][1] - marks[0][1]) / max(marks[-1][0] - marks[0][0], 1e-9) for name, marks in cpu.items()}
    return Measured(summary, first_frame_s, peak_mb, share)


def live_over_offline(name: str, scratch: Path, seconds: float, keys: list[str]) -> list[float]:
    """RX's CPU time in each live run, over the mean of the offline ones on either side, since a host's speed drifts."""
    scenario = load_scenario(name, keys)
    samples = offline.recording(scenario, OFFLINE_FRAMES)
    offline.receive(scenario, samples)  # loads the kernels
    before, ratios = offline.receive(scenario, samples).cpu_s, []
    for index in range(ROUNDS):
        live = measure(name, scratch / str(index), min(seconds, 5), keys).summary
        after = offline.receive(scenario, samples).cpu_s
        ratios.append(live["cpu_s"]["rx"] / live["samples"] / ((before + after) / 2 / len(samples)))
        before = after
    return ratios


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario", nargs="?", default="loopback")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--cold", action="store_true")
    arguments = parser.parse_args()
    keys = ["run.pace=realtime", "run.frames=none", *arguments.set]

    with tempfile.TemporaryDirectory() as scratch:
        if arguments.cold:
            os.environ["NUMBA_CACHE_DIR"] = scratch
        first = measure(arguments.scenario, Path(scratch, "first"), 0.2, keys)
        short = measure(arguments.scenario, Path(scratch, "short"), arguments.seconds / 10, keys)
        long = measure(arguments.scenario, Path(scratch, "long"), arguments.seconds, keys)
        overheads = live_over_offline(arguments.scenario, Path(scratch), arguments.seconds, keys)

    summary, cpu_s = long.summary, long.summary["cpu_s"]
    print(f"{platform.machine()}, {os.cpu_count()} cores, load {psutil.getloadavg()[0]:.1f}")
    print(f"{summary['frames_received']} frames received, {summary['frames_missed']} missed, BER {summary['ber']:.2e}")
    print(
        f"latency: median {summary['latency_s']['median'] * 1e3:.1f} ms, p99 {summary['latency_s']['p99'] * 1e3:.1f} ms"
    )
    if arguments.cold:
        print(f"from an empty cache, the first frame came after {first.first_frame_s:.0f} s")
    print(
        f"live RX costs {statistics.median(overheads):.2f} times what the receiver does offline "
        f"({min(overheads):.2f} to {max(overheads):.2f} in {ROUNDS} rounds)"
    )
    print(f"{'process':<12}{'of a core':>10}{'MS/CPU-s':>10}{'peak MB, short':>16}{'long':>8}")
    for name, share in long.cpu_share.items():
        speed = f"{summary['samples'] / cpu_s[name] / 1e6:.1f}" if name in cpu_s else ""
        print(f"{name:<12}{share:>10.1%}{speed:>10}{short.peak_mb[name]:>16.0f}{long.peak_mb[name]:>8.0f}")

    ratio = (cpu_s["tx"] + cpu_s["air"]) / cpu_s["rx"]
    growth = max(long.peak_mb[name] / short.peak_mb[name] for name in long.peak_mb)
    largest_mb = max(long.peak_mb.values())
    goals = {
        f"{summary['dropped_samples']} samples dropped (none)": not summary["dropped_samples"],
        f"{summary['frames_skipped']} frames skipped (none)": not summary["frames_skipped"],
        f"RX takes {long.cpu_share['rx']:.0%} of a core (under half)": long.cpu_share["rx"] < 0.5,
        f"TX fell behind {summary['underflows']} times (never)": not summary["underflows"],
        f"TX and air take {ratio:.2f} of RX's CPU time (under 1)": ratio < 1,
        f"first frame on disk {long.first_frame_s:.2f} s after the command (under 2)": long.first_frame_s < 2,
        f"largest process {largest_mb:.0f} MB (under 400)": largest_mb < 400,
        f"memory grows {growth:.2f} times in a run 10 times as long (under 1.1)": growth < 1.1,
    }
    for text, met in goals.items():
        print(f"{'met   ' if met else 'MISSED'} {text}")
    return 0 if all(goals.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
