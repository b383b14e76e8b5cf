"""The payload of each frame. On the receiving side only `dsp.receive.scoring` knows it."""

import numpy as np

from dsp.arrays import Labels
from dsp.frame.layout import FrameFormat
from dsp.frame.pilots import pilots
from dsp.frame.sequences import random_bytes


def payload(format: FrameFormat, seed: int, number: int) -> Labels:
    """The labels (data_blocks, K) that frame `number` carries: a function of the seed and the number alone.

    Pilots take the place of some, and leave the others as they would be without them.
    """
    waveform = format.waveform
    bits = waveform.constellation.bits_per_symbol
    count, per_byte = format.data_blocks * waveform.block_length, 8 // bits
    data = random_bytes(f"payload {seed} {number}", -(-count // per_byte))
    labels = data >> np.arange(0, per_byte * bits, bits, dtype=np.uint8)[:, None] & np.uint8((1 << bits) - 1)
    if format.pilots:
        labels.put(pilots(format).places, pilots(format).labels)
    return labels.ravel()[:count].reshape(format.data_blocks, waveform.block_length)
