"""Frames as the payload sees them, with no radio in between."""

import time
from typing import NamedTuple

import numpy as np


class Format(NamedTuple):
    codewords: int
    message_bits: int


class Decoded(NamedTuple):
    messages: np.ndarray
    crc_ok: np.ndarray


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def carry(source, sink, format, frames, is_lost=lambda frame, place: False):
    """Pass frames from source to sink. A lost codeword arrives with every bit wrong. Returns the sink's notices."""
    notices = []
    for frame in range(frames):
        messages = source.messages(format)
        assert messages.shape == format
        lost = np.array([is_lost(frame, place) for place in range(format.codewords)], bool)
        notices += sink.take(Decoded(messages ^ lost[:, None].astype(np.uint8), ~lost))
    return notices


def deliver(sink, packet):
    """Give the sink one packet, made by hand."""
    return sink.take(Decoded(np.unpackbits(np.frombuffer(packet, np.uint8))[None], np.ones(1, bool)))
