"""A file through simulated rooms and measured water, by the testbed, minimodem and amodem.

    python benchmarks/audio_modems.py lake.csv

Needs both programs on the PATH: `apt install minimodem`, and `pip install amodem "numpy<2.3"` in an environment of its
own. Each modem's settings are tried from the fastest down, and the first that delivers its file intact in every trial
is shown, with the file's bits over the length of the sound.

All modems arrive at one power, in one white noise, and are recorded by a clock that is 100 ppm off. The SNR counts the
noise in a band as wide as the testbed's symbol rate, so a narrower modem has more.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import audio_channels as channels
import numpy as np
from scipy import signal
from scipy.io import wavfile
from typer.testing import CliRunner

from testbed.cli import app
from testbed.scenario import load_scenario

RATE_HZ = 48_000
PEER_SECONDS = 8
"""Of data in a peer's file. A longer file would only give it more chances to fail."""
LAKE = ("waveform.sample_rate_hz=2400", "radio.frequency_hz=2500", "waveform.n=128", "waveform.cp=96")
LONG = ("waveform.pilot_fraction=0.016", "waveform.data_blocks=32")


def coded(kind, modulation, rate):
    return f"waveform.kind={kind}", f"waveform.modulation={modulation}", f"coding.rate={rate}"


def gocdm(*arguments):
    return json.loads(CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False).stdout)


def read(path):
    return wavfile.read(path)[1] / 2**15


def write(path, sound):
    wavfile.write(path, RATE_HZ, np.rint(sound * 2**15).astype(np.int16))


class Testbed:
    def __init__(self, *keys):
        self.name = " ".join(key.partition("=")[2] for key in keys[-3:]) if len(keys) > 2 else "as bundled"
        self.options, self.cpu_share = [f"--set={key}" for key in keys], 0.0
        frames = 1 if len(keys) > 2 else 2
        self.size = int(0.98 * frames * load_scenario("audio", keys).frame_format().information_bits / 8) - 64

    def send(self, data, folder):
        (folder / "file").write_bytes(data)
        gocdm("export", "audio", folder / "sent.wav", "--send", folder / "file", *self.options)
        return read(folder / "sent.wav")

    def receive(self, sound, folder):
        write(folder / "heard.wav", sound)
        started_s = time.process_time()
        gocdm("decode", folder / "heard.wav", "--scenario=audio", "--receive", folder / "in", *self.options)
        self.cpu_share = (time.process_time() - started_s) * RATE_HZ / len(sound)
        return b"".join(path.read_bytes() for path in (folder / "in").iterdir())


class Minimodem:
    """Bell 202's tones from 400 baud up, Bell 103's below, or the given pair."""

    def __init__(self, baud, *tones_hz):
        self.name, self.size = f"{baud} baud" + "".join(f", {each} Hz" for each in tones_hz), baud * PEER_SECONDS // 10
        self.options = [f"--{name}={each}" for name, each in zip(("mark", "space"), tones_hz, strict=False)] + [
            str(baud)
        ]

    def send(self, data, folder):
        subprocess.run(["minimodem", "--tx", "-f", folder / "sent.wav", *self.options], input=data, check=True)
        return read(folder / "sent.wav")

    def receive(self, sound, folder):
        """It has no framing, so what it makes of the noise at each end is forgiven."""
        write(folder / "heard.wav", sound)
        command = ["minimodem", "--rx", "-q", "-f", folder / "heard.wav", *self.options]
        return subprocess.run(command, capture_output=True, check=True).stdout


class Amodem:
    def __init__(self, kilobits):
        self.name, self.size = f"BITRATE={kilobits}", kilobits * 1000 * PEER_SECONDS // 8
        self.rate_hz = 8000 if kilobits <= 8 else 16_000 if kilobits <= 24 else 32_000
        self.environment = os.environ | {"BITRATE": str(kilobits)}

    def run(self, action, data):
        command = ["amodem", action, "--quiet", "--audio-library=-", "--input=-", "--output=-"]
        return subprocess.run(
            command, input=data, capture_output=True, env=self.environment, check=action == "send"
        ).stdout

    def send(self, data, folder):
        sound = np.trim_zeros(np.frombuffer(self.run("send", data), np.int16)) / 2**15
        return signal.resample_poly(sound, RATE_HZ, self.rate_hz, window=("kaiser", 9))

    def receive(self, sound, folder):
        sound = signal.resample_poly(sound, self.rate_hz, RATE_HZ, window=("kaiser", 9))
        return self.run("recv", np.rint(sound * 2**15).astype(np.int16).tobytes())


def net_rate(modem, response, band_hz, trials):
    """In bits a second, or 0 if the file is lost in any trial."""
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        taps, data = response(rng), rng.bytes(modem.size)
        with tempfile.TemporaryDirectory() as folder:
            sound = np.trim_zeros(modem.send(data, Path(folder)))
            heard = channels.heard(sound, taps, rng, band_share=2 * band_hz / RATE_HZ, quiet=RATE_HZ)
            if data not in modem.receive(heard, Path(folder)):
                return 0.0
    return 8 * len(data) * RATE_HZ / len(sound)


def best(modems, *channel):
    for modem in modems:
        if rate := net_rate(modem, *channel):
            cpu = f", RX at {modem.cpu_share:.0%} of a core" if isinstance(modem, Testbed) else ""
            return f"{rate / 1e3:.3g} kb/s ({modem.name}{cpu})"
    return "none"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("table", nargs="?", type=Path, help="evenly spaced paths, as CSV, about a carrier of 2.5 kHz")
    parser.add_argument("--trials", type=int, default=5, help="rooms, or draws of the noise")
    parser.add_argument("--only", help="one channel: cable, room, laptop or water")
    arguments = parser.parse_args()
    room = partial(channels.room, rate_hz=RATE_HZ)
    in_air = [("64qam", 0.9), ("64qam", 0.8), ("64qam", 0.75), ("64qam", 0.7), ("64qam", 0.65), ("16qam", 0.9)]
    in_air = [Testbed("waveform.n=512", *LONG, *coded("gocdm", *each)) for each in in_air]
    in_water = [("ofdm", "64qam", 0.45), ("ofdm", "64qam", 0.4), ("gocdm", "8psk", 0.75), ("gocdm", "8psk", 0.7)]
    rows = {
        "cable": (lambda rng: np.ones(1), 9600, in_air),
        "room": (room, 9600, in_air),
        "laptop": (lambda rng: np.convolve(room(rng), channels.laptop(rng, RATE_HZ)), 9600, in_air),
    }
    if arguments.table:
        water = channels.water(arguments.table, RATE_HZ, 2500)
        rows["water"] = lambda rng: water, 2400, [Testbed(*LAKE, *LONG, *coded(*each)) for each in in_water]
    minimodems = [Minimodem(baud) for baud in (4800, 2400, 1200, 600, 300, 150, 100, 75, 50, 30, 20, 10)]
    minimodems += [Minimodem(baud, 1600, 2000) for baud in (400, 200, 100, 50, 25, 10)]  # where the water is loudest
    minimodems.sort(key=lambda modem: -modem.size)
    amodems = [Amodem(kilobits) for kilobits in (48, 36, 32, 24, 16, 12, 8, 4, 2, 1)]
    print("| Channel | `audio` | Testbed at its fastest | minimodem | amodem |\n|---|---|---|---|---|")
    for name, (response, band_hz, fastest) in rows.items():
        if arguments.only in (None, name):
            bundled = Testbed(*LAKE[:2] * (name == "water"))
            cells = (
                best(each, response, band_hz, arguments.trials) for each in ([bundled], fastest, minimodems, amodems)
            )
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
