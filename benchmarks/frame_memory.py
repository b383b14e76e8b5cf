"""The peak memory of a link's largest process, with frames up to the longest that a scenario may have.

    python benchmarks/frame_memory.py [--frames 4]

The exit status is 1 if any passes 400 MB.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from command_line import gocdm, peak_mb

MOST_MB = 400
SHAPE = {"waveform.m": 32, "waveform.n": 32}
LONGEST = SHAPE | {"waveform.data_blocks": 3800}
CASES = {
    "`eva`, 32 blocks of 128 × 128": ("eva", {"waveform.m": 128, "waveform.n": 128}),
    "`eva`, 4096 blocks of 8 × 32": ("eva", {"waveform.data_blocks": 4096}),
    "`eva`, 250 blocks of 128 × 128": ("eva", {"waveform.m": 128, "waveform.n": 128, "waveform.data_blocks": 250}),
    "`eva`, 3800 blocks of 32 × 32": ("eva", LONGEST),
    "`train`, the same": ("train", LONGEST),
    "`coded`, the same": ("coded", LONGEST),
    "`coded`, the same with 16QAM": ("coded", LONGEST | {"waveform.modulation": "16qam", "channel.ebn0_db": 10}),
    "`coded`, the same with 64QAM": ("coded", LONGEST | {"waveform.modulation": "64qam", "channel.ebn0_db": 14}),
    **{
        f"`awgn` with the dense estimator, {blocks} blocks of 32 × 32": (
            "awgn",
            SHAPE | {"waveform.data_blocks": blocks, "waveform.pilot_fraction": 1 / 32, "receiver.estimator": "dense"},
        )
        for blocks in (950, 3800)
    },
}


def options(keys: dict[str, object]) -> list[str]:
    return [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=4)
    run = {"run.frames": parser.parse_args().frames, "run.duration_s": "none", "run.pace": "free"}
    print("| Frame | Symbols, in millions | Memory | BER | Frames missed |\n|---|---|---|---|---|")
    peaks = []
    for name, (scenario, keys) in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "run")
            # A short run first, so that the compiler's memory is not counted.
            gocdm("run", scenario, *options(keys | run | {"waveform.data_blocks": 1}), "--out", Path(scratch, "warm"))
            peaks.append(peak_mb("-m", "testbed", "run", scenario, *options(keys | run), "--out", folder))
            summary = json.loads((folder / "summary.json").read_text())
        symbols = summary["samples"] / run["run.frames"] / 1e6
        print(f"| {name} | {symbols:.1f} | {peaks[-1]:.0f} MB | {summary['ber']:.1e} | {summary['frames_missed']} |")
    return 0 if max(peaks) < MOST_MB else 1


if __name__ == "__main__":
    sys.exit(main())
