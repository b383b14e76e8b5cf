import numpy as np
import pytest

from dsp.channel.blocks import taps, through_taps
from dsp.channel.model import ChannelModel
from dsp.paths import Paths
from tests.dsp.channel.streams import emulate, white

UWA = ChannelModel("uwa", sample_rate_hz=3200, max_doppler_hz=178, angles="full")


@pytest.mark.parametrize("length", [1, 35, 128])
def test_a_lone_block_meets_the_same_channel_as_the_stream(length):
    sent, paths = white(3 * (48 + length)).reshape(3, -1), UWA.draw(np.random.default_rng(0), 3)
    for row, received in enumerate(through_taps(sent, taps(paths, length))):
        at_start = Paths(paths.gain[row], paths.delay[row], paths.doppler[row]).advanced(-48)
        np.testing.assert_allclose(received, emulate(sent[row], at_start)[48:], atol=5e-6)


def test_a_delay_that_reaches_before_the_row_is_refused():
    with pytest.raises(ValueError, match="47 reaches back beyond the 40"):
        through_taps(white(168)[None], taps(UWA.draw(np.random.default_rng(0), 1), 128))
