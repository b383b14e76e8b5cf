"""Codeword errors on `loopback` at rate 1/2 with QPSK and EP, after each turbo pass, beside the channel's capacity.

    python benchmarks/coded_link.py [--frames 1000] [--figure docs/figures/coded-link]

The emulator and the whole receiver run offline. A missed frame counts as an error. The exit status is 1 unless under 1%
of the codewords are wrong at 4.5 dB with estimated paths.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from coded_offline import draw, level_db, measure

from dsp.channel.blocks import taps
from dsp.frame.pilots import pilots
from dsp.metrics.capacity import eigenvalues, outage_snr_db
from testbed import load_scenario
from testbed.report.style import figure, line_style
from testbed.scenario import Scenario
from testbed.simulation.coded import block_paths
from testbed.simulation.setup import Setup

PASSES, DEFAULT_PASSES = 4, 3
KEYS = {"coding.kind": "ldpc", "coding.rate": 0.5, "receiver.detector": "ep"}
EBN0S_DB = {"estimated": (2.3, 2.4, 2.5, 2.6, 2.7, 2.8, 2.9, 3.0, 3.1, 3.2), "injected": (2.3, 2.4, 2.5, 2.6, 2.7)}
GOAL_DB, GOAL_RATE = 4.5, 0.01
CAPACITY_FRAMES = 20
"""The paths are fixed, so frames differ little."""


def capacity_limits_db(scenario: Scenario) -> np.ndarray:
    """For each frame, the Eb/N0 at which its data symbols can just carry its messages."""
    format, setup = scenario.frame_format(), Setup.of(scenario)
    length = format.waveform.block_length
    alone = format.waveform.modulate(np.eye(length, dtype=complex))
    symbols = np.array([alone[~is_pilot] for is_pilot in pilots(format).prior.known])
    gains = [eigenvalues(taps(block_paths(setup, format, n), length), symbols).ravel() for n in range(CAPACITY_FRAMES)]
    snr_db = outage_snr_db(np.array(gains), format.information_bits / format.data_symbols)
    return snr_db + 10 * np.log10(format.noise_variance(0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--figure", type=Path, default=Path("coded-link"), help="Its path, with no suffix.")
    arguments, curves = parser.parse_args(), {}
    print("| Paths | Eb/N0 | Frames | Missed | Wrong after each pass |\n|---|---|---|---|---|")
    for csi, levels in EBN0S_DB.items():
        for ebn0_db in levels:
            keys = KEYS | {"coding.passes": PASSES, "receiver.csi": csi, "channel.ebn0_db": ebn0_db}
            point = measure(load_scenario("loopback", keys), arguments.frames)
            curves.setdefault(csi, []).append(point)
            errors = ", ".join(str(point.errors(passes)) for passes in range(1, PASSES + 1))
            print(f"| {csi} | {ebn0_db} dB | {point.frames} | {point.missed} | {errors} |", flush=True)
    for csi, points in curves.items():
        levels = ", ".join(f"{level_db(points, GOAL_RATE, passes):.2f}" for passes in range(1, PASSES + 1))
        print(f"{GOAL_RATE:.0%} wrong with {csi} paths, after each pass: {levels} dB")
    limits_db = capacity_limits_db(load_scenario("loopback", KEYS))
    print(f"The capacity limit of {CAPACITY_FRAMES} frames lies from {limits_db.min():.2f} to {limits_db.max():.2f} dB")
    goal = measure(load_scenario("loopback", KEYS | {"channel.ebn0_db": GOAL_DB}), arguments.frames)
    print(f"At {GOAL_DB} dB: {goal.errors()} of {goal.frames} wrong, {goal.missed} of them missed")

    with figure(arguments.figure, panel_inches=(6.4, 3.4)) as (axes,):
        for passes in range(1, PASSES + 1):
            draw(axes, curves["estimated"], passes, label=f"Pass {passes}", **line_style(passes - 1))
        label = f"Pass {DEFAULT_PASSES}, true paths"
        draw(axes, curves["injected"], DEFAULT_PASSES, label=label, **line_style(DEFAULT_PASSES - 1, 1))
        axes.axvline(limits_db.mean(), color="black", linestyle=":", label="Capacity limit")
        axes.set(title="loopback: LDPC at rate 1/2, QPSK, EP, estimated paths", ylim=(0.7 / arguments.frames, 1.3))
    sys.exit(goal.errors() >= GOAL_RATE * goal.frames)


if __name__ == "__main__":
    main()
