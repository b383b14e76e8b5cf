"""What the receiver loses to estimation, to its short cuts and to a real front end, as Markdown tables.

    python benchmarks/receiver_accuracy.py estimation|fading|pilots|shortcuts|front-end [--frames N]

Runs that are compared hear the same samples, or the same paths and noise, so their ratio is far surer than either BER.
"""

import argparse
import itertools
import math
from fractions import Fraction

import numpy as np
from offline import Heard, receive, recording

from testbed import load_scenario
from testbed.scenario import Scenario, with_changes

FAULTS: dict[str, dict[str, float]] = {
    "Timing offset of 0.37 samples": {"timing_offset_samples": 0.37},
    "Carrier offset of 120 kHz": {"carrier_offset_hz": 120e3},
    "Sample clock 50 ppm fast": {"clock_offset_ppm": 50},
    "DC offset at −10 dB": {"dc_offset_db": -10},
    "IQ imbalance of 0.5 dB and 3°": {"iq_gain_db": 0.5, "iq_phase_deg": 3},
    "Phase noise of 2° rms in 10 kHz": {"phase_noise_deg": 2},
    "Level steps of 6 dB every 0.1 s": {"level_step_db": -6, "level_period_s": 0.1},
    "12-bit samples": {"adc_bits": 12},
    "8-bit samples": {"adc_bits": 8},
    "Amplifier at 8 dB back-off": {"amplifier_backoff_db": 8},
    "Gaps of 3001 samples every 0.25 s": {"gap_samples": 3001, "gap_period_s": 0.25},
}


def table(*headings: str) -> None:
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def ber(heard: Heard) -> str:
    return f"{heard.tally.ber:.1e}" if heard.tally.ber else f"under {heard.tally.ci95[1]:.0e}"


def both_csi(scenario: Scenario, samples: np.ndarray) -> tuple[Heard, Heard]:
    return receive(with_changes(scenario, {"receiver.csi": "injected"}), samples), receive(scenario, samples)


def estimation(frames: int) -> None:
    table("Channel", "Eb/N0", "Detector", "Injected", "Estimated", "Ratio", "Frames missed")
    for name in ("eva", "uwa"):
        for ebn0_db in (10, 14, 25):
            samples = recording(load_scenario(name, {"channel.ebn0_db": ebn0_db}), frames)
            for detector in ("mp", "ep"):
                given, found = both_csi(load_scenario(name, {"receiver.detector": detector}), samples)
                ratio = f"{found.tally.ber / given.tally.ber:.2f}" if ebn0_db < 25 else ""
                row(name, f"{ebn0_db} dB", detector, ber(given), ber(found), ratio, frames - found.received)


def train(taps: int, doppler_hz: float, pilot_fraction: float, ebn0_db: float) -> Scenario:
    """`train` with its own four taps, or with twelve that are 3 µs and 1 dB apart."""
    keys = {"channel.max_doppler_hz": doppler_hz, "waveform.pilot_fraction": pilot_fraction, "channel.ebn0_db": ebn0_db}
    twelve = {"channel.paths": [{"gain_db": -tap, "delay_s": 3e-6 * tap} for tap in range(12)]}
    return load_scenario("train", keys | (twelve if taps == 12 else {}))


def compared(scenario: Scenario, frames: int) -> tuple[str, str, int, int]:
    given, found = both_csi(scenario, recording(scenario, frames))
    return ber(given), ber(found), frames - found.received, found.flagged


def fading(frames: int) -> None:
    table("Taps", "Greatest Doppler", "Pilots", "Injected", "Estimated", "Frames missed", "Flagged")
    cases = [(4, 300, 0), (4, 550, 0), *((4, hz, 0.125) for hz in (1100, 2300, 3500, 4600)), (4, 4600, 0.25)]
    for taps, doppler_hz, share in (*cases, (12, 1100, 0.125), (12, 2300, 0.125), (12, 2300, 0.25)):
        row(taps, f"{doppler_hz} Hz", Fraction(share), *compared(train(taps, doppler_hz, share, 10), frames))


def pilots(frames: int) -> None:
    """Estimated over injected BER."""
    shares = (0, 1 / 32, 1 / 16, 1 / 8, 1 / 4)
    shaped = {"waveform.oversample": 2, "channel.profile": "etu", "channel.speed_kmh": 500, "channel.angles": "full"}
    cases = {
        "`loopback`, 8 dB": load_scenario("loopback", {"channel.ebn0_db": 8, "receiver.detector": "ep"}),
        "ETU at 500 km/h, oversample 2": load_scenario("loopback", shaped | {"receiver.detector": "ep"}),
        "`train`, 10 dB": train(4, 1111, 0, 10),
        "`train`, OFDM with 16QAM": load_scenario("train", {"waveform.kind": "ofdm", "waveform.modulation": "16qam"}),
        "`train` at 2300 Hz, 10 dB": train(4, 2300, 0, 10),
        "12 taps at 1100 Hz, 10 dB": train(12, 1100, 0, 10),
    }
    table("Pilots", *(str(Fraction(share)) for share in shares))
    for name, case in cases.items():
        scenarios = (with_changes(case, {"waveform.pilot_fraction": share}) for share in shares)
        pairs = (both_csi(scenario, recording(scenario, frames)) for scenario in scenarios)
        row(name, *(f"{found.tally.ber / given.tally.ber:.3g}" for given, found in pairs))


