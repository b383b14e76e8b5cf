"""Every waveform, detector and constellation on every channel: the link beside `simulate`, as a Markdown table.

    python benchmarks/fairness.py [grid|shaped] [--frames 60] [--jobs 2] [--csv FILE]

`grid` is the bundled channels, and `shaped` is `loopback` and the 3GPP profiles at oversample 2. Estimated and injected
paths hear the same samples. Where the detector suits the constellation, injected must agree with `simulate`, estimated
must be near injected, and BER must fall as Eb/N0 rises. The exit status is 1 if one does not.
"""

import argparse
import csv
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

from offline import Heard, receive, recording

from dsp.detect.advice import detector_advice
from dsp.metrics.intervals import ErrorTally
from dsp.settings import DETECTORS
from dsp.waveforms import WAVEFORMS
from testbed import load_scenario
from testbed.scenario import Scenario
from testbed.simulation.ber import Counts, Setup, ber_jobs

EBN0S_DB = {"qpsk": (6.0, 10.0, 14.0), "16qam": (10.0, 14.0, 18.0)}
SHAPED = {"waveform.oversample": 2}
CHANNELS = {name: (name, {}) for name in ("eva", "uwa", "loopback", "train")}
SHAPED_CHANNELS = {"loopback ×2": ("loopback", SHAPED)} | {
    f"{profile} ×2": (
        "loopback",
        SHAPED | {"channel.profile": profile, "channel.speed_kmh": 500, "channel.angles": "full"},
    )
    for profile in ("epa", "eva", "etu", "tdl-a", "tdl-b", "tdl-c")
}
BLOCKS_A_FRAME = 16
"""`simulate` gets this many blocks for each of the link's frames. Its blocks are independent, and so worth more."""
DEVIATIONS = 4.0
"""Standard errors between injected and `simulate`. In 400 cells, chance gives 3."""
STRAY_ERRORS = 20
"""What one unlucky block can add, whatever the ratio of two BERs."""
MOST_MISSED = 0.02
"""At a curve's highest Eb/N0. Lower down, a flat fade can take the header with it."""


@dataclass(frozen=True)
class Cell:
    channel: str
    scenario: Scenario
    frames: int
    simulated: ErrorTally | None
    """None where the link has fractional delays, which `simulate` rounds."""
    injected: Heard
    estimated: Heard

    @property
    def curve(self) -> tuple[str, str, str, str]:
        return (
            self.channel,
            self.scenario.waveform.kind,
            self.scenario.waveform.modulation,
            self.scenario.receiver.detector,
        )

    @property
    def suits(self) -> bool:
        return not detector_advice(self.scenario.frame_format().waveform, self.scenario.receiver_settings().detector)

    @property
    def deviation(self) -> float:
        """Of injected from `simulate`, in standard errors."""
        link, simulated = self.injected.tally, self.simulated
        if simulated is None:
            return 0.0
        error = link.standard_error or 0.0
        if self.scenario.channel_model().is_random and self.scenario.channel.doppler_spectrum == "lines":
            # A frame is then one draw, and a few dozen may hold no deep fade. `simulate` has seen how draws scatter.
            error = max(error, (simulated.standard_error or 0.0) * math.sqrt(simulated.trials / link.trials))
        lumps = STRAY_ERRORS / DEVIATIONS / simulated.bits
        return (link.ber - simulated.ber) / math.hypot(error, simulated.standard_error or 0.0, lumps)

    def faults(self) -> Iterator[str]:
        limit = 1.3 if self.curve[:2] in (("eva", "gocdm"), ("uwa", "gocdm")) else 2
        missed, is_highest = (
            self.frames - self.estimated.received,
            self.scenario.channel.ebn0_db == EBN0S_DB[self.curve[2]][-1],
        )
        if is_highest and missed > MOST_MISSED * self.frames + 1:
            yield f"{missed} frames missed"
        if abs(self.deviation) > DEVIATIONS:
            yield f"injected is {self.deviation:.1f} standard errors from simulate"
        if self.estimated.tally.errors > limit * self.injected.tally.errors + STRAY_ERRORS:
            yield f"estimated is over {limit} times injected"


