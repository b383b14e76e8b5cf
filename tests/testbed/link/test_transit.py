"""What the controller allows for real radios: time in their queues, and turns at a chip that two hosts share."""

from types import SimpleNamespace

import pytest

from testbed.link.control import transit, workers
from testbed.link.wire import orders, reports
from testbed.scenario import load_scenario

RADIO = {"radio.frequency_hz": 915e6, "radio.tx.gain_db": 0}
PLUTO = RADIO | {"radio.device": "pluto:ip:127.0.0.1:1"}


def test_the_allowance_covers_a_hackrf_at_its_lowest_rate_and_is_nothing_behind_the_emulator():
    keys = RADIO | {"radio.device": "soapy:driver=hackrf", "waveform.sample_rate_hz": 5e5}
    # The lead, two buffers in the module, four on the USB and one in RX.
    assert transit.Transit(load_scenario("soapy", keys)).seconds >= 0.3 + 7 * 131_072 / 1e6
    assert transit.Transit(load_scenario("loopback")).seconds == 0


def test_the_allowance_follows_the_frames_heard_but_not_an_old_echo(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(transit, "time", clock)
    allowance = transit.Transit(load_scenario("pluto", PLUTO))
    allowance.add_sent(0)
    allowance.add_sent(1)
    clock.monotonic = lambda: 4.0
    allowance.add_received(0)
    assert allowance.seconds == 4
    clock.monotonic = lambda: 100.0
    allowance.add_sent(2)
    allowance.add_received(1)
    assert allowance.seconds == 4


@pytest.mark.parametrize(("keys", "at_first"), [({}, ["rx", "tx"]), ({"radio.tx.node": "127.0.0.1:1"}, ["rx"])])
def test_tx_on_another_host_opens_a_shared_pluto_only_after_rx(monkeypatch, tmp_path, keys, at_first):
    def handle(setup, *_):
        return SimpleNamespace(role=setup.role, receive=lambda: [reports.Ready()] * (setup.role == "rx"))

    monkeypatch.setattr(workers, "LocalHandle", handle)
    monkeypatch.setattr(workers, "RemoteHandle", handle)
    group = workers.Workers(None, tmp_path)
    group.start(orders.Setup("rx", "", load_scenario("pluto", PLUTO | keys)), tmp_path)
    assert list(group.by_role) == at_first
    list(group.receive())
    assert (list(group.by_role), group.ready) == (["rx", "tx"], False)
