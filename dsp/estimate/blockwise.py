"""A built-in detector on a frame's own samples and channel estimate, one block at a time.

It gives what `FrameChannel.blocks`, `detect`, `decide` and `regenerate_blocks` do in turn. Those make every block's
taps before they use any, which is ten times the frame's size and does not stay in the processor's cache.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray, Labels
from dsp.detect import ep, mmse, mp
from dsp.detect.advice import check_detector
from dsp.detect.alphabet import nearest_labels, posterior_moments, read_prior, write_evidence
from dsp.detect.channel import tap_capacity
from dsp.detect.evidence import Evidence
from dsp.detect.parameters import DetectorParameters
from dsp.detect.taps import Taps, taps
from dsp.estimate.model import FrameChannel, assign_taps, fill_block
from dsp.estimate.soft import Regenerator, SoftFrame, put_block, regenerate, regenerator
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import Signal, first
from dsp.kernels.simd import LANES, load, store
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import growing
from dsp.prior import Prior
from dsp.settings import DetectorSettings
from dsp.waveforms import Waveform


class Heard(NamedTuple):
    """The blocks of `soft` begin `origin` after their places in `signal`, and each has its `noise`."""

    signal: Signal
    soft: SoftFrame
    channel: FrameChannel
    origin: int
    noise: FloatArray


_Prior = tuple[ComplexArray, FloatArray]
_Found = tuple[ComplexArray, FloatArray, IntArray, Labels]


class _Workspace(Struct):
    regenerator: Regenerator
    parameters: DetectorParameters
    taps: Taps
    tap_of: IntArray  # by component


@routine
def _read_block(work: _Workspace, heard: Heard, prior: _Prior, block: int) -> None:
    own, start = work.regenerator, heard.soft.starts[block] + heard.origin
    for t in range(0, own.beliefs.length, LANES):
        store(own.received, t, first(load(heard.signal, start + t), own.beliefs.length - t))
    read_prior(own.beliefs, prior[0][block], prior[1][block])
    fill_block(heard.channel, work.tap_of, start, work.taps)


@routine
def _learn(work: _Workspace, heard: Heard, block: int) -> None:
    heard.soft.divergence[block], heard.soft.uncertainty[block] = regenerate(work.regenerator, work.taps)
    put_block(work.regenerator, heard.soft, block, heard.soft.starts[block] + heard.origin)


@routine
def _write_block(own: Regenerator, out: _Found, block: int) -> None:
    write_evidence(own.beliefs, out[0][block], out[1][block])
    nearest_labels(own.alphabet, own.beliefs, out[3][block])


@fixed_kernel
def _with_ep(
    work: _Workspace, detector: ep.Workspace, heard: Heard, prior: _Prior, blocks: IntArray, learning: bool, out: _Found
) -> None:
    own = work.regenerator
    assign_taps(heard.channel, heard.origin, work.tap_of, work.taps)
    for block in blocks:
        _read_block(work, heard, prior, block)
        out[2][block] = ep.detect_block(
            detector, work.taps, own.received, heard.noise[block], work.parameters, own.beliefs
        )
        if learning:
            if work.parameters.is_linear:
                posterior_moments(own.alphabet, own.beliefs)
            _learn(work, heard, block)
        _write_block(own, out, block)


@fixed_kernel
def _with_mp(
    work: _Workspace, detector: mp.Workspace, heard: Heard, prior: _Prior, blocks: IntArray, learning: bool, out: _Found
) -> None:
    own = work.regenerator
    assign_taps(heard.channel, heard.origin, work.tap_of, work.taps)
    for block in blocks:
        _read_block(work, heard, prior, block)
        out[2][block] = mp.detect_block(
            detector, work.taps, own.received, heard.noise[block], work.parameters, own.beliefs
        )
        if learning:
            posterior_moments(own.alphabet, own.beliefs)
            _learn(work, heard, block)
        _write_block(own, out, block)


DETECTORS: dict[str, tuple[Callable[..., Any], ...]] = {
    "ep": (_with_ep, ep.workspace, ep.parameters),
    "mmse": (_with_ep, ep.workspace, mmse.parameters),
    "mp": (_with_mp, mp.workspace, mp.parameters),
}
"""Each one's kernel, and the functions that give its workspace and its parameters."""


@growing
def _workspace(waveform: Waveform, settings: DetectorSettings, capacity: int) -> _Workspace:
    check_detector(waveform, settings)
    own = taps(waveform.block_length, capacity), np.zeros(capacity, np.int64)
    return _Workspace(regenerator(waveform), DETECTORS[settings.kind][2](settings), *own)


def detect_blocks(
    heard: Heard,
    waveform: Waveform,
    prior: Prior,
    settings: DetectorSettings,
    blocks: IntArray,
    learning: bool,
    out: tuple[Evidence, Labels],
) -> None:
    """Fill in these `blocks` of `out`, and with `learning` those of `heard.soft` too."""
    (evidence, labels), capacity = out, tap_capacity(len(heard.channel.delays))
    kernel, workspace, _ = DETECTORS[settings.kind]
    work, detector = _workspace(waveform, settings, capacity), workspace(waveform, capacity)
    found = evidence.symbols, evidence.variances, evidence.iterations, labels
    kernel(work, detector, heard, (prior.mean, prior.variance), blocks, learning, found)
