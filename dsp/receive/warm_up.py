"""Calls that make the receiver's kernels compile, or load from the cache, so that no live frame waits for that."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsp.coding.frame_decoder import FrameDecoder
from dsp.coding.settings import Coding
from dsp.detect import fixed
from dsp.detect.channel import Channel
from dsp.detect.detector import detect_symbols
from dsp.detect.evidence import Evidence
from dsp.estimate import leakage
from dsp.estimate.lines import fit_paths
from dsp.estimate.model import FrameChannel, Grid, prefix_origin
from dsp.estimate.search import suspect_delays
from dsp.estimate.soft import SoftFrame, regenerate_blocks
from dsp.estimate.sweep import sweep
from dsp.estimate.tracker.forward import predicted_header
from dsp.estimate.tracker.track import track
from dsp.estimate.training import SOUGHT, most_paths, train, trainer
from dsp.frame.build import build_frame
from dsp.frame.layout import FrameFormat
from dsp.frame.payload import code_of
from dsp.kernels.cache import mark_cached
from dsp.kernels.functions import zeros
from dsp.paths import Paths
from dsp.prior import Prior
from dsp.receive.receiver import Receiver
from dsp.receive.results import ReceivedFrame
from dsp.receive.scoring import score
from dsp.settings import DetectorSettings, ReceiverSettings
from dsp.sync.level import find_steps
from dsp.sync.sampler import SyncState, at_symbol_rate, sampler
from dsp.sync.timing import locate

_FORMAT = FrameFormat(data_blocks=1, oversample=2, pilot_fraction=0.125)
_DIRECT = Paths(np.ones(1, complex), np.zeros(1), np.zeros(1))


def _detect(kind: str) -> None:
    detect_symbols(
        _FORMAT.waveform, np.zeros(_FORMAT.waveform.block_length, complex), _DIRECT, 1.0, DetectorSettings(kind)
    )


def _tracker_and_ep() -> None:
    training = _FORMAT.training
    no_paths, lead = track(most_paths(training)), trainer(training).lead
    no_paths.status["clusters"], no_paths.status["unit"], no_paths.status["noise"] = 0, 1, 1
    predicted_header(zeros(2, training.length + 2 * lead), lead, training, no_paths)
    _detect("ep")


def _pilot() -> None:
    raw, work, sync = build_frame(_FORMAT, 0, 0).samples, trainer(_FORMAT.training), SyncState(0.0, 2.0, 0.0)
    locate(raw, sync, sampler(2), work)
    train(at_symbol_rate(raw, sync, 2, work.known, work.lead), work, track(most_paths(_FORMAT.training)), SOUGHT)


def _smoother() -> None:
    grid, signal = Grid(64, 64, 16), zeros(2, 2048) + 1
    channel = FrameChannel.silent(grid, np.zeros(1, np.int64), np.zeros(1))
    sweep(channel, signal, signal.copy(), 1.0)
    fit_paths(channel, 0.1, 0)
    suspect_delays(signal, signal, grid.start, 1024, range(8))
    find_steps(signal, 0, 2048)
    leakage.warm_up()


def _soft_symbols() -> None:
    waveform, first = _FORMAT.waveform, np.zeros(1, np.int64)
    in_block = Paths(_DIRECT.gain[None], _DIRECT.delay[None], _DIRECT.doppler[None])
    prior, channel = Prior.none(1, waveform.block_length), Channel.of_paths(in_block, waveform.block_length, np.ones(1))
    soft = SoftFrame.before_detection(zeros(2, 1024), zeros(2, 1024), first + waveform.cp)
    regenerate_blocks(soft, first, 0, prior.mean, channel, waveform, prior, Evidence(prior.mean, prior.variance, first))


def _decoder() -> None:
    code = code_of(replace(_FORMAT, coding=Coding("ldpc")))
    decoder = FrameDecoder(code)
    decoder.step(np.ones(code.symbols, np.complex64), np.ones(code.symbols, np.float32))
    decoder.extrinsic()


PARTS: tuple[Callable[[], None], ...] = (
    _tracker_and_ep,
    _pilot,
    _smoother,
    lambda: _detect("mp"),
    _soft_symbols,
    _decoder,
)
"""Nine tenths of the compiling, in parts that separate processes can do at once. The longest come first."""


def warm_up() -> None:
    for injected in (True, False):
        settings = ReceiverSettings(DetectorSettings(shortcuts=False), injected)
        receiver = Receiver(_FORMAT, settings, true_paths=lambda number, config: _DIRECT)
        for frame in receiver.push(build_frame(_FORMAT, 0, 0).samples) + receiver.flush():
            if isinstance(frame, ReceivedFrame):
                score(frame, 0)
    leakage.warm_up()
    fixed.warm_up()
    prefix_origin(np.zeros(1, np.int64), np.ones(1), 1)
    _decoder()
    mark_cached()
