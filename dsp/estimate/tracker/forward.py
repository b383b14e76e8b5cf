"""The forward pass: predict a block's channel, detect it, and learn from the soft decisions."""

from functools import lru_cache

import numpy as np

from dsp.arrays import ComplexArray, FloatArray, IntArray
from dsp.detect import ep
from dsp.detect.alphabet import read_prior
from dsp.detect.channel import blocks_in_window
from dsp.detect.parameters import DetectorParameters
from dsp.detect.taps import Taps, convolve, taps
from dsp.estimate.model import FrameChannel, prefix_origin
from dsp.estimate.soft import Regenerator, SoftFrame, put_block, regenerate, regenerator
from dsp.estimate.tracker.track import Track, fill_taps, may_be_interpolated, move, prediction_error, smooth
from dsp.estimate.tracker.update import Residual, add_new_path, residual, subtract_model, update_channel, update_noise
from dsp.estimate.training import most_paths, trainer
from dsp.frame.layout import Training
from dsp.frame.synced import SyncedFrame
from dsp.kernels.compile import fixed_kernel, routine
from dsp.kernels.functions import Signal, copy, mean_power, write_complex, zeros
from dsp.kernels.simd import LANES, load, store
from dsp.kernels.struct import Struct
from dsp.kernels.workspace import per_thread
from dsp.prior import Prior
from dsp.settings import DetectorSettings, guide_settings
from dsp.waveforms import Waveform

_MOST_PASSES = 4
"""Of one block, when what it teaches changes the channel that it was detected on."""
_SURE, _SMALL_CHANGE = 0.02, 0.1
"""A block whose posterior variances sum to more than the first is detected again for a change of the second, as a share
of the noise. A surer one takes a change as large as the noise."""
_MISFIT, _STEADY_DIVERGENCE = 1.5, 0.1
"""The track is steady after a block that leaves under this many times the noise, and whose ᾱ is under this."""
_TELLING_DIVERGENCE = 0.6
"""A block with a greater ᾱ says little of the noise, or of paths that the track lacks."""
_RUNAWAY, _LOUD = 8.0, 0.1
"""A track has most likely run away once its noise is this many times the pilot's, and this share of the signal. Its
blocks then take a hundred times as long as others."""
_UNKNOWN, _KNOWN, _DETECT_ONLY = range(3)
"""What to do with blocks: detect them and learn, only learn, or only detect the first and leave its evidence."""
_WELL_PREDICTED, _MOST_SKIPPED = 0.25, 8
"""While the prediction's error is under this share of the noise, up to this many blocks in a row are left to the
smoother's estimate."""
HEADER_DETECTOR = DetectorSettings("ep", iterations=4)
"""The header is always detected this way, so the frames found do not depend on the detector under test."""
_UNUSED = np.zeros(1)
_NOT_GIVEN: tuple[IntArray, Signal] = np.zeros(0, np.int64), zeros(1, 0, 2, 1)


class Forward(Struct):
    parameters: DetectorParameters
    regenerator: Regenerator
    detector: ep.Workspace
    residual: Residual
    followed: Taps  # the track's
    given: Taps
    product: Taps  # the given taps times the track's gain


@per_thread
def _workspace(waveform: Waveform, settings: DetectorSettings, clusters: int, given: int) -> Forward:
    length = waveform.block_length
    return Forward(
        ep.parameters(settings),
        regenerator(waveform),
        ep.workspace(waveform, max(clusters, given)),
        residual(length),
        taps(length, clusters),
        taps(length, 1),
        taps(length, given),
    )


@routine
def _predict(track: Track, work: Forward, given: Taps) -> tuple[Taps, float]:
    """The channel of the block in hand, and the power of its likely error."""
    error = fill_taps(track, work.followed)
    if not track.status[0].is_given:
        return work.followed, error
    product, level = work.product, 0.0
    product.size[0] = len(given.delay)
    for tap in range(len(given.delay)):
        product.delay[tap] = given.delay[tap]
        level += mean_power(given.gain[tap], given.length)
        for t in range(0, given.length, LANES):
            store(product.gain[tap], t, load(given.gain[tap], t) * load(work.followed.gain[0], t))
    return product, error * level


