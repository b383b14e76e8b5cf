"""What the TUI costs while it shows `loopback` in a real terminal, and whether the link drops samples meanwhile.

    python benchmarks/tui_load.py [--seconds 60] [--size 80x24 --size 180x50] [--key 3]

Needs tmux. It exits with 1 if the TUI took 15% of a core or more, or if a sample was dropped.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

LIMIT = 0.15
PATIENCE_S = 300


def measure(folder: Path, size: str, key: str, seconds: float) -> bool:
    def tmux(*arguments: str) -> str:
        command = ["tmux", "-u", "-f", "/dev/null", "-S", str(folder / "tmux"), *arguments]
        return subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout

    columns, rows = size.split("x")
    program = ("env", "COLORTERM=truecolor", sys.executable, "-m", "testbed", "tui", "loopback")
    pid = tmux("new-session", "-dP", "-F", "#{pane_pid}", "-x", columns, "-y", rows, "-c", str(folder), *program)
    tui = psutil.Process(int(pid))
    try:
        deadline = time.monotonic() + PATIENCE_S
        while "LOCKED" not in (screen := tmux("capture-pane", "-p")):
            if time.monotonic() > deadline:
                sys.exit(f"the link did not lock:\n{screen}")
            time.sleep(0.5)
        tmux("send-keys", key)
        processes = [tui, *tui.children(recursive=True)]
        before, started = [sum(process.cpu_times()[:2]) for process in processes], time.monotonic()
        time.sleep(seconds)
        wall_s = time.monotonic() - started
        own, *link = ((sum(each.cpu_times()[:2]) - used) / wall_s for each, used in zip(processes, before, strict=True))
        memory_mb = tui.memory_info().rss / 1e6
    finally:
        tui.terminate()
        psutil.wait_procs(tui.children(), PATIENCE_S)
    summary = json.loads(next(folder.glob("runs/*/summary.json")).read_text())
    print(
        f"{size}: TUI {own:.1%} of a core and {memory_mb:.0f} MB, link {sum(link):.0%} of a core, over {wall_s:.0f} s; "
        f"{summary['frames_received']} frames received, {summary['frames_missed']} missed, "
        f"{summary['dropped_samples']} samples dropped"
    )
    return own < LIMIT and not summary["dropped_samples"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--size", action="append", metavar="COLUMNSxROWS")
    parser.add_argument("--key", default="1", help="pressed before measuring, to choose a page or a dialog")
    options = parser.parse_args()
    passed = []
    for size in options.size or ("80x24", "180x50"):
        with tempfile.TemporaryDirectory() as folder:
            passed.append(measure(Path(folder), size, options.key, options.seconds))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
