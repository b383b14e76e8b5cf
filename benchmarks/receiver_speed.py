"""The whole receiver's speed on each bundled kind of link, beside GNU Radio's and liquid-dsp's OFDM receivers.

    python benchmarks/receiver_speed.py [--frames 200] [--rounds 5]

It needs a C compiler and Debian's gnuradio and libliquid-dev. Each round times every receiver in turn, so that a
change in the machine's load touches all alike. The exit status is 1 if a goal is missed.
"""

import argparse
import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import offline
from command_line import gocdm

from dsp.channel import emulator
from dsp.estimate import blockwise
from dsp.estimate.wiener_estimator import WienerEstimator
from dsp.receive import attempts, decoder
from dsp.receive.warm_up import warm_up
from dsp.sync import acquisition
from testbed import load_scenario

PEERS = Path(__file__).parent / "peers"
LIQUID_BYTES, GNU_RADIO_BYTES = 2048, 496
"""In a packet. A frame of `eva` holds 2048, and GNU Radio's buffers are too small for 1024."""
PEER_SNR_DB, PEER_BYTES = 20, 1_000_000
LINKS = {
    "eva": ("eva", {"channel.ebn0_db": 14}),
    "loopback": ("loopback", {}),
    "uwa": ("uwa", {}),
    "train": ("train", {}),
    "radio": (
        "loopback",
        {"waveform.oversample": 2, "impairments.carrier_offset_hz": 20e3, "impairments.clock_offset_ppm": 20}
        | {"impairments.dc_offset_db": -20, "impairments.timing_offset_samples": 0.37, "impairments.adc_bits": 12},
    ),
    "coded": ("coded", {}),
}
STAGES = {
    "timing, pilot and header": [(acquisition, "read_start"), (acquisition, "find_header")],
    "postamble and sampling": [(acquisition, "sparse_end"), (decoder, "synchronise")],
    "first decisions": [(attempts, "first_decisions")],
    "estimation": [
        *((WienerEstimator, name) for name in ("__init__", "compare", "refit", "search")),
        (decoder, "channel_report"),
    ],
    "detection": [(blockwise, "detect_blocks")],
    "scoring": [(offline, "score")],
}
LONG_BLOCKS = {
    "128 × 128": {"waveform.m": 128, "waveform.n": 128},
    "128 × 128 at 8 km/h": {"waveform.m": 128, "waveform.n": 128, "channel.speed_kmh": 8},
    "1 × 16,381": {"waveform.m": 1, "waveform.n": 16_381},
    "64 × 64 with a prefix of 4096": {"waveform.m": 64, "waveform.n": 64, "waveform.cp": 4096},
}
"""The longest that a scenario may have, the same with as much Doppler in a block as 8 × 32 has, the longest of a prime
length, and a long prefix."""
TWO_WORKERS_FRAMES = 3000
"""Enough to repay starting a process."""


def eva(detector: str, **keys: object):
    return load_scenario("eva", {"channel.ebn0_db": 14, "receiver.detector": detector, **keys})


