"""The live RX on samples that are not as it wants them."""

import numpy as np
import pytest

import testbed
from tests.dsp.condition.air import capture, frames

LINK = {"waveform.oversample": 2, "waveform.data_blocks": 8, "waveform.pilot_fraction": 0, "run.pace": "free"}


def replay(folder, name, samples):
    samples.tofile(folder / name)
    return testbed.run("loopback", LINK | {"radio.device": f"file:{folder / name}"}, out=folder / "run")


def test_a_replay_is_resampled_tuned_unswapped_and_counted_as_decode_does_it(tmp_path):
    numbers = [None if 7 <= slot < 28 else slot % 10 for slot in range(40)]
    heard = capture(frames(numbers), 5e6, 1.5e6, swapped=True)
    result = replay(tmp_path, "a_5Msps.cf32", heard.view(np.float32).clip(-2, 2))
    assert [result.summary[key] for key in ("frames_received", "frames_missed", "bit_errors")] == [19, 21, 0]
    said = " ".join(result.summary["warnings"])
    assert all(each in said for each in ("I and Q are swapped", "offset of 1.5 MHz", "numbers repeat", "is clipped"))
    assert np.nanmean(result.frames["carrier_offset_hz"]) == pytest.approx(1.5e6, abs=20)


def test_a_replay_with_no_frames_says_why(tmp_path):
    summary = replay(tmp_path, "a_2Msps.cf32", capture(frames(range(6)), 2.4e6)).summary
    assert "no lock: frames appear if the sample rate is 2.4 MS/s" in summary["warnings"][0]


def test_a_live_link_follows_a_large_offset_and_names_cut_frames_while_they_last(tmp_path):
    changes = LINK | {"impairments.carrier_offset_hz": -350e3, "channel.ebn0_db": 20, "run.duration_s": None}
    with testbed.start("loopback", changes, out=tmp_path / "run") as link:
        status = link.wait_for(lambda status: status.counts.frames_sent >= 20)
        assert (status.counts.frames_missed, status.no_lock) == (0, None)
        link.change({"impairments.gap_samples": 301, "impairments.gap_period_s": 2.1e-3})
        assert link.wait_for(lambda status: status.no_lock).no_lock.title == "Frames are cut"
        link.change({"impairments.gap_samples": 0})
        assert link.wait_for(lambda status: not status.no_lock).state == "running"
