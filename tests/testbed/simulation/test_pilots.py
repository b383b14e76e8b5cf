import numpy as np
import pytest

from dsp.frame.layout import FrameFormat
from dsp.frame.payload import payload
from dsp.frame.pilots import pilots
from testbed.scenario import load_scenario
from testbed.simulation.engines import open_engine
from testbed.simulation.pilots import PilotPlan
from testbed.simulation.runs import simulate_papr


def test_blocks_take_the_pilots_that_tx_sends_in_turn():
    format = FrameFormat(data_blocks=3, oversample=2, pilot_fraction=0.1)
    labels, rows = np.full((5, 256), 99, np.uint8), [1, 2, 0, 1, 2]
    prior = PilotPlan.of(format).insert(labels, first_block=4)
    known = pilots(format).prior.known[rows]
    np.testing.assert_array_equal(prior.known, known)
    np.testing.assert_array_equal(labels, np.where(known, payload(format, 1, 0)[rows], 99))


def test_papr_is_measured_with_the_pilots_and_is_as_without():
    with open_engine(workers=1) as engine:
        bare, piloted = (
            simulate_papr(load_scenario("eva", {"waveform.pilot_fraction": share}), 8000, engine)
            for share in (0, 0.125)
        )
    assert piloted.ccdf != bare.ccdf
    assert piloted.papr_db["1e-1"] == pytest.approx(bare.papr_db["1e-1"], abs=0.1)
