"""The pilots of format 2: symbols of the data blocks that RX knows.

A block is cut into as many equal runs as it has pilots, and each run has one at a pseudo-random place. Places and
values change from block to block, so no delay or Doppler shift can pass for another, and are the same in every frame.
The values are drawn evenly from the data's own constellation, so the signal's PAPR is what it is without them.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dsp.arrays import IntArray, Labels
from dsp.constellations import Constellation
from dsp.frame.layout import FrameFormat
from dsp.frame.sequences import random_bytes
from dsp.prior import Prior


@dataclass(frozen=True, eq=False)
class Pilots:
    """`places` index the flattened symbols of blocks of this `shape`, and `labels` are what is sent there.
    `data_places` are the rest."""

    places: IntArray
    labels: Labels
    shape: tuple[int, int]
    constellation: Constellation

    @cached_property
    def prior(self) -> Prior:
        prior = Prior.none(*self.shape)
        prior.mean.put(self.places, self.constellation.map(self.labels))
        prior.variance.put(self.places, 0)
        return prior

    @cached_property
    def data_places(self) -> IntArray:
        return np.flatnonzero(self.prior.variance)

    def within(self, window: range) -> "Pilots":
        """Those of some blocks, as if there were no others."""
        blocks, length = self.shape
        if len(window) == blocks:
            return self
        own = slice(window.start * len(self.places) // blocks, window.stop * len(self.places) // blocks)
        return Pilots(
            self.places[own] - window.start * length, self.labels[own], (len(window), length), self.constellation
        )


@lru_cache(maxsize=8)
def pilots(format: FrameFormat) -> Pilots:
    """The pilots of every frame of this format. The arrays are shared, so do not write to them."""
    blocks, length, count = format.data_blocks, format.waveform.block_length, format.pilots
    draws = random_bytes(f"pilots {length} {count}", 4 * blocks * count).view("<u4").reshape(blocks, count)
    edges = np.arange(count + 1) * length // max(count, 1)
    places = (length * np.arange(blocks)[:, None] + edges[:-1] + (draws >> 8) % np.diff(edges)).ravel()
    constellation = format.waveform.constellation
    labels = (draws % len(constellation.points)).astype(np.uint8).ravel()
    return Pilots(places, labels, (blocks, length), constellation)
