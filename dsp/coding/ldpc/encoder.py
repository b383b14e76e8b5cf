"""The encoder. The parity follows from sums of shifted columns, with no matrix to invert."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.coding.ldpc.graph import CORE_ROWS, Graph


@lru_cache(maxsize=16)
def _first_parity_shift(code: Graph) -> int:
    """The sum of the core rows has one parity block left, since the others cancel in pairs. This is its shift."""
    core = slice(code.row_starts[CORE_ROWS])
    return int(np.bitwise_xor.reduce(code.shifts[core][code.columns[core] == code.message_columns]))


def whole_words(bits: np.ndarray, code: Graph) -> np.ndarray:
    """Messages (words, dimension) to words that meet every check, with their padding and the bits that are not sent."""
    count, lifting, first_parity = len(bits), code.lifting, code.message_columns
    message = np.zeros((count, first_parity * lifting), np.uint8)
    message[:, : code.dimension] = bits
    # Each column is held twice over, so that its cyclic shifts are plain windows.
    columns = np.zeros((code.word_columns, count, 2, lifting), np.uint8)
    columns[:first_parity] = message.reshape(count, first_parity, 1, lifting).swapaxes(0, 1)
    shifted = sliding_window_view(columns.reshape(code.word_columns, count, -1), lifting, axis=-1)

    def checks(first_row: int, end_row: int) -> np.ndarray:
        """(words, Z): the sum of these rows' checks, with the parity that is not yet found taken as zero."""
        edges = slice(code.row_starts[first_row], code.row_starts[end_row])
        return np.bitwise_xor.reduce(shifted[code.columns[edges], :, code.shifts[edges]], axis=0)

    columns[first_parity] = np.roll(checks(0, CORE_ROWS), _first_parity_shift(code), axis=-1)[:, None]
    for row in range(code.rows):
        if row != CORE_ROWS - 1:  # every other row ends in one new parity column, with no shift
            columns[code.columns[code.row_starts[row + 1] - 1]] = checks(row, row + 1)[:, None]
    return columns[:, :, 0].swapaxes(0, 1).reshape(count, -1)
