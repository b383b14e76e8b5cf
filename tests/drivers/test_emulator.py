import numpy as np

from drivers.emulator import EmulatorRadio
from dsp.channel.impairments import Impairments
from dsp.paths import Paths
from tests.drivers.support import noise_like

ECHO = Paths(np.array([0.5j]), np.array([3.0]), np.zeros(1))


def test_what_is_written_comes_back_through_the_channel_and_then_the_stream_ends():
    sent = noise_like(1000)
    with EmulatorRadio(1, 1e6) as radio:
        radio.set(ECHO, 0.0, Impairments())
        assert not len(radio.read(0).samples)
        radio.write(sent)
        radio.drain()
    np.testing.assert_allclose(radio.read(0).samples[3:], 0.5j * sent[:-3], atol=1e-6)
    assert radio.read(0) is None


def test_clipping_is_counted_only_where_there_is_an_adc():
    for adc_bits, clipped in ((None, 0), (8, 997)):
        radio = EmulatorRadio(1, 1e6)
        radio.set(ECHO, 0.0, Impairments(adc_bits=adc_bits, level_db=40))
        radio.write(np.ones(1000, np.complex64))
        radio.drain()
        assert radio.counters.rx_clipped == clipped
