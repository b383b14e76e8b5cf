"""IQ between TX, air and RX: a `Piece`, then its samples as little-endian complex64."""

import numpy as np
import zmq
from msgspec import Struct

from dsp.arrays import ComplexArray
from testbed.link.wire.codec import Decoder, WireError, encode

MAX_PIECE_SAMPLES = 1 << 16
_SAMPLE = np.dtype("<c8")


class Piece(Struct, frozen=True, tag=True):
    """`index` is the first sample's place in the stream, so a gap shows as a jump.

    `frame` and `config` say which frame TX was sending, and `starts` that this is its first piece. The emulator needs
    them to change paths, and the controller to know when a frame is missed; the receiver itself is never told.
    `unseen` is set after a gap that the radio could not measure, to an estimate of it. `ends` closes the stream.
    `rate_hz` is the sample rate of a radio that air holds.
    """

    index: int
    frame: int | None = None
    config: int = 0
    starts: bool = False
    unseen: int | None = None
    ends: bool = False
    rate_hz: float | None = None


_decode: Decoder[Piece] = Decoder(Piece)


def send_piece(endpoint: zmq.Socket, piece: Piece, samples: ComplexArray) -> bool:
    """False if the socket's queue stayed full for its whole send time-out."""
    try:
        endpoint.send(encode(piece), zmq.SNDMORE)
    except zmq.Again:
        return False
    endpoint.send(np.ascontiguousarray(samples, _SAMPLE).data)
    return True


def unpack_piece(parts: list[bytes]) -> tuple[Piece, ComplexArray]:
    piece = _decode(parts[0])
    if len(parts) != 2 or len(parts[1]) % _SAMPLE.itemsize or len(parts[1]) > MAX_PIECE_SAMPLES * _SAMPLE.itemsize:
        raise WireError(f"IQ that is not one part of up to {MAX_PIECE_SAMPLES} whole samples")
    return piece, np.frombuffer(parts[1], _SAMPLE).astype(np.complex64)  # a copy, since kernels want it writable
