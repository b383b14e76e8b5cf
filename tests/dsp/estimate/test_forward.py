import numpy as np
import pytest

from dsp.estimate.known import known_signal
from dsp.estimate.soft import SoftFrame
from dsp.estimate.tracker.forward import first_decisions
from dsp.estimate.training import SOUGHT, trainer
from dsp.frame.build import build_frame
from dsp.frame.header import Header
from dsp.frame.layout import FrameFormat
from dsp.frame.pilots import pilots
from dsp.frame.synced import SyncedFrame
from dsp.kernels.functions import planes
from dsp.sync.frame import retrained, turned
from tests.dsp.estimate.signals import complex_noise

FORMAT = FrameFormat()


def followed(loud_from_block, shortcuts, may_stop):
    """Whether the pass got through a frame that turns to loud noise, and which blocks it made decisions on."""
    rng, lead = np.random.default_rng(0), trainer(FORMAT.training).lead
    samples = np.pad(build_frame(FORMAT, 1, 0).samples, lead)
    samples += 0.1 * complex_noise(rng, len(samples))
    loud = samples[lead + FORMAT.training.length + loud_from_block * FORMAT.block_span :]
    loud += 2 * complex_noise(rng, len(loud))
    frame = SyncedFrame(Header(0, 0), FORMAT, lead, planes(samples))
    track, shift = retrained(frame, None, SOUGHT)
    frame = turned(frame, shift)
    soft = SoftFrame.before_detection(known_signal(frame.header, FORMAT, lead), frame.signal, frame.block_starts())
    got_through = first_decisions(frame, track, None, soft, pilots(FORMAT).prior, shortcuts, may_stop=may_stop)
    return got_through, np.flatnonzero(soft.sent[0, soft.starts + 1]).tolist()


def test_a_well_predicted_channel_is_followed_on_one_block_in_nine_and_the_last():
    got_through, blocks = followed(FORMAT.data_blocks, shortcuts=True, may_stop=True)
    assert got_through and blocks[-1] == 31 and max(np.diff(blocks)) == 9 and len(blocks) <= 7


@pytest.mark.parametrize("may_stop", [False, True])
def test_a_track_that_runs_away_stops_only_if_it_may(may_stop):
    got_through, blocks = followed(4, shortcuts=False, may_stop=may_stop)
    assert got_through != may_stop and blocks[:5] == [0, 1, 2, 3, 4]
    assert (len(blocks) < FORMAT.data_blocks) == may_stop
