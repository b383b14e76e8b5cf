"""Whether the link holds 1 MS/s at oversample 2 in real time, through pyadi-iio and libiio to a simulated Pluto.

python benchmarks/simulated_pluto.py [--seconds S] [--pair] [--send BYTES] [--set KEY=VALUE]

The simulator runs on this host too, on a clock that waits for nobody, at an Eb/N0 of about 20 dB. With `--send`, a
random file of that size is the payload, and the exit status is 1 unless it arrives intact.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from command_line import gocdm

SHOWN = ("frames_sent", "frames_received", "dropped_samples", "underflows", "ber", "clock_lag_s", "silent")
SHOWN_FOR_FILE = ("codewords", "codeword_errors", "goodput_bps", "intact")


def run(changes: list[str], size_bytes: int | None) -> dict:
    """The run's summary. With a file, `intact` is whether the one that RX saved is the one that was sent."""
    with tempfile.TemporaryDirectory() as name:
        folder, sent, inbox = (Path(name, each) for each in ("run", "sent.bin", "inbox"))
        command = "run", "pluto-pair", "--transmit", "--out", folder, *(f"--set={key}" for key in changes)
        if size_bytes is None:
            return gocdm(*command)
        sent.write_bytes(random.randbytes(size_bytes))
        result = gocdm(*command, "--send", sent, "--receive", inbox)
        return result | {"intact": [each.read_bytes() for each in inbox.iterdir()] == [sent.read_bytes()]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--pair", action="store_true", help="two units, with carriers 120 kHz apart")
    parser.add_argument("--send", type=int, metavar="BYTES")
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
            result = run(changes, arguments.send)
        finally:
            simulator.terminate()
        result |= json.loads(simulator.stdout.readline())
    for key in SHOWN if arguments.send is None else SHOWN + SHOWN_FOR_FILE:
        print(f"{key:16}{result[key]}")
    sys.exit(result.get("intact") is False)


if __name__ == "__main__":
    main()
