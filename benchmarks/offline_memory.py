"""Peak memory of the offline tools on a recording, and on one ten times as long. Constant memory gives a ratio of 1.

python benchmarks/offline_memory.py [FRAMES]
"""

import sys
import tempfile
from pathlib import Path

from command_line import gocdm, peak_mb

READ_FRAMES = "import sys, testbed\nfor frame in testbed.read_frames(sys.argv[1]): frame.channel.gains"


def measure(frames: int) -> dict[str, tuple[float, float]]:
    """For each tool, its peak memory and the size of what it writes, in MB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gocdm("run", "eva", "--record", "--out", folder, "--set", f"run.frames={frames}")
        decode = "-m", "testbed", "decode", folder
        results = {"decode": (peak_mb(*decode), 0.0), "read_frames": (peak_mb("-c", READ_FRAMES, folder), 0.0)}
        for dump in (folder / "frames.npz", folder / "frames.mat"):
            results[f"--dump {dump.suffix}"] = peak_mb(*decode, "--dump", dump), dump.stat().st_size / 1e6
            dump.unlink()
        return results


def main(frames: int = 100) -> None:
    short, long = measure(frames), measure(10 * frames)
    print(f"| Peak memory | {frames} frames | {10 * frames} frames | Ratio | The longer dump |\n|---|---|---|---|---|")
    for tool, (long_mb, file_mb) in long.items():
        short_mb, file = short[tool][0], f"{file_mb:.0f} MB" if file_mb else ""
        print(f"| {tool} | {short_mb:.0f} MB | {long_mb:.0f} MB | {long_mb / short_mb:.2f} | {file} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