def peer(size: int, *command: object) -> tuple[float, str]:
    words = map(str, (*command, PEER_BYTES // size, size, PEER_SNR_DB))
    output = subprocess.run([*words], capture_output=True, text=True, check=True).stdout
    samples, cpu_s, packets = output.splitlines()[-1].split()
    return int(samples) / float(cpu_s) / 1e6, f"{packets} of {PEER_BYTES // size} packets of {size} bytes"


def ours(link: str, detector: str, frames: int) -> Callable[[], tuple[float, str]]:
    name, keys = LINKS[link]
    scenario = load_scenario(name, keys | {"receiver.detector": detector})
    samples = offline.recording(scenario, frames)

    def run() -> tuple[float, str]:
        heard = offline.receive(scenario, samples)
        return len(samples) / heard.cpu_s / 1e6, f"BER {heard.tally.ber:.1e}, {heard.received} of {frames} frames"

    return run


def transmitter(frames: int) -> tuple[float, str]:
    start_s = time.process_time()
    samples = sum(map(len, offline.on_air(eva("mp"), frames)))
    return samples / (time.process_time() - start_s) / 1e6, ""


def race(runners: dict[str, Callable[[], tuple[float, str]]], rounds: int) -> dict[str, float]:
    speeds, notes = defaultdict(list), {}
    for _ in range(rounds):
        for name, run in runners.items():
            speed, notes[name] = run()
            speeds[name].append(speed)
    print(f"\n{'MS per CPU-second':<20}{'median':>8}{'range':>15}")
    for name, values in speeds.items():
        print(
            f"{name:<20}{statistics.median(values):>8.1f}{f'{min(values):.1f} to {max(values):.1f}':>15}  {notes[name]}"
        )
    return {name: statistics.median(values) for name, values in speeds.items()}


def print_stages(detector: str, samples: np.ndarray) -> None:
    spent: Counter[str] = Counter()

    def timed(stage: str, function: Callable) -> Callable:
        def run(*arguments: object, **options: object) -> object:
            start_s = time.thread_time()
            result = function(*arguments, **options)
            spent[stage] += time.thread_time() - start_s
            return result

        return run

    with ExitStack() as stack:
        for stage, places in STAGES.items():
            for module, name in places:
                stack.enter_context(mock.patch.object(module, name, timed(stage, getattr(module, name))))
        heard = offline.receive(eva(detector), samples)
    spent["the rest"] = heard.cpu_s - spent.total()
    print(f"{detector}, µs a frame:", "; ".join(f"{name} {s / heard.received * 1e6:.0f}" for name, s in spent.items()))


def growth(detector: str) -> float:
    """The cost of a block over K·log K, at K = 4096 against K = 256. Doppler is held at the same share of a bin."""
    costs = {}
    for length in (256, 512, 1024, 2048, 4096):
        scenario = eva(detector, **{"waveform.n": length // 8, "channel.speed_kmh": 500 * 256 / length})
        heard = offline.receive(scenario, offline.recording(scenario, 60))
        costs[length] = heard.cpu_s / (heard.received * scenario.waveform.data_blocks)
    print(f"{detector}, µs a block:", "; ".join(f"K = {length} {s * 1e6:.0f}" for length, s in costs.items()))
    return costs[4096] / costs[256] / (4096 * math.log(4096) / (256 * math.log(256)))


def print_long_blocks(frames: int = 12) -> None:
    for name, keys in LONG_BLOCKS.items():
        samples = offline.recording(eva("ep", **keys), frames)
        for detector in ("mp", "ep"):
            heard = offline.receive(eva(detector, **keys), samples)
            speed = len(samples) / heard.cpu_s / 1e6
            print(f"{detector}, blocks of {name}: {speed:.2f} MS per CPU-second, BER {heard.tally.ber:.1e}")


def two_workers(folder: Path, frames: int, rounds: int) -> float:
    gocdm("run", "eva", "--set", f"run.frames={frames}", "--record", "--out", folder / "run")
    (meta,) = (folder / "run").glob("*.sigmf-meta")
    ratios, ceilings = [], []
    for _ in range(rounds):
        one, two = (gocdm("decode", meta, "--set", f"receiver.workers={workers}") for workers in (1, 2))
        if (one["bit_errors"], one["frames_received"]) != (two["bit_errors"], two["frames_received"]):
            sys.exit("two workers gave other counts than one")
        ratios.append(one["elapsed_s"] / two["elapsed_s"])
        with ThreadPoolExecutor(2) as pool:
            apart = pool.map(lambda _: gocdm("decode", meta, "--set", "receiver.workers=1")["elapsed_s"], range(2))
            ceilings.append(sum(one["elapsed_s"] / elapsed_s for elapsed_s in apart))
    print(f"two separate decodes at once do {statistics.median(ceilings):.2f} times the work of one on this machine")
    return statistics.median(ratios)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--gnuradio-python", default="/usr/bin/python3", help="the Python that has GNU Radio")
    arguments = parser.parse_args()
    frames = arguments.frames
    warm_up()
    emulator.warm_up()
    samples = offline.recording(eva("mp"), frames)
    with tempfile.TemporaryDirectory() as scratch:
        liquid = Path(scratch, "liquid_rx")
        subprocess.run(["cc", "-O2", PEERS / "liquid_rx.c", "-o", liquid, "-lliquid", "-lm"], check=True)
        runners = {f"{link}, {detector}": ours(link, detector, frames) for link in LINKS for detector in ("mp", "ep")}
        runners["eva, mmse"] = ours("eva", "mmse", frames)
        runners["GNU Radio"] = lambda: peer(GNU_RADIO_BYTES, arguments.gnuradio_python, PEERS / "gnuradio_rx.py")
        runners["liquid-dsp"] = lambda: peer(LIQUID_BYTES, liquid)
        runners["TX and emulator"] = lambda: transmitter(frames)
        speed = race(runners, arguments.rounds)
        print()
        for detector in ("mp", "ep"):
            print_stages(detector, samples)
        print_long_blocks()
        goals = [
            ("eva with mp over GNU Radio", speed["eva, mp"] / speed["GNU Radio"], 1),
            ("eva with ep over liquid-dsp", speed["eva, ep"] / speed["liquid-dsp"], 1),
            ("train with ep over GNU Radio", speed["train, ep"] / speed["GNU Radio"], 1),
            ("TX and emulator over eva with ep", speed["TX and emulator"] / speed["eva, ep"], 1),
            ("K log K over mp's growth", 1 / growth("mp"), 1),
            ("K log K over ep's growth", 1 / growth("ep"), 1),
            ("two workers over one", two_workers(Path(scratch), TWO_WORKERS_FRAMES, arguments.rounds), 1.7),
        ]
    print()
    for name, ratio, goal in goals:
        print(f"{'met   ' if ratio >= goal else 'MISSED'} {name}: {ratio:.2f} (at least {goal})")
    return 0 if all(ratio >= goal for _, ratio, goal in goals) else 1


if __name__ == "__main__":
    sys.exit(main())
