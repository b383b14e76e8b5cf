"""What decoding a frame gives."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Decoded:
    """A frame's `messages`, as bits (codewords, message_bits), and for each whether its CRC held.

    `passes` is how many times the frame was detected and decoded. A message whose CRC failed is the decoder's guess.
    """

    messages: np.ndarray
    crc_ok: np.ndarray
    passes: int
