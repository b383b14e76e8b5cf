"""What RX knows of a frame's samples before it detects any data."""

from functools import lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.estimate.soft import SoftFrame
from dsp.frame.header import Header, header_flips, spreading
from dsp.frame.layout import GUARD, FrameFormat
from dsp.frame.pilots import pilots
from dsp.frame.sequences import postamble, training_samples
from dsp.frame.synced import SyncedFrame, extent
from dsp.kernels.compile import brief_kernel
from dsp.kernels.functions import Signal, blank, put, zeros
from dsp.kernels.simd import LANES, load, splat, store
from dsp.kernels.struct import Struct


class _Layout(Struct):
    """What all frames of one format share. `template` ends after the last sample that it knows."""

    template: Signal
    header_values: FloatArray  # with no bit flipped
    header_blocks: IntArray
    cp: int
    postamble_start: int


@lru_cache(maxsize=4)
def _layout(format: FrameFormat, lead: int, version: int, window: range | None) -> _Layout:
    training, waveform, own = format.training, format.waveform, extent(format, lead, window)
    template = zeros(2, own.end if format.pilots else own.begin)
    if own.has_start:
        put(template, lead + GUARD, training_samples(training.pilot))
    if format.pilots:
        known = pilots(format).within(own.blocks).prior.mean
        put(template, own.begin, waveform.add_prefix(waveform.modulate(known)).ravel())
    headers = lead + np.array(training.header_blocks if own.has_start else (), np.int64)
    return _Layout(template, spreading(training.header, version)[1], headers, int(training.cp), int(own.end))


@brief_kernel
def _fill(layout: _Layout, flips: Labels, ending: ComplexArray, out: Signal) -> None:
    length = len(layout.header_values) // 2
    for t in range(0, out.shape[1], LANES):
        store(out, t, load(layout.template, t) if t < layout.template.shape[1] else splat(0j))
    for start in layout.header_blocks:
        for index in range(2 * length):
            is_flipped = flips[index >> 3] >> (~index & 7) & 1
            out[index & 1, start + (index >> 1)] = layout.header_values[index] * (1 - 2 * is_flipped)
        for t in range(start - layout.cp, start):
            out[0, t], out[1, t] = out[0, t + length], out[1, t + length]
    for t in range(0, len(ending), LANES):
        store(out, layout.postamble_start + t, load(ending, t))


def known_signal(header: Header, format: FrameFormat, lead: int, window: range | None = None) -> Signal:
    """The preamble, pilot, header, the data blocks' pilots and the postamble, with `lead` zeros at each end. Or as much
    of that as a `window` holds."""
    own, flips = extent(format, lead, window), header_flips(header, format.training.header)
    signal, ending = blank(own.length), postamble(header.number)
    _fill(_layout(format, lead, header.version, window), flips, ending if own.has_postamble else ending[:0], signal)
    return signal


def before_detection(frame: SyncedFrame) -> SoftFrame:
    known = known_signal(frame.header, frame.format, frame.lead, frame.window)
    return SoftFrame.before_detection(known, frame.signal, frame.block_starts())
