import json
from pathlib import Path

import numpy as np
import pytest

import testbed
from drivers.emulator import EmulatorRadio
from dsp.frame.build import build_frame
from dsp.receive.receiver import Receiver
from testbed.recording import Recorder
from testbed.recording.decode import Decoder
from testbed.recording.source import Source
from testbed.runlog.scoring import frame_row, true_paths
from testbed.scenario import load_scenario, with_changes

FIRST = load_scenario("loopback", {"channel.ebn0_db": 8})
SECOND = with_changes(FIRST, {"waveform.kind": "ofdm", "receiver.detector": "mmse", "receiver.csi": "injected"})
SCENARIOS = {3: FIRST, 4: SECOND}
SENT = {3: (10, 4), 4: (14, 4)}
LENGTH = FIRST.frame_format().samples


def heard():
    radio = EmulatorRadio(FIRST.seed, 1e6)
    for config, (first, count) in SENT.items():
        scenario = SCENARIOS[config]
        for number in range(first, first + count):
            radio.set(true_paths(scenario, number), scenario.noise_variance(), scenario.impairments)
            radio.write(build_frame(scenario.frame_format(), scenario.seed, number, config).samples)
    radio.write(np.zeros(1000, np.complex64))
    radio.drain()
    return radio.read().samples


@pytest.fixture
def live(tmp_path):
    """What RX does in a run with a live change, in which a gap takes parts of frames 11 and 12."""
    recorder = Recorder(tmp_path / "a", FIRST, config=3)
    receiver = Receiver(FIRST.frame_format(), config=3, true_paths=lambda number, config: true_paths(SECOND, number))
    recorder.configure(4, SECOND)
    receiver.configure(4, SECOND.frame_format(), SECOND.receiver_settings())
    before, lost, after = np.split(heard(), [int(1.5 * LENGTH), int(2.5 * LENGTH)])
    recorder.write(before)
    recorder.gap(len(lost), len(lost))
    recorder.write(after)
    frames = receiver.push(before) + receiver.skip(len(lost)) + receiver.push(after) + receiver.flush()
    for frame in frames:
        recorder.annotate(frame)
    return recorder, [frame_row(frame, SCENARIOS[frame.config]) for frame in frames]


def decoded(path, *arguments):
    source = Source(path, *arguments)
    with source.reader:
        return Decoder(source).run()


@pytest.mark.parametrize("arguments", [(), ("loopback",)])
def test_decoding_repeats_a_run_with_a_live_change_injected_paths_and_a_gap(live, arguments):
    recorder, rows = live
    recorder.close(SENT)
    summary = decoded(recorder.path, *arguments)
    assert (summary["frames_sent"], summary["frames_missed"], summary["dropped_samples"]) == (8, 2, LENGTH)
    errors = [sum(row.bit_errors for row in rows if row.config == config) for config in SENT]
    assert min(errors) > 0
    assert [entry["bit_errors"] for entry in summary["configurations"]] == errors
    assert summary["configurations"][1]["changes"]["waveform.kind"] == "ofdm"


def test_annotations_point_into_the_file_whatever_was_dropped(live):
    recorder, _ = live
    recorder.close(SENT)
    marks = {mark["core:label"]: mark for mark in json.loads(recorder.path.read_text())["annotations"]}
    assert marks["frame 11 (cut)"]["core:sample_count"] == pytest.approx(LENGTH / 2, abs=FIRST.waveform.cp)
    assert marks["frame 15"]["core:sample_start"] == pytest.approx(4 * LENGTH, abs=FIRST.waveform.cp)


def test_a_recording_that_was_never_closed_still_knows_its_configurations(live):
    recorder, rows = live
    summary = decoded(recorder.path)
    recorder.close()
    assert (summary["frames_sent"], summary["frames_received"], summary["frames_missed"]) == (None, 6, 2)
    assert summary["bit_errors"] == sum(row.bit_errors for row in rows)
    assert "was not closed" in summary["warnings"][0]


def test_gaps_are_not_applied_to_a_file_that_has_been_lengthened(live):
    recorder, _ = live
    recorder.close(SENT)
    data = recorder.path.with_suffix(".sigmf-data")
    data.write_bytes(bytes(8 * LENGTH) + data.read_bytes())
    summary = decoded(recorder.path)
    assert summary["frames_received"] == 6
    assert "has grown" in summary["warnings"][0]


def test_a_real_run_with_a_timeline_decodes_to_the_same_counts_in_every_configuration(tmp_path):
    steps = [
        {"at_frame": 4, "receiver.csi": "injected", "channel.ebn0_db": 4},
        {"at_frame": 8, "waveform.cp": 72, "waveform.modulation": "16qam", "receiver.detector": "ep"},
    ]
    changes = {"timeline": steps, "run.frames": 12, "run.record": True, "run.pace": "free"}
    summary = testbed.run("loopback", changes, out=tmp_path).summary
    again = decoded(Path(summary["recordings"][0]))
    keys = ("config", "frames_sent", "frames_received", "bits", "bit_errors")
    counts = [[[entry[key] for key in keys] for entry in each["configurations"]] for each in (summary, again)]
    assert len(counts[0]) == 3
    assert counts[0] == counts[1]
