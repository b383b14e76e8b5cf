import random
import socket
from collections import deque

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.payload import describe, open_sink, open_source, packets, udp
from testbed.payload.datagrams import Reassembler, Segmenter
from testbed.payload.opening import listening_address, udp_address
from tests.testbed.payload.support import Format, carry, wait_until

FORMAT = Format(4, 4003)
LARGEST_OVER_IPV4 = 65_507


@pytest.fixture
def peer():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(60)
        yield peer


@pytest.fixture
def port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def segmenter_of(datagrams):
    queue = deque(datagrams)
    return Segmenter(lambda: queue.popleft() if queue else None)


def parsed(segmenter, size):
    return packets.parse(segmenter.packet(size).ljust(size, b"\0"))


def test_datagrams_keep_their_bounds_and_idle_frames_deliver_nothing(peer, port):
    sent = [random.Random(size).randbytes(size) for size in (1, 0, 126, 127, 496, LARGEST_OVER_IPV4, 0, 2)] + [bytes(9)]
    with open_source(f"udp:{port}") as source, open_sink(f"udp:127.0.0.1:{peer.getsockname()[1]}") as sink:
        carry(source, sink, FORMAT, 3)
        for datagram in sent:
            peer.sendto(datagram, ("127.0.0.1", port))
        wait_until(lambda: source.report()["datagrams_waiting"] == len(sent))
        carry(source, sink, FORMAT, 40)
    assert [peer.recv(1 << 16) for _ in sent] == sent
    assert (sink.report()["datagrams_delivered"], source.report()["datagrams_sent"]) == (len(sent), len(sent))
    assert [notice.level for notice in describe(source.report()) + describe(sink.report())] == ["info", "info"]


@settings(max_examples=300, deadline=None)
@given(st.lists(st.integers(0, 300), max_size=20), st.randoms(use_true_random=True), st.sampled_from([0, 0.05, 0.5]))
def test_each_datagram_is_delivered_intact_or_counted_as_lost(sizes, choose, loss):
    sent = [choose.randbytes(size) for size in sizes]
    segmenter, reassembler, delivered, intact = segmenter_of(sent), Reassembler(), [], set(range(len(sent)))
    reassembler.push(parsed(segmenter_of([]), 7))
    while segmenter.sent < len(sent):
        first, packet = segmenter.sent, parsed(segmenter, choose.choice([7, 8, 40, 500]))
        if choose.random() < loss:
            intact -= set(range(first, segmenter.sent + segmenter._has_begun))
        else:
            delivered += reassembler.push(packet)
    reassembler.push(parsed(segmenter, 7))
    assert delivered == [sent[index] for index in sorted(intact)]
    assert reassembler.lost == len(sent) - len(intact)


def test_small_datagrams_share_a_packet():
    assert Reassembler().push(parsed(segmenter_of([b"0123456789"] * 50), 4 + 9 * 11)) == [b"0123456789"] * 9


def test_numbers_that_wrap_or_start_again_are_no_loss():
    reassembler, delivered = Reassembler(), []
    for first in (packets.LABELS - 2, 0):
        segmenter = segmenter_of([b"x" * 10] * 5)
        segmenter.sent = first
        delivered += [each for _ in range(20) for each in reassembler.push(parsed(segmenter, 12))]
    assert (delivered, reassembler.lost) == ([b"x" * 10] * 10, 0)


def test_a_datagram_that_is_unfinished_at_the_end_is_lost():
    reassembler = Reassembler()
    reassembler.push(parsed(segmenter_of([bytes(100)]), 50))
    reassembler.drop_unfinished()
    assert reassembler.lost == 1


def test_an_overflow_is_counted(peer, port, monkeypatch):
    monkeypatch.setattr(udp, "QUEUE_BYTES", 50_000)
    with open_source(f"udp:{port}") as source:
        for _ in range(500):
            peer.sendto(bytes(1000), ("127.0.0.1", port))
        wait_until(lambda: sum(source.report()[f"datagrams_{each}"] for each in ("waiting", "overflowed")) == 500)
    assert 0 < source.report()["datagrams_waiting"] <= 50
    assert "dropped at TX" in describe(source.report())[1].message


def test_a_port_in_use_and_a_small_message_are_named(peer, port):
    with pytest.raises(InputError, match="cannot listen on UDP port"):
        open_source(f"udp:{peer.getsockname()[1]}")
    with open_source(f"udp:{port}") as source, pytest.raises(InputError, match="needs 56"):
        source.messages(Format(1, 55))


@pytest.mark.parametrize("spec", ["udp:5000", "UDP:5000 ", "udp::5000", "udp://localhost:5000", "udp:127.0.0.1:5000"])
def test_the_usual_spellings_mean_loopback(spec):
    assert listening_address(spec) == udp_address(spec, "--receive") == ("127.0.0.1", 5000)


@pytest.mark.parametrize("spec", ["udp:", "udp:0", "udp:65536", "udp:-1", "udp:localhost", "udp:5000:localhost"])
def test_a_bad_port_is_named(spec):
    with pytest.raises(InputError, match="port from 1 to 65535"):
        udp_address(spec, "--receive")


def test_only_loopback_is_parsed_as_an_address_to_listen_on():
    assert listening_address("udp:[::1]:5000") == ("::1", 5000)
    with pytest.raises(InputError, match="loopback only"):
        listening_address("udp:elsewhere.invalid:5000")
