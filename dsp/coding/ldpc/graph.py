"""The parity-check matrix of a 5G NR code, and which of its bits are sent: TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2.

The matrix is made of Z × Z blocks, each zero or a cyclic shift. A word's columns of Z bits are, in order: the message,
padded with zeros; four core parity columns; and one more parity column for each row after the first four. The first
two columns and the padding are never sent. The rest is sent from its start (redundancy version 0) for as long as the
codeword lasts, and starts again if it runs out.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from dsp.arrays import IntArray
from dsp.coding.ldpc.tables import BASE_GRAPH_1, BASE_GRAPH_2

CORE_ROWS = 4
PUNCTURED_COLUMNS = 2
LARGEST_LIFTING = 384
SHORTEST = 48
"""Shorter codewords of high rate send so little parity that belief propagation cannot find the unsent bits."""
_MESSAGE_COLUMNS = {1: 22, 2: 10}
_LIFTING_SETS = {
    base << power: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= LARGEST_LIFTING
}
"""Table 5.3.2-1: for each lifting size Z, which of a table's eight shifts it takes."""

# Section 7.2.2 takes base graph 2 for short messages, for low rates, and where both are moderate.
_SHORT, _LOW_RATE = 292, 0.25
_MODERATE_DIMENSION, _MODERATE_RATE = 3824, 0.67
_COLUMNS_ABOVE = {640: 10, 560: 9, 192: 8, 0: 6}
"""Section 5.2.2: how many of base graph 2's columns a message of more than so many bits fills."""


@dataclass(frozen=True, eq=False)
class Graph:
    """Row r has the edges from `row_starts[r]` to `row_starts[r + 1]`, and its check z adds up, over those edges, bit
    (z + `shifts[edge]`) mod Z of column `columns[edge]`. Rows whose parity is not sent are left out.

    `sent` has the place in the whole word of each bit that is sent.
    """

    base_graph: int
    lifting: int
    dimension: int
    row_starts: IntArray
    columns: IntArray
    shifts: IntArray
    sent: IntArray

    @property
    def rows(self) -> int:
        return len(self.row_starts) - 1

    @property
    def message_columns(self) -> int:
        return _MESSAGE_COLUMNS[self.base_graph]

    @property
    def word_columns(self) -> int:
        return self.message_columns + self.rows

    @property
    def padding(self) -> slice:
        """Where the zeros after the message are."""
        return slice(self.dimension, self.message_columns * self.lifting)

    def edges(self, row: int) -> IntArray:
        return np.arange(self.row_starts[row], self.row_starts[row + 1])

    def schedule(self) -> list[int]:
        """The rows in the order of decoding. One with fewer unsent and other bits has something to say sooner."""
        punctured = np.add.reduceat(self.columns < PUNCTURED_COLUMNS, self.row_starts[:-1], dtype=int)
        return np.lexsort((np.diff(self.row_starts), punctured)).tolist()

    def checked_bits(self, row: int) -> IntArray:
        """(edges, Z): the places in the whole word of the bits that each check of a row adds up."""
        edges = self.edges(row)
        within = (np.arange(self.lifting) + self.shifts[edges, None]) % self.lifting
        return self.columns[edges, None] * self.lifting + within


@cache
def table(base_graph: int) -> IntArray:
    """A line for each edge: its row, its column and its eight shifts."""
    return np.array([line.split() for line in {1: BASE_GRAPH_1, 2: BASE_GRAPH_2}[base_graph].strip().splitlines()], int)


def largest_dimension(rate: float) -> int:
    """The most bits that one codeword takes at about this rate."""
    margin = 1e-3  # rounding a codeword's dimension can take its rate just across the limit
    return _MESSAGE_COLUMNS[2 if rate <= _LOW_RATE + margin else 1] * LARGEST_LIFTING


def _base_graph(dimension: int, rate: float) -> int:
    is_moderate = dimension <= _MODERATE_DIMENSION and rate <= _MODERATE_RATE
    return 2 if dimension <= _SHORT or rate <= _LOW_RATE or is_moderate else 1


@lru_cache(maxsize=16)
def graph(dimension: int, length: int) -> Graph:
    """The code that makes `length` bits of `dimension` bits."""
    base_graph = _base_graph(dimension, dimension / length)
    message_columns = filled = _MESSAGE_COLUMNS[base_graph]
    if not 0 < dimension <= min(message_columns * LARGEST_LIFTING, length):
        raise ValueError(f"no 5G code makes {length} bits of {dimension}")
    if base_graph == 2:
        filled = next(columns for above, columns in _COLUMNS_ABOVE.items() if dimension > above)
    lifting = min(size for size in _LIFTING_SETS if filled * size >= dimension)
    rows, columns, *shifts = table(base_graph).T
    message = np.arange(PUNCTURED_COLUMNS * lifting, dimension)
    parity = np.arange(message_columns * lifting, (columns.max() + 1) * lifting)
    sent = np.resize(np.concatenate([message, parity]), length)
    row_count = max(sent.max() // lifting + 1 - message_columns, CORE_ROWS)
    kept = (rows < row_count) & ((columns * lifting < dimension) | (columns >= message_columns))
    row_starts = np.searchsorted(rows[kept], np.arange(row_count + 1))
    own_shifts = shifts[_LIFTING_SETS[lifting]][kept] % lifting
    return Graph(base_graph, lifting, dimension, row_starts, columns[kept], own_shifts, sent)