def shortcut_rows(label: str, link: Scenario, detectors: tuple[str, ...], frames: int) -> None:
    ebn0_db, samples = link.channel.ebn0_db, recording(link, frames)
    weaker = recording(with_changes(link, {"channel.ebn0_db": ebn0_db - 0.5}), frames)
    for detector in detectors:
        scenario = with_changes(link, {"receiver.detector": detector})
        exact = receive(with_changes(scenario, {"receiver.shortcuts": False}), samples).tally.ber
        quick = receive(scenario, samples).tally.ber
        cost_db = 0.5 * math.log(quick / exact) / math.log(receive(scenario, weaker).tally.ber / quick)
        figures = f"{exact:.2e}", f"{quick:.2e}", f"{cost_db:.2f} dB"
        row(label, link.waveform.modulation, f"{ebn0_db:g} dB", detector, *figures)


def shortcuts(frames: int) -> None:
    table("Channel", "Modulation", "Eb/N0", "Detector", "Short cuts off", "On", "Cost")
    for name, high_db in (("eva", 12), ("uwa", 12), ("loopback", 9)):
        cases = [("qpsk", ebn0_db, ("mp", "ep", "mmse")) for ebn0_db in (6, high_db)]
        for modulation, ebn0_db, detectors in (*cases, ("16qam", 14, ("ep",)), ("64qam", 20, ("ep",))):
            link = load_scenario(name, {"waveform.modulation": modulation, "channel.ebn0_db": ebn0_db})
            shortcut_rows(name, link, detectors, frames)


def long_prefix(frames: int) -> None:
    """The scan's first look is at its worst with many paths that it only just misses."""
    table("Channel", "Modulation", "Eb/N0", "Detector", "Short cuts off", "On", "Cost")
    keys = {"waveform.m": 64, "waveform.n": 64, "waveform.cp": 2048, "channel.ebn0_db": 6}
    shortcut_rows("eva", load_scenario("eva", keys | {"channel.speed_kmh": 30}), ("mp", "ep"), frames)
    rng = np.random.default_rng(0)
    for gain_db, pilots in itertools.product((-29, -33), (0, 0.125)):
        faint = [
            {"gain_db": gain_db, "delay_s": int(delay) * 1e-6, "doppler_hz": rng.uniform(-20, 20)}
            for delay in rng.choice(np.arange(1, 2000), 24, replace=False)
        ]
        paths = [{"gain_db": 0, "delay_s": 0, "doppler_hz": 0}, *faint]
        link = load_scenario("loopback", keys | {"channel.paths": paths, "waveform.pilot_fraction": pilots})
        shortcut_rows(f"24 echoes at {gain_db} dB, pilots {pilots:g}", link, ("mp", "ep"), frames)


def needed_db(name: str, keys: dict[str, float], frames: int, start_db: float) -> tuple[float, int]:
    """The Eb/N0 at which BER falls through 1e-3, and the frames missed just above it."""
    previous = math.nan
    for ebn0_db in np.arange(start_db, 20, 0.5):
        scenario = load_scenario(name, {**keys, "channel.ebn0_db": ebn0_db})
        heard = receive(scenario, recording(scenario, frames))
        level = math.log(heard.tally.ber / 1e-3)
        if level < 0:
            return ebn0_db - 0.5 * level / (level - previous), frames - heard.received
        previous = level
    return math.inf, frames


def front_end(frames: int) -> None:
    names = ("awgn", "loopback")
    ideal = {name: needed_db(name, {}, frames, 7) for name in names}
    table("Front end", *(f"Loss on `{name}`" for name in names), "Frames missed")
    row(
        "Ideal, at oversample 1: the Eb/N0 needed",
        *(f"{db:.2f} dB" for db, _ in ideal.values()),
        max(missed for _, missed in ideal.values()),
    )
    everything = {key: value for fault in FAULTS.values() for key, value in fault.items()}
    for label, fault in {"Pulse shaping alone": {}, **FAULTS, "**All at once**": everything}.items():
        keys = {"waveform.oversample": 2} | {f"impairments.{key}": value for key, value in fault.items()}
        results = {name: needed_db(name, keys, frames, ideal[name][0] - 0.2) for name in names}
        losses = (f"{results[name][0] - ideal[name][0]:.2f} dB" for name in names)
        row(label, *losses, max(missed for _, missed in results.values()))


def main() -> None:
    tables = {"estimation": (estimation, 2000), "fading": (fading, 200), "shortcuts": (shortcuts, 300)}
    tables |= {"pilots": (pilots, 60), "front-end": (front_end, 200), "long-prefix": (long_prefix, 10)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--frames", type=int)
    arguments = parser.parse_args()
    make, frames = tables[arguments.table]
    make(arguments.frames or frames)


if __name__ == "__main__":
    main()
