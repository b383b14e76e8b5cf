"""A frame's pilots, for blocks that are simulated alone."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Labels
from dsp.frame.layout import FrameFormat
from dsp.frame.pilots import pilots
from dsp.prior import Prior


@dataclass(frozen=True)
class PilotPlan:
    """Simulated blocks take the pilots of the frame's blocks in turn, so they are those that TX sends."""

    format: FrameFormat

    @classmethod
    def of(cls, format: FrameFormat) -> "PilotPlan | None":
        """None for a format with no pilots."""
        return (
            cls(FrameFormat(format.waveform, format.data_blocks).with_pilots(format.pilots)) if format.pilots else None
        )

    def insert(self, labels: Labels, first_block: int) -> Prior:
        """Write the pilots into `labels` (blocks, K), whose first row is block `first_block`, and return them."""
        frame, count = pilots(self.format), self.format.data_blocks
        rows = (first_block + np.arange(len(labels))) % count
        prior = frame.prior[rows]
        labels[prior.known] = frame.labels.reshape(count, -1)[rows].ravel()
        return prior