@routine
def _learn(track: Track, work: Forward, given: Taps, divergence: float, again: bool) -> tuple[float, float]:
    """Update the track from the regenerated block. Returns the power of the change in the channel, and the noise."""
    soft = work.regenerator
    if track.status[0].is_given:
        convolve(given, soft.samples, work.residual.sent)
    else:
        copy(soft.samples, work.residual.sent, work.residual.length)
    left = subtract_model(work.residual, work.followed, soft.received)
    change, unexplained = update_channel(work.residual, track, left, divergence, again)
    return change, unexplained * (1 - divergence)


@routine
def _next_block(track: Track, starts: IntArray, block: int, middle: float, length: int) -> int:
    """Move the track to the first block from this one on that the smoother cannot do without, and return it. A block's
    middle is so far after its start."""
    status = track.status[0]
    if starts[block] + middle != status.time:
        move(track, starts[block] + middle, length)
    last, limit = min(block + _MOST_SKIPPED, len(starts) - 1), _WELL_PREDICTED * status.noise
    if not (status.is_steady and block < last and prediction_error(track) < limit):
        return block
    move(track, starts[last] + middle, length)
    if not prediction_error(track) < limit:
        for later in range(block + 1, last + 1):
            move(track, starts[later] + middle, length)
            if not prediction_error(track) < limit:
                return later
    return last


@fixed_kernel
def _follow(
    signal: Signal,
    frame: SoftFrame,
    origin: int,
    track: Track,
    work: Forward,
    prior: tuple[ComplexArray, FloatArray],
    given_channel: tuple[IntArray, Signal],
    mode: int,
) -> None:
    """Work through the blocks of `frame`, which begin `origin` after their places in `signal`."""
    status, soft, length, block = track.status[0], work.regenerator, work.residual.length, -1
    work.given.size[0] = len(given_channel[0])
    while block + 1 < len(frame.starts) and not status.noise >= status.most_noise:
        block = _next_block(track, frame.starts, block + 1, status.offset + origin + (length - 1) / 2, length)
        planes, start = given_channel[1][block if status.is_given else 0], frame.starts[block] + origin
        given = Taps(length, work.given.size, given_channel[0], work.given.bins, planes)
        if mode != _KNOWN:
            read_prior(soft.beliefs, prior[0][block], prior[1][block])
        divergence, uncertainty = 0.0, 0.0
        for attempt in range(_MOST_PASSES):
            for t in range(0, length, LANES):
                store(soft.received, t, load(signal, start + t))
            channel, error = _predict(track, work, given)
            if mode == _KNOWN:
                for t in range(0, length, LANES):
                    store(soft.samples, t, load(frame.sent, frame.starts[block] + t))
            else:
                ep.detect_block(
                    work.detector, channel, soft.received, status.noise + error, work.parameters, soft.beliefs
                )
                if mode == _DETECT_ONLY:
                    return
                divergence, uncertainty = regenerate(soft, channel)
            change, noise = _learn(track, work, given, divergence, attempt > 0)
            if change < status.noise * (_SMALL_CHANGE if uncertainty > _SURE else 1.0):
                break
            smooth(track, length)
        if mode == _UNKNOWN:
            put_block(soft, frame, block, start)
            is_explained = noise < _MISFIT * status.noise and may_be_interpolated(track)
            status.is_steady = work.parameters.shortcuts and is_explained and divergence < _STEADY_DIVERGENCE
        if divergence < _TELLING_DIVERGENCE:
            update_noise(track, noise, length)
            if not status.is_given:
                add_new_path(work.residual, soft.basis.whole, track, soft.cp)


@lru_cache(maxsize=16)
def header_waveform(training: Training) -> Waveform:
    return Waveform("sc", 1, training.header, training.cp)


