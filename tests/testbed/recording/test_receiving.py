import numpy as np

from testbed.recording.receiving import Reception
from testbed.scenario import load_scenario
from tests.dsp.condition.air import capture, frames

SCENARIO = load_scenario("loopback", ["waveform.oversample=2", "waveform.data_blocks=8", "waveform.pilot_fraction=0"])


def received(samples, rate_hz, chunk):
    reception = Reception({0: SCENARIO}, rate_hz, 0.0, search=True)
    found = [frame for at in range(0, len(samples), chunk) for frame in reception.push(samples[at : at + chunk])]
    rows = [reception.row(frame) for frame in found + reception.flush()]
    reception.close()
    return [row for row in rows if row.received and not row.bit_errors]


def test_a_signal_that_jumps_after_a_long_stay_is_soon_found_again_whatever_the_chunks():
    """By then the checks are 64 windows apart, which would be 125 frames."""
    heard = np.r_[capture(frames(range(150)), 3e6, 5e5), capture(frames(range(150, 175)), 3e6, -4e5)]
    rows = received(heard, 3e6, 65536)
    assert len(rows) >= 175 - 11 and rows[-1].frame == 174  # 11 frames are 40,000 symbols
    assert rows == received(heard, 3e6, 4999)


def test_jumps_within_the_receivers_own_reach_cost_nothing():
    heard = np.concatenate([capture(frames(range(10 * n, 10 * n + 10)), 2e6, (-1) ** n * 195e3) for n in range(3)])
    assert [row.frame for row in received(heard, 2e6, 65536)] == list(range(30))
