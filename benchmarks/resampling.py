"""The time that a 10 MS/s capture takes to bring to a link's 2 MS/s, on one core, and the memory that `decode` needs.

    python benchmarks/resampling.py [--seconds 2] [--rounds 5]

The signal lies 2 MHz from the centre, and is searched for. The peer is told the offset and has the whole capture in
memory: NumPy mixes it and SciPy's `resample_poly` resamples it. Each round times every row in turn, so that a change in
the machine's load touches all alike. The exit status is 1 if a capture takes longer than it lasts.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy starts threads that would be counted as they idle

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from offline import CHUNK
from scipy import signal

from dsp.condition.conditioner import Conditioner
from dsp.frame.build import build_frame
from testbed import load_scenario

RATE_HZ, OFFSET_HZ = 10e6, 2e6
SCENARIO = load_scenario("pluto")
FORMAT = SCENARIO.frame_format()
PEER = "NumPy and SciPy"
PEAK_MEMORY = """
import atexit, pathlib
from testbed.cli import main
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]))
main()
"""


def mixed(samples: np.ndarray, offset_hz: float) -> np.ndarray:
    """The offset is a fifth of the rate, so five phases repeat, and the peer computes no others."""
    phases = np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(5)).astype(np.complex64)
    return (samples.reshape(-1, 5) * phases).ravel()


def captures(seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Frames at an SNR of 20 dB, and the noise alone."""
    count = round(seconds / SCENARIO.frame_duration_s)
    sent = np.concatenate([build_frame(FORMAT, SCENARIO.seed, number).samples for number in range(count)])
    noise = np.random.default_rng(0).standard_normal(10 * len(sent), np.float32).view(np.complex64) * np.float32(0.224)
    return mixed(signal.resample_poly(sent, 5, 1), OFFSET_HZ) + noise, noise


def condition(samples: np.ndarray, holds_frames: bool) -> None:
    conditioner = Conditioner(RATE_HZ, SCENARIO.waveform.sample_rate_hz, FORMAT)
    for at in range(0, len(samples), CHUNK):
        conditioner.push(samples[at : at + CHUNK])
    conditioner.skip(0)
    assert bool(conditioner.found) == holds_frames


def decode_memory_mb(samples: np.ndarray, repeats: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder) / "capture_10Msps.cs8").open("wb") as file:
            file.writelines([np.rint(samples.view(np.float32) * 20).astype(np.int8).tobytes()] * repeats)
        command = [sys.executable, "-c", PEAK_MEMORY, "decode", str(path), "--scenario", "pluto"]
        return int(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1]) / 1e3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=2.0)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    frames, noise = captures(arguments.seconds)
    duration_s = len(frames) / RATE_HZ
    rows = {
        "Frames: search, tune, resample": lambda: condition(frames, True),
        "Noise: the search never rests": lambda: condition(noise, False),
        PEER: lambda: signal.resample_poly(mixed(frames, -OFFSET_HZ), 1, 5),
    }
    times_s = defaultdict(list)
    for _ in range(arguments.rounds):
        for name, work in rows.items():
            start_s = time.process_time()
            work()
            times_s[name].append(time.process_time() - start_s)
    medians_s = {name: statistics.median(each) for name, each in times_s.items()}
    print(f"| {duration_s:.1f} s at 10 MS/s | CPU time over duration | Over the peer's |\n|---|---|---|")
    for name, median_s in medians_s.items():
        print(f"| {name} | {median_s / duration_s:.2f} | {median_s / medians_s[PEER]:.2f} |")
    short_mb, long_mb = (decode_memory_mb(frames, repeats) for repeats in (1, 10))
    print(f"\ndecode's peak memory: {short_mb:.0f} MB, and {long_mb:.0f} MB for ten times the length")
    sys.exit(any(median_s >= duration_s for name, median_s in medians_s.items() if name != PEER))


if __name__ == "__main__":
    main()
