"""`gocdm run` at free pace: what it reports, and that the receiver cannot cheat."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest

from tests.testbed.link.support import Run, assert_balanced, assert_same_frames, sets

SHORT = ("awgn", *sets("run.frames=80", "channel.ebn0_db=6"))
INTERFACE = {"frames_sent", "frames_received", "frames_missed", "frame_errors", "bits", "bit_errors", "ber"}
INTERFACE |= {"ber_ci95", "samples", "dropped_samples", "data_fraction", "elapsed_s"}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("plain"), "run", *SHORT, "--record").wait()


def test_a_run_leaves_a_whole_folder_and_prints_its_summary(plain):
    summary, result = plain.summary, plain.result
    assert summary == json.loads((plain.folder / "summary.json").read_text())
    assert summary.keys() >= INTERFACE | {"format_version", "software"}
    assert (summary["state"], summary["frames_sent"], summary["frames_missed"]) == ("finished", 80, 0)
    assert_balanced(result)
    assert summary["bits"] == 80 * result.scenario.frame_format().bits
    assert sum(summary["configurations"][0]["papr_histogram"]["symbol_rate"]) == 80 * 32
    for name in ("snr_db", "evm_db", "papr_db", "papr_dac_db", "carrier_offset_hz", "paths", "iterations", "latency_s"):
        assert np.isfinite(result.frames[name]).all(), name
    np.testing.assert_allclose(np.diff(result.frames["time_s"]), result.scenario.frame_duration_s, atol=2e-6)
    assert [event.kind for event in result.events if event.kind in ("start", "ready", "end")] == [
        "start",
        "ready",
        "end",
    ]
    assert "gocdm tui --attach" in plain.stderr
    assert not list(plain.folder.glob(".*"))


def test_awgn_is_on_the_theoretical_curve(plain):
    theory = 0.5 * math.erfc(math.sqrt(10**0.6 * 256 / 296))
    assert plain.summary["ber"] == pytest.approx(theory, rel=0.1)


def test_its_own_scenario_file_gives_the_same_frames_on_more_workers(plain, gocdm):
    again = gocdm("run", plain.folder / "scenario.toml", *sets("receiver.workers=2", "run.record=false")).wait()
    assert_same_frames(plain.result, again.result)


def test_a_replay_of_its_recording_gives_the_same_counts(plain, gocdm):
    (recording,) = plain.summary["recordings"]
    replay = gocdm("run", *SHORT, *sets(f"radio.rx.device=file:{recording}", "run.frames=none")).wait()
    assert replay.summary["frames_sent"] is None
    assert_same_frames(plain.result, replay.result)


def test_another_seed_at_rx_changes_the_score_and_nothing_that_the_receiver_does(plain, gocdm):
    blind = gocdm("run", *SHORT, *sets("receiver.seed=99", "expect.ber_below=0.1")).wait(status=1)
    assert blind.summary["ber"] == pytest.approx(0.5, abs=0.005)
    assert not blind.summary["expectations_met"]
    assert_same_frames(plain.result, blind.result, ("status", "snr_db", "carrier_offset_hz", "paths", "iterations"))


def test_noise_alone_gives_no_frames(gocdm):
    summary = gocdm("run", "awgn", *sets("run.frames=150", "channel.ebn0_db=-80")).wait().summary
    assert (summary["frames_sent"], summary["frames_received"], summary["frames_missed"]) == (150, 0, 150)
    assert summary["ber"] is None


@pytest.mark.parametrize("gap", [3000, 1_000_000], ids=["inside a frame", "longer than TX may run ahead"])
def test_frames_that_a_gap_cuts_are_missed(gocdm, gap):
    period = 305_000
    gaps = sets(f"impairments.gap_samples={gap}", f"impairments.gap_period_s={period / 1e6}")
    frames = 50 if gap < period else 140
    result = gocdm("run", "awgn", *sets(f"run.frames={frames}", "channel.ebn0_db=14"), *gaps).wait().result
    assert_balanced(result)
    length = result.scenario.frame_format().samples
    cut = list(range(period // length, (period + gap) // length + 1))
    assert result.frames["frame"][~result.frames["received"]].tolist() == cut
    assert result.summary["bit_errors"] == 0


@pytest.mark.slow
def test_eva_with_injected_paths_meets_the_reference_and_pairs_with_other_receivers(gocdm):
    # From a separate dense float64 implementation of the paper: GOCDM 8×32, MP, 10 dB, 3000 blocks.
    reference, its_error = 3.06e-3, 1.8e-4
    eva = ("eva", *sets("channel.ebn0_db=10", "waveform.data_blocks=4"))
    injected = gocdm("run", *eva, *sets("run.frames=3000", "receiver.csi=injected")).wait().result
    frames, summary = injected.frames, injected.summary
    each = (frames["bit_errors"] / np.maximum(frames["bits"], 1))[frames["received"]]
    assert abs(summary["ber"] - reference) < 3 * math.hypot(its_error, each.std() / math.sqrt(len(each)))
    assert summary["frames_missed"] < 0.02 * 3000

    other = gocdm("run", *eva, *sets("run.frames=200", "receiver.detector=mmse")).wait().result.frames
    both = other["received"] & frames["received"][:200]
    assert both.sum() > 190
    assert np.corrcoef(other["snr_db"][both], frames["snr_db"][:200][both])[0, 1] > 0.95
    assert np.array_equal(other["papr_db"], frames["papr_db"][:200])


def test_only_the_receiver_and_the_emulator_wait_for_numba_to_load():
    modules = ("cli.run_display", "api", "link.control.main", "link.node", "link.workers.main", "link.workers.tx")
    check = f"import sys, {', '.join(f'testbed.{name}' for name in modules)}; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "False"


def test_an_old_run_is_replaced_only_when_asked(gocdm, tmp_path):
    folder = tmp_path / "old"
    folder.mkdir()
    (folder / "frames.csv").write_text("precious")
    (folder / "notes.txt").write_text("mine")
    refused = gocdm("run", *SHORT, folder=folder).wait(status=2)
    assert "--overwrite" in refused.stderr
    assert refused.stdout == ""
    assert sorted(path.read_text() for path in folder.iterdir()) == ["mine", "precious"]
    assert_balanced(gocdm("run", *SHORT, "--overwrite", folder=folder).wait().result)
    assert (folder / "notes.txt").read_text() == "mine"
