import queue
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from testbed import load_scenario
from testbed.link.workers import input_queue
from testbed.link.workers.input_queue import Arrival, InputQueue
from tests.testbed.link.support import PATIENCE_S, wait_until


@pytest.fixture
def fed(monkeypatch):
    """A real-time queue that gathers for as long as it takes, and the function that feeds it."""
    monkeypatch.setattr(input_queue, "_GATHERING_S", PATIENCE_S)
    source = queue.SimpleQueue()
    control = SimpleNamespace(check=lambda: None, in_thread=lambda work: threading.Thread(target=work).start())
    yield InputQueue(control, source.get, load_scenario("loopback"), 1e6, realtime=True), source.put
    source.put(Arrival(np.empty(0, np.complex64), ends=True))


@pytest.mark.parametrize(("counts", "ends"), [([30_000, 30_000, 30_000], False), ([100, 100], True)])
def test_in_real_time_samples_are_gathered_until_there_are_enough_or_no_more(fed, counts, ends):
    held, feed = fed
    arrivals = [Arrival(np.zeros(count, np.complex64)) for count in counts]
    arrivals[-1].ends = ends
    feed(arrivals[0])
    wait_until(lambda: held.backlog)
    threading.Thread(target=lambda: [feed(each) for each in arrivals[1:]]).start()
    assert held.take(several=True) == arrivals
