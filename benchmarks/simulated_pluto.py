"""Whether the link holds 1 MS/s at oversample 2 in real time, through pyadi-iio and libiio to a simulated Pluto.

python benchmarks/simulated_pluto.py [--seconds S] [--pair] [--set KEY=VALUE]

The simulator runs on this host too, on a clock that waits for nobody, at an Eb/N0 of about 20 dB.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from command_line import gocdm

SHOWN = ("frames_sent", "frames_received", "dropped_samples", "underflows", "ber", "clock_lag_s", "silent")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--pair", action="store_true", help="two units, with carriers 120 kHz apart")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    command = [sys.executable, "-m", "tests.simulated.pluto", *(["--pair", "--ppm=25"] if arguments.pair else [])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[1]) as simulator:
        assert simulator.stdout
        try:
            devices = json.loads(simulator.stdout.readline())
            changes = [
                *(f"radio.{side}.device={device}" for side, device in devices.items()),
                *("radio.frequency_hz=2.4e9", "radio.tx.gain_db=-20", "radio.rx.gain_db=40"),
                *(f"run.duration_s={arguments.seconds}", *arguments.set),
            ]
            with tempfile.TemporaryDirectory() as folder:
                result = gocdm("run", "pluto-pair", "--transmit", "--out", folder, *(f"--set={key}" for key in changes))
        finally:
            simulator.terminate()
        result |= json.loads(simulator.stdout.readline())
    for key in SHOWN:
        print(f"{key:16}{result[key]}")


if __name__ == "__main__":
    main()
