"""The arrays of a dump. docs/recordings.md says what each one holds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dsp.arrays import ComplexArray
from dsp.waveforms import Waveform
from testbed.recording.dump.spool import TEXT
from testbed.recording.frames import Frame

LONGEST_TRANSFORM = 1024
"""The greatest K whose transform is stored. Its dense matrix takes 8 MB."""
UNKNOWN_LABEL = -1


class Column(NamedTuple):
    """An array with one row for each item of some kind. A row has `axes` axes."""

    dtype: DTypeLike
    axes: int
    value: Callable[[Any], Any]


def _sent_symbols(frame: Frame) -> ComplexArray:
    symbols = frame.sent_symbols
    return np.full(frame.blocks.shape, np.nan, np.complex64) if symbols is None else symbols


def _sent_blocks(frame: Frame) -> ComplexArray:
    return _sent_symbols(frame) if frame.sent is None else frame.waveform.modulate(_sent_symbols(frame))


def _transform(waveform: Waveform) -> ComplexArray:
    if waveform.block_length > LONGEST_TRANSFORM:
        return np.zeros((0, 0), np.complex64)
    return waveform.modulate(np.eye(waveform.block_length, dtype=np.complex64)).T


OF_FRAMES = {
    "number": Column(np.uint32, 0, lambda frame: frame.number),
    "config": Column(np.int32, 0, lambda frame: frame.config),
    "time_s": Column(np.float64, 0, lambda frame: frame.time_s),
    "snr_db": Column(np.float64, 0, lambda frame: frame.snr_db),
    "data_blocks": Column(np.int32, 0, lambda frame: frame.blocks.shape[0]),
    "block_length": Column(np.int32, 0, lambda frame: frame.blocks.shape[1]),
    "taps": Column(np.int32, 0, lambda frame: len(frame.channel.delays)),
    "blocks": Column(np.complex64, 2, lambda frame: frame.blocks),
    "delays": Column(np.int32, 1, lambda frame: frame.channel.delays),
    "gains": Column(np.complex64, 3, lambda frame: frame.channel.gains),
    "noise_variance": Column(np.float32, 1, lambda frame: frame.channel.noise_variance),
    "symbols": Column(np.complex64, 2, lambda frame: frame.symbols),
    "variances": Column(np.float32, 2, lambda frame: frame.variances),
    "labels": Column(np.int16, 2, lambda frame: frame.labels),
    "prior_mean": Column(np.complex64, 2, lambda frame: frame.prior.mean),
    "prior_variance": Column(np.float32, 2, lambda frame: frame.prior.variance),
    "sent_known": Column(np.bool_, 0, lambda frame: frame.sent is not None),
    "sent": Column(
        np.int16, 2, lambda frame: np.full(frame.blocks.shape, UNKNOWN_LABEL) if frame.sent is None else frame.sent
    ),
    "sent_symbols": Column(np.complex64, 2, _sent_symbols),
    "sent_blocks": Column(np.complex64, 2, _sent_blocks),
}
OF_WAVEFORMS = {
    "waveform": Column(TEXT, 1, lambda waveform: waveform.kind),
    "modulation": Column(TEXT, 1, lambda waveform: waveform.modulation),
    "m": Column(np.int32, 0, lambda waveform: waveform.m),
    "n": Column(np.int32, 0, lambda waveform: waveform.n),
    "cp": Column(np.int32, 0, lambda waveform: waveform.cp),
    "points": Column(np.complex64, 1, lambda waveform: waveform.constellation.points),
    "transform": Column(np.complex64, 2, _transform),
}
WAVEFORM_INDEX = {"waveform_index": Column(np.int32, 0, lambda index: index)}
OF_LOST_ROWS = {
    "lost_number": Column(np.uint32, 0, lambda row: row.frame),
    "lost_config": Column(np.int32, 0, lambda row: row.config),
    "lost_status": Column(TEXT, 1, lambda row: row.status),
}
OF_RECORDING = {
    "scenario": Column(TEXT, 1, lambda texts: texts["scenario"]),
    "summary": Column(TEXT, 1, lambda texts: texts["summary"]),
}
COLUMNS = OF_FRAMES | WAVEFORM_INDEX | OF_WAVEFORMS | OF_LOST_ROWS | OF_RECORDING
