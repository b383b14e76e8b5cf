"""Our results against theory, and against a separate dense float64 implementation of the paper's definitions.

`benchmarks/dense_reference.py` is that implementation, and makes reference_ber.csv: QPSK with known paths, MMSE and EP
on the exact matrix, MP on the truncated one.
"""

import csv
from pathlib import Path

import numpy as np
import pytest

from dsp.constellations import MODULATIONS
from dsp.metrics.theory import awgn_ber
from dsp.waveforms import WAVEFORMS
from testbed.scenario import load_scenario
from testbed.simulation.engines import open_engine
from testbed.simulation.paper import papr_scenarios
from testbed.simulation.runs import plan_curves, simulate_ber, simulate_papr

with Path(__file__).with_name("reference_ber.csv").open() as file:
    REFERENCE_BER = {
        (row["channel"], row["waveform"], row["detector"], float(row["ebn0_db"])): row for row in csv.DictReader(file)
    }
# The level that one block in 1000 exceeds, by dense transforms: at the symbol rate (10^6 blocks), and oversampled (good
# to about 0.1 dB).
REFERENCE_PAPR_DB = {
    "OFDM": (10.63, 11.01),
    "OCDM": (10.64, 11.02),
    "GOCDM 8×16": (9.97, 10.66),
    "GOCDM 32×4": (5.33, 9.68),
    "GOCDM 64×2": (3.01, 8.98),
}


def point_of(source, ebn0_db, blocks, changes):
    scenario = load_scenario(source, changes)
    with open_engine(workers=1) as engine:
        (point,) = simulate_ber(scenario, plan_curves(scenario, [ebn0_db]), blocks, engine).points
    return point


def assert_on_the_awgn_curve(changes, ebn0_db):
    waveform = load_scenario("awgn", changes).frame_format().waveform
    snr = 10 ** (ebn0_db / 10) * waveform.constellation.bits_per_symbol * 256 / 296
    point = point_of("awgn", ebn0_db, 1000, changes)
    assert point.bound_ber == pytest.approx(awgn_ber(waveform.constellation, snr), rel=1e-4)
    assert point.ber == pytest.approx(point.bound_ber, abs=4 * point.standard_error)
    assert point.standard_error < 0.03 * point.ber


@pytest.mark.parametrize("detector", ["mp", "mmse", "ep"])
@pytest.mark.parametrize(("modulation", "ebn0_db"), list(zip(MODULATIONS, [5, 5, 8, 9, 13], strict=True)))
def test_awgn_ber_is_on_the_theoretical_curve(modulation, ebn0_db, detector):
    assert_on_the_awgn_curve({"waveform.modulation": modulation, "receiver.detector": detector}, ebn0_db)


@pytest.mark.parametrize("kind", WAVEFORMS)
def test_every_waveform_is_on_that_curve(kind):
    assert_on_the_awgn_curve({"waveform.kind": kind}, 4)


@pytest.mark.parametrize(("channel", "kind", "detector", "ebn0_db"), REFERENCE_BER)
def test_the_ber_and_its_bound_match_the_reference(channel, kind, detector, ebn0_db):
    row, is_bound = REFERENCE_BER[channel, kind, detector, ebn0_db], detector == "bound"
    changes = {"waveform.kind": kind, "receiver.detector": "mmse" if is_bound else detector}
    point, error = point_of(channel, ebn0_db, 3000 if kind == "gocdm" else 1000, changes), float(row["standard_error"])
    own_error = error * np.sqrt(int(row["blocks"]) / point.blocks) if is_bound else point.standard_error
    ber = point.bound_ber if is_bound else point.ber
    assert ber == pytest.approx(float(row["ber"]), abs=3.5 * np.hypot(error, own_error))


@pytest.mark.parametrize("name", REFERENCE_PAPR_DB)
def test_papr_matches_the_reference(name):
    with open_engine(workers=1) as engine:
        result = simulate_papr(papr_scenarios(1)[name], 200_000, engine)
    plain_db, oversampled_db = REFERENCE_PAPR_DB[name]
    # 200 blocks lie above the level, which fixes it to 0.03 dB.
    assert result.papr_db["1e-3"] == pytest.approx(plain_db, abs=0.1)
    assert result.papr_oversampled_db["1e-3"] == pytest.approx(oversampled_db, abs=0.2)


FOUR_TAPS = [{"delay_s": 2e-6 * tap, "gain_db": level} for tap, level in enumerate((0, -2, -5, -9))]
TWELVE_TAPS = [{"delay_s": 3e-6 * tap, "gain_db": -tap} for tap in range(12)]


# Exact EP with the true taps, each from a separate generator of Jakes fading, on 1500 to 4000 blocks. The last column
# is the standard error of such a figure, as a share of it.
@pytest.mark.parametrize(
    ("paths", "doppler_hz", "ebn0_db", "ber", "relative_error"),
    [
        (FOUR_TAPS, 1100, 10, 3.1e-3, 0.1),
        (FOUR_TAPS, 1100, 14, 1.7e-4, 0.3),
        (FOUR_TAPS, 2300, 10, 1.7e-3, 0.1),
        (FOUR_TAPS, 2300, 14, 4e-5, 0.3),
        (TWELVE_TAPS, 1100, 10, 4.6e-4, 0.1),
        (TWELVE_TAPS, 2300, 10, 2.0e-4, 0.1),
    ],
)
def test_jakes_fading_gives_the_dense_figures(paths, doppler_hz, ebn0_db, ber, relative_error):
    changes = {"channel.paths": paths, "channel.max_doppler_hz": doppler_hz, "waveform.pilot_fraction": 0}
    point = point_of("train", ebn0_db, 3000, changes | {"receiver.detector": "ep"})
    assert point.ber == pytest.approx(ber, abs=2.5 * np.hypot(relative_error * ber, point.standard_error))
    assert point.ber / 10 < point.bound_ber < point.ber + 2 * point.standard_error


def test_the_bound_under_jakes_fading_is_rayleighs_for_symbols_too_short_to_see_it_change():
    point = point_of("train", 5, 3000, {"channel.paths": [{}], "waveform.kind": "sc", "receiver.detector": "mmse"})
    snr = 10**0.5 * 256 / 296
    assert point.bound_ber == pytest.approx((1 - np.sqrt(snr / (1 + snr))) / 2, rel=0.06)
    assert point.ber == pytest.approx(point.bound_ber, rel=0.02)


@pytest.mark.parametrize("detector", ["mp", "mmse", "ep"])
def test_pilots_are_neither_bits_nor_charged_to_eb(detector):
    changes = {"waveform.pilot_fraction": 0.25, "receiver.detector": detector}
    assert_on_the_awgn_curve(changes, 4)
    assert point_of("awgn", 4, 10, changes).bits == 10 * 192 * 2


def test_pilots_reach_the_detector():
    # Known symbols do not interfere, which closes much of the gap to the bound.
    bare, helped = (point_of("uwa", 6, 600, {"waveform.pilot_fraction": share}) for share in (0, 0.5))
    assert helped.bound_ber == bare.bound_ber < helped.ber < 0.7 * bare.ber
