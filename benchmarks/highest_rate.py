"""The highest sample rate that a live run holds, with no frame skipped or missed and no sample dropped.

    python benchmarks/highest_rate.py [--seconds 6]

RX alone replays a file of `eva`'s frames with EP, starting from the paper's 15.36 MS/s. Then the whole `loopback` link
runs, with its paths scaled so that every rate has the same work in a sample. A rate that fails is lowered.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import offline

import testbed

PAPERS_RATE_HZ = 15.36e6
LOOPED_FRAMES = 500
STEP = 0.88
"""Of each rate over the last, at most."""


def highest(run: Callable[[float], dict], rate_hz: float) -> float:
    while True:
        summary = run(rate_hz)
        received, lost = summary["frames_received"], summary["frames_skipped"] + summary["frames_missed"]
        counts = f"{lost} of {received + lost} frames lost, {summary['dropped_samples']} samples dropped"
        print(f"    {rate_hz / 1e6:5.2f} MS/s: {counts}, TX late {summary['underflows']} times", flush=True)
        if not (lost or summary["dropped_samples"] or summary["underflows"]):
            return rate_hz
        rate_hz = round(rate_hz * max(min(STEP, (received / (received + lost)) ** 0.5), 0.5), -4)


def replay(folder: Path, seconds: float) -> Callable[[float], dict]:
    scenario, path = testbed.load_scenario("eva"), folder / "frames.cf32"
    samples = offline.recording(scenario, LOOPED_FRAMES)[: LOOPED_FRAMES * scenario.frame_format().samples]

    def run(rate_hz: float) -> dict:
        with path.open("wb") as file:
            for _ in range(round(seconds * rate_hz / len(samples)) or 1):
                samples.tofile(file)
        keys = {"radio.rx.device": f"file:{path}", "waveform.sample_rate_hz": rate_hz, "receiver.detector": "ep"}
        keys |= {"run.pace": "realtime", "run.frames": None}
        return testbed.run("eva", keys, out=folder / f"replay {rate_hz:.0f}").summary

    return run


def loopback(folder: Path, seconds: float, detector: str) -> Callable[[float], dict]:
    usual = testbed.load_scenario("loopback")

    def run(rate_hz: float) -> dict:
        scale = rate_hz / usual.waveform.sample_rate_hz
        paths = [
            asdict(path) | {"delay_s": path.delay_s / scale, "doppler_hz": path.doppler_hz * scale}
            for path in usual.channel.paths
        ]
        keys = {"channel.paths": paths, "waveform.sample_rate_hz": rate_hz, "receiver.detector": detector}
        return testbed.run(usual, keys | {"run.duration_s": seconds}, out=folder / f"{detector} {rate_hz:.0f}").summary

    return run


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=6)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as scratch:
        print("RX alone, from a file, with EP:")
        replayed_hz = highest(replay(Path(scratch), seconds), PAPERS_RATE_HZ)
        for detector in ("ep", "mp"):
            print(f"The whole loopback, with {detector.upper()}:")
            highest(loopback(Path(scratch), seconds, detector), replayed_hz)
    is_met = replayed_hz == PAPERS_RATE_HZ
    print(f"{'met   ' if is_met else 'MISSED'} RX holds {replayed_hz / 1e6:g} MS/s from a file (15.36)")
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
