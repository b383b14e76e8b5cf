"""The quick part of benchmarks/fairness.py, and the bundled sweep: the link says what `simulate` says, for every
waveform."""

from dataclasses import replace
from itertools import pairwise

import pytest
from fairness import faults, measure

import testbed
from tests.testbed.simulation.test_reference import REFERENCE_BER

pytestmark = pytest.mark.slow

# Each waveform meets each channel, and each detector and constellation, at least once.
ROWS = [
    ("eva", "gocdm", "qpsk", "mp"),
    ("eva", "gocdm", "16qam", "ep"),
    ("eva", "ofdm", "qpsk", "mp"),
    ("eva", "ofdm", "16qam", "ep"),
    ("eva", "sc", "qpsk", "mmse"),
    ("eva", "afdm", "16qam", "mmse"),
    ("uwa", "gocdm", "16qam", "ep"),
    ("uwa", "ofdm", "qpsk", "ep"),
    ("uwa", "otfs", "qpsk", "mp"),
    ("uwa", "ocdm", "qpsk", "mmse"),
    ("loopback", "ofdm", "16qam", "mmse"),
    ("loopback", "sc", "16qam", "ep"),
    ("loopback", "afdm", "qpsk", "mp"),
    ("train", "gocdm", "qpsk", "ep"),
    ("train", "ofdm", "16qam", "ep"),
    ("train", "otfs", "16qam", "ep"),
    ("train", "ocdm", "qpsk", "mp"),
    ("loopback ×2", "gocdm", "qpsk", "ep"),
    ("epa ×2", "ofdm", "qpsk", "ep"),
    ("etu ×2", "gocdm", "qpsk", "mp"),
    ("tdl-c ×2", "gocdm", "qpsk", "ep"),
]


@pytest.mark.parametrize(("channel", "kind", "modulation", "detector"), ROWS)
def test_a_row_of_the_grid_is_fair(channel, kind, modulation, detector):
    cells = measure(channel, kind, modulation, 20, (detector,))
    assert len(cells) == 3 and all(cell.suits for cell in cells) and cells[0].injected.tally.errors > 100
    assert faults(cells) == []


def test_the_grid_would_notice_a_wrong_figure():
    low, middle, high = measure("loopback", "ofdm", "qpsk", 4, ("ep",))
    assert "from simulate" in faults([replace(high, injected=low.injected)])[0]
    assert "times injected" in faults([replace(high, estimated=low.estimated)])[0]
    assert "do not fall" in faults([low, high, middle])[0]


def test_the_bundled_sweep_draws_true_curves(tmp_path):
    """MMSE's BER at 6, 10 and 14 dB is from the dense reference in reference_ber.csv. 200 fades are good to about
    10%."""
    summary, curves = testbed.run("sweep", {"run.frames": 200}, out=tmp_path / "sweep").summary, {}
    for point in summary["points"]:
        keys = point["values"]
        curves.setdefault((keys["waveform.kind"], keys["receiver.detector"]), []).append(point["ber"])
        assert point["frames_missed"] <= 2
    assert len(curves) == 4 and all(
        later < earlier / 1.7 for bers in curves.values() for earlier, later in pairwise(bers)
    )
    for kind in ("ofdm", "gocdm"):
        bers = [float(REFERENCE_BER["eva", kind, "mmse", ebn0_db]["ber"]) for ebn0_db in (6, 10, 14)]
        assert curves[kind, "mmse"][:3] == pytest.approx(bers, rel=0.3)
    assert curves["ofdm", "mp"] == pytest.approx(curves["ofdm", "mmse"], rel=0.3)
