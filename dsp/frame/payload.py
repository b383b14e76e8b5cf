"""What each frame carries. On the receiving side only `dsp.receive.scoring` knows the seeded bits."""

import numpy as np

from dsp.arrays import Labels
from dsp.coding.frame_code import FrameCode, frame_code
from dsp.frame.layout import FrameFormat
from dsp.frame.pilots import pilots
from dsp.frame.sequences import random_bytes


def code_of(format: FrameFormat) -> FrameCode:
    """The code of a format that has codewords."""
    return frame_code(format.coding, format.waveform.constellation, format.data_symbols)


def seeded_messages(format: FrameFormat, seed: int, number: int) -> np.ndarray:
    """The bits (codewords, message_bits) of a coded frame with no user's data."""
    data = random_bytes(f"messages {seed} {number}", -(-format.information_bits // 8))
    return np.unpackbits(data, count=format.information_bits).reshape(format.codewords, format.message_bits)


def encoded(format: FrameFormat, messages: np.ndarray) -> Labels:
    """The labels (data_blocks, K) that carry these messages, with the pilots among them."""
    labels, known = np.empty((format.data_blocks, format.waveform.block_length), np.uint8), pilots(format)
    labels.put(known.places, known.labels)
    data = code_of(format).encode(messages).reshape(format.data_blocks, -1)
    for window in format.windows:
        labels[window.start : window.stop].put(known.within(window).data_places, data[window.start : window.stop])
    return labels


def payload(format: FrameFormat, seed: int, number: int) -> Labels:
    """The labels (data_blocks, K) that frame `number` carries: a function of the seed and the number alone.

    With no code, pilots take the place of some, and leave the others as they would be without them.
    """
    if format.has_payload:
        raise ValueError("this frame carries a user's data, which does not follow from the seed: give its messages")
    if format.codewords:
        return encoded(format, seeded_messages(format, seed, number))
    waveform = format.waveform
    bits = waveform.constellation.bits_per_symbol
    count, per_byte = format.data_blocks * waveform.block_length, 8 // bits
    size, mask = -(-count // per_byte), np.uint64(((1 << bits) - 1) * 0x0101_0101_0101_0101)
    data = random_bytes(f"payload {seed} {number}", -(-size // 8) * 8).view(np.uint64)  # eight bytes shift at once
    labels = (data >> np.arange(0, per_byte * bits, bits, dtype=np.uint64)[:, None] & mask).view(np.uint8)[:, :size]
    if format.pilots:
        labels.put(pilots(format).places, pilots(format).labels)
    return labels.ravel()[:count].reshape(format.data_blocks, waveform.block_length)
