"""Coded GOCDM, OFDM, OTFS and AFDM on `eva`, `uwa` and `train`, with and without an amplifier, as one figure.

    python benchmarks/coded_waveforms.py [--frames 400] [--jobs 2] [--figure docs/figures/coded-waveforms]

The emulator and the whole receiver run offline: LDPC at rate 1/2, QPSK, EP and estimated paths. Frames are sent in
pulses at twice the symbol rate, so that the amplifier meets the peaks between symbols. All curves of a channel meet the
same paths and noise. A missed frame counts as an error.

An eighth of the symbols are pilots, also on `eva` and `uwa`, which have none of their own. With none, RX follows the
channel by its decisions, and at these levels the figure would compare that and not the waveforms.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

from coded_offline import Point, draw, level_db, measure

from testbed import load_scenario
from testbed.report.style import figure, line_style

KEYS = {"coding.kind": "ldpc", "coding.rate": 0.5, "receiver.detector": "ep", "waveform.oversample": 2}
KEYS |= {"waveform.pilot_fraction": 0.125}
WAVEFORMS = {"GOCDM": "gocdm", "OFDM": "ofdm", "OTFS": "otfs", "AFDM": "afdm"}
BACKOFFS_DB = {"No amplifier": None, "Amplifier at 3 dB back-off": 3.0}
EBN0S_DB = {"eva": (3, 4.5, 6, 7.5, 9), "uwa": (4, 5, 6, 7, 8, 9), "train": (3, 3.75, 4.5, 5.25, 6)}
QUOTED_RATE = 0.1
"""What cellular links aim for, and high enough that a few hundred frames can place it."""


def curve(case: tuple[str, str, str], frames: int) -> list[Point]:
    amplifier, channel, waveform = case
    keys = KEYS | {"waveform.kind": WAVEFORMS[waveform]}
    if BACKOFFS_DB[amplifier] is not None:
        keys |= {"impairments.amplifier_backoff_db": BACKOFFS_DB[amplifier]}
    return [measure(load_scenario(channel, keys | {"channel.ebn0_db": level}), frames) for level in EBN0S_DB[channel]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--figure", type=Path, default=Path("coded-waveforms"), help="Its path, with no suffix.")
    arguments, cases, curves = parser.parse_args(), list(product(BACKOFFS_DB, EBN0S_DB, WAVEFORMS)), {}
    print(
        f"| Amplifier | Channel | Waveform | {QUOTED_RATE:.0%} wrong at | Eb/N0: wrong (missed) |\n" + "|---" * 5 + "|"
    )
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for case, points in zip(cases, pool.map(partial(curve, frames=arguments.frames), cases), strict=True):
            curves[case] = points
            counts = ", ".join(f"{point.ebn0_db:g}: {point.errors()} ({point.missed})" for point in points)
            print(f"| {' | '.join(case)} | {level_db(points, QUOTED_RATE):.1f} dB | {counts} |", flush=True)

    with figure(arguments.figure, len(EBN0S_DB), len(BACKOFFS_DB), panel_inches=(3.3, 2.7)) as panels:
        for axes, (amplifier, channel) in zip(panels, product(BACKOFFS_DB, EBN0S_DB), strict=True):
            for colour, waveform in enumerate(WAVEFORMS):
                # Hollow and ever smaller, since the curves lie on one another.
                style = line_style(colour) | {"markerfacecolor": "none", "markersize": 9 - 2 * colour}
                draw(axes, curves[amplifier, channel, waveform], label=waveform, **style)
            levels = EBN0S_DB[channel]
            axes.set(title=f"{channel}. {amplifier}", ylim=(0.7 / arguments.frames, 1.3))
            axes.set_xlim(levels[0] - 0.3, levels[-1] + 0.3)


if __name__ == "__main__":
    main()
