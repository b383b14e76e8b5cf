"""The receiver behind a real radio's faults, at 1 MS/s and oversample 2."""

from dataclasses import replace

import numpy as np
import pytest

from dsp import Paths
from dsp.channel.impairments import Impairments
from dsp.frame.layout import FrameFormat
from tests.dsp.receive.link import THREE_PATHS, Link, ber, numbers, received

SHAPED = FrameFormat(oversample=2)
FAULTS = {
    "timing": {"timing_offset_samples": 0.43},
    "carrier": {"carrier_offset_hz": -120e3},
    "clock": {"clock_offset_ppm": 50},
    "dc": {"dc_offset_db": -6},
    "iq": {"iq_gain_db": 0.5, "iq_phase_deg": 3},
    "phase noise": {"phase_noise_deg": 2},
    "level": {"level_step_db": -6, "level_period_s": 0.0333},
    "8 bits": {"adc_bits": 8},
}
ALL = Impairments(**{key: value for fault in FAULTS.values() for key, value in fault.items()})


@pytest.fixture(scope="module")
def ideal_ber():
    link = Link(ebn0_db=7.5)
    return ber(link.receive(link.samples(40)))


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_costs_less_than_half_a_db(name, ideal_ber):
    link = Link(SHAPED, ebn0_db=8, impairments=Impairments(**FAULTS[name]))
    frames = link.receive(link.samples(40))
    assert numbers(frames) == list(range(40))
    assert ber(frames) < ideal_ber


@pytest.mark.parametrize("injected", [False, True])
def test_all_faults_at_once_cost_about_half_a_db(injected):
    """The README's figure. Each BER rests on over 10,000 errors, which is good to about 0.05 dB."""
    ideal, faulty = Link(ebn0_db=7.5), Link(SHAPED, ebn0_db=8.1, impairments=ALL)
    frames = faulty.receive(faulty.samples(100), injected=injected)
    assert numbers(frames) == list(range(100))
    assert ber(frames) < ber(ideal.receive(ideal.samples(100), injected=injected))


@pytest.mark.parametrize("injected", [False, True])
def test_gaps_among_all_faults_cost_only_the_frames_that_they_cut(injected, ideal_ber):
    link = Link(SHAPED, ebn0_db=9, impairments=replace(ALL, gap_samples=2500, gap_period_s=0.15))
    frames = link.receive(link.samples(40), injected=injected)
    assert len(received(frames)) >= 36 and ber(frames) < ideal_ber


@pytest.mark.parametrize(("carrier_hz", "clock_ppm"), [(120e3, 50), (-120e3, -50), (20e3, 0)])
@pytest.mark.parametrize("injected", [False, True])
def test_carrier_and_clock_offsets_are_measured_from_the_first_frame(carrier_hz, clock_ppm, injected):
    still = Paths(THREE_PATHS.gain, THREE_PATHS.delay, np.zeros(3))
    link = Link(SHAPED, still, 20, Impairments(carrier_offset_hz=carrier_hz, clock_offset_ppm=clock_ppm))
    frames = link.receive(link.samples(5), injected=injected)
    assert (numbers(frames), ber(frames)) == ([0, 1, 2, 3, 4], 0)
    for frame in frames:
        assert frame.carrier_offset * 1e6 == pytest.approx(carrier_hz, abs=15)
        assert frame.clock_offset_ppm == pytest.approx(clock_ppm, abs=8)


@pytest.mark.parametrize("oversample", [1, 2, 4])
@pytest.mark.parametrize("injected", [False, True])
def test_fractional_delays(oversample, injected):
    paths = Paths(THREE_PATHS.gain, np.array([0.3, 4.75, 18.5]), THREE_PATHS.doppler)
    link = Link(FrameFormat(oversample=oversample), paths, 16)
    frames = link.receive(link.samples(8), injected=injected)
    assert numbers(frames) == list(range(8)) and ber(frames) < 1e-4