class HeaderWorkspace(Struct):
    forward: Forward
    starts: IntArray  # of the header's copies
    prior: tuple[ComplexArray, FloatArray]  # which knows nothing
    unused: FloatArray
    not_given: tuple[IntArray, Signal]
    evidence: ComplexArray


@per_thread
def header_workspace(training: Training) -> HeaderWorkspace:
    prior, starts = Prior.none(1, training.header), trainer(training).lead + np.array(training.header_blocks)
    forward = _workspace(header_waveform(training), HEADER_DETECTOR, most_paths(training), 1)
    evidence = np.zeros(training.header, np.complex64)
    return HeaderWorkspace(forward, starts, (prior.mean, prior.variance), _UNUSED, _NOT_GIVEN, evidence)


@routine
def predict_header(signal: Signal, track: Track, work: HeaderWorkspace) -> None:
    """Set `work.evidence`, as symbols times their precisions, on the channel that the pilot predicts."""
    blocks = SoftFrame(signal, signal, work.starts, work.unused, work.unused)
    _follow(signal, blocks, track.status[0].origin, track, work.forward, work.prior, work.not_given, _DETECT_ONLY)
    write_complex(work.forward.regenerator.beliefs.precision_mean, work.evidence)


@fixed_kernel
def _follow_frame(
    signal: Signal,
    soft: SoftFrame,
    track: Track,
    header: HeaderWorkspace,
    work: Forward,
    prior: tuple[ComplexArray, FloatArray],
) -> None:
    origin, unused = track.status[0].origin, header.unused
    if track.status[0].offset == 0:
        known = SoftFrame(soft.sent, soft.received, header.starts, unused, unused)
        _follow(signal, known, origin, track, header.forward, header.prior, header.not_given, _KNOWN)
    _follow(signal, soft, origin, track, work, prior, header.not_given, _UNKNOWN)


def _follow_given(
    frame: SyncedFrame, track: Track, given: FrameChannel, soft: SoftFrame, prior: Prior, settings: DetectorSettings
) -> None:
    """`_follow_frame` with the given channel's taps, which are made for a few blocks at a time."""
    training, waveform = frame.format.training, frame.format.waveform
    origin, header = prefix_origin(given.delays, given.powers(), training.cp), header_workspace(training)

    def follow(form: Waveform, starts: IntArray, before: tuple[ComplexArray, FloatArray], mode: int) -> None:
        own, blocks = given.blocks(starts + origin, origin, form.block_length, _UNUSED), soft._replace(starts=starts)
        work = _workspace(form, settings, len(track.delay), own.capacity)
        _follow(frame.signal, blocks, origin, track, work, before, (own.delays, own.planes), mode)

    if frame.extent.has_start:
        follow(header_waveform(training), header.starts, header.prior, _KNOWN)
    count = blocks_in_window(len(given.delays), waveform.block_length)
    for window in (slice(at, at + count) for at in range(0, len(soft.starts), count)):
        follow(waveform, soft.starts[window], (prior.mean[window], prior.variance[window]), _UNKNOWN)


def first_decisions(
    frame: SyncedFrame,
    track: Track,
    given: FrameChannel | None,
    soft: SoftFrame,
    prior: Prior,
    shortcuts: bool,
    *,
    may_stop: bool,
) -> bool:
    """Follow the channel from the start of the frame or the window, where `track` stands, and put the soft decisions in
    `soft`. Returns False if it stopped, as it `may_stop` where the track runs away."""
    status, format, settings = track.status[0], frame.format, guide_settings(shortcuts)
    if offset := frame.extent.offset:
        status["offset"], status["is_steady"] = offset, False  # the smoother needs a window's first block
    else:
        status["most_noise"] = max(_RUNAWAY * status["noise"], _LOUD) if may_stop else np.inf
    if given is None:
        header, work = header_workspace(format.training), _workspace(format.waveform, settings, len(track.delay), 1)
        _follow_frame(frame.signal, soft, track, header, work, (prior.mean, prior.variance))
    else:
        _follow_given(frame, track, given, soft, prior, settings)
    return not may_stop or bool(status["noise"] < status["most_noise"])
