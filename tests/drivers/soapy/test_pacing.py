"""The reckoning of a TX queue, against a model device on a clock that the test moves."""

import pytest

from drivers.soapy.pacing import TxQueue

RATE_HZ, MTU, TICK_S = 2e6, 1 << 17, 0.05


class Transmitter:
    """A device with a queue that never fills, and a writer that keeps to the pace that it is given."""

    def __init__(self, ppm=0.0):
        self.now_s = self.played = 0.0
        self.speed = RATE_HZ * (1 + ppm * 1e-6)
        self.queue = TxQueue(RATE_HZ, MTU, lambda: self.now_s)
        self.ran_dry = False

    def tick(self):
        while not self.queue.wait_s():
            self.queue.add(MTU)
        self.now_s += TICK_S
        self.played += self.speed * TICK_S
        self.ran_dry |= self.played > self.queue.written

    def drain(self):
        """How long the device had already been playing zeros when the end was declared."""
        end = self.queue.written
        while not self.queue.has_sent(end):
            self.tick()
        return (self.played - end) / RATE_HZ


@pytest.mark.parametrize("ppm", [-90, 0, 90])
def test_after_two_hours_on_another_crystal_it_has_neither_run_dry_nor_cuts_the_end(ppm):
    transmitter = Transmitter(ppm)
    while transmitter.now_s < 7200:
        transmitter.tick()
    assert not transmitter.ran_dry
    assert transmitter.drain() >= 4 * MTU / RATE_HZ  # what libhackrf has in flight


def test_a_short_transmission_ends_soon():
    transmitter = Transmitter()
    transmitter.tick()
    assert 4 * MTU / RATE_HZ <= transmitter.drain() < 0.6


def test_pauses_that_stop_the_device_too_do_not_cut_the_end():
    transmitter = Transmitter()
    for _ in range(5):
        transmitter.tick()
        transmitter.now_s += 1.0
    transmitter.tick()
    assert (transmitter.queue.written - transmitter.played) / RATE_HZ > 2
    assert transmitter.drain() >= 0
