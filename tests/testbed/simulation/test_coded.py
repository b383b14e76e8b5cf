"""`simulate` with a code."""

import json
from pathlib import Path

import numpy as np
import offline
import pytest
from typer.testing import CliRunner

from dsp.constellations import MODULATIONS
from dsp.metrics.theory import awgn_ber
from dsp.receive.receiver import Receiver
from dsp.receive.scoring import score
from dsp.registry import CODES
from testbed import load_scenario
from testbed.cli import app
from testbed.simulation.coded import run_frames
from testbed.simulation.engines import open_engine
from testbed.simulation.runs import left_out, plan_curves, simulate_ber
from testbed.simulation.setup import Setup

CODED = {"coding.kind": "ldpc", "receiver.detector": "ep", "waveform.data_blocks": 8}


def points(source, ebn0s_db, blocks, changes, workers=1):
    scenario = load_scenario(source, CODED | changes)
    with open_engine(workers=workers) as engine:
        return simulate_ber(scenario, plan_curves(scenario, ebn0s_db), blocks, engine).points


def test_on_awgn_eb_pays_for_the_code_and_the_waterfall_is_the_bare_codes():
    changes = {"waveform.cp": 0, "waveform.data_blocks": 32, "coding.length": 12288}
    below, above = points("awgn", (0.4, 1.1), 640, changes)
    assert (below.codewords, below.codeword_errors, above.codeword_errors, above.bits) == (20, 20, 0, 20 * 6120)
    qpsk = load_scenario("awgn").block_waveform().constellation
    assert above.raw_ber == pytest.approx(awgn_ber(qpsk, 10**0.11 * 2 * 6120 / 12288), rel=0.02)
    assert (above.bound_ber, above.mean_passes, below.mean_passes) == (None, 1, 3)


@pytest.mark.parametrize("detector", ["mp", "mmse", "ep"])
@pytest.mark.parametrize(
    ("kind", "modulation", "ebn0_db"),
    list(zip(["sc", "gocdm", "afdm", "otfs", "ofdm"], MODULATIONS, [5, 5, 8, 11, 12], strict=True)),
)
def test_the_code_mends_what_each_detector_leaves(kind, modulation, ebn0_db, detector):
    changes = {"waveform.kind": kind, "waveform.modulation": modulation, "receiver.detector": detector}
    if detector == "mp" and modulation == "8psk":
        ebn0_db += 3  # as its advice says, it does not suit dense constellations
    (point,) = points("loopback", [ebn0_db], 24, changes)
    assert (point.codeword_errors, point.bit_errors) == (0, 0) and point.raw_ber > 0.01


def test_turbo_passes_lower_the_errors_and_leave_the_raw_ones():
    one, three = (points("loopback", [2.8], 480, {"coding.passes": passes})[0] for passes in (1, 3))
    assert three.codeword_errors < 0.5 * one.codeword_errors and one.codeword_errors > 15
    assert one.raw_bit_errors == three.raw_bit_errors


@pytest.mark.parametrize(("source", "ebn0_db"), [("eva", 4), ("train", 3.5)])
def test_each_frame_fares_as_it_does_on_the_link_with_injected_paths(source, ebn0_db):
    scenario = load_scenario(source, CODED | {"channel.ebn0_db": ebn0_db, "receiver.csi": "injected"})
    format, model = scenario.frame_format(), scenario.channel_model()
    with Receiver(
        format, scenario.receiver_settings(), true_paths=lambda number, _: model.paths(1, number, format.length)
    ) as receiver:
        outcomes = receiver.push(offline.recording(scenario, 50)) + receiver.flush()
    frames = [frame for frame in outcomes if getattr(frame, "decoded", None)]
    link = [score(frame, scenario.seed) for frame in frames]
    simulated = [run_frames(Setup.of(scenario), (ebn0_db,), range(f.number, f.number + 1))[0] for f in frames]
    raw = np.array([(one.raw_bit_errors, other.raw.errors) for one, other in zip(link, simulated, strict=True)])
    failed = np.array(
        [(one.codeword_errors, other.codewords.errors) for one, other in zip(link, simulated, strict=True)]
    )
    assert len(frames) > 40 and 5 < failed[:, 0].sum() < 35
    # The paths are the same and the noise is not, so only a frame near the threshold can fall the other way.
    assert np.corrcoef(raw.T)[0, 1] > 0.9 and raw[:, 0].sum() == pytest.approx(raw[:, 1].sum(), rel=0.04)
    assert np.mean(failed[:, 0] == failed[:, 1]) > 0.8


def test_blocks_are_rounded_up_to_frames_whatever_the_workers():
    alone = points("eva", [4], 601, {})
    assert (alone[0].blocks, alone[0].frames) == (608, 76)
    assert points("eva", [4], 601, {}, workers=3) == alone


def test_an_echo_beyond_the_prefix_interferes():
    echoes = [{"channel.paths": [{}, {"delay_s": delay_s, "gain_db": -3}]} for delay_s in (40e-6, 700e-6)]
    inside, beyond = (points("awgn", [40], 16, echo)[0] for echo in echoes)
    assert inside.raw_ber == 0 and beyond.raw_ber > 0.01


def test_fading_that_is_held_is_simulated_without_a_warning():
    scenario = load_scenario("eva", CODED | {"channel.fading": "hold"})
    assert not list(left_out(scenario, plan_curves(scenario)))


def test_the_table_shows_coded_and_uncoded_curves():
    arguments = ["simulate", "awgn", "--ebn0=3", "--blocks=40", "--set=sweep.coding.kind=none,ldpc"]
    table = CliRunner().invoke(app, arguments).stdout
    assert "MF bound" in table and "raw BER" in table and "0 of 2" in table


def test_the_hamming_example_has_the_ber_of_soft_decoding():
    example = Path(__file__).parents[3] / "examples" / "hamming.py"
    changes = "coding.kind=hamming", "coding.rate=0.571", "waveform.cp=0", "coding.passes=1"
    arguments = ["simulate", "awgn", "--ebn0=5", "--blocks=2000", "--json", f"--plugin={example}"]
    result = CliRunner().invoke(app, [*arguments, *(f"--set={change}" for change in changes)])
    CODES.remove("hamming")
    (point,) = json.loads(result.stdout)["points"]
    # The union bound, from its 7 words of weight 3 and 7 of weight 4, is tight at this level.
    bpsk = load_scenario("awgn", ["waveform.modulation=bpsk"]).block_waveform().constellation
    bound = sum(weight * awgn_ber(bpsk, weight * 4 / 7 * 10**0.5) for weight in (3, 4))
    assert 0.7 * bound < point["ber"] < 1.1 * bound
