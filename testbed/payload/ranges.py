"""Which bytes of a file have arrived."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

MOST_RANGES = 1 << 18
"""4 MB of edges. With so many gaps open, a packet that would open another is left for a later round."""


class Ranges:
    """A set of integers, kept as the edges of half-open ranges: start, end, start, end and so on, rising."""

    def __init__(self) -> None:
        self._edges = array("q")
        self.count = 0

    @property
    def prefix(self) -> int:
        """The first integer from 0 that is not in the set."""
        return self._edges[1] if self._edges and self._edges[0] == 0 else 0

    def add(self, start: int, end: int) -> list[tuple[int, int]]:
        """Returns the parts of the range that are new to the set."""
        new = list(self.gaps(start, end))
        low, high = bisect_left(self._edges, start), bisect_right(self._edges, end)
        # An odd index lies within a range, whose own edge then stands.
        edges = array("q", [edge for edge, index in ((start, low), (end, high)) if index % 2 == 0])
        if not new or len(self._edges) + len(edges) - (high - low) > 2 * MOST_RANGES:
            return []
        self._edges[low:high] = edges
        self.count += sum(last - first for first, last in new)
        return new

    def gaps(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """The ranges between `start` and `end` that are not in the set."""
        index = bisect_right(self._edges, start)
        while start < end:
            edge = min(self._edges[index], end) if index < len(self._edges) else end
            if index % 2 == 0:
                yield start, edge
            start, index = edge, index + 1

    def truncate(self, end: int) -> None:
        """Remove all from `end` on."""
        index = bisect_left(self._edges, end)
        self._edges[index:] = array("q", [end] if index % 2 else [])
        self.count = sum(self._edges[1::2]) - sum(self._edges[::2])