def measure(
    channel: str, kind: str, modulation: str, frames: int, detectors: tuple[str, ...] = DETECTORS
) -> list[Cell]:
    """The cells of one waveform on one channel."""
    name, keys = (CHANNELS | SHAPED_CHANNELS)[channel]
    keys, ebn0s_db = keys | {"waveform.kind": kind, "waveform.modulation": modulation}, EBN0S_DB[modulation]
    samples = [recording(load_scenario(name, keys | {"channel.ebn0_db": ebn0_db}), frames) for ebn0_db in ebn0s_db]
    cells = []
    for detector in detectors:
        own, simulated = keys | {"receiver.detector": detector}, [Counts() for _ in ebn0s_db]
        is_whole = not (load_scenario(name, own).channel_model().delays % 1).any()
        for job in ber_jobs(Setup.of(load_scenario(name, own)), ebn0s_db, BLOCKS_A_FRAME * frames * is_whole):
            for counts, part in zip(simulated, job(), strict=True):
                counts.merge(part)
        for ebn0_db, heard, counts in zip(ebn0s_db, samples, simulated, strict=True):
            given, scenario = (
                load_scenario(name, own | {"channel.ebn0_db": ebn0_db, "receiver.csi": csi})
                for csi in ("injected", "estimated")
            )
            tally = counts.errors if is_whole else None
            cells.append(Cell(channel, scenario, frames, tally, receive(given, heard), receive(scenario, heard)))
    return cells


def faults(cells: list[Cell]) -> list[str]:
    """All that is wrong with the cells whose detector suits."""
    found, curves = [], defaultdict(list)
    for cell in (cell for cell in cells if cell.suits):
        found += [f"{' '.join(cell.curve)} at {cell.scenario.channel.ebn0_db:g} dB: {fault}" for fault in cell.faults()]
        for csi in ("injected", "estimated"):
            curves[*cell.curve, csi].append(getattr(cell, csi).tally.errors)
    for curve, errors in curves.items():
        if any(later >= earlier and later for earlier, later in pairwise(errors)):
            found.append(f"{' '.join(curve)}: errors do not fall as Eb/N0 rises: {errors}")
    return found


def print_summary(cells: list[Cell]) -> None:
    ratios_of = "Estimated over injected: median | Greatest | With GOCDM"
    print(f"| Channel | Cells | Injected from `simulate`, in standard errors | {ratios_of} | Frames missed |")
    print("|---" * 7 + "|")
    for channel in dict.fromkeys(cell.channel for cell in cells):
        own = [cell for cell in cells if cell.channel == channel and cell.suits]
        counted = [cell for cell in own if cell.injected.tally.errors >= 5 * STRAY_ERRORS]
        ratios = sorted((cell.estimated.tally.ber / cell.injected.tally.ber, cell.curve[1]) for cell in counted)
        deviations = [cell.deviation for cell in own]
        spread = f"{min(deviations):.1f} to {max(deviations):.1f}" if own[0].simulated else ""
        with_gocdm = max(ratio for ratio, kind in ratios if kind == "gocdm")
        missed = f"{sum(cell.frames - cell.estimated.received for cell in own)} of {sum(cell.frames for cell in own)}"
        middle, greatest = ratios[len(ratios) // 2][0], ratios[-1][0]
        print(f"| {channel} | {len(own)} | {spread} | {middle:.2f} | {greatest:.2f} | {with_gocdm:.2f} | {missed} |")


def write_csv(cells: list[Cell], path: str) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:  # noqa: PTH123
        writer = csv.writer(file)
        writer.writerow(
            (
                "channel",
                "waveform",
                "modulation",
                "detector",
                "ebn0_db",
                "simulate",
                "injected",
                "estimated",
                "frames_flagged",
                "suits",
            )
        )
        for cell in cells:
            bers = cell.simulated and cell.simulated.ber, cell.injected.tally.ber, cell.estimated.tally.ber
            writer.writerow((*cell.curve, cell.scenario.channel.ebn0_db, *bers, cell.estimated.flagged, cell.suits))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", choices=("grid", "shaped"), default="grid")
    parser.add_argument("--frames", type=int, default=60)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--csv", help="write every cell here")
    arguments = parser.parse_args()
    if arguments.part == "grid":
        rows, detectors = product(CHANNELS, WAVEFORMS, EBN0S_DB), DETECTORS
    else:
        rows, detectors = product(SHAPED_CHANNELS, ("gocdm", "ofdm", "otfs"), ("qpsk",)), ("mp", "ep")
    with ProcessPoolExecutor(arguments.jobs) as pool:
        parts = pool.map(partial(measure, frames=arguments.frames, detectors=detectors), *zip(*rows, strict=True))
        cells = [cell for part in parts for cell in part]
    if arguments.csv:
        write_csv(cells, arguments.csv)
    print_summary(cells)
    found = faults(cells)
    print("", *found, f"{len(found)} faults in {len(cells)} cells", sep="\n")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
