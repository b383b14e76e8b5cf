"""The working memory of the kernels, made when first needed and kept for each thread."""

import threading
from functools import lru_cache

from dsp.frame.layout import Training
from dsp.receive.blocks import BlockWork, block_work
from dsp.receive.sampler import sampler
from dsp.receive.track import Track, track
from dsp.receive.training import trainer
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform


def _header_work(training: Training) -> BlockWork:
    """The header is always detected the same way, so the frames found do not depend on the detector under test."""
    return block_work(Waveform("sc", 1, training.header, training.cp), DetectorSettings("ep", iterations=4))


class Workspace(threading.local):
    def __init__(self, spare_tracks: list[Track]) -> None:
        self.sampler = lru_cache(2)(sampler)
        self.trainer = lru_cache(8)(trainer)
        self.header = lru_cache(8)(_header_work)
        self.blocks = lru_cache(2)(block_work)
        self.spare_tracks = spare_tracks

    def track(self) -> Track:
        """Memory for one frame's estimated channel. Add it to `spare_tracks`, from any thread, when it is done."""
        try:
            return self.spare_tracks.pop()
        except IndexError:
            return track()
