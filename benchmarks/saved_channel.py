"""The BER through a saved channel, against the BER through the channel that it was estimated from.

    python benchmarks/saved_channel.py

Each is sounded once. It is then met by the same frames, and by OTFS in frames of another length, which run across the
joins between the first run's. A replay has the Eb/N0 that saving reported.
"""

import tempfile
from contextlib import closing
from pathlib import Path

from testbed.channel.stream import ScenarioChannel
from testbed.recording.decode import Decoder
from testbed.recording.export import choose_target, export
from testbed.recording.source import Source
from testbed.runlog.writer import RunWriter
from testbed.scenario import Scenario, load_scenario, with_changes

OTHER_FRAMES = {"waveform.kind": "otfs", "waveform.data_blocks": 21}
_ONE_SPEED = [
    {"gain_db": -3 * index, "delay_s": delay_s, "doppler_hz": -160} for index, delay_s in enumerate((0, 2e-3, 7e-3))
]
_TWO_RADIOS = {"impairments.clock_offset_ppm": 60, "impairments.carrier_offset_hz": 9000, "waveform.oversample": 2}
CASES = {
    "`loopback`": ("loopback", {}),
    "`loopback`, pulses, 60 ppm, 9 kHz": ("loopback", _TWO_RADIOS),
    "`train`": ("train", {}),
    "`underwater`": ("underwater", {}),
    "`underwater`, all paths at −10 m/s": ("underwater", {"channel.paths": _ONE_SPEED}),
}


def through_channel(scenario: Scenario, folder: Path | None = None) -> dict:
    """The summary of the scenario's frames after its channel. With a `folder`, the channel is saved there."""
    with tempfile.TemporaryDirectory() as scratch, closing(ScenarioChannel(scenario, print)) as channel:
        target = choose_target(scenario, Path(scratch) / "heard.sigmf-meta", None, None)
        source = Source(export(scenario, target, channel=channel).path, None, ())
        with source.reader:
            return Decoder(source, RunWriter(folder, scenario) if folder else None, save_channel=True).run()


def main() -> None:
    print("| Channel | First run | Replayed | OTFS, directly | OTFS, replayed | Missed |\n|---|---|---|---|---|---|")
    for label, (name, keys) in CASES.items():
        first = load_scenario(name, keys | {"run.frames": 40, "channel.ebn0_db": 7, "receiver.detector": "ep"})
        with tempfile.TemporaryDirectory() as folder:
            runs = [through_channel(first, Path(folder))]
            entry = runs[0]["channel_saved"]
            saved = {"channel.replay": entry["file"], "channel.ebn0_db": entry["ebn0_db"]}
            saved["impairments.carrier_offset_hz"] = 0  # it is in the file
            runs += [through_channel(with_changes(first, each)) for each in (saved, OTHER_FRAMES, saved | OTHER_FRAMES)]
        rates = " | ".join(f"{run['ber']:.2e}" for run in runs)
        print(f"| {label} | {rates} | {sum(run['frames_missed'] for run in runs)} |")


if __name__ == "__main__":
    main()
