"""Calls that make the receiver's kernels compile, or load from the cache, so that no live frame waits for that."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from dsp.coding.frame_decoder import FrameDecoder
from dsp.coding.settings import Coding
from dsp.detect import fixed
from dsp.detect.channel import Channel
from dsp.detect.detector import detect_symbols
from dsp.detect.evidence import Evidence
from dsp.estimate.blockwise import Heard, detect_blocks
from dsp.estimate.known import known_signal
from dsp.estimate.lines import fit_paths
from dsp.estimate.model import FrameChannel, Grid, prefix_origin
from dsp.estimate.noise import block_noise
from dsp.estimate.search import suspect_delays
from dsp.estimate.soft import SoftFrame, regenerate_blocks
from dsp.estimate.sweep import sweep
from dsp.estimate.tracker.track import track
from dsp.estimate.training import SOUGHT, most_paths, train, trainer
from dsp.frame.build import build_frame
from dsp.frame.header import Header
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import code_of
from dsp.kernels.cache import mark_cached
from dsp.kernels.functions import join_planes, zeros
from dsp.paths import Paths
from dsp.prior import Prior
from dsp.receive.kernel_sets import KERNEL_SETS, PARTS
from dsp.receive.receiver import Receiver
from dsp.receive.results import ReceivedFrame
from dsp.receive.scoring import score
from dsp.settings import DetectorSettings, ReceiverSettings
from dsp.sync.buffer import SampleBuffer
from dsp.sync.level import find_steps
from dsp.sync.sampler import SyncState, at_symbol_rate, calibrate, sampler
from dsp.sync.timing import locate
from dsp.sync.viterbi import read_header

_FORMAT = FrameFormat(data_blocks=1, oversample=2)
_WAVEFORM, _LENGTH = _FORMAT.waveform, _FORMAT.waveform.block_length
_DIRECT = Paths(np.ones(1, complex), np.zeros(1), np.zeros(1))
_FIRST, _START = np.zeros(1, np.int64), np.array([128])


def _silence() -> tuple[SoftFrame, FrameChannel]:
    soft = SoftFrame.before_detection(zeros(2, 2048), zeros(2, 2048), _START)
    return soft, FrameChannel.silent(Grid(64, 64, 16), _FIRST, np.zeros(1))


def _detector(kind: str) -> None:
    (soft, channel), out = _silence(), (Evidence.empty(1, _LENGTH), np.empty((1, _LENGTH), np.uint8))
    heard = Heard(soft.received, soft, channel, 0, np.ones(1))
    detect_blocks(heard, _WAVEFORM, Prior.none(1, _LENGTH), DetectorSettings(kind), _FIRST, True, out)


def _decoder(coding: Coding) -> None:
    code = code_of(replace(_FORMAT, coding=coding, has_payload=True))
    decoder = FrameDecoder(code)
    decoder.step(np.ones(code.symbols, np.complex64), np.ones(code.symbols, np.float32))
    if coding.is_coded:
        decoder.extrinsic()


def _bookkeeping() -> None:
    (soft, channel), samples = _silence(), np.zeros(_LENGTH, np.complex64)
    SampleBuffer(0).append(samples)
    calibrate(samples, 1, False)
    read_header(samples)
    known_signal(Header(0, 0), _FORMAT, _LENGTH)
    find_steps(soft.received, 0, 2048)
    block_noise(channel.residual(soft.sent, soft.received), np.array([[0], [_LENGTH]]), soft.divergence, 0.0)
    join_planes(soft.received, _START, _LENGTH)
    prefix_origin(_FIRST, channel.powers(), 1)
    _decoder(Coding())


def _pilot() -> None:
    raw, work, sync = build_frame(_FORMAT, 0, 0).samples, trainer(_FORMAT.training), SyncState(0.0, 2.0, 0.0)
    locate(raw, sync, sampler(2), work)
    train(at_symbol_rate(raw, sync, 2, work.known, work.lead), work, track(most_paths(_FORMAT.training)), SOUGHT)


def _smoother() -> None:
    soft, channel = _silence()
    sweep(channel, soft.sent + 1, soft.received, 1.0)
    fit_paths(channel, 0.1, 0)
    suspect_delays(soft.sent, soft.sent, channel.grid.start, 1024, range(8))
    channel.blocks(_START, 0, _LENGTH, np.ones(1))


def _whole_frames() -> None:
    for format, injected in ((_FORMAT, False), (replace(_FORMAT, pilot_fraction=0.125), True)):
        settings = ReceiverSettings(DetectorSettings("ep", shortcuts=False), injected)
        receiver = Receiver(format, settings, true_paths=lambda number, config: _DIRECT)
        for frame in receiver.push(build_frame(format, 0, 0).samples) + receiver.flush():
            if isinstance(frame, ReceivedFrame):
                score(frame, 0)


def _general() -> None:
    for kind in ("ep", "mp"):
        detect_symbols(_WAVEFORM, np.zeros(_LENGTH, complex), _DIRECT, 1.0, DetectorSettings(kind))
    in_block = Paths(_DIRECT.gain[None], _DIRECT.delay[None], _DIRECT.doppler[None])
    prior, channel = Prior.none(1, _LENGTH), Channel.of_paths(in_block, _LENGTH, np.ones(1))
    evidence = Evidence(prior.mean, prior.variance, _FIRST)
    regenerate_blocks(_silence()[0], _FIRST, 0, prior.mean, channel, _WAVEFORM, prior, evidence)
    fixed.warm_up()


WORK: dict[str, Callable[[], None]] = {
    "ep": lambda: _detector("ep"),
    "bookkeeping": _bookkeeping,
    "pilot": _pilot,
    "mp": lambda: _detector("mp"),
    "ldpc": lambda: _decoder(Coding("ldpc")),
    "smoother": _smoother,
    "tracker": _whole_frames,
    "general": _general,
}
"""For each of `PARTS`."""


def warm_up(kernel_sets: Collection[str] = KERNEL_SETS) -> None:
    for part, (own, _) in PARTS.items():
        if own in kernel_sets:
            WORK[part]()
    mark_cached(kernel_sets)
