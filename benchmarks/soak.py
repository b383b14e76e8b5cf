"""A long run of the live loopback, to show flat memory and no leaked descriptors or threads.

    python benchmarks/soak.py [--minutes 30] [--out DIR]

All the while it does what a user might: it changes keys, resets counters, records briefly, and attaches and drops
viewers. The second fifth of the run is compared with the last, since caches are still filling in the first. The exit
status is 1 if anything has grown, or if a frame is unaccounted for.
"""

import argparse
import itertools
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import psutil

import testbed
from testbed.link.client import Client

STEP_S = 2.0
GROWTH_MB = 10.0
CHANGES = (
    {"channel.ebn0_db": 12},
    {"receiver.detector": "ep"},
    {"waveform.kind": "otfs"},
    {"receiver.csi": "injected"},
    {"waveform.m": 4, "waveform.modulation": "16qam"},
    {"receiver.detector": "mmse", "waveform.kind": "gocdm"},
    {"receiver.csi": "estimated", "waveform.m": 8, "waveform.modulation": "qpsk"},
    {"receiver.detector": "mp", "channel.ebn0_db": 9},
)


def soak(folder: Path, seconds: float) -> bool:
    samples: defaultdict[str, list[tuple[float, int, int]]] = defaultdict(list)
    with testbed.start("loopback", {"run.duration_s": None}, out=folder) as link:
        status = link.wait_for(lambda status: status.totals.frames_received)
        processes = {role: psutil.Process(each.pid) for role, each in status.processes.items()}
        processes |= {"controller": processes["rx"].parent(), "client": psutil.Process()}
        end_s = time.monotonic() + seconds
        for step in itertools.takewhile(lambda _: time.monotonic() < end_s, itertools.count()):
            link.change(CHANGES[step % len(CHANGES)])
            with Client.attach(status.address) as viewer:
                viewer.reset()
            if step % 16 == 0:
                link.record(True)
                time.sleep(0.1)
                link.record(False)
            time.sleep(STEP_S)
            for name, process in processes.items():
                samples[name].append((process.memory_info().rss / 1e6, process.num_fds(), process.num_threads()))
        summary = link.stop().summary

    print(f"{summary['elapsed_s'] / 60:.1f} minutes, {len(summary['configurations'])} configurations")
    counts = ", ".join(f"{summary[f'frames_{what}']} {what}" for what in ("sent", "received", "missed"))
    print(f"frames: {counts}; {summary['dropped_samples']} samples dropped")
    print(f"{'process':<12}{'MB':>16}{'descriptors':>14}{'threads':>12}")
    flat = True
    for name, series in samples.items():
        fifth = max(len(series) // 5, 1)
        early, late = (
            [statistics.median(column) for column in zip(*part, strict=True)]
            for part in (series[fifth : 2 * fifth], series[-fifth:])
        )
        grew = late[0] > early[0] + GROWTH_MB or late[1] > early[1] or late[2] > early[2]
        flat &= not grew
        cells = [f"{before:.0f} → {after:.0f}" for before, after in zip(early, late, strict=True)]
        print(f"{name:<12}{cells[0]:>16}{cells[1]:>14}{cells[2]:>12}{'  GREW' * grew}")
    return flat and summary["frames_sent"] == summary["frames_received"] + summary["frames_missed"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--out", type=Path, help="keep the run folder here")
    arguments = parser.parse_args()
    if arguments.minutes < 0.5:
        parser.error("--minutes must be at least 0.5")
    with tempfile.TemporaryDirectory() as scratch:
        return 0 if soak(arguments.out or Path(scratch), arguments.minutes * 60) else 1


if __name__ == "__main__":
    sys.exit(main())
