import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from drivers import RadioError, RadioSettings, open_radio
from tests.drivers.support import joined, noise_like, read_samples

# What pmt.serialize_str gives in GNU Radio 3.10.5 for a symbol, a tuple, a dictionary, a float32 vector and #f.
SYMBOL, TUPLE, DICTIONARY, VECTOR, FALSE = map(
    bytes.fromhex,
    (
        "0200026162",
        "0c000000020b0000000000000001043fe0000000000000",
        "090702000161030000000106",
        "0a080000000201003f8000003f800000",
        "01",
    ),
)


@pytest.fixture
def flowgraph():
    """Makes the socket of a GNU Radio block on a free port, and the settings that name it."""
    context = zmq.Context()
    sockets = []

    def make(kind, options=""):
        sockets.append(socket := context.socket(kind))
        socket.rcvtimeo = socket.sndtimeo = 30_000
        return socket, RadioSettings(f"zmq:tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}{options}")

    yield make
    context.destroy(linger=0)


def test_samples_cut_anywhere_are_put_together_again(flowgraph):
    sink, settings = flowgraph(zmq.PUSH)
    sent = noise_like(5000)
    data = sent.astype("<c8").tobytes()
    with open_radio(rx=settings) as radio:
        for start in range(0, len(data), 1001):
            sink.send(data[start : start + 1001])
        np.testing.assert_array_equal(joined(read_samples(radio, len(sent))), sent)


def test_a_pub_sink_with_a_key_and_tags_is_read_and_its_losses_are_counted(flowgraph):
    sink, settings = flowgraph(zmq.XPUB)
    sent = noise_like(300)
    tags = b"".join(struct.pack("<Q", 7) + SYMBOL + value + FALSE for value in (TUPLE, DICTIONARY, VECTOR))
    with open_radio(rx=settings) as radio:
        sink.recv()  # the subscription
        for offset, count, piece in ((50, 3, sent[:100]), (150, 0, sent[100:200]), (1000, 0, sent[200:])):
            header = struct.pack("<HBQQ", 0x5FF0, 1, offset, count) + (tags if count else b"")
            sink.send_multipart([b"key", header + piece.tobytes()])
        chunks = read_samples(radio, len(sent))
    np.testing.assert_array_equal(joined(chunks), sent)
    assert [(chunk.gap, chunk.dropped, len(chunk.samples)) for chunk in chunks if chunk.gap] == [(750, 750, 100)]
    assert radio.counters.overflows == 1


def test_samples_that_begin_like_a_tag_header_are_still_samples(flowgraph):
    sink, settings = flowgraph(zmq.PUSH)
    data = struct.pack("<HB", 0x5FF0, 1) + bytes(77)
    with open_radio(rx=settings) as radio:
        sink.send(data)
        assert joined(read_samples(radio, 10)).tobytes() == data


def test_tx_sends_bare_samples_and_then_zeros_that_flush_the_flowgraph(flowgraph):
    source, settings = flowgraph(zmq.PULL, ",connect")
    sent = noise_like(10_001)
    with open_radio(tx=settings) as radio:
        radio.write(sent)
        radio.drain()
    data = b""
    while len(data) < sent.nbytes + 80_000:
        data += source.recv()
    heard = np.frombuffer(data, "<c8")
    np.testing.assert_array_equal(heard[: len(sent)], sent)
    assert not heard[len(sent) :].any()


def test_tx_waits_for_a_flowgraph_until_it_is_closed(tmp_path_factory):
    radio = open_radio(tx=RadioSettings(f"zmq:ipc://{tmp_path_factory.mktemp('z')}/iq"))
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(radio.write, noise_like(10))
        with pytest.raises(TimeoutError):
            writing.result(0.3)
        radio.close()
        writing.result(30)


def test_a_port_that_is_taken_is_named(flowgraph):
    _, settings = flowgraph(zmq.PULL)
    with pytest.raises(RadioError, match="Address already in use"):
        open_radio(tx=settings)
